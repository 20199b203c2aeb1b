"""Every level of the tree, worked out ahead so that the page can show any at once."""

import attrs
import numpy as np

from factormix._results import Answer, Lines, Profile, Profiler, Workings
from factormix.core import Array
from factormix.core.partitions import cross_tabulate

from .._colours import colours
from .._headline import SURE
from .._marks import Mark, Traits, own_marks

_BLANK = -1  # In place of a level, for the division of rows with no values from the rest.


@attrs.frozen(eq=False)
class Level:
    """Some clusters.

    Attributes
    ----------
    groups
        (pieces,): each one's cluster. A *piece* is a set of rows that no level parts.
    sizes, sure
        (K,): the clusters' rows, and the share of those that are sure of it.
    doubts
        (3, drawn rows): the per cent of a row's own cluster, the next likeliest, and its per cent.
    blank_chances
        (K,): the probabilities of a row with no values; None unless all such rows have the same.
    """

    groups: Array
    sizes: Array
    sure: Array
    profile: Profile
    marks: list[list[Mark]]
    doubts: Array
    blank_chances: Array | None

    def __len__(self) -> int:
        return len(self.sizes)


def _doubts(probabilities: Array) -> Array:
    rows = np.arange(len(probabilities))
    best = probabilities.argmax(axis=1)
    rest = probabilities.copy()
    rest[rows, best] = 0
    second = rest.argmax(axis=1)
    own = np.floor(100 * probabilities[rows, best] + 1e-6)  # Nearly sure is not rounded to sure.
    return np.array([own, second, np.round(100 * rest[rows, second])], np.uint16)


def _shared_chances(probabilities: Array) -> Array | None:
    is_shared = len(probabilities) and np.allclose(probabilities, probabilities[0])
    return probabilities[0] if is_shared else None


def _first_lines(profile: Profile, lines: Lines) -> Profile:
    count = len(lines.columns)
    names = ("seen", "sums", "positives", "variances")
    shortened = {name: getattr(profile, name)[..., :count] for name in names}
    return attrs.evolve(profile, lines=lines, **shortened)


def _inherited(old: Level, old_colours: Array, new: Level, piece_sizes: Array) -> Array:
    """A cluster keeps the colour of the one that it shares most rows with, unless that is taken."""
    shared = np.zeros((len(new), len(old)))
    np.add.at(shared, (new.groups, old.groups), piece_sizes)
    kept = np.full(len(shared), -1)
    for k in np.argsort(-shared.max(axis=1), kind="stable"):
        if (colour := old_colours[shared[k].argmax()]) not in kept:
            kept[k] = colour
    unused = np.setdiff1d(np.arange(len(kept) + old_colours.max() + 1), kept)
    kept[kept < 0] = unused[: np.count_nonzero(kept < 0)]
    return kept


def _sure_shares(probabilities: Array, labels: Array, weights: Array | float = 1.0) -> Array:
    count = probabilities.shape[1]
    weights = np.broadcast_to(weights, len(labels))
    is_sure = probabilities[np.arange(len(labels)), labels] >= SURE
    sizes = np.bincount(labels, weights, count)
    return np.bincount(labels, weights * is_sure, count) / np.maximum(sizes, 1)


class _Division:
    """Items in pieces, which each level that is added divides further.

    Attributes
    ----------
    pieces
        (items,): each one's piece.
    leaves, groups
        (pieces,): each one's leaf of the tree, and by a level's place, its cluster there.
    """

    def __init__(self, leaves: Array) -> None:
        self.pieces = leaves
        self.leaves = np.arange(leaves.max() + 1)
        self.groups: dict[int, Array] = {}

    def add(self, place: int, labels: Array) -> None:
        is_held = cross_tabulate(self.pieces, labels) > 0
        parents, groups = np.nonzero(is_held)
        numbers = np.cumsum(is_held).reshape(is_held.shape) - 1
        self.pieces = numbers[self.pieces, labels]
        self.leaves = self.leaves[parents]
        self.groups = {other: earlier[parents] for other, earlier in self.groups.items()}
        self.groups[place] = groups


class Levels:
    """``all`` has the tree's levels from one cluster up; and last, a fit that is none of them.

    ``own`` is the fit's place among those, and ``pieces`` gives each row's piece. A piece is
    ``nested`` if it is with its leaf at every level of the tree. A row with no values may not be,
    and such rows have pieces of their own, which are ``blank``.

    The ``profiler`` is of all columns at ``places``, and the levels' profiles are of the first few.
    """

    def __init__(self, fit: Answer, places: Array, n_profiled: int, drawn: Array) -> None:
        tree = fit.tree
        lines = Lines.of(fit, places[:n_profiled])
        self._fit = fit
        self.traits = Traits(fit, lines)
        self.own = tree.most if Workings(fit).is_split else fit.n_clusters - 1
        self._drawn = drawn
        self._certainties: dict[int, tuple[Array, Array, Array | None]] = {}
        division = self._by_finer_levels()
        for place in sorted({*range(tree.chosen), self.own}):
            self._add(division, place, fit if place == self.own else fit.cut(place + 1))
        is_blank = np.zeros(len(division.pieces), int)
        is_blank[Workings(fit).clustering.chosen.blank] = 1
        division.add(_BLANK, is_blank)
        groups = division.groups
        self.blank = groups[_BLANK] == 1
        self.pieces = division.pieces
        self.piece_sizes = np.bincount(self.pieces)
        self._leaves = division.leaves
        self.profiler = Profiler(fit, Lines.of(fit, places), self.pieces)
        self.all: list[Level] = []
        for place, (sure, doubts, chances) in sorted(self._certainties.items()):
            profile = _first_lines(self.profiler(groups[place], len(sure)), lines)
            marks = own_marks(fit) if place == self.own else self.traits.marks(profile)
            level = Level(groups[place], profile.sizes, sure, profile, marks, doubts, chances)
            self.all.append(level)
        homes = (self.leaf_clusters(place)[self._leaves] for place in range(tree.most))
        self.nested = np.all([home == groups[place] for place, home in enumerate(homes)], axis=0)

    def leaf_clusters(self, place: int) -> Array:
        """(leaves,): their clusters at a level of the tree, which a fit may number its own way."""
        in_tree = self._fit.tree.groups(place + 1)
        shared = np.zeros((place + 1, len(self.all[place])))
        np.add.at(shared, (in_tree[self._leaves], self.all[place].groups), self.piece_sizes)
        return shared.argmax(axis=1)[in_tree]

    def _by_finer_levels(self) -> _Division:
        """Their cuts would each take a pass over the rows that were not sampled.

        So those rows follow their leaves, each of which is one item beside the sampled rows. The
        share of sure rows is that of the sampled ones, which stand for the rest.
        """
        tree = self._fit.tree
        workings = Workings(self._fit)
        standing = workings.standing
        division = _Division(np.append(np.arange(tree.most), tree.leaves[workings.rows]))
        places = sorted({*range(tree.chosen, tree.most)} - {self.own})
        cuts = workings.cut_probabilities(place + 1 for place in places)
        for place, probabilities in zip(places, cuts, strict=True):
            labels = probabilities.argmax(axis=1)
            division.add(place, np.append(tree.groups(place + 1), labels))
            sure = _sure_shares(probabilities, labels, standing)
            blank_chances = _shared_chances(probabilities[workings.run.cells.blank])
            self._certainties[place] = sure, _doubts(probabilities[self._drawn]), blank_chances
        items = tree.leaves.astype(int)
        items[workings.rows] = tree.most + np.arange(len(workings.rows))
        division.pieces = division.pieces[items]
        return division

    def _add(self, division: _Division, place: int, fit: Answer) -> None:
        """A level whose probabilities are at hand for all rows."""
        division.add(place, fit.labels)
        workings = Workings(fit)
        probabilities = workings.probabilities
        sure = _sure_shares(probabilities, fit.labels)
        doubts = _doubts(probabilities[workings.rows[self._drawn]])
        blank_chances = _shared_chances(probabilities[workings.clustering.chosen.blank])
        self._certainties[place] = sure, doubts, blank_chances

    def colours(self) -> list[list[str]]:
        """Each level's. The fit's own are those of its plots, and the others follow from them."""
        start = min(len(self.all[self.own]), self._fit.tree.most)
        numbers = {self.own: np.arange(len(self.all[self.own]))}
        for outward in (range(start - 1, -1, -1), range(start, self._fit.tree.most)):
            before = self.own
            for place in outward:
                if place not in numbers:
                    old, new = self.all[before], self.all[place]
                    numbers[place] = _inherited(old, numbers[before], new, self.piece_sizes)
                before = place
        palette = colours(max(used.max() for used in numbers.values()) + 1)
        return [[palette[number] for number in numbers[place]] for place in range(len(self.all))]

    def piece_order(self) -> Array:
        """From one side of the tree to the other, so that a cluster's pieces are side by side."""
        by_level = [level.groups for level in self.all[: self._fit.tree.most]]
        return np.lexsort([*by_level[::-1], ~self.nested])
