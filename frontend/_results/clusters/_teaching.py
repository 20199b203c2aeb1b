"""The chooser that goes by a user's answers: the rivals say which rows are alike, the answers say
what they are, and components then carry those classes as they do any clusters."""

import collections
import unicodedata
import weakref
from collections.abc import Mapping

import attrs
import numpy as np

from factormix import _choice
from factormix._choice import Learner, Resemblance, some_of_each
from factormix._components import FittedComponents, Fitter
from factormix.core import Array, FactormixError
from factormix.core.engine import listed, warn
from factormix.core.partitions import cross_tabulate, spaced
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
_ANCHORS, _SURE = 12, 0.8
_LEAST_EXPLAINED = 0.5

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


def _renamed(lesson: Lesson, chosen: Chosen, names: list[str]) -> Lesson:
    """Where each of the clusters that came of it has one of these names now.

    A class whose name was taken away loses its answers.
    """
    called = dict(zip(lesson.names, names, strict=True)) | {"": ""}
    answers = {row: called[name] for row, name in lesson.answers.items()}
    first_names = [called.get(name, name) for name in lesson.first_names]
    shared = cross_tabulate(chosen.sampled_labels, lesson.first.argmax(axis=1))
    for k in (k for k, name in enumerate(lesson.names) if names[k] and not name):
        first_names[shared[k].argmax()] = names[k]
    return attrs.evolve(lesson, answers=answers, first_names=first_names)


def lesson_so_far(clustering: Clustering) -> Lesson:
    """It follows the names that the user has given, and not those that a cut has made of them.

    Parts of a class that were named since are a new start, and take its answers with them.
    """
    chosen, lesson = clustering.chosen, clustering.chosen.lesson
    labels, names = clustering.sampled_labels, clustering.own_names
    first = clustering.probabilities[chosen.run.prepared.rows]
    if source := clustering.source:
        labels, names = source.labels, list(source.names)
        first = np.eye(len(names))[labels]
    has_values = ~chosen.run.cells.blank
    shared = cross_tabulate(chosen.sampled_labels, labels, len(names))
    n_parts = len({*zip(chosen.sampled_labels[has_values], labels[has_values], strict=True)})
    if lesson and lesson.names and n_parts <= chosen.n_clusters:
        return _renamed(lesson, chosen, [names[k] for k in shared.argmax(axis=1)])
    earlier = lesson.answers if lesson else _known(chosen.run)
    homes = chosen.for_all_rows(labels)
    answers = {row: old and (names[homes[row]] or old) for row, old in earlier.items()}
    if lesson:
        return attrs.evolve(lesson, answers=answers, first=first, first_names=names)
    return Lesson(answers, first, names, chosen.hierarchy.branches.leaves, chosen.stand_ins)


def _answered(lesson: Lesson) -> tuple[Array, Array]:
    """The rows that have a class, and its place among the lesson's."""
    classes, classed = lesson.classes, lesson.classed
    rows = sorted(classed)
    return np.array(rows, int), np.array([classes.index(classed[row]) for row in rows], int)


def _anchors(lesson: Lesson, places: Array, codes: Array) -> tuple[Array, Array]:
    """Rows that stand for each named cluster as answers do, so that one slip cannot take it.

    A cluster in which a new class is taught has none, since it is being divided.
    """
    labels = lesson.first.argmax(axis=1)
    is_new_class = ~np.isin(lesson.classes, lesson.first_names)
    divided = labels[places[is_new_class[codes]]]
    is_free = np.ones(len(labels), bool)
    is_free[places] = False
    rows, classes = [np.empty(0, int)], [np.empty(0, int)]
    for k, name in enumerate(lesson.first_names):
        members = np.flatnonzero(is_free & (lesson.first[:, k] >= _SURE))
        if name and k not in divided:
            rows.append(members[spaced(len(members), _ANCHORS)])
            classes.append(np.full(len(rows[-1]), lesson.classes.index(name)))
    return np.concatenate(rows), np.concatenate(classes)


def learner_of(chosen: Chosen, lesson: Lesson) -> Learner:
    rows, codes = _answered(lesson)
    places = lesson.sampled_places(rows)
    used = np.flatnonzero(~chosen.run.cells.blank[places])
    if len(used) > _MOST_ANSWERS:
        sampled = used[chosen.run.prepared.rows[places[used]] == rows[used]]
        of_each_class = used[some_of_each(codes[used], 0, _OF_EACH_LEAF)]
        used = np.union1d(sampled[spaced(len(sampled), _MOST_ANSWERS)], of_each_class)
    is_called = np.array(lesson.first_names, object)[:, None] == np.array(lesson.classes, object)
    resemblance = _resemblance(chosen, lesson.leaves)
    prior = lesson.first @ is_called.astype(float)
    anchors, of_anchors = _anchors(lesson, places, codes)
    places, codes = np.append(places[used], anchors), np.append(codes[used], of_anchors)
    return Learner(resemblance, places, codes, prior, _choice.TEACHING)


def questions(chosen: Chosen, lesson: Lesson, count: int) -> Array:
    """The places of the rows whose class would teach most.

    None is blank, shares its id with another, or was asked before.
    """
    run = chosen.run
    ids = run.table.ids[run.prepared.rows]
    namesakes = collections.Counter(filter(set(ids).__contains__, run.table.ids))
    is_open = ~run.cells.blank & [namesakes[name] == 1 for name in ids]
    is_open[lesson.sampled_places(np.array(list(lesson.answers), int))] = False
    places = np.flatnonzero(is_open)
    if not len(places):
        return places
    leaves = lesson.leaves[places]
    some = some_of_each(leaves, max(_CANDIDATES, count), _OF_EACH_LEAF)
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
    of_untaught = lesson.first[:, _untaught(learner, lesson)]
    is_of_a_class = np.maximum(1 - of_untaught.sum(axis=1, keepdims=True), 0)
    of_classes = is_of_a_class * learner.with_best_kernel().probabilities(lesson.leaves)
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


def _letters(name: str) -> str:
    plain = unicodedata.normalize("NFKD", name.casefold())
    return "".join(c for c in plain if not (unicodedata.combining(c) or c.isspace()))


def _warn_of_near_names(earlier: Lesson, lesson: Lesson) -> None:
    spellings = {_letters(name): name for name in earlier.classes if name in lesson.classes}
    for name in sorted({*lesson.classes} - {*earlier.classes}):
        if (other := spellings.setdefault(_letters(name), name)) != name:
            warn(
                f"{name!r} is now a class of its own, beside {other!r}. If they are meant to be "
                "one, spell them alike and teach again."
            )


def teach(clustering: Clustering, answers: Mapping[int, str]) -> Clustering:
    """With these answers added to the earlier ones. A row that is answered again has the later."""
    chosen = clustering.chosen
    earlier = lesson_so_far(clustering)
    lesson = attrs.evolve(earlier, answers={**earlier.answers, **answers})
    _warn_of_near_names(earlier, lesson)
    if lesson.classed or clustering.is_taught:
        return taught(chosen, lesson)
    return attrs.evolve(clustering, chosen=attrs.evolve(chosen, lesson=lesson))


def from_known(clustering: Clustering) -> Clustering:
    """The table's known classes, taught to clusters that were found without them."""
    unnamed = attrs.evolve(clustering, given_names=[""] * clustering.n_clusters)
    return teach(unnamed, {})


def progress(clustering: Clustering) -> dict[str, float] | None:
    """Of the rows that were not answered, an untaught one is not expected to be right."""
    lesson = clustering.chosen.lesson
    if not (lesson and clustering.is_taught):
        return None
    is_classed = np.array([bool(name) for name in clustering.own_names])[clustering.labels]
    chances = np.delete(clustering.probabilities.max(axis=1) * is_classed, list(lesson.classed))
    return {
        "answers": len(lesson.classed),
        "expected_right": float(chances.mean()) if len(chances) else 1.0,
        "untaught_rows": int(np.count_nonzero(~is_classed)),
    }
