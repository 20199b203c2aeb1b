"""How often the 95% intervals of `fm.fit` hold the truth, for every mix of its options.

A table has three overlapping clusters and one factor. A cell of the cross says whether it has
columns of other types, gaps and covariates, and whether the fit is of principal components and of a
subset of the rows. Tables are added to a cell until it is clear on which side of the bar it lies.
"""

import argparse
import itertools
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.optimize import linear_sum_assignment
from scipy.special import ndtr

import factormix as fm
from factormix._results import Workings
from factormix.core.partitions import cross_tabulate

WEIGHTS = np.array([0.5, 0.3, 0.2])
ROWS, ALL_ROWS = 300, 1500
COLUMNS, WIDE_COLUMNS, COMPONENTS = 16, 48, 8  # A table that is reduced is a wide one.
DISTANCE = 5.0  # Between two clusters' means, in standard deviations of the noise.
CUTS = {0: [0.0], 1: [0.9], 2: [-1.2, -0.2, 0.3, 1.5], 3: [-0.6, 0.8]}
CATEGORY, COUNT, FIRST_MEASUREMENT = 4, 5, 6
BARS = {"mfa": 0.9, "lamb": 0.9, "auto": 0.85}
QUANTITIES = ("weights", "means", "shares", "effects")
BATCHES = {"mfa": 15, "lamb": 15, "auto": 10}  # Tables are added so many at a time.
MOST_BATCHES = 4


class Cell(NamedTuple):
    model: str
    types: bool = False
    gaps: bool = False
    adjust: bool = False
    reduce: bool = False
    rows: bool = False

    def __str__(self):
        return " ".join([self.model, *(name for name in self._fields[1:] if getattr(self, name))])


def cross(model):
    return [Cell(model, *flags) for flags in itertools.product([False, True], repeat=5)]


def _with_types(frame, truth, latent, labels, spreads, rng):
    """Turn the first columns into yeses and noes, ratings, a category and a count."""
    means, shares = truth["means"], []
    for j, cuts in CUTS.items():
        frame[j] = np.searchsorted(cuts, latent[:, j]).astype(float)
        below = ndtr((np.array(cuts) - means[:, [j]]) / spreads[j])
        shares.append(np.diff(below, prepend=0, append=1))
        means[:, j] = shares[-1] @ np.arange(len(cuts) + 1)
    shares.append(rng.dirichlet([3, 3, 3], len(WEIGHTS)))
    passed = rng.random((len(labels), 1)) > np.cumsum(shares[-1], axis=1)[labels]
    frame[CATEGORY] = passed.sum(axis=1).astype(float)
    means[:, CATEGORY] = np.nan
    depths = rng.uniform(0.5, 2, len(labels))
    frame[COUNT] = rng.poisson(depths * np.exp(1 + 0.4 * latent[:, COUNT])).astype(float)
    rates = np.exp(1 + 0.4 * means[:, COUNT] + 0.5 * (0.4 * spreads[COUNT]) ** 2)
    means[:, COUNT] = np.median(depths) * rates
    truth["shares"] = np.hstack(shares)
    types = {"*": "continuous", str(CATEGORY): "categorical", str(COUNT): "counts"}
    return {"types": types | {str(j): "ordinal" for j in CUTS}, "total": 1000 * depths}


def _with_covariates(frame, truth, rng):
    covariates = pd.DataFrame({"age": rng.normal(40, 10, len(frame))})
    covariates["batch"] = (rng.random(len(frame)) < 0.4).astype(float)
    effects = rng.normal(size=(2, frame.shape[1])) * [[0.04], [0.8]]
    effects[:, :FIRST_MEASUREMENT] = 0
    frame += covariates.to_numpy() @ effects
    truth["means"] += covariates.mean().to_numpy() @ effects
    truth["effects"] = effects
    frame[["age", "batch"]] = covariates
    return {"adjust": ["age", "batch"]}


def _with_gaps(frame, p, rng):
    """A tenth at random, and in two columns mostly where the last column is high."""
    last = frame[p - 1]
    chances = np.full((len(frame), p - 1), 0.1)
    chances[:, [0, FIRST_MEASUREMENT]] = np.where(last > last.median(), 0.6, 0.05)[:, None]
    columns = list(range(p - 1))
    frame[columns] = frame[columns].mask(rng.random(chances.shape) < chances)


def simulate(cell, rng):
    """A table, the options to read it with, its rows' clusters, and the true quantities."""
    n = ALL_ROWS if cell.rows else ROWS
    p = WIDE_COLUMNS if cell.reduce else COLUMNS
    labels = rng.choice(len(WEIGHTS), n, p=WEIGHTS)
    means = np.linalg.qr(rng.normal(size=(p, len(WEIGHTS))))[0].T * DISTANCE / np.sqrt(2)
    loadings = rng.uniform(0.4, 0.9, p)
    latent = means[labels] + rng.normal(size=(n, 1)) * loadings + rng.normal(size=(n, p))
    frame = pd.DataFrame(latent)
    truth, options = {"weights": WEIGHTS, "means": means}, {}
    if cell.types:
        options |= _with_types(frame, truth, latent, labels, np.hypot(loadings, 1), rng)
    if cell.adjust:
        options |= _with_covariates(frame, truth, rng)
    if cell.gaps:
        _with_gaps(frame, p, rng)
    return frame.rename(columns=str), options, labels, truth


def fitted(cell, frame, options, seed):
    changes = {"reduce": COMPONENTS * cell.reduce, "rows": ROWS * cell.rows}
    options = options | {"seed": seed, "jobs": 1, "progress": False}
    if cell.model == "auto":
        return fm.fit(frame, set=changes, **options)
    spec = fm.ModelSpec(
        placement=cell.model,
        shrinkage=fm.Part("gaussian", factors=1 if cell.model == "mfa" else 3),
        mixing=fm.Part("dirichlet", components=len(WEIGHTS)),
        start="search",
    )
    # One chain saves time. With answers, mfa has several modes and needs the usual four.
    options |= {} if cell.model == "mfa" and cell.types else {"chains": 1}
    return fm.fit(frame, spec, set=changes, sweeps=700, burn_in=200, thin=2, **options)


def fitted_labels(fit, labels):
    """The true ones of the rows that the weights rest on, if those are a uniform draw."""
    prepared = Workings(fit).run.prepared
    is_uniform = prepared.sampling_weights is None or not np.ptp(prepared.sampling_weights)
    return labels[prepared.rows] if is_uniform else labels


def chance_of_holding(limits, labels, order):
    """That these intervals hold the weights, over all counts that the clusters might have had.

    A table has only two free weights, so hits and misses would take hundreds of tables to tell. But
    most misses come from the luck of the counts, whose law is known. So each interval is taken as
    it lies about its table's own share, and that luck is integrated out.
    """
    shares = np.bincount(labels)[order] / len(labels)
    spreads = np.sqrt(WEIGHTS * (1 - WEIGHTS) / len(labels))[order]
    below, above = ndtr((limits - shares) / spreads)
    return np.mean(above - below)


def trial(cell, seed):
    """The share of each quantity's intervals that hold; or None, for other clusters than the true.

    A named model is told their number, so all of its fits count that have it.
    """
    frame, options, labels, truth = simulate(cell, np.random.default_rng([seed, *cell[1:]]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fm.FactormixWarning)
        fit = fitted(cell, frame, options, seed)
    if fit.n_clusters != len(WEIGHTS):
        return None
    table = cross_tabulate(fit.labels, labels)
    order = linear_sum_assignment(table, maximize=True)[1]
    if cell.model == "auto" and not np.array_equal(order, table.argmax(axis=1)):
        return None
    if cell.types and fit.shares().shape != truth["shares"].shape:
        return None  # Nobody gave some answer.
    held = {}
    for name, true in truth.items():
        true = true if name == "effects" else true[order]
        low, high = fit.interval(name)
        defined = ~np.isnan(getattr(fit, name) if name == "effects" else true)
        held[name] = np.mean(((low <= true) & (true <= high))[defined])
    smoothed = chance_of_holding(fit.interval("weights"), fitted_labels(fit, labels), order)
    return held | {"weights": smoothed, "hits": held["weights"]}


def measure(cell, least=None, most=None):
    """Each quantity's coverage, the weights' plain hits, and the tables tried and counted."""
    bar, batch = BARS[cell.model], BATCHES[cell.model]
    trials = []
    for seed in range(most or 2 * MOST_BATCHES * batch):
        if held := trial(cell, seed):
            trials.append(held)
        if len(trials) >= (least or batch) and len(trials) % batch == 0:
            shares = pd.DataFrame(trials).drop(columns="hits")
            is_clear = ((shares.mean() - bar).abs() > 1.5 * shares.sem()).all()
            if is_clear or (not most and len(trials) == MOST_BATCHES * batch):
                break
    shares = pd.DataFrame(trials)
    counts = {"error": shares.weights.sem(), "tables": seed + 1, "counted": len(trials)}
    return {**shares.mean(), **counts}


def table(cells, jobs=-1, **limits):
    """``error`` is the standard error of the weights' coverage."""
    lines = Parallel(jobs)(delayed(measure)(cell, **limits) for cell in cells)
    columns = [*QUANTITIES, "hits", "error", "tables", "counted"]
    return pd.DataFrame(lines, map(str, cells), columns)


def printed(found):
    return found.to_string(float_format="{:.3f}".format, na_rep="")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(BARS))
    for model in parser.parse_args().models:
        print(printed(table(cross(model))), flush=True)
