"""`auto` with no option on simulations, each drawn afresh for each seed."""

import itertools
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.optimize import linear_sum_assignment
from simulations import SIMULATIONS, answers, overlapping
from sklearn.metrics import adjusted_rand_score

import factormix as fm

GAPS = {"0.97": 4.2, "0.87": 2.87, "0.75": 2.03}  # By the best accuracy that they allow.


def _fit(make, seed, *options):
    warnings.simplefilter("ignore")
    data, labels = make(np.random.default_rng(100 + seed), *options)
    fit = fm.fit(data, seed=seed, jobs=1, progress=False)
    table = np.zeros((fit.n_clusters, labels.max() + 1))
    np.add.at(table, (fit.labels, labels), 1)
    paired, (ours, true) = np.full(len(table), -1), linear_sum_assignment(-table)
    paired[ours] = true
    right = paired[fit.labels] == labels
    return fit.n_clusters, adjusted_rand_score(labels, fit.labels), 1 - fit.uncertainty, right


def _fits(make, seeds, *options):
    found = Parallel(-1)(delayed(_fit)(make, seed, *options) for seed in range(seeds))
    return map(np.array, zip(*found, strict=True))


def shapes(seeds):
    lines = {}
    for p, make in itertools.product((15, 200), SIMULATIONS):
        counts, scores, *_ = _fits(make, seeds, p)
        lines[f"{make.__name__}:{p}"] = {"auto": np.median(scores), "clusters": np.median(counts)}
    return pd.DataFrame(lines).T


def rounded():
    lines = {}
    for levels, (n, p) in itertools.product((2, 5, 7), ((300, 6), (1000, 25))):
        one, *_ = _fits(answers, 10, n, p, levels, 1)
        three, scores, *_ = _fits(answers, 4, n, p, levels, 3)
        lines[f"{levels} levels, {n} x {p}"] = {
            "one found": np.sum(one == 1),
            "three found": np.sum(three == 3),
            "their ARI": np.median(scores),
        }
    return pd.DataFrame(lines).T


def calibration():
    lines = {}
    for best, gap in GAPS.items():
        counts, _, top, right = _fits(overlapping, 10, gap)
        lines[f"best possible {best}"] = {
            "three found": np.sum(counts == 3),
            "top probability": top.mean(),
            "right": right.mean(),
            "share at 0.99": np.mean(top >= 0.99),
            "right at 0.99": right[top >= 0.99].mean() if top.max() >= 0.99 else np.nan,
        }
    return pd.DataFrame(lines).T
