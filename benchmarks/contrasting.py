"""How often the 95% intervals of `contrast` and `regress` hold the truth, and how often those of
nothing exclude zero.

A table has 600 rows in six columns, from two or three clusters that are each as far from the others
as in relating.py. Each fit is reused for several outcomes, which are drawn given the true clusters.
"""

import argparse
import warnings

import attrs
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from relating import COLUMNS, DISTANCES, ROWS
from scipy.optimize import linear_sum_assignment

import factormix as fm
from factormix.core.partitions import cross_tabulate

WEIGHTS = {2: [0.65, 0.35], 3: [0.45, 0.33, 0.22]}
MEANS = np.array([0.0, 1.1, 0.5])
SHIFTS = np.array([0.0, 1.0, -0.6])  # Of a standard normal covariate, so also its log odds.
ANSWERS = np.array([[0.6, 0.3, 0.1], [0.2, 0.4, 0.4], [0.45, 0.53, 0.02]])
DONORS = 8
KINDS = ("plain", "predictors", "survey")
COVERAGE, FALSE_ALARMS = 0.9, 0.08


@attrs.frozen
class Study:
    """A fit, its rows' true clusters, and the true cluster that each of its own stands for.

    ``covariate`` is the fit's predictor, if it has one. A survey favours the rows that are
    ``keen``, who are half of its population.
    """

    fit: fm.Fit
    labels: np.ndarray
    order: np.ndarray
    covariate: np.ndarray | None
    keen: np.ndarray | None


def study(model, count, kind, seed):
    """None if the fit found another number of clusters."""
    rng = np.random.default_rng([seed, count, KINDS.index(kind)])
    is_survey = kind == "survey"
    favour = np.array([1, 2, 1.5])[:count] if is_survey else np.ones(count)
    labels = rng.choice(count, ROWS, p=favour * WEIGHTS[count] / (favour @ WEIGHTS[count]))
    keen = rng.random(ROWS) < (0.75 if is_survey else 0.5)
    corners = np.repeat(np.eye(3), COLUMNS // 3, axis=1)
    centres = corners * DISTANCES[model] / np.linalg.norm(corners[0] - corners[1])
    cells = pd.DataFrame(centres[labels] + rng.normal(size=(ROWS, COLUMNS))).rename(columns=str)
    covariate = SHIFTS[labels] + rng.normal(size=ROWS) if kind == "predictors" else None
    options = {"seed": seed, "jobs": 1, "progress": False, "predictors": covariate}
    if is_survey:
        options["row_weights"] = 1 / (favour[labels] * (1 + 2 * keen))
    if model != "auto":
        options |= {"set": {"mixing.components": count}, "sweeps": 1200, "burn_in": 200}
        options["chains"] = 1
    fit = fm.fit(cells, model, **options)
    if fit.n_clusters != count:
        return None
    order = linear_sum_assignment(cross_tabulate(fit.labels, labels), maximize=True)[1]
    return Study(fit, labels, order, covariate, keen if is_survey else None)


def _holds(lines, truth):
    """An interval that was withheld counts as a miss."""
    return np.mean((lines.low <= truth) & (truth <= lines.high))


def _differences(found, lines, truths):
    """The true difference for each line, from each cluster's figure or its share of each level."""
    by_level = np.reshape(truths, (3, -1))[found.order]
    levels = pd.factorize(lines.level)[0]
    return by_level[lines.cluster, levels] - by_level[lines.other, levels]


def _judged(found, table, truths, suffix=""):
    figures = {}
    for name, lines in table.groupby("column"):
        if name in truths:
            truth = _differences(found, lines, truths[name])
            figures[f"covers: {name}{suffix}"] = _holds(lines, truth)
            is_first_pair = np.isclose(np.abs(truth), MEANS[1])
            if is_first_pair.any():
                signed = lines.difference * np.sign(truth)
                figures[f"1.1: {name}{suffix}"] = signed[is_first_pair].mean()
        else:
            figures[f"alarms: {name}{suffix}"] = 1 - _holds(lines, 0)
            figures[f"alarms overall: {name}{suffix}"] = lines.p_overall.iloc[0] < 0.05
    return figures


def _covariate(found, rng):
    drawn = SHIFTS[found.labels] + rng.normal(size=ROWS)
    return drawn if found.covariate is None else found.covariate


def _answers(chances, rng):
    places = np.sum(rng.random((ROWS, 1)) > chances.cumsum(axis=-1), axis=1)
    return np.array(list("abc"))[places]


def _donors(found, rng):
    """They differ in their shares of the clusters."""
    leanings = rng.lognormal(0, 0.5, (3, DONORS))
    cumulated = leanings.cumsum(axis=1) / leanings.sum(axis=1, keepdims=True)
    return np.sum(rng.random((ROWS, 1)) > cumulated[found.labels], axis=1)


def by_rows(found, rng):
    labels, x = found.labels, _covariate(found, rng)
    keen = rng.random((3, ROWS)) < 0.5 if found.keen is None else found.keen
    noise = rng.normal(size=(3, ROWS)) + (keen - 0.5) * (1 + labels)
    days = np.array([900.0, 150.0, 400.0])
    sheet = {
        "number": (MEANS - SHIFTS)[labels] + x + noise[0],
        "days": rng.exponential(days[labels]),
        "answer": _answers(ANSWERS[labels], rng),
        "no number": noise[1],
        "no answer": _answers(ANSWERS[0], rng),
    }
    truths = {"number": MEANS, "days": days, "answer": ANSWERS}
    figures = _judged(found, found.fit.contrast(sheet), truths)
    related = found.fit.relate({name: sheet[name] for name in ("number", "days")})
    for name, lines in related.groupby("column"):
        figures[f"covers: relate, {name}"] = _holds(lines, truths[name][found.order[lines.cluster]])
    is_ill = rng.random(ROWS) < np.clip(0.4 + 0.1 * x, 0, 1)
    sheet = {
        "x": x,
        "number": MEANS[labels] + x + noise[2],
        "no number": x + noise[1],
        "no answer": np.where(is_ill, "yes", "no"),
    }
    return figures | _judged(found, found.fit.contrast(sheet, adjust="x"), truths, ", adjusted")


def by_donors(found, rng):
    """Each donor has a level of its own, and its own departure in each cluster."""
    labels, x, donors = found.labels, _covariate(found, rng), _donors(found, rng)
    effects = rng.normal(size=(DONORS, 1)) + 0.5 * rng.normal(size=(DONORS, 3))
    noise = effects[donors, labels] + rng.normal(size=ROWS)
    sheet = {
        "donor": donors,
        "number": MEANS[labels] + noise,
        "no number": noise,
        "no answer": np.where(noise > 0.5, "yes", "no"),
        "no diagnosis": np.where(donors % 2, "ill", "well"),
    }
    table = found.fit.contrast(sheet, samples="donor")
    figures = _judged(found, table, {"number": MEANS}, ", by donors")
    age = rng.normal(size=DONORS)[donors]
    sheet = {"donor": donors, "x": x, "age": age, "no number": x + age + noise}
    sheet["number"] = MEANS[labels] + sheet["no number"]
    table = found.fit.contrast(sheet, adjust=["x", "age"], samples="donor")
    return figures | _judged(found, table, {"number": MEANS}, ", adjusted by donors")


def predictors(found, rng):
    labels, donors = found.labels, _donors(found, rng)
    shares = np.array([0.3, 0.55, 0.4])
    sheet = {
        "number": _covariate(found, rng),
        "answer": np.where(rng.random(ROWS) < shares[labels], "yes", "no"),
        "nothing": rng.normal(size=ROWS),
    }
    table = found.fit.regress(sheet).assign(other=0, level="")
    spread = 0.5  # Of the donors' own levels, which flatten the population's slope.
    levels = spread * rng.normal(size=DONORS)[donors]
    sheet = {"donor": donors, "number": sheet["number"] + levels, "diagnosis": donors % 2}
    of_donors = found.fit.regress(sheet, samples="donor").assign(other=0, level="")
    figures = {}
    for name, whole, predictor, truths in (
        ("number", table, "number", SHIFTS),
        ("answer", table, "answer=yes", np.log(shares / (1 - shares))),
        ("number, by donors", of_donors, "number", SHIFTS / (1 + spread**2)),
    ):
        lines = whole[whole.predictor == predictor]
        figures[f"covers: log odds, {name}"] = _holds(lines, _differences(found, lines, truths))
    slopes = np.append(0, table.estimate[table.predictor == "number"])[np.argsort(found.order)]
    return figures | {
        "1: log odds": slopes[1] - slopes[0],
        "alarms: log odds": 1 - _holds(table[table.predictor == "nothing"], 0),
        "alarms: log odds, by donors": 1 - _holds(of_donors[of_donors.predictor == "diagnosis"], 0),
    }


def figures_of(found, seed, repeats):
    rng = np.random.default_rng([seed, 35])
    designs = by_rows, by_donors, predictors
    return [design(found, rng) for _ in range(repeats) for design in designs]


def trial(model, count, kind, seed, repeats):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fm.FactormixWarning)
        found = study(model, count, kind, seed)
        return figures_of(found, seed, repeats) if found else []


def measure(model, count, kind, tables, repeats=15, jobs=1):
    """The mean of each figure, over the tables in which the fit found the number of clusters."""
    trials = (delayed(trial)(model, count, kind, seed, repeats) for seed in range(tables))
    found = Parallel(jobs)(trials)
    means = pd.DataFrame([line for lines in found for line in lines], dtype=float).mean()
    return pd.Series({**means.sort_index(), "counted": sum(map(bool, found))})


CASES = [
    *((model, count, "plain") for model in DISTANCES for count in WEIGHTS),
    *(("lpa", count, kind) for kind in KINDS[1:] for count in WEIGHTS),
]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, default=40)
    parser.add_argument("--repeats", type=int, default=15)
    parser.add_argument("--jobs", type=int, default=-1)
    options = vars(parser.parse_args())
    print(pd.DataFrame({case: measure(*case, **options) for case in CASES}).round(3).to_string())
