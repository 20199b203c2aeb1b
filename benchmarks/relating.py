"""How near log odds, related columns and weighted summaries come to the truth, and how often their
95% intervals hold it.

A table has 600 rows from two clusters in six columns. For `lpa` their means are 2.4 standard
deviations apart, so that about one label in nine is wrong. At that distance a factor can stand in
for the clusters, so for `mfa` they are 3.5 apart, and for `auto` 4.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import expit, ndtr

import factormix as fm

ROWS, COLUMNS = 600, 6
DISTANCES = {"lpa": 2.4, "mfa": 3.5, "auto": 4.0}
SLOPES = np.array([1.0, -0.6])  # Of a number, and of a yes or no.
MEANS, SHARES = np.array([0.0, 2.0]), np.array([0.1, 0.6])
WEIGHTS = np.array([0.7, 0.3])
DONORS = 12
BAR = 0.9


def _cells(labels, distance, rng):
    shift = distance / np.sqrt(COLUMNS)
    return pd.DataFrame(shift * labels[:, None] + rng.normal(size=(len(labels), COLUMNS)))


def _fitted(model, frame, seed, **options):
    """And whether its cluster 0 is the true cluster 1; or None, if it found no two clusters."""
    run = {"seed": seed, "jobs": 1, "progress": False}
    if model != "auto":
        run |= {"set": {"mixing.components": 2}, "sweeps": 1200, "burn_in": 200, "chains": 1}
    fit = fm.fit(frame.rename(columns=str), model, **run, **options)
    return (fit, fit.means[0, 1] > fit.means[1, 1]) if fit.n_clusters == 2 else None


def _held(limits, truth):
    return np.mean((limits[0] <= truth) & (truth <= limits[1]))


def _lines(table, column, level=""):
    return table.query("column == @column and level == @level")[
        ["estimate", "low", "high"]
    ].T.values


def predictors(model, rng, seed, rows=ROWS):
    x = np.column_stack([rng.normal(size=rows), rng.random(rows) < 0.4])
    labels = rng.random(rows) < expit(x @ SLOPES - 0.3)
    x[rng.random(rows) < 0.03, 0] = np.nan
    if not (found := _fitted(model, _cells(labels, DISTANCES[model], rng), seed, predictors=x)):
        return None
    fit, swapped = found
    sign = -1 if swapped else 1
    held = _held(fit.interval("log_odds", 1), sign * SLOPES)
    return {"log odds": held, "slope of 1": sign * fit.log_odds[0, 1]}


def outcomes(model, rng, seed, rows=ROWS):
    labels = (rng.random(rows) < WEIGHTS[1]).astype(int)
    if not (found := _fitted(model, _cells(labels, DISTANCES[model], rng), seed)):
        return None
    fit, swapped = found
    order = [1, 0] if swapped else [0, 1]
    said = np.where(rng.random(rows) < SHARES[labels], "yes", "no")
    table = fit.relate({"y": MEANS[labels] + rng.normal(size=rows), "said": said})
    means, shares = _lines(table, "y")[:, order], _lines(table, "said", "yes")[:, order]
    donors = rng.integers(DONORS, size=rows)
    nested = MEANS[labels] + rng.normal(size=DONORS)[donors] + rng.normal(size=rows)
    by_donor = _lines(fit.relate({"y": nested, "donor": donors}, samples="donor"), "y")[:, order]
    return {
        "related means": _held(means[1:], MEANS),
        "related shares": _held(shares[1:], SHARES),
        "means by donor": _held(by_donor[1:], MEANS),
        "difference of 2": means[0, 1] - means[0, 0],
    }


def survey(model, rng, seed, rows=ROWS):
    """The smaller cluster is drawn three times as readily, and so are rows with a high outcome."""
    labels = (rng.random(20 * rows) < WEIGHTS[1]).astype(int)
    frame = _cells(labels, DISTANCES[model], rng)
    residuals = rng.normal(size=len(labels))
    chances = (1 + 2 * labels) * (1 + 2 * expit(2 * residuals)) * rng.uniform(0.5, 1.5, len(labels))
    drawn = rng.random(len(labels)) < rows * chances / chances.sum()
    frame[0] = np.float64(frame[0] > 0.5)
    options = {"row_weights": 1 / chances[drawn], "types": {"0": "ordinal"}}
    if not (found := _fitted(model, frame[drawn].reset_index(drop=True), seed, **options)):
        return None
    fit, swapped = found
    order = [1, 0] if swapped else [0, 1]
    centres = np.array([0, DISTANCES[model] / np.sqrt(COLUMNS)])
    related = _lines(fit.relate({"y": (MEANS[labels] + residuals)[drawn]}), "y")[:, order]
    return {
        "weighted weights": _held(fit.interval("weights")[:, order], WEIGHTS),
        "weighted means": _held(fit.interval("means")[:, order, 1:], centres[:, None]),
        "weighted shares": _held(fit.interval("shares")[:, order, 1], ndtr(centres - 0.5)),
        "weighted related": _held(related[1:], MEANS),
    }


def trial(design, model, seed, rows=ROWS):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fm.FactormixWarning)
        return design(model, np.random.default_rng([seed, 22]), seed, rows)


def measure(design, model, tables, jobs=1):
    """The mean of each figure, over the tables in which the fit found two clusters."""
    found = Parallel(jobs)(delayed(trial)(design, model, seed) for seed in range(tables))
    counted = pd.DataFrame([figures for figures in found if figures])
    return {**counted.mean(), f"{design.__name__}: counted": len(counted)}


def latent_classes(rows, sharpness, rng):
    """Bakk and Kuha's (2018) design: six items, three classes, and an outcome's three means."""
    labels = rng.integers(3, size=rows)
    high = np.array([[1] * 6, [1] * 3 + [0] * 3, [0] * 6])
    items = rng.random((rows, 6)) < np.where(high, sharpness, 1 - sharpness)[labels]
    return items.astype(float), np.array([-1.0, 1.0, 0.0])[labels] + rng.normal(size=rows), labels


DESIGNS = predictors, outcomes, survey

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(DISTANCES))
    parser.add_argument("--tables", type=int, default=100)
    arguments = parser.parse_args()
    for model in arguments.models:
        for design in DESIGNS:
            figures = pd.Series(measure(design, model, arguments.tables, jobs=-1), name=model)
            print(figures.round(3).to_frame().to_string(), flush=True)
