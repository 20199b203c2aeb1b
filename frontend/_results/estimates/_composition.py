"""The clusters' shares of samples, and how those differ between conditions.

Averaging the rows' probabilities would pull every sample towards the whole table. So shares are
mixture weights, fitted by EM with the clusters held as they are (Saerens, Latinne and Decaestecker
2002). A level's are fitted to all its rows at once, weighted so that each sample counts alike. That
estimates the mean of its samples' shares, however few rows each has.

A difference gets Welch's (1947) interval over the samples, or the paired one over donors that are
in both levels. The variance between the draws is added.
"""

import functools

import attrs
import numpy as np

from factormix.core import Array
from factormix.core.partitions import group_sums, spaced

from ..clusters._clustering import Clustering
from ._drawn import drawn_probabilities, probabilities_by_cells
from ._intervals import tails
from ._weighting import survey_weights

_DRAW_ROWS = 5000
_ROUNDS, _SETTLED = 500, 1e-5
_FLOOR = 1e-12


@attrs.frozen(eq=False)
class Compared:
    """(levels, K) ``shares``, and (3, levels, K) ``differences`` from the first, with limits.

    ``n_donors`` and ``n_pairs`` are (levels,): those that each has, and shares with the first.
    """

    shares: Array
    differences: Array
    n_donors: Array
    n_pairs: Array


@attrs.frozen(eq=False)
class _Level:
    """The donors of one level.

    Attributes
    ----------
    donors, parts
        (donors,): their numbers, in rising order; and their parts in the mean, which sum to 1.
    deviations
        (donors, K): each one's shares less that mean.
    least_variance
        (K,): the mean's variance, were the donors all alike.
    """

    donors: Array
    parts: Array
    deviations: Array
    least_variance: Array

    @property
    def pulls(self) -> Array:
        """(donors, K): how far each moves the mean."""
        return self.parts[:, None] * self.deviations

    def variance_of(self, some: Array) -> Array:
        """(K,): what the marked donors add to the mean's variance, judged by all the level's."""
        pulls = self.pulls / np.sqrt(1 - self.parts[:, None])
        return np.sum(pulls**2, axis=0) * some.mean()


def _mixture_weights(likelihoods: Array, weights: Array, groups: Array) -> Array:
    """(..., groups, K) from (..., rows, K) likelihoods. Every group from 0 up has a row."""
    order = np.argsort(groups, kind="stable")
    sizes = np.bincount(groups)
    starts = np.cumsum(sizes) - sizes
    by_cluster = np.ascontiguousarray(np.swapaxes(likelihoods[..., order, :], -1, -2))
    parts = (weights / np.bincount(groups, weights)[groups])[order]
    n_clusters = likelihoods.shape[-1]
    shares = np.full((*by_cluster.shape[:-1], len(sizes)), 1 / n_clusters)
    for _ in range(_ROUNDS):
        joint = np.repeat(shares, sizes, axis=-1)
        joint *= by_cluster
        joint *= parts / joint.sum(axis=-2, keepdims=True)
        before, shares = shares, np.add.reduceat(joint, starts, axis=-1)
        if np.abs(shares - before).max() < _SETTLED:
            break
    return np.swapaxes(shares, -1, -2)


def _terms(first: _Level, other: _Level) -> list[tuple[Array, int]]:
    """The independent parts of a difference's variance, each with its degrees of freedom.

    One pair alone shows nothing of how pairs vary, so it counts as two unpaired samples.
    """
    paired = np.intersect1d(first.donors, other.donors)
    paired = paired if len(paired) > 1 else paired[:0]
    in_first, in_other = np.isin(first.donors, paired), np.isin(other.donors, paired)
    terms = [
        (first.variance_of(~in_first), len(first.donors) - 1),
        (other.variance_of(~in_other), len(other.donors) - 1),
    ]
    if len(paired):
        changes = other.pulls[in_other] - first.pulls[in_first]
        terms.append((len(paired) * changes.var(axis=0, ddof=1), len(paired) - 1))
    return terms


def _half_width(first: _Level, other: _Level, between_draws: Array, upper: float) -> Array:
    """(K,): never under that of independent rows, for a few samples may agree by luck."""
    from scipy.special import ndtri, stdtrit

    if min(len(first.donors), len(other.donors)) < 2:
        return np.full_like(between_draws, np.nan)
    variances, degrees = map(np.array, zip(*_terms(first, other), strict=True))
    variances = variances + _FLOOR**2
    variance = variances.sum(axis=0)
    freedom = variance**2 / np.sum(variances**2 / degrees[:, None], axis=0)
    freedom = np.minimum(freedom, len(np.union1d(first.donors, other.donors)) - 1)
    by_donors = stdtrit(freedom, upper) * np.sqrt(variance + between_draws)
    by_rows = ndtri(upper) * np.sqrt(first.least_variance + other.least_variance + between_draws)
    return np.maximum(by_donors, by_rows)


class Composition:
    """Of one fit. Its methods take (rows,) numbers from 0 up, with -1 for a row to leave out."""

    def __init__(self, clustering: Clustering) -> None:
        run = clustering.run
        self._clustering = clustering
        self._weights = survey_weights(run.table)
        probabilities = probabilities_by_cells(clustering)
        if not (run.is_subset or run.table.predictors.names):
            probabilities = clustering.chosen.for_all_rows(clustering.frequencies)
        self._probabilities = probabilities + _FLOOR
        self._overall = self._probabilities.mean(axis=0)
        gram = self._probabilities.T @ self._probabilities / len(probabilities)
        self._unmixing = np.linalg.pinv(gram, 1e-10, hermitian=True) * self._overall
        self._places = spaced(len(run.prepared.rows), _DRAW_ROWS)

    def shares(self, samples: Array) -> Array:
        """(samples, K): each one's own."""
        rows = np.flatnonzero(samples >= 0)
        likelihoods = self._probabilities[rows] / self._overall
        return _mixture_weights(likelihoods, self._weights[rows], samples[rows])

    def _linear_shares(self, rows: Array, donors: Array, weights: Array) -> Array:
        """(donors, K), by Bolck, Croon and Hagenaars (2004).

        They can leave 0 to 1, so unlike EM's they show the whole noise of a donor with few rows.
        """
        sums = group_sums(self._probabilities[rows] * weights[:, None], donors)
        averages = sums / np.bincount(donors, weights)[:, None]
        return averages @ self._unmixing

    def _level(self, rows: Array, donors: Array, weights: Array, shares: Array) -> _Level:
        """From its rows, with their donors and weights."""
        numbers, donors = np.unique(donors, return_inverse=True)
        parts = np.bincount(donors, weights) / weights.sum()
        own = self._linear_shares(rows, donors, weights)
        n_rows = weights.sum() ** 2 / np.sum(weights**2)
        smoothed = (shares * n_rows + 1) / (n_rows + 2)
        return _Level(numbers, parts, own - parts @ own, smoothed * (1 - smoothed) / n_rows)

    @functools.cached_property
    def _drawn(self) -> Array:
        """(draws, places, K): some sampled rows' likelihoods."""
        run = self._clustering.run
        drawn = (
            drawn_probabilities(self._clustering.by_chains, self._places, by_cells=True) + _FLOOR
        )
        return drawn / np.average(drawn, axis=1, weights=run.counts[self._places])[:, None]

    def _between_draws(self, levels: Array, weights: Array) -> Array:
        """(levels, K): the variance of each one's difference from the first."""
        run = self._clustering.run
        rows = run.prepared.rows[self._places]
        counts = run.counts[self._places]
        kept = levels[rows] >= 0
        variances = np.zeros((levels.max() + 1, len(self._overall)))
        present, groups = np.unique(levels[rows[kept]], return_inverse=True)
        if len(present):
            standing = (weights[rows] * counts)[kept]
            shares = _mixture_weights(self._drawn[:, kept], standing, groups)
            first = shares[:, :1] if present[0] == 0 else 0
            variances[present] = np.var(shares - first, axis=0)
        return variances

    def _balanced(self, levels: Array, samples: Array, donors: Array) -> Array:
        """(rows,) weights by which a level's donors count alike, and so do a donor's samples."""
        rows = np.flatnonzero(levels >= 0)

        def within_levels(groups: Array) -> Array:
            return np.unique(groups[rows] * len(levels) + levels[rows], return_inverse=True)[1]

        of_sample, of_donor = within_levels(samples), within_levels(donors)
        one_each = 1 / np.bincount(of_sample)[of_sample]
        weights = np.zeros(len(levels))
        weights[rows] = self._weights[rows] * one_each / np.bincount(of_donor, one_each)[of_donor]
        return weights

    def compare(self, levels: Array, samples: Array, donors: Array, level: float) -> Compared:
        """A donor has one sample or more. Only ``levels`` need mark the rows to leave out."""
        upper = tails(level)[1]
        weights = self._balanced(levels, samples, donors)
        kept = levels >= 0
        likelihoods = self._probabilities[kept] / self._overall
        shares = _mixture_weights(likelihoods, weights[kept], levels[kept])
        members = [np.flatnonzero(levels == place) for place in range(len(shares))]
        sides = [
            self._level(rows, donors[rows], weights[rows], own)
            for rows, own in zip(members, shares, strict=True)
        ]
        halves = np.full_like(shares, np.nan)
        if not self._clustering.run.lacks_chains:
            between_draws = self._between_draws(levels, weights)
            for place, side in list(enumerate(sides))[1:]:
                halves[place] = _half_width(sides[0], side, between_draws[place], upper)
        differences = shares - shares[0]
        limits = np.clip([differences - halves, differences + halves], -1, 1)
        return Compared(
            shares,
            np.array([differences, *limits]),
            np.array([len(side.donors) for side in sides]),
            np.array([len(np.intersect1d(sides[0].donors, side.donors)) for side in sides]),
        )
