"""Papastamoulis (2020): overfitting Bayesian mixtures of factor analysers, chosen by BIC."""

from papers_data import compare, data_folder, read

import factormix as fm

PUBLISHED = {
    "coffee": (5, "2 clusters, CUU, 1 factor, ARI 1"),
    "wave1500": (5, "3 clusters, UCU, 1 factor, ARI 0.61"),
    "wine27": (5, "5 clusters, CUU, 4 factors, ARI 0.83"),
    "yeast": (10, "5 clusters, CUU, 6 factors, ARI 0.50"),
}


def main(folder):
    for name, (most, published) in PUBLISHED.items():
        data, classes = read(folder, name)
        grid = {
            "constraint": list(fm.parts()["constraint"]),
            "shrinkage.factors": range(1, most + 1),
        }
        fit = fm.select(data, "fabmix", grid, truth=classes, chains=1, progress=False).best
        model = f"{fit.spec.constraint.name}, {fit.n_factors[0]} factor(s)"
        compare(name, f"{fit.n_clusters} clusters, {model}, ARI {fit.ari:.2f}", published)


if __name__ == "__main__":
    main(data_folder(__doc__))
