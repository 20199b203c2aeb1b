"""What the rows that carry each label are like: a line for a column's mean, or an answer's share.

These are plain averages over the rows that have a value, as a spreadsheet would give them. They
use no probability, imputed cell, survey weight or covariate.
"""

import functools
import operator
import weakref
from collections.abc import Callable
from typing import TYPE_CHECKING

import attrs
import numpy as np

from factormix._input import Blocks, dense, is_sparse
from factormix.core import Array

from ._answer import Answer
from ._workings import Workings

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_LEAST_WITHIN = 1e-6  # Of a line's variance among all rows, so that no spread is 0.
_TINY = 1e-300


@attrs.frozen(eq=False)
class Lines:
    """Each line's column, as a place in the fit's, and whether it is an answer's share."""

    columns: Array
    is_share: Array

    @classmethod
    def of(cls, fit: Answer, columns: Array) -> "Lines":
        coding = Workings(fit).coding
        n_levels = np.array([len(coding.code(j).levels or ()) for j in columns.tolist()])
        heights = np.maximum(n_levels, 1)
        return cls(np.repeat(columns, heights), np.repeat(n_levels > 0, heights))

    @classmethod
    def of_means(cls, columns: Array) -> "Lines":
        """A column of answers then has the mean of their codes."""
        return cls(columns, np.zeros(len(columns), bool))

    @property
    def firsts(self) -> Array:
        """The place of each column's first line."""
        return np.flatnonzero(np.diff(self.columns, prepend=-1))

    def answered(self) -> dict[int, Array]:
        """The places of each column of answers' lines, in the order of its answers."""
        places = np.flatnonzero(self.is_share)
        firsts = np.flatnonzero(np.diff(self.columns[places], prepend=-1))
        runs = np.split(places, firsts)[1:]
        return {int(self.columns[run[0]]): run for run in runs}


def _ratio(sums: Array, counts: Array) -> Array:
    """NaN where nothing was counted."""
    return sums / np.where(counts > 0, counts, np.nan)


@attrs.frozen(eq=False)
class Profile:
    """The rows of K clusters, on some `Lines`.

    Attributes
    ----------
    sizes, depths
        (K,): the number of rows, and their mean total count over the typical one.
    seen, sums, positives
        (K, lines): how many rows have a value, those values' sum, and how many are above 0.
    variances
        (lines,): among all rows.
    from_sample
        Whether the sampled rows stand for the rest, whose values the fit does not have.
    """

    lines: Lines
    sizes: Array
    depths: Array
    seen: Array
    sums: Array
    positives: Array
    variances: Array
    from_sample: bool

    @property
    def weights(self) -> Array:
        """(K,): shares of the rows."""
        return self.sizes / self.sizes.sum()

    @functools.cached_property
    def values(self) -> Array:
        """(K, lines): NaN where none of a cluster's rows has a value."""
        return _ratio(self.sums, self.seen)

    @functools.cached_property
    def at_typical_depth(self) -> Array:
        """(K, lines): the `values` of counts, were every cluster's rows of the typical total."""
        return self.values / self.depths[:, None]

    @functools.cached_property
    def overall(self) -> Array:
        """(lines,): among all rows."""
        return _ratio(self.sums.sum(axis=0), self.seen.sum(axis=0))

    @property
    def elsewhere(self) -> Array:
        """(K, lines): among the rows of all other clusters."""
        others = 1 - np.eye(len(self.sizes))
        return _ratio(others @ self.sums, others @ self.seen)

    @functools.cached_property
    def spreads(self) -> Array:
        """(lines,): standard deviations within a cluster."""
        squares = np.nansum(self.seen * (self.values - self.overall) ** 2, axis=0)
        between = squares / np.maximum(self.seen.sum(axis=0), 1)
        least = _LEAST_WITHIN * self.variances + _TINY
        return np.sqrt(np.maximum(self.variances - between, least))

    @functools.cached_property
    def total_spreads(self) -> Array:
        """(lines,): standard deviations among all rows."""
        return np.sqrt(self.variances + _TINY)


def _moments(
    pieces: Array, n_pieces: int, weights: Array, cells: "Array | csr_array", origin: Array
) -> Array:
    """(4, pieces, columns): `Profile`'s three sums, and that of the squares about the origin."""
    if isinstance(cells, np.ndarray):
        from scipy.sparse import csr_array

        marks = csr_array((weights, (pieces, np.arange(len(pieces)))), (n_pieces, len(pieces)))
        is_seen = ~np.isnan(cells)
        filled = np.where(is_seen, cells, 0.0)
        deviations = np.where(is_seen, cells - origin, 0.0)
        return np.array([marks @ each for each in (is_seen, filled, filled > 0, deviations**2)])

    sizes = np.bincount(pieces, weights, n_pieces)[:, None]
    lengths = np.diff(cells.indptr)
    places = np.repeat(pieces.astype(np.intp) * cells.shape[1], lengths) + cells.indices
    cell_weights = np.repeat(weights, lengths)

    def added_up(data: Array) -> Array:
        sums = np.bincount(places, cell_weights * data, n_pieces * len(origin))
        return sums.reshape(n_pieces, len(origin))

    is_missing = np.isnan(cells.data)
    filled = np.where(is_missing, 0.0, cells.data).astype(float, copy=False)
    seen = sizes - (added_up(is_missing) if is_missing.any() else np.zeros(cells.shape[1]))
    sums = added_up(filled)
    squares = added_up(filled**2) - 2 * origin * sums + origin**2 * seen
    return np.array([seen, sums, added_up(filled > 0), squares])


@attrs.frozen(eq=False)
class _Tally:
    """Adds up a block of rows. It is light enough to send with every block.

    Attributes
    ----------
    levels
        Each column of answers' values, in rising order.
    origin
        (lines,): a value near each mean, or a variance would be lost beside a large one.
    """

    lines: Lines
    levels: dict[int, Array]
    origin: Array
    n_pieces: int

    def __call__(self, pieces: Array, weights: Array, values: "Array | csr_array") -> Array:
        """(4, pieces, lines), as from `_moments`."""
        totals = np.empty((4, self.n_pieces, len(self.lines.columns)))
        is_mean = ~self.lines.is_share
        measured = self.lines.columns[is_mean]
        is_whole = np.array_equal(measured, np.arange(values.shape[1]))
        cells = values if is_whole else values[:, measured]
        totals[..., is_mean] = _moments(pieces, self.n_pieces, weights, cells, self.origin[is_mean])
        answered = self.lines.answered()
        answers = dense(values[:, list(answered)]).T if answered else ()
        for (j, places), given in zip(answered.items(), answers, strict=True):
            counts = self._counts(self.levels[j], given, pieces, weights)
            totals[0][:, places] = counts.sum(axis=1, keepdims=True)
            totals[1:, :, places] = counts  # An indicator is its own square.
        return totals

    def _counts(self, levels: Array, given: Array, pieces: Array, weights: Array) -> Array:
        """(pieces, levels)."""
        is_seen = ~np.isnan(given)
        ranks = np.searchsorted(levels[1:] / 2 + levels[:-1] / 2, given[is_seen])
        cells = pieces[is_seen].astype(int) * len(levels) + ranks
        counts = np.bincount(cells, weights[is_seen], self.n_pieces * len(levels))
        return counts.reshape(self.n_pieces, len(levels))

    def of(self, blocks: Blocks, pieces: Array, weights: Array) -> Array:
        def of_block(rows: slice) -> Callable[[Array], Array]:
            return functools.partial(self, pieces[rows], weights[rows])

        return functools.reduce(operator.add, blocks.map(of_block, "Describing clusters"))


def _origin(fit: Answer, lines: Lines) -> Array:
    values = Workings(fit).sample.values
    if is_sparse(values):
        return np.zeros(len(lines.columns))
    first_seen = np.isnan(values).argmin(axis=0)[lines.columns]
    firsts = np.nan_to_num(values[first_seen, lines.columns].astype(float))
    return np.where(lines.is_share, 0, firsts)


def _sampling_weights(fit: Answer) -> Array:
    """How many rows of its leaf and cluster each sampled row stands for.

    They differ, since the sample favours rare groups.
    """
    strata = fit.tree.leaves.astype(int) * fit.n_clusters + fit.labels
    sampled = strata[Workings(fit).rows]
    return np.bincount(strata)[sampled] / np.bincount(sampled)[sampled]


def _of_all_rows(fit: Answer, tally: _Tally, pieces: Array) -> Array | None:
    """None if the fit was saved without them, or their file can no longer be read."""
    workings = Workings(fit)
    ones = np.ones(len(pieces))
    if len(workings.rows) == len(pieces):
        return tally.of(Blocks.of(workings.sample.values), pieces, ones)
    if workings.table.values is None:
        return None
    try:
        return tally.of(workings.table.blocks, pieces, ones)
    except OSError:
        return None


class Profiler:
    """From one pass over the rows, the `Profile` of any clusters that are made of whole pieces.

    ``pieces`` gives each row's, counted from 0.
    """

    def __init__(self, fit: Answer, lines: Lines, pieces: Array) -> None:
        workings = Workings(fit)
        n_pieces = int(pieces.max()) + 1
        levels = {j: workings.answers(j)[0] for j in lines.answered()}
        origin = _origin(fit, lines)
        tally = _Tally(lines, levels, origin, n_pieces)
        totals = _of_all_rows(fit, tally, pieces)
        self._from_sample = totals is None
        sampled = pieces[workings.rows]
        if totals is None:
            totals = tally.of(Blocks.of(workings.sample.values), sampled, _sampling_weights(fit))
        seen, sums, _, squares = totals.sum(axis=1)
        variances = _ratio(squares, seen) - (_ratio(sums, seen) - origin) ** 2
        self._variances = np.maximum(np.nan_to_num(variances), 0)
        self._lines = lines
        self._totals = totals[:3]
        self._sizes = np.bincount(pieces)
        self._n_sampled = np.bincount(sampled, minlength=n_pieces)
        self._depths = np.bincount(sampled, workings.coding.depths(workings.sample), n_pieces)

    def __call__(self, groups: Array, count: int) -> Profile:
        """``groups`` gives each piece's cluster, of so many."""
        members = (groups == np.arange(count)[:, None]).astype(float)
        sizes = (members @ self._sizes).astype(int)
        depths = np.nan_to_num(_ratio(members @ self._depths, members @ self._n_sampled), nan=1)
        seen, sums, positives = members @ self._totals
        return Profile(
            self._lines, sizes, depths, seen, sums, positives, self._variances, self._from_sample
        )


_own_profiles: weakref.WeakKeyDictionary[Answer, Profile] = weakref.WeakKeyDictionary()


def own_profile(fit: Answer, lines: Lines | None = None) -> Profile:
    """Of the fit's own clusters. By default it is of all columns, and is then worked out once."""
    if lines is not None:
        return Profiler(fit, lines, fit.labels)(np.arange(fit.labels.max() + 1), fit.n_clusters)
    if fit not in _own_profiles:
        _own_profiles[fit] = own_profile(fit, Lines.of(fit, np.arange(len(fit.columns))))
    return _own_profiles[fit]
