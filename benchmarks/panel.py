"""`auto` with no options, beside scikit-learn's peers, on public data and on simulations.

Each figure is the median over seeds. Odd seeds also get their rows and columns shuffled.
"""

import argparse
import itertools
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from simulations import SIMULATIONS
from sklearn import datasets
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score, silhouette_score
from sklearn.mixture import BayesianGaussianMixture
from sklearn.preprocessing import scale

import factormix as fm

sys.path.append(str(Path(__file__).parents[1] / "examples"))
from papers_data import read

PANEL = [
    "olive",
    "coffee",
    "wine27",
    "wave1500",
    "yeast",
    "pbmc68k_reduced",
    "zeisel",
    "srbct",
    "usps",
]
BUNDLED = ["iris", "wine", "breast_cancer", "digits"]
SIMULATED = {f"{make.__name__}:{p}": (make, p) for p in (15, 200) for make in SIMULATIONS}
GROUPS = {"panel": PANEL, "bundled": BUNDLED, "simulations": list(SIMULATED)}


def load(name, folder, seed):
    """A simulation is drawn afresh for each seed."""
    if name in SIMULATED:
        make, p = SIMULATED[name]
        return make(np.random.default_rng(100 + seed), p)
    if name in BUNDLED:
        return getattr(datasets, f"load_{name}")(return_X_y=True)
    data, classes = read(folder, name)
    return data.to_numpy(float), classes.to_numpy()


def peers(data, seed):
    """k-means with K by silhouette, and a variational Dirichlet process mixture."""
    points = scale(data) if data.shape[1] <= 30 else PCA(30, random_state=seed).fit_transform(data)
    tried = [KMeans(k, n_init=3, random_state=seed).fit_predict(points) for k in range(2, 21)]
    size = min(len(points), 2000)
    best = max(
        tried,
        key=lambda found: silhouette_score(points, found, sample_size=size, random_state=seed),
    )
    return best, BayesianGaussianMixture(n_components=20, random_state=seed).fit_predict(points)


def one_run(data, truth, seed):
    rng = np.random.default_rng(seed)
    rows, columns = (rng.permutation(size) if seed % 2 else np.arange(size) for size in data.shape)
    began = time.perf_counter()
    fit = fm.fit(data[rows][:, columns], seed=seed, progress=False)
    seconds, labels = time.perf_counter() - began, fit.labels[np.argsort(rows)]
    scores = [adjusted_rand_score(truth, found) for found in (labels, *peers(data, seed))]
    doubted = any("another seed" in text for text in fit.warnings)
    return labels, [*scores, fit.n_clusters, seconds, doubted]


def mean_agreement(found, pairs):
    scores = [adjusted_rand_score(found[a], found[b]) for a, b in pairs]
    return np.mean(scores) if scores else np.nan


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public data sets")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--only", nargs="+", default=list(GROUPS), help="groups or data sets")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    pairs = list(itertools.combinations(range(arguments.seeds), 2))
    for group in arguments.only:
        print(
            "\n| data | auto | k-means | BayesianGaussianMixture | clusters (true) | seeds agree "
            "| unshuffled only | warned | seconds |"
        )
        print("|---" * 9 + "|")
        lines = []
        for name in GROUPS.get(group, [group]):
            sets = [load(name, arguments.data, seed) for seed in range(arguments.seeds)]
            found, figures = zip(
                *(one_run(*pair, seed) for seed, pair in enumerate(sets)), strict=True
            )
            ours, kmeans, mixture, count, seconds, _ = np.median(figures, axis=0)
            same = [] if name in SIMULATED else pairs
            agree = (
                mean_agreement(found, same),
                mean_agreement(found, [p for p in same if not (p[0] % 2 or p[1] % 2)]),
            )
            lines.append([ours, kmeans, mixture, *agree])
            print(
                f"| {name} | {ours:.2f} | {kmeans:.2f} | {mixture:.2f} | {count:.0f} "
                f"({len(set(sets[0][1]))}) | {agree[0]:.2f} | {agree[1]:.2f} | "
                f"{sum(line[-1] for line in figures)} of {len(figures)} | {seconds:.0f} |".replace(
                    "nan", "-"
                ),
                flush=True,
            )
        means = "| **mean** | {:.2f} | {:.2f} | {:.2f} | | {:.2f} | {:.2f} | | |"
        print(means.format(*np.mean(lines, axis=0)).replace("nan", "-"))


if __name__ == "__main__":
    main()
