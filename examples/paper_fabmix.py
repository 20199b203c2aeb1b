"""Papastamoulis (2020): overfitting Bayesian mixtures of factor analysers, chosen by BIC."""

import numpy as np
from papers_data import compare, data_folder, fabmix_simulation, read

import factormix as fm

SYNTHETIC = {
    True: "6 clusters, UUC, 2 factors, ARI 1",
    False: "2 clusters, UUC, 2 factors, ARI 0.98",
}
PUBLISHED = {
    "coffee": (5, "2 clusters, CUU, 1 factor, ARI 1"),
    "wave1500": (5, "3 clusters, UCU, 1 factor, ARI 0.61"),
    "wine27": (5, "5 clusters, CUU, 4 factors, ARI 0.83"),
    "yeast": (10, "5 clusters, CUU, 6 factors, ARI 0.50"),
}


def best(data, classes, most, **length):
    grid = {"constraint": list(fm.parts()["constraint"]), "shrinkage.factors": range(1, most + 1)}
    fit = fm.select(data, "fabmix", grid, truth=classes, chains=1, progress=False, **length).best
    model = f"{fit.spec.constraint.name}, {fit.n_factors[0]} factor(s)"
    return fit.ari, f"{fit.n_clusters} clusters, {model}, ARI {fit.ari:.2f}"


def synthetic():
    for first, published in SYNTHETIC.items():
        sets = (fabmix_simulation(np.random.default_rng(seed), first) for seed in range(5))
        found = sorted(best(*pair, 3, sweeps=1500) for pair in sets)
        compare(f"synthetic {2 - first}, median of five", found[2][1], published)


def main(folder):
    synthetic()
    for name, (most, published) in PUBLISHED.items():
        compare(name, best(*read(folder, name), most)[1], published)


if __name__ == "__main__":
    main(data_folder(__doc__))
