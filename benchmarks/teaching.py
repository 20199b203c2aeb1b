"""What a few answers are worth, and whether the probabilities that follow come true.

The reference classes answer the fit's questions, five at a time, and every score is of the rows
that were not named. Each set is taught with the constants that do best on the other folds of sets.
The default has its shipped rule, which can only flatter it.
"""

import itertools
from unittest import mock

import attrs
import labelled
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from known_truth import quiet_fit
from sklearn.cluster import KMeans
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import adjusted_rand_score, pairwise_distances_argmin
from sklearn.preprocessing import scale

import factormix as fm
from factormix import _choice
from factormix._results import Workings
from factormix._results.clusters import _teaching

FEWEST_ROWS, AT_A_TIME, COUNTS = 60, 5, (10, 20)
KERNELS = [
    {"by_distance": share, "noise": noise, "doubt_power": power}
    for share, (noise, power) in itertools.product((0, 0.5, 0.75), [(0.05, 2), (0.2, 2), (0.05, 1)])
]
SHARPNESSES = [
    {"sharpness": sharpness, "near": near}
    for sharpness, near in itertools.product((1.8, 2.1, 2.6), (0.3, 0.4, 0.6))
]


def using(constants):
    return mock.patch.object(_choice, "TEACHING", attrs.evolve(_choice.Teaching(), **constants))


def stored_fit(folder, name, seed, cache):
    """The default's, with the classes; or None for a set of too few rows."""
    data, classes, options = labelled.load(folder, name)
    if len(data) < FEWEST_ROWS:
        return None
    if not (path := cache / f"{name}-{seed}.nc").exists():
        quiet_fit(data, seed=seed, **options).save(path)
    return fm.load(path), labelled.class_codes(classes)


def ari(classes, labels, named):
    others = np.setdiff1d(np.flatnonzero(classes >= 0), named)
    return adjusted_rand_score(classes[others], labels[others])


# Choosing the constants. For speed, no components are fitted.


def _lessons(fit, classes):
    """After each round. A row that has no class is passed over."""
    clustering = Workings(fit).clustering
    unable = dict.fromkeys(np.flatnonzero(classes < 0).tolist(), "")
    lesson = attrs.evolve(_teaching.lesson_so_far(clustering), answers=unable)
    for _ in range(max(COUNTS) // AT_A_TIME):
        asked = _teaching.questions(clustering.chosen, lesson, AT_A_TIME).tolist()
        answers = lesson.answers | {row: str(classes[row]) for row in asked}
        yield (lesson := attrs.evolve(lesson, answers=answers))


def _scores(fit, classes, lesson):
    """The ARI; and the log probabilities of whether a row is right and of its class, summed."""
    rows = Workings(fit).rows
    given = _teaching.wanted_probabilities(Workings(fit).clustering.chosen, lesson)
    labels = given.argmax(axis=1)
    is_named = np.isin(rows, list(lesson.answers))
    is_scored = ~is_named & (labels < len(lesson.classes))
    chances = given[is_scored, : len(lesson.classes)]
    is_true = classes[rows[is_scored], None] == np.array(lesson.classes, int)
    said = chances.max(axis=1)
    is_right = is_true[np.arange(len(said)), chances.argmax(axis=1)]
    of_label = np.log(np.where(is_right, said, 1 - said) + 1e-4).mean()
    of_class = np.log(chances[is_true] + 1e-4).mean()
    return ari(classes[rows], labels, np.flatnonzero(is_named)), of_label + of_class


def tried(fit, classes):
    """(kernels,) ARIs, and (kernels, sharpnesses) log probabilities."""
    scores = np.empty((len(KERNELS), len(SHARPNESSES), 2))
    for i, kernel in enumerate(KERNELS):
        with using(kernel):
            lessons = [one for one in _lessons(fit, classes) if len(one.classed) in COUNTS]
        for j, sharpness in enumerate(SHARPNESSES):
            with using(kernel | sharpness):
                scores[i, j] = np.mean([_scores(fit, classes, one) for one in lessons], axis=0)
    return scores[..., 0].mean(axis=1), scores[..., 1]


def best_constants(trials):
    kernel = np.mean([aris for aris, _ in trials], axis=0).argmax()
    sharpness = np.mean([logs[kernel] for _, logs in trials], axis=0).argmax()
    return KERNELS[kernel] | SHARPNESSES[sharpness]


# As a user would do it


def rounds(fit, classes, wrong=0, rng=None):
    """The fit and the rows named, after each round. Every ``wrong``-th answer is another class."""
    unable = fit.ids[classes < 0]
    fit = fit.teach(dict.fromkeys(unable, "?")) if len(unable) else fit
    places = {name: place for place, name in enumerate(fit.ids)}
    slips = set(range(rng.integers(wrong), max(COUNTS), wrong)) if wrong else set()
    named = []
    while len(named) < max(COUNTS):
        answers = {}
        for name in fit.ask(AT_A_TIME):
            true = classes[places[name]]
            others = np.setdiff1d(classes, [-1, true])
            answers[name] = rng.choice(others) if len(named) in slips else true
            named.append(places[name])
        fit = fit.teach(answers)
        yield fit, list(named)


def said_and_right(fit, classes, named):
    """Of the other rows. One that is shown as new is right if its class was never taught."""
    others = np.setdiff1d(np.flatnonzero(classes >= 0), named)
    names = np.array(fit.names)[fit.labels[others]]
    is_new = np.char.startswith(names, "new")
    is_right = names == classes[others].astype(str)
    is_untaught = ~np.isin(classes[others], classes[named])
    said = 1 - fit.uncertainty[others].mean()
    return said, np.mean(is_right | (is_new & is_untaught)), is_right.mean()


def regression(points, classes, named):
    if len(set(classes[named])) == 1:
        return np.full(len(points), classes[named[0]])
    return LogisticRegression(max_iter=500).fit(points[named], classes[named]).predict(points)


def by_centres(points, classes, count, seed):
    """The rows nearest to k-means' centres are named, and logistic regression does the rest."""
    able = np.flatnonzero(classes >= 0)
    centres = KMeans(count, n_init=3, random_state=seed).fit(points[able]).cluster_centers_
    named = able[pairwise_distances_argmin(centres, points[able])]
    return ari(classes, regression(points, classes, named), named)


def after_answers(fit, classes, seed):
    found = {"default": ari(classes, fit.labels, [])}
    points = fit.embedding[:, :30]
    for taught, named in rounds(fit, classes):
        if (count := len(named)) in COUNTS:
            said, right, of_classes = said_and_right(taught, classes, named)
            found[f"{count} answers"] = ari(classes, taught.labels, named)
            found[f"centres {count}"] = by_centres(points, classes, count, seed)
            found[f"over {count}"] = said - right
            found[f"expected over {count}"] = taught.teaching["expected_right"] - of_classes
    *_, (misled, named) = rounds(fit, classes, 10, np.random.default_rng(seed))
    return found | {"a tenth wrong": ari(classes, misled.labels, named)}


def standardised(data, total):
    values = pd.get_dummies(data).astype(float)
    values = values.fillna(values.mean()).to_numpy()
    return scale(
        values if total is None else np.log1p(values * (np.median(total) / total)[:, None])
    )


def with_known(folder, name, seed, fit, classes):
    """Every fourth row has its class. Accuracies, beside logistic regression's in two forms."""
    data, _, options = labelled.load(folder, name)
    named = np.flatnonzero(classes >= 0)[seed % 4 :: 4]
    known = np.full(len(data), None)
    known[named] = classes[named]
    taught = quiet_fit(data, seed=seed, known=known, **options)
    said, right, accuracy = said_and_right(taught, classes, named)
    others = np.setdiff1d(np.flatnonzero(classes >= 0), named)
    views = {"columns": standardised(data, options.get("total")), "components": fit.embedding}
    peers = {
        f"regression, {view}": np.mean((regression(points, classes, named) == classes)[others])
        for view, points in views.items()
    }
    return {"known": accuracy, **peers, "over known": said - right}


def _tried(folder, name, cache):
    return (stored := stored_fit(folder, name, 0, cache)) and tried(*stored)


def _one_run(folder, name, seed, cache, constants):
    fit, classes = stored_fit(folder, name, seed, cache)
    with using(constants):
        found = after_answers(fit, classes, seed) | with_known(folder, name, seed, fit, classes)
    return {"name": name, **found}


def study(folder, seeds, cache):
    """A line for each set, with medians over seeds; and the constants that all sets choose."""
    names = labelled.scored(folder)
    trials = Parallel(-1)(delayed(_tried)(folder, name, cache) for name in names)
    trials = {name: trial for name, trial in zip(names, trials, strict=True) if trial}

    def held_out(name):
        return best_constants(
            [trials[n] for n in trials if labelled.fold(n) != labelled.fold(name)]
        )

    runs = itertools.product(trials, range(seeds))
    found = Parallel(-1)(delayed(_one_run)(folder, *run, cache, held_out(run[0])) for run in runs)
    medians = pd.DataFrame(found).groupby("name", sort=False).median()
    return medians, best_constants(trials.values())
