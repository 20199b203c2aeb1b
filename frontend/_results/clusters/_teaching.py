"""The chooser that goes by a user's answers: the rivals say which rows are alike, the answers say
what they are, and components then carry those classes as they do any clusters."""

import weakref
from collections.abc import Mapping

import attrs
import numpy as np

from factormix import _choice
from factormix._choice import Learner, Resemblance
from factormix._components import FittedComponents, Fitter
from factormix.core import Array, FactormixError
from factormix.core.engine import listed
from factormix.core.partitions import spaced
from factormix.plugins.post import numbers_by_size

from ..run._run import Run
from ._chosen import Chosen, Counts
from ._clustering import Clustering
from ._hierarchy import embedded, partitions_of
from ._lesson import Lesson
from ._numbering import renumbered_own
from ._placing import with_all_rows

TAUGHT = "answers"
"""The source of the number of clusters, in a fit that was taught."""

_MOST_ANSWERS = 1500  # That the processes see. Any more shape the components all the same.
_AXES = 64
_CANDIDATES, _OF_EACH_LEAF = 1000, 5
_EVENING = 0.25  # Rivals count more evenly than they do for the tree: their differences help here.
_LEAST_EXPLAINED = 0.5
_OF_ANOTHER_CLASS = 0.6  # How often a row of a cluster that no answer reaches is of no taught one.

_resemblances: weakref.WeakKeyDictionary[Run, Resemblance] = weakref.WeakKeyDictionary()


def _resemblance(chosen: Chosen, leaves: Array) -> Resemblance:
    run = chosen.run
    if run not in _resemblances:
        points = embedded(run, _AXES)
        partitions = chosen.votes.labels if chosen.votes else partitions_of(run, points, 1)
        weights = chosen.votes.weights**_EVENING if chosen.votes else np.ones(len(partitions))
        _resemblances[run] = Resemblance.of(partitions, weights, points, leaves)
    return _resemblances[run]


def _known(run: Run) -> dict[int, str]:
    known = run.table.known
    return {} if known is None else {int(row): known[row] for row in np.flatnonzero(known != "")}


def lesson_so_far(clustering: Clustering) -> Lesson:
    """If the clusters were named or regrouped since, they are the new start, and the answers follow
    the names that their rows now have."""
    chosen, names = clustering.chosen, clustering.own_names
    lesson = chosen.lesson
    if lesson and not clustering.cut and list(lesson.names) == names:
        return lesson
    earlier = lesson.answers if lesson else _known(chosen.run)
    answers = {row: old and (names[clustering.labels[row]] or old) for row, old in earlier.items()}
    first = clustering.probabilities[chosen.run.prepared.rows]
    if lesson:
        return attrs.evolve(lesson, answers=answers, first=first, first_names=names)
    return Lesson(answers, first, names, chosen.hierarchy.branches.leaves, chosen.stand_ins)


def _some_of_each(groups: Array, most: int, fewest: int) -> Array:
    """About ``most`` evenly spaced places, and so many of each group if it has them."""
    members = (np.flatnonzero(groups == group) for group in np.unique(groups))
    of_each = [places[spaced(len(places), fewest)] for places in members]
    return np.unique(np.concatenate([spaced(len(groups), most), *of_each]))


def _answered(lesson: Lesson) -> tuple[Array, Array]:
    """The rows that have a class, and its place among the lesson's."""
    classes, classed = lesson.classes, lesson.classed
    rows = sorted(classed)
    return np.array(rows, int), np.array([classes.index(classed[row]) for row in rows], int)


def learner_of(chosen: Chosen, lesson: Lesson) -> Learner:
    rows, codes = _answered(lesson)
    places = lesson.sampled_places(rows)
    used = np.flatnonzero(~chosen.run.cells.blank[places])
    if len(used) > _MOST_ANSWERS:
        sampled = used[chosen.run.prepared.rows[places[used]] == rows[used]]
        of_each_class = used[_some_of_each(codes[used], 0, _OF_EACH_LEAF)]
        used = np.union1d(sampled[spaced(len(sampled), _MOST_ANSWERS)], of_each_class)
    is_called = np.array(lesson.first_names, object)[:, None] == np.array(lesson.classes, object)
    resemblance = _resemblance(chosen, lesson.leaves)
    prior = lesson.first @ is_called.astype(float)
    return Learner(resemblance, places[used], codes[used], prior, _choice.TEACHING)


def questions(chosen: Chosen, lesson: Lesson, count: int) -> Array:
    """The places of the rows whose class would teach most.

    None is blank, shares its id with another, or was asked before.
    """
    run = chosen.run
    ids = run.table.ids[run.prepared.rows]
    is_open = ~run.cells.blank & [len(run.table.places_by_id[name]) == 1 for name in ids]
    is_open[lesson.sampled_places(np.array(list(lesson.answers), int))] = False
    places = np.flatnonzero(is_open)
    if not len(places):
        return places
    leaves = lesson.leaves[places]
    some = _some_of_each(leaves, max(_CANDIDATES, count), _OF_EACH_LEAF)
    of_leaves = np.bincount(leaves, run.counts[places]) / np.maximum(np.bincount(leaves[some]), 1)
    learner = learner_of(chosen, lesson)
    return run.prepared.rows[learner.questions(places[some], of_leaves[leaves[some]], count)]


def _untaught(learner: Learner, lesson: Lesson) -> list[int]:
    """The first clusters that have no name and no answer, and that other answers say little of."""
    labels = lesson.first.argmax(axis=1)
    unnamed = [k for k, name in enumerate(lesson.first_names) if not name]
    members = {k: np.flatnonzero(labels == k) for k in np.setdiff1d(unnamed, labels[learner.rows])}
    return [
        k
        for k, rows in members.items()
        if len(rows) and learner.explained(rows[spaced(len(rows), 200)]).mean() < _LEAST_EXPLAINED
    ]


def wanted_probabilities(chosen: Chosen, lesson: Lesson) -> Array:
    """(sampled rows, clusters): of the classes, and then of the clusters that are left untaught."""
    if not lesson.classes:
        return lesson.first.astype(float)
    learner = learner_of(chosen, lesson)
    of_untaught = _OF_ANOTHER_CLASS * lesson.first[:, _untaught(learner, lesson)]
    is_of_a_class = 1 - of_untaught.sum(axis=1, keepdims=True)
    of_classes = is_of_a_class * learner.probabilities(np.arange(len(lesson.first)))
    return np.hstack([of_classes, of_untaught])


def _holding(chosen: Chosen, lesson: Lesson, probabilities: Array, kept: Array) -> Array:
    """With each answered row in its class, among the clusters that are ``kept``.

    Its copies go with it. So does its stand-in, if the class would have no sampled row.
    """
    rows, classes = _answered(lesson)
    codes = np.searchsorted(kept, classes)
    places = lesson.sampled_places(rows)
    is_held = chosen.run.prepared.rows[places] == rows
    is_held |= ~np.isin(places, places[is_held]) & (not chosen.run.is_subset)
    held = probabilities.copy()
    certain = np.eye(probabilities.shape[1])
    held[places[is_held]] = certain[codes[is_held]]
    for code in np.setdiff1d(codes, held.argmax(axis=1)):
        free = places[(codes == code) & ~np.isin(places, places[is_held])]
        if not len(free):
            ids = chosen.run.table.ids[rows[np.isin(places, places[codes == code])]]
            name = lesson.classes[kept[code]]
            raise FactormixError(
                f"This fit cannot tell the rows {listed(ids)} apart, and they were given different "
                f"classes. Give them one class, or name another row of {name!r}."
            )
        held[free[0]] = certain[code]
        is_held |= places == free[0]
    return held


def _carried(chosen: Chosen, lesson: Lesson) -> tuple[FittedComponents, Array, Array]:
    """Components, the sampled rows' probabilities, and which of the wanted clusters have rows."""
    run = chosen.run
    wanted = wanted_probabilities(chosen, lesson)
    kept = np.arange(wanted.shape[1])
    wanted = _holding(chosen, lesson, wanted, kept)
    fitter = Fitter.within(run.cells, run.counts, lesson.leaves, wanted.argmax(axis=1))
    components, modelled = fitter.imitating(wanted)
    probabilities = _holding(chosen, lesson, modelled, kept)
    while len(held := np.unique(probabilities.argmax(axis=1))) < len(kept):
        kept, components = kept[held], components.of_clusters(held)
        probabilities = _holding(chosen, lesson, components.of_fitted_rows(run.cells), kept)
    return components, probabilities, kept


def taught(chosen: Chosen, lesson: Lesson) -> Clustering:
    """The lesson's classes, largest first, and any clusters that resemble none of them."""
    components, probabilities, kept = _carried(chosen, lesson)
    count = len(kept)
    rows, codes = _answered(lesson)
    of_sampled = Chosen(
        run=chosen.run,
        probabilities=probabilities,
        counts=Counts({count: 1.0}, TAUGHT, [count], is_given=True),
        fitted=components,
        votes=chosen.votes,
    )
    of_all = with_all_rows(of_sampled, lesson.stand_ins, (rows, np.searchsorted(kept, codes)))
    numbers = numbers_by_size(of_all.probabilities.argmax(axis=1), count)
    classes = dict(enumerate(lesson.classes))
    names = [classes.get(k, "") for k in kept[np.argsort(numbers)]]
    ordered = renumbered_own(of_all, numbers)
    return Clustering(attrs.evolve(ordered, lesson=attrs.evolve(lesson, names=names)), None, names)


def teach(clustering: Clustering, answers: Mapping[int, str]) -> Clustering:
    """With these answers added to the earlier ones. A row that is answered again has the later."""
    chosen = clustering.chosen
    earlier = lesson_so_far(clustering)
    lesson = attrs.evolve(earlier, answers={**earlier.answers, **answers})
    if lesson.classed or earlier.classed:
        return taught(chosen, lesson)
    unchanged = attrs.evolve(lesson, names=clustering.own_names)
    return attrs.evolve(clustering, chosen=attrs.evolve(chosen, lesson=unchanged))


def from_known(clustering: Clustering) -> Clustering:
    """The table's known classes, taught to clusters that were found without them."""
    unnamed = attrs.evolve(clustering, given_names=[""] * clustering.n_clusters)
    return teach(unnamed, {})


def progress(clustering: Clustering) -> dict[str, float] | None:
    """Of the rows that were not answered, an untaught one is not expected to be right."""
    lesson = clustering.chosen.lesson
    if not (lesson and lesson.classed):
        return None
    is_classed = np.array([bool(name) for name in clustering.own_names])[clustering.labels]
    chances = np.delete(clustering.probabilities.max(axis=1) * is_classed, list(lesson.classed))
    return {
        "answers": len(lesson.classed),
        "expected_right": float(chances.mean()) if len(chances) else 1.0,
        "untaught_rows": int(np.count_nonzero(~is_classed)),
    }
