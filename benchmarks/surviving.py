"""How near hazard ratios and survival curves come to the truth, and how often their 95% intervals
hold it.

The clusters are those of `relating`: 600 rows, with 30% in the second. Each fit serves many sets of
times. Those are Weibull, and about a third are censored. The second cluster's hazard is three times
the first's, or equal to it.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from relating import DISTANCES, ROWS, WEIGHTS, _cells, _fitted, _held
from scipy.special import expit

import factormix as fm
from factormix._views._survival import survival

RATIO, SHAPE, LAST_VISIT = 3.0, 1.5, 2.5
TIMES = np.array([0.25, 0.5, 0.8])
HOSPITALS = 12
REPEATS = 5
BAR, FALSE_ALARMS, BIAS = 0.9, 0.08, 0.1


def follow(hazards, rng):
    times = (rng.exponential(size=len(hazards)) / hazards) ** (1 / SHAPE)
    ends = rng.uniform(0, LAST_VISIT, len(hazards))
    return {"time": np.minimum(times, ends), "event": (times <= ends).astype(int)}


def _by_labels(labels, times):
    """Cox's ratio, taking the labels as certain."""
    order = np.argsort(-times["time"])
    second, died = labels[order] == 1, times["event"][order] == 1
    firsts, seconds = np.cumsum(~second)[died], np.cumsum(second)[died]
    ratio = 1.0
    for _ in range(100):
        ratio = second[died].sum() / np.sum(seconds / (firsts + ratio * seconds))
    return ratio


class Study:
    """One fit, whose ``order`` has its numbers for the true clusters."""

    def __init__(self, fit, swapped, labels, age):
        self.fit, self.labels, self.age = fit, labels, age
        self.order = [1, 0] if swapped else [0, 1]

    def analysed(self, columns, **options):
        names = {"time": "time", "event": "event", "reference": self.order[0]}
        return survival(self.fit, columns, **names, **options)

    def ratio(self, result):
        return result.hazard_ratios.loc[self.order[1], ["ratio", "low", "high"]].to_numpy(float)

    def curve_limits(self, result, k):
        """(2, times). A curve that has ended holds nothing."""
        curve = result.curves[lambda curves: curves.cluster == self.order[k]]
        places = np.searchsorted(curve.time, TIMES, "right") - 1
        limits = curve[["low", "high"]].to_numpy()[places].T
        return np.where(curve.time.max() >= TIMES, limits, np.nan)


def plain(study, rng):
    times = follow(RATIO**study.labels, rng)
    result = study.analysed(times)
    ratio = study.ratio(result)
    figures = {
        "ratio of 3": ratio[0],
        "ratio of 3, by labels": _by_labels(study.fit.labels == study.order[1], times),
        "held: ratio": _held(ratio[1:], RATIO),
    }
    for k in range(2):
        limits = study.curve_limits(result, k)
        for time, pair in zip(TIMES, limits.T, strict=True):
            figures[f"held: curve {k} at {time}"] = _held(pair, np.exp(-(RATIO**k) * time**SHAPE))
    medians = result.medians.loc[study.order, ["low", "high"]].fillna({"high": np.inf})
    truth = (np.log(2) / RATIO ** np.arange(2)) ** (1 / SHAPE)
    return figures | {"held: medians": _held(medians.to_numpy().T, truth)}


def _alarms(study, result, name):
    return {
        f"alarm: ratio{name}": 1 - _held(study.ratio(result)[1:], 1),
        f"alarm: test{name}": float(result.p_value < 0.05),
    }


def equal(study, rng):
    return _alarms(study, study.analysed(follow(np.ones(ROWS), rng)), "")


def adjusted(study, rng):
    """The second cluster is older, and age raises the hazard."""
    by_age = np.exp(0.5 * study.age)
    unequal, alike = (
        study.analysed({**follow(ratio**study.labels * by_age, rng), "z": study.age}, adjust="z")
        for ratio in (RATIO, 1.0)
    )
    ratio = study.ratio(unequal)
    figures = {"ratio of 3, adjusted": ratio[0], "held: ratio, adjusted": _held(ratio[1:], RATIO)}
    return figures | _alarms(study, alike, ", adjusted")


def by_hospital(study, rng):
    """Hospitals differ in their hazards, by a gamma of mean 1, and in their clusters' shares."""
    leanings = expit(rng.normal(size=HOSPITALS))
    chances = np.array([1 - leanings, leanings])
    chances /= chances.sum(axis=1, keepdims=True)
    hospitals = np.sum(rng.random((ROWS, 1)) > chances.cumsum(axis=1)[study.labels], axis=1)
    times = follow(rng.gamma(4, 1 / 4, HOSPITALS)[hospitals], rng)
    result = study.analysed({**times, "hospital": hospitals}, samples="hospital")
    truth = (1 + TIMES**SHAPE / 4) ** -4
    held = np.mean([_held(study.curve_limits(result, k), truth) for k in range(2)])
    return {"held: curves, by hospital": held, **_alarms(study, result, ", by hospital")}


def study_of(model, seed, predicted=False):
    """If ``predicted``, the fit has age as a predictor."""
    rng = np.random.default_rng([seed, 35])
    labels = (rng.random(ROWS) < WEIGHTS[1]).astype(int)
    age = labels + rng.normal(size=ROWS)
    options = {"predictors": age} if predicted else {}
    found = _fitted(model, _cells(labels, DISTANCES[model], rng), seed, **options)
    return found and Study(*found, labels, age)


DESIGNS = plain, equal, adjusted, by_hospital


def trials(model, seed, predicted, repeats):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fm.FactormixWarning)
        if not (study := study_of(model, seed, predicted)):
            return []
        rng = np.random.default_rng([seed, 36])
        designs = [adjusted] if predicted else DESIGNS
        return [
            {name: figure for design in designs for name, figure in design(study, rng).items()}
            for _ in range(repeats)
        ]


def measure(model, tables, *, predicted=False, repeats=REPEATS, jobs=1):
    """The mean of each figure, over the tables in which the fit found two clusters."""
    found = Parallel(jobs)(
        delayed(trials)(model, seed, predicted, repeats) for seed in range(tables)
    )
    counted = pd.DataFrame([figures for table in found for figures in table])
    return pd.Series({**counted.mean(skipna=False), "counted": len(counted) / repeats}, name=model)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=["lpa", "auto"])
    parser.add_argument("--tables", type=int, default=60)
    parser.add_argument("--repeats", type=int, default=REPEATS)
    parser.add_argument("--predictors", action="store_true", help="fit with age as a predictor")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    for model in arguments.models:
        options = {"predicted": arguments.predictors, "repeats": arguments.repeats}
        figures = measure(model, arguments.tables, **options, jobs=arguments.jobs)
        print(figures.round(3).to_frame().to_string(), flush=True)
