"""How often the default finds a rare type among many cells.

There are 15 types of sparse counts, with depths that vary tenfold. Fourteen are common. Each
type multiplies a tenth of the 2,000 genes by log-normal factors. Every fit has a simulation and a
seed of its own. A type is found if some cluster has a Jaccard index of .5 with it.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from molecules import GENES, dealt, urns
from sklearn.metrics import adjusted_rand_score

import factormix as fm

TYPES = 15
FOUND = 0.5


def cells(n, share, shift, seed, uneven=1):
    """Counts, and their types. Type 0 is the rare one."""
    rng = np.random.default_rng([seed, 37])
    sizes = np.geomspace(1, uneven, TYPES - 1)
    labels = rng.choice(TYPES, n, p=[share, *((1 - share) * sizes / sizes.sum())])
    shifts = (rng.random((TYPES, GENES)) < 0.1) * rng.normal(0, shift, (TYPES, GENES))
    rates = np.exp(rng.normal(0, 1, GENES) + shifts)
    return dealt(urns(rates, rng), labels, rng), labels


def trial(n, share, shift, seed, uneven):
    counts, labels = cells(n, share, shift, seed, uneven)
    fit = fm.fit(counts, seed=seed, progress=False)
    shared = np.bincount(fit.labels[labels == 0], minlength=fit.n_clusters)
    jaccard = np.max(shared / (fit.sizes + np.sum(labels == 0) - shared))
    line = {"clusters": fit.n_clusters, "ARI": adjusted_rand_score(labels, fit.labels)}
    return line | {"rare cells": np.sum(labels == 0), "Jaccard": jaccard}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=100_000)
    parser.add_argument("--share", type=float, nargs="+", default=[0.002, 0.0005])
    parser.add_argument("--shift", type=float, default=1.5, help="the log factors' spread")
    parser.add_argument(
        "--uneven", type=float, default=1, help="the largest common type over the smallest"
    )
    parser.add_argument("--fits", type=int, default=20)
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fm.FactormixWarning)
    seeds = range(arguments.first, arguments.first + arguments.fits)
    for share in arguments.share:
        lines = [
            trial(arguments.cells, share, arguments.shift, seed, arguments.uneven) for seed in seeds
        ]
        table = pd.DataFrame(lines, seeds)
        print(table.round(3).to_string())
        found = np.sum(table.Jaccard >= FOUND)
        print(f"A type of {share:.2%} is found in {found} of {len(table)} fits.", flush=True)
