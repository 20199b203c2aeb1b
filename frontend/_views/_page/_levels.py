"""Every level of the tree, worked out ahead so that the page can show any at once."""

import attrs
import numpy as np

from factormix._results import Answer, Lines, Profile, Profiler, Workings, own_profile
from factormix.core import Array
from factormix.core.partitions import cross_tabulate

from .._colours import colours
from .._headline import SURE
from .._marks import Mark, Traits, own_marks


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
    """

    groups: Array
    sizes: Array
    sure: Array
    profile: Profile
    marks: list[list[Mark]]
    doubts: Array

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


def _inherited(old: Array, old_colours: Array, new: Array, piece_sizes: Array) -> Array:
    """A cluster keeps the colour of the one that it shares most rows with, unless that is taken."""
    shared = np.zeros((new.max() + 1, old.max() + 1))
    np.add.at(shared, (new, old), piece_sizes)
    kept = np.full(len(shared), -1)
    for k in np.argsort(-shared.max(axis=1), kind="stable"):
        if (colour := old_colours[shared[k].argmax()]) not in kept:
            kept[k] = colour
    unused = np.setdiff1d(np.arange(len(kept) + old_colours.max() + 1), kept)
    kept[kept < 0] = unused[: np.count_nonzero(kept < 0)]
    return kept


class Levels:
    """``all`` has the tree's levels from one cluster up; and last, a fit that is none of them.

    ``own`` is the fit's place among those, and ``pieces`` gives each row's piece.
    """

    def __init__(self, fit: Answer, lines: Lines, drawn: Array) -> None:
        self._fit = fit
        self._workings = Workings(fit)
        self._drawn = drawn
        self._profiler = Profiler(fit, lines)
        self.traits = Traits(fit, lines)
        self._standing = self._workings.standing
        crossed = cross_tabulate(fit.tree.leaves, fit.labels)
        self._piece_leaves, own_groups = np.nonzero(crossed)
        self.piece_sizes = crossed[crossed > 0]
        numbers = np.cumsum(crossed > 0).reshape(crossed.shape) - 1
        self.pieces = numbers[fit.tree.leaves, fit.labels]
        self.own = fit.tree.most if self._workings.is_split else fit.n_clusters - 1
        counts = range(1, fit.tree.most + 1)
        self.all = [self._cut(count) for count in counts if count != self.own + 1]
        self.all.insert(self.own, self._own(own_groups, lines))

    def _own(self, groups: Array, lines: Lines) -> Level:
        fit = self._fit
        sure = np.bincount(fit.labels, 1 - fit.uncertainty >= SURE) / np.maximum(fit.sizes, 1)
        doubts = _doubts(fit.probabilities[self._workings.rows[self._drawn]])
        return Level(groups, fit.sizes, sure, own_profile(fit, lines), own_marks(fit), doubts)

    def _cut(self, count: int) -> Level:
        """Its share of sure rows is that of the sampled rows, which stand for the rest."""
        groups = self._fit.tree.groups(count)[self._piece_leaves]
        sizes = np.bincount(groups, self.piece_sizes, count).astype(int)
        probabilities = self._workings.cut_probabilities(count)
        doubts = _doubts(probabilities)
        labels = groups[self.pieces[self._workings.rows]]
        sure = np.bincount(labels, self._standing * (doubts[0] >= 100 * SURE), count)
        profile = self._profiler(probabilities)
        marks = self.traits.marks(profile)
        shares = sure / np.maximum(sizes, 1)
        return Level(groups, sizes, shares, profile, marks, doubts[:, self._drawn])

    def colours(self) -> list[list[str]]:
        """Each level's. The fit's own are those of its plots, and the others follow from them."""
        start = min(len(self.all[self.own]), self._fit.tree.most)
        numbers = {self.own: np.arange(len(self.all[self.own]))}
        for outward in (range(start - 1, -1, -1), range(start, self._fit.tree.most)):
            before = self.own
            for place in outward:
                if place not in numbers:
                    old, new = self.all[before].groups, self.all[place].groups
                    numbers[place] = _inherited(old, numbers[before], new, self.piece_sizes)
                before = place
        palette = colours(max(used.max() for used in numbers.values()) + 1)
        return [[palette[number] for number in numbers[place]] for place in range(len(self.all))]

    def piece_order(self) -> Array:
        """From one side of the tree to the other, so that a cluster's pieces are side by side."""
        return np.lexsort([level.groups for level in self.all[: self._fit.tree.most]][::-1])
