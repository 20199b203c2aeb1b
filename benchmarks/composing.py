"""How often the 95% intervals of `composition` hold the true difference between two conditions.

A table has about 800 rows from two clusters, as far apart as in relating.py. A design has 4 donors
a condition unless its name says otherwise. Their log odds of the smaller cluster vary with a
standard deviation of 0.7, most of which a donor keeps from one condition to the other. That
cluster holds about 30% of the rows, or 5% if it is rare.

One fit serves many studies: each deals the fitted rows out to samples by their true clusters.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
import relating
from joblib import Parallel, delayed
from scipy.special import expit, logit

import factormix as fm
from factormix._results import Composition, Workings

ROWS = 800
OF_DONOR, OF_SAMPLE = 0.6, 0.35  # Standard deviations of the log odds.
EFFECT = 1.0  # On the log odds.
SHARES = {"common": 0.3, "rare": 0.05}
COVERAGE, FALSE_ALARMS = 0.9, 0.08

# The donors of each condition, and their samples' relative sizes.
FOUR = [0, 1, 2, 3]
DESIGNS = {
    "unpaired": (FOUR, [4, 5, 6, 7], [1] * 8),
    "paired": (FOUR, FOUR, [1] * 8),
    "half paired": (FOUR, [2, 3, 4, 5], [1] * 8),
    "unequal rows": (FOUR, [4, 5, 6, 7], [1, 1, 2, 4, 3, 10, 20, 40]),
    "2 pairs": ([0, 1], [0, 1], [1] * 4),
    "3 against 8": ([0, 1, 2], list(range(3, 11)), [1] * 11),
    "40 against 40": (list(range(40)), list(range(40, 80)), [1] * 80),
}

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(40)


def mean_share(log_odds):
    """Over all donors."""
    return _WEIGHTS @ expit(log_odds + np.hypot(OF_DONOR, OF_SAMPLE) * _NODES) / _WEIGHTS.sum()


def fitted(model, share, seed):
    """With its rows' true clusters, and the number of the smaller; None unless it found two."""
    rng = np.random.default_rng([seed, 35])
    labels = (rng.random(ROWS) < share).astype(int)
    cells = relating._cells(labels, relating.DISTANCES[model], rng)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fm.FactormixWarning)
        found = relating._fitted(model, cells, seed)
    return found and (found[0], labels, 0 if found[1] else 1)


def dealt(labels, shares, sizes, rng):
    """(rows,): each one's sample, or -1. Samples draw rows until one cluster has none left."""
    turns = np.concatenate([(np.arange(ROWS) + 0.5) / size for size in sizes])
    samples = np.argsort(turns, kind="stable")[:ROWS] // ROWS
    wanted = (rng.random(ROWS) < shares[samples]).astype(int)
    can_be_met = (np.cumsum(wanted) <= labels.sum()) & (np.cumsum(1 - wanted) <= (1 - labels).sum())
    of_rows = np.full(ROWS, -1)
    for k in (0, 1):
        takers = samples[can_be_met & (wanted == k)]
        of_rows[rng.permutation(np.flatnonzero(labels == k))[: len(takers)]] = takers
    return of_rows


def study(composition, labels, k, design, share, effect, rng):
    first, second, sizes = DESIGNS[design]
    donors = np.array(first + second)
    levels = np.repeat([0, 1], [len(first), len(second)])
    centres = logit(share) + effect * np.array([-0.5, 0.5])
    own = OF_DONOR * rng.normal(size=donors.max() + 1)[donors]
    shares = expit(centres[levels] + own + OF_SAMPLE * rng.normal(size=len(donors)))
    samples = dealt(labels, shares, sizes, rng)
    of_rows = np.where(samples < 0, -1, levels[samples])
    compared = composition.compare(of_rows, samples, donors[samples], 0.95)
    difference, low, high = compared.differences[:, 1, k]
    truth = mean_share(centres[1]) - mean_share(centres[0])
    if not effect:
        return {"false alarms": not low <= 0 <= high}
    return {
        "coverage": low <= truth <= high,
        "estimate / truth": difference / truth,
        "found": low > 0,
    }


def trial(found, kind, seed, studies):
    fit, labels, k = found
    composition = Composition(Workings(fit).clustering)
    rng = np.random.default_rng([seed, 36])
    return [
        {"cluster": kind, "design": design, "seed": seed}
        | study(composition, labels, k, design, SHARES[kind], 0, rng)
        | study(composition, labels, k, design, SHARES[kind], EFFECT, rng)
        for design in DESIGNS
        for _ in range(studies)
    ]


def _trial(model, kind, seed, studies):
    found = fitted(model, SHARES[kind], seed)
    return trial(found, kind, seed, studies) if found else []


def measure(model, tables, studies=15, jobs=1):
    """Each design's means, over the ``tables`` in which the fit found two clusters."""
    tasks = [
        delayed(_trial)(model, kind, seed, studies) for kind in SHARES for seed in range(tables)
    ]
    lines = pd.DataFrame([line for found in Parallel(jobs)(tasks) for line in found])
    by_design = lines.groupby(["cluster", "design"], sort=False)
    return by_design.mean().drop(columns="seed").assign(tables=by_design.seed.nunique())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=["lpa", "auto"])
    parser.add_argument("--tables", type=int, default=30)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    for model in arguments.models:
        figures = measure(model, arguments.tables, jobs=arguments.jobs)
        print(model, figures.round(3).to_string(), sep="\n", flush=True)
