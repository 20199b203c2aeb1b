"""Murphy, Viroli and Gormley (2020): infinite mixtures of infinite factor analysers."""

import numpy as np
from joblib import Parallel, delayed
from papers_data import compare, data_folder, imifa_simulation, read

import factormix as fm

NOISY = {"columns": {10: 0.94, 50: 0.74, 100: 0.73}, "rows": {10: 0.86, 50: 0.56, 100: 0.62}}


def run(data, classes, seed, cut, options):
    fit = fm.fit(data, "imifa", truth=classes, seed=seed, jobs=1, progress=False, **options)
    line = f"{fit.n_clusters} clusters, ARI {fit.ari:.2f}, factors {fit.n_factors}"
    if fit.n_clusters > cut > 0:
        line += f"; cut to {cut}, ARI {fit.cut(cut).ari:.2f}"
    return fit.ari, line


def middle(sets, cut=0, **options):
    """The run with the median ARI, and any coarser ``cut`` of it. Each set has its own seed."""
    found = Parallel(-1)(delayed(run)(*pair, seed, cut, options) for seed, pair in enumerate(sets))
    return sorted(found)[len(found) // 2][1]


def with_noise(data, classes, where, count, seed):
    """N(0, 1) columns or rows beside the standardised data. The rows are a class of their own."""
    rng, data = np.random.default_rng(seed), ((data - data.mean()) / data.std()).to_numpy()
    if where == "columns":
        return np.hstack([data, rng.normal(size=(len(data), count))]), classes.to_numpy()
    return np.vstack([data, rng.normal(size=(count, data.shape[1]))]), [*classes, *["x"] * count]


def main(folder):
    for n in (25, 50, 300):
        sets = [imifa_simulation(np.random.default_rng(100 + seed), n) for seed in range(5)]
        compare(f"simulation, n = {n}", middle(sets), "3 clusters, no error, 3 to 5 factors")
    ours = middle([read(folder, "olive", "region")] * 5, cut=4)
    compare("olive", ours, "4 clusters, ARI 0.94, factors [6, 3, 6, 2]")
    compare("olive, against the nine areas", middle([read(folder, "olive")] * 5), "not compared")
    ours = middle([read(folder, "urine")] * 3, set={"scaling": "pareto"})
    compare("urine, Pareto scaling", ours, "2 clusters, ARI 0.89")

    olive = read(folder, "olive", "region4")
    for where, figures in NOISY.items():
        for count, published in figures.items():
            noisy = [with_noise(*olive, where, count, seed) for seed in range(3)]
            ours = middle(noisy, cut=4 + (where == "rows"), chains=1)
            compare(f"olive, {count} noise {where} (one chain)", ours, f"ARI {published}")
    noisy = [with_noise(*olive, "columns", 10, seed) for seed in range(3)]
    ours = middle(noisy, cut=4, chains=1, set={"means": "sparse"})
    compare("olive, 10 noise columns, sparse means (one chain)", ours, "ARI 0.94")

    data, digits = read(folder, "usps")
    fit = fm.fit(data, "imifa", truth=digits, sweeps=600, chains=1, progress=False)
    ours = f"{fit.n_clusters} clusters, PPRE {np.median(fit.ppre):.2f}"
    compare("usps (one chain of 600 sweeps)", ours, "21 clusters, PPRE 0.05")


if __name__ == "__main__":
    main(data_folder(__doc__))
