"""Murphy, Viroli and Gormley (2020): infinite mixtures of infinite factor analysers."""

import numpy as np
from papers_data import compare, data_folder, imifa_simulation, read

import factormix as fm


def middle(fits):
    """The fit with the median ARI."""
    return sorted(fits, key=lambda fit: fit.ari)[len(fits) // 2]


def main(folder):
    for n in (25, 50, 300):
        sets = [imifa_simulation(np.random.default_rng(seed), n) for seed in range(5)]
        fit = middle([fm.fit(data, "imifa", truth=labels, progress=False) for data, labels in sets])
        ours = f"{fit.n_clusters} clusters, ARI {fit.ari:.2f}, factors {fit.n_factors}"
        compare(f"simulation, n = {n}", ours, "3 clusters, no error, 3 to 5 factors")

    data, regions = read(folder, "olive", "region")
    for start in ("kmeans", "search"):
        options = {"set": {"start": start}, "truth": regions, "progress": False}
        fit = middle([fm.fit(data, "imifa", seed=seed, **options) for seed in range(5)])
        ours = f"{fit.n_clusters} clusters, ARI {fit.ari:.2f}, factors {fit.n_factors}"
        compare(f"olive, {start} start", ours, "4 clusters, ARI 0.94, factors [6, 3, 6, 2]")

    data, digits = read(folder, "usps")
    fit = fm.fit(data, "imifa", truth=digits, sweeps=600, chains=1, progress=False)
    ours = f"{fit.n_clusters} clusters, PPRE {np.median(fit.ppre):.2f}"
    compare("usps (one chain of 600 sweeps)", ours, "21 clusters, PPRE 0.05")


if __name__ == "__main__":
    main(data_folder(__doc__))
