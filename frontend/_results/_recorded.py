"""Clusters in the terms of the records, where a working column is not just a scaled recorded one.

A cluster's mean, variance and shares are then those of its own rows, and their draws come from the
Bayesian bootstrap (Rubin 1981). Loadings are carried over from the working columns by regression.
Counts are at the typical depth. A categorical column has shares, and NaN for all the rest.
"""

import functools
from typing import Any

import numpy as np

from factormix._input import dense, is_sparse
from factormix.core import Array
from factormix.core.partitions import group_sums

from ._run import Run


def _filled(values: Any) -> tuple[Any, Any]:
    """The values with 0 where missing, and 1 where missing."""
    if not is_sparse(values):
        return np.nan_to_num(values), np.isnan(values).astype(float)
    gaps = np.isnan(values.data).astype(float), np.nan_to_num(values.data)
    gaps, filled = (
        type(values)((own, values.indices, values.indptr), values.shape) for own in gaps
    )
    return filled, gaps


def regress(points: Array, values: Any) -> Array:
    """(points' columns, values' columns) slopes, by least squares."""
    centred, (filled, gaps) = points - points.mean(axis=0), _filled(values)
    means = np.ravel(filled.sum(axis=0)) / np.maximum(len(points) - np.ravel(gaps.sum(axis=0)), 1)
    return np.linalg.pinv(centred.T @ centred) @ (centred.T @ filled + (centred.T @ gaps) * means)


class Recorded:
    def __init__(self, run: Run) -> None:
        self._run, self._prepared, self._coding = run, run._prepared, run._prepared.coding
        self._labels = run._sampled_labels
        self._blank = np.where(self._coding.each("ordered"), 0, np.nan)

    @functools.cached_property
    def plain_map(self) -> Array:
        """(working columns, columns), from components to numbers on the scale of the effects."""
        sample = self._prepared.sample
        plain = self._coding.plain(sample, self._coding.depths(sample))
        return regress(self._run._problem().data, plain)[:, self._coding.starts[:-1]]

    def effects(self, working: Array) -> Array:
        """(..., covariates, columns) for one unit of each covariate, in working units."""
        prepared = self._prepared
        working = working / prepared.design.scale[:, None]
        if prepared.reduction:
            return working @ self.plain_map + self._blank
        return (working * prepared.scale)[..., self._coding.starts[:-1]] + self._blank

    @functools.cached_property
    def _values(self) -> Any:
        """The sampled rows at the typical depth, and measurements at the average covariates."""
        sample, coding = self._prepared.sample, self._coding
        values, counted = sample.values.astype(float), coding.each("uses_depth")
        if counted.any():
            depths = coding.depths(sample)
            if is_sparse(values):
                values.data /= np.where(
                    counted[values.indices], np.repeat(depths, np.diff(values.indptr)), 1
                )
            else:
                values /= np.where(counted, depths[:, None], 1)
        measured = ~counted & ~coding.each("standard")
        if self._run._effects.size and measured.any():
            design = self._prepared.design
            effects = self.effects(self._run._effects.mean(axis=0))
            values = dense(values) - design.matrix(sample.covariates) * design.scale @ np.where(
                measured, effects, 0
            )
        return values

    @functools.cached_property
    def moments(self) -> tuple[Array, Array]:
        """(K, columns) means and variances. Each cluster has a hundredth of a row of everyone's."""
        filled, gaps = _filled(self._values)
        sums, missed = (dense(group_sums(own, self._labels)) for own in (filled, gaps))
        counts = np.bincount(self._labels)[:, None] - missed
        overall = sums.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
        means = np.where(counts > 0, sums / np.maximum(counts, 1), overall)
        if is_sparse(filled):
            squares = dense(group_sums(filled.power(2), self._labels)) - counts * means**2
        else:
            squares = group_sums((1 - gaps) * (filled - means[self._labels]) ** 2, self._labels)
        squares = np.maximum(squares, 0)
        total = (squares + counts * (means - overall) ** 2).sum(axis=0) / np.maximum(
            counts.sum(axis=0), 1
        )
        variances = (squares + 0.01 * total) / (np.maximum(counts - 1, 0) + 0.01)
        return means + self._blank, np.maximum(variances, 1e-300) + self._blank

    def _bootstrap(self, k: int, count: int) -> tuple[Array, Array]:
        rows = np.flatnonzero(self._labels == k)
        return rows, np.random.default_rng(k).standard_exponential((count, len(rows)))

    def mean_draws(self, k: int, count: int) -> Array:
        rows, weights = self._bootstrap(k, count)
        filled, gaps = _filled(self._values[rows])
        seen = weights.sum(axis=1, keepdims=True) - weights @ gaps
        return (
            np.where(seen > 1e-9, weights @ filled / np.maximum(seen, 1e-9), self.moments[0][k])
            + self._blank
        )

    @functools.cached_property
    def _slopes(self) -> Array:
        return regress(self._run._working(), self._values)

    def loadings(self, k: int, working: Array, variances: Array) -> Array:
        """(any, columns) from (any, working columns) loadings and those columns' variances."""
        own = self.moments[1][k]
        if self._prepared.reduction:
            found = working @ self._slopes
            return found * np.sqrt(np.minimum(0.95 * own / (np.sum(found**2, axis=0) + 1e-300), 1))
        firsts = self._coding.starts[:-1]
        return working[:, firsts] * np.sqrt(own / variances[firsts])

    def noise(self, k: int, loadings: Array) -> Array:
        return self.moments[1][k] - np.sum(loadings**2, axis=0)

    def shares(self, j: int, levels: Array) -> Array:
        """(K, levels): each answer's share of the cluster's rows that gave one."""
        values = np.ravel(dense(self._prepared.sample.values[:, [j]]))
        counts = group_sums((values[:, None] == levels).astype(float), self._labels)
        totals = counts.sum(axis=1, keepdims=True)
        return np.where(
            totals > 0, counts / np.maximum(totals, 1), counts.sum(axis=0) / max(counts.sum(), 1)
        )
