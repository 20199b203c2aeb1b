"""Clusters' means and variances in the terms of the records.

Each is worked out within a draw, from the rows that are then in the cluster and with their gaps
filled, and only then averaged. Its draws also weight those rows by a Bayesian bootstrap. Counts are
at the typical depth, and measurements at the average covariates. The mean of a column of answers
follows from its `Shares`.
"""

import functools
from typing import Any

import numpy as np

from factormix._input import dense, is_sparse
from factormix.core import Array

from ._completed import Completed, Members, zero_filled
from ._effects import Effects
from ._shares import Shares

_SHARED_ROWS = 0.01  # Of the whole table in a cluster's variance, which is then never 0.


class Recorded:
    def __init__(self, completed: Completed, effects: Effects, shares: Shares) -> None:
        self._completed = completed
        self._effects = effects
        self._shares = shares
        self._clustering = completed.clustering
        self._prepared = self._clustering.run.prepared
        self._coding = self._prepared.coding
        self._counted = self._coding.each("uses_depth")
        in_units = ~self._coding.standard[self._coding.starts[:-1]]
        in_units &= self._coding.each("as_recorded")
        self._measured = in_units & ~self._counted & (self._coding.each("width") == 1)
        self._answered = np.flatnonzero(shares.n_levels).tolist()
        ordered = self._coding.each("ordered")
        self._no_variance = np.where(ordered, 0, np.nan)
        # Two categories have a mean, as any yes and no do.
        self._no_mean = np.where(ordered | (shares.n_levels == 2), 0, np.nan)

    @functools.cached_property
    def _covariates(self) -> Array | None:
        """Centred, in their own units; or None if they move no measurement."""
        if not (self._clustering.run.effects.size and self._measured.any()):
            return None
        design = self._prepared.design
        return design.matrix(self._prepared.sample.covariates) * design.scale

    @functools.cached_property
    def _cells(self) -> tuple[Any, Array, Array]:
        """The table with 0 in its gaps, each draw's cells for those, and the origin of both.

        Dense columns are centred, or a variance would be lost beside a large mean.
        """
        gaps = self._completed.gaps
        values = zero_filled(self._prepared.sample.values)
        depths = self._coding.depths(self._prepared.sample)
        filled = gaps.records / np.where(self._counted[gaps.columns], depths[gaps.rows], 1)
        if is_sparse(values):
            cell_depths = np.repeat(depths, np.diff(values.indptr))
            values.data /= np.where(self._counted[values.indices], cell_depths, 1)
            if self._covariates is None:
                return values, filled, np.zeros(values.shape[1])
            values = dense(values)
        elif self._counted.any():
            values /= np.where(self._counted, depths[:, None], 1)
        values[gaps.rows, gaps.columns] = filled[0]
        origin = values.mean(axis=0)
        values[gaps.rows, gaps.columns] = 0
        values -= origin
        if self._covariates is not None:
            values -= self._covariates @ np.where(self._measured, self._effects.mean, 0)
        filled += values[gaps.rows, gaps.columns]
        values[gaps.rows, gaps.columns] = 0
        return values, filled, origin

    def _sums(self, members: Members, weights: Array, power: int, *, pooled: bool = False) -> Array:
        """(draws, columns) weighted sums of a power of the cells; if ``pooled``, their mean."""
        values, filled, _ = self._cells
        cells = filled[np.ix_(members.draws, members.gaps)]
        seen = values[members.rows]
        if self._covariates is not None and self._clustering.run.effects_differ:
            departure = np.where(self._measured, self._effects.departure(members.cluster), 0)
            offsets = self._covariates[members.rows] @ departure
            unseen = members.gap_rows, self._completed.gaps.columns[members.gaps]
            cells = cells - offsets[unseen]
            offsets[unseen] = 0
            seen = seen - offsets
        in_gaps = weights[:, members.gap_rows] * cells**power
        if pooled:
            weights = weights.mean(axis=0, keepdims=True)
            in_gaps = in_gaps.mean(axis=0, keepdims=True)
        seen = seen.power(power) if is_sparse(seen) else seen**power
        return weights @ seen + self._completed.gap_sums(in_gaps, members.gaps)

    @functools.cached_property
    def moments(self) -> tuple[Array, Array]:
        """(K, columns) means and variances."""
        everyone = [self._completed.members(k) for k in range(self._clustering.n_clusters)]
        sizes = np.array([members.sizes.mean(axis=0) for members in everyone])
        means, squares = (
            np.vstack([self._sums(m, m.weights / m.sizes, power, pooled=True) for m in everyone])
            for power in (1, 2)
        )
        within = np.maximum(squares - means**2, 0)
        shares = self._completed.weights
        total = shares @ (within + (means - shares @ means) ** 2)
        variances = (sizes * within + _SHARED_ROWS * total) / (sizes - 1 + _SHARED_ROWS)
        means += self._cells[2]
        if maximum := self._completed.maximum:
            modelled = maximum.means * self._prepared.scale + self._prepared.centre
            firsts = self._coding.starts[:-1]
            means = np.where(self._coding.measurements, modelled[:, firsts], means)
        for j in self._answered:
            means[:, j] = self._shares.mean(j) @ self._shares.levels(j)
        return means + self._no_mean, np.maximum(variances, 1e-300) + self._no_variance

    def offsets(self, k: int, covariates: Array) -> Array:
        """(rows, columns): what these recorded covariates add to cluster k's measurements."""
        if self._covariates is None:
            return np.zeros((len(covariates), len(self._measured)))
        effects = np.where(self._measured, self._effects.mean + self._effects.departure(k), 0)
        return self._prepared.design.centred(covariates) @ effects

    def mean_draws(self, k: int) -> Array:
        """(draws, columns)."""
        rng = np.random.default_rng([4, k])
        members = self._completed.members(k)
        sizes = members.sizes
        weights = members.bootstrapped(rng)
        totals = weights.sum(axis=1, keepdims=True)
        weights /= totals
        even = members.weights / sizes
        # Few rows give a bootstrap too narrow. This factor turns it into Student's t.
        effective = members.effective_sizes
        widening = np.sqrt((effective + 1) / rng.chisquare(np.maximum(effective - 1, 3)))
        origin = self._cells[2]
        draws = origin + self._sums(members, even + widening * (weights - even), 1)
        if self._answered:
            sums = (origin + self._sums(members, weights, 1)) * totals
            for j in self._answered:
                draws[:, j] = _of_answers(sums[:, j], totals[:, 0], self._shares.levels(j), rng)
        if self._covariates is not None:
            errors = self._effects.errors(members)
            shifts = np.einsum("sa,saj->sj", even @ self._covariates[members.rows], errors)
            draws -= np.where(self._measured, shifts, 0)
        if self._counted.any():
            draws[:, self._counted] = _of_counts(draws[:, self._counted], sizes, rng)
        return draws + self._no_mean

    def variance_draws(self, k: int) -> Array:
        """(draws, columns), about the variances of the `moments`."""
        members = self._completed.members(k)
        weights = members.bootstrapped(np.random.default_rng([5, k]))
        weights /= weights.sum(axis=1, keepdims=True)
        draws = self._sums(members, weights, 2) - self._sums(members, weights, 1) ** 2
        draws = np.maximum(draws, 1e-300)
        return draws / draws.mean(axis=0) * self.moments[1][k]

    @functools.cached_property
    def slopes(self) -> Array:
        """(working columns, columns): the regression of the records on principal components."""
        points = self._clustering.run.working()
        points -= points.mean(axis=0)
        values, filled, _ = self._cells
        in_gaps = points[self._completed.gaps.rows].T * filled.mean(axis=0)
        products = points.T @ values + self._completed.gap_sums(in_gaps)
        return np.linalg.pinv(points.T @ points) @ products


def _of_answers(sums: Array, totals: Array, levels: Array, rng: np.random.Generator) -> Array:
    """With the one row more that `Shares` gives every cluster."""
    extra = rng.standard_gamma(1 / len(levels), (len(sums), len(levels)))
    return (sums + extra @ levels) / (totals + extra.sum(axis=1))


def _of_counts(draws: Array, sizes: Array, rng: np.random.Generator) -> Array:
    """A mean count is not negative, nor surely 0 where none was seen (Jeffreys's prior)."""
    unseen = np.abs(draws) < 1e-9
    return np.where(unseen, rng.standard_gamma(0.5, sizes.shape) / sizes, np.maximum(draws, 0))
