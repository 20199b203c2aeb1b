"""What one unit of each covariate adds to each recorded column.

Under ``reduce`` the model's own effects are of the components, which hold only part of a column's.
So each draw regresses the completed columns on the covariates, within that draw's components and
with the weights of a Bayesian bootstrap (Rubin 1981). Where clusters have effects of their own,
that is done for each cluster's rows alone.
"""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from factormix.core import Array
from factormix.core.engine import CLUSTER_EFFECTS, require_memory
from factormix.core.partitions import group_sums

from ._completed import Completed, Members, zero_filled

_RIDGE = 0.25  # In rows: it matters only for a covariate that no component varies in.
_FEWEST_ROWS = 10  # Of a cluster, over which a covariate must vary as much as it does over all.


def _solver(covariates: Array, components: Array, weights: Array) -> Array:
    """(covariates, rows), which takes columns to their weighted slopes within components."""
    totals = group_sums(covariates * weights[:, None], components)
    centres = totals / np.maximum(np.bincount(components, weights), 1e-300)[:, None]
    centred = covariates - centres[components]
    weighted = centred.T * weights
    return np.linalg.solve(weighted @ centred + _RIDGE * np.eye(len(weighted)), weighted)


class Effects:
    """They are NaN for categories, which have no order."""

    def __init__(self, completed: Completed) -> None:
        self._completed = completed
        self._clustering = completed.clustering
        self._prepared = self._clustering.run.prepared
        self._firsts = self._prepared.coding.starts[:-1]
        self._blank = np.where(self._prepared.coding.each("ordered"), 0, np.nan)

    @functools.cached_property
    def _plain(self) -> Any:
        coding, sample = self._prepared.coding, self._prepared.sample
        return zero_filled(coding.plain(sample, coding.depths(sample)))[:, self._firsts]

    def _solvers(
        self, rng: np.random.Generator | None, k: int | None
    ) -> Iterator[tuple[Array, Array]]:
        """Each draw's solver, and what it makes of that draw's gaps.

        A generator bootstraps. With ``k``, only that cluster counts, in the draws that have it.
        """
        completed, gaps = self._completed, self._completed.gaps
        covariates = self._prepared.design.matrix(self._prepared.sample.covariates)
        even = completed.case_weights / completed.case_weights.mean()
        assert gaps.plain is not None
        drawn = completed.drawn
        for components, clusters, cells in zip(
            drawn.components, drawn.clusters, gaps.plain, strict=True
        ):
            weights = even * rng.standard_exponential(len(even)) if rng else even
            if k is not None and not (weights := weights * (clusters == k)).any():
                continue
            solver = _solver(covariates, components, weights)
            yield solver, completed.gap_sums(solver[:, gaps.rows] * cells)

    def _regression(self, k: int | None = None) -> Array:
        """The draws' mean. It is linear in the table, which is therefore multiplied only once."""
        solvers = np.zeros((len(self._prepared.design.names), len(self._prepared.rows)))
        in_gaps = np.zeros((len(solvers), len(self._firsts)))
        count = 0
        for solver, offset in self._solvers(None, k):
            count += 1
            solvers += solver
            in_gaps += offset
        return (solvers @ self._plain + in_gaps) / max(count, 1)

    def _in_units(self, effects: Array) -> Array:
        return effects / self._prepared.design.scale[:, None] + self._blank

    def _of_model(self, working: Array) -> Array:
        return self._in_units((working * self._prepared.scale)[..., self._firsts])

    @functools.cached_property
    def mean(self) -> Array:
        """(covariates, columns)."""
        if not self._clustering.run.effects.size:
            return np.empty((0, len(self._firsts)))
        if self._prepared.reduction:
            return self._in_units(self._regression())
        return self._of_model(self._clustering.run.effects.mean(axis=0))

    def _bootstrap(self, k: int | None) -> Array:
        size = len(self._completed.drawn.draws) * self.mean.size
        require_memory(24 * size, "Draws of the effects", "Use the effects themselves.")
        each = self._solvers(np.random.default_rng(2), k)
        rows = slice(None) if k is None else self._completed.members(k).rows
        plain = self._plain if k is None else self._plain[rows]
        return self._in_units(
            np.array([solver[:, rows] @ plain + offset for solver, offset in each])
        )

    @functools.cached_property
    def _bootstrapped(self) -> Array:
        return self._bootstrap(None)

    def draws(self, stored: Array | slice = slice(None)) -> Array:
        """(draws, covariates, columns), of the ``stored`` snapshots where the model has them."""
        if self._prepared.reduction:
            return self._bootstrapped
        return self._of_model(self._clustering.run.effects[stored])

    def _spreads(self, k: int) -> Array:
        """(covariates, 1): each one's sum of squares in cluster k, beyond the others' part."""
        covariates = self._clustering.run.cells.covariates[self._clustering.sampled_labels == k]
        centred = covariates - covariates.sum(axis=0) / max(len(covariates), 1)
        inverse = np.linalg.inv(centred.T @ centred + 1e-6 * np.eye(centred.shape[1]))
        return 1 / np.diag(inverse)[:, None]

    def _untold(self, k: int) -> Array:
        """(covariates, 1): NaN for those that vary too little in cluster k to tell; else 0."""
        return np.where(self._spreads(k) < _FEWEST_ROWS, np.nan, 0)

    def _widened(self, k: int) -> Array:
        """Few rows give a bootstrap too narrow. This turns cluster k's into Student's t.

        A level's indicator has a sum of squares of at most four for each row of that level.
        """
        draws = self._bootstrap(k)
        rows = self._spreads(k) / 4
        size = len(draws), *rows.shape
        chances = np.random.default_rng([6, k]).chisquare(np.maximum(rows - 1, 3), size)
        centre = draws.mean(axis=0)
        return centre + (draws - centre) * np.sqrt(np.maximum(rows + 1, 5) / chances)

    def cluster_draws(self, k: int) -> Array:
        """(draws, covariates, columns)."""
        if not self._clustering.run.effects_differ:
            return self.draws()
        if self._prepared.reduction:
            return self._widened(k) + self._untold(k)
        draws = self._clustering.draws_of(k)
        return self._of_model(np.array([draw.kept(CLUSTER_EFFECTS) for draw in draws]))

    @functools.cached_property
    def by_cluster(self) -> Array:
        """(K, covariates, columns)."""
        clusters = range(self._clustering.n_clusters)
        if not self._clustering.run.effects_differ:
            return np.array([self.mean for _ in clusters])
        if self._prepared.reduction:
            return np.array(
                [self._in_units(self._regression(k)) + self._untold(k) for k in clusters]
            )
        return np.array([self.cluster_draws(k).mean(axis=0) for k in clusters])

    def departure(self, k: int) -> Array:
        """(covariates, columns): cluster k's effects less the `mean`, or 0 where unknown."""
        return np.asarray(np.nan_to_num(self.by_cluster[k] - self.mean))

    def errors(self, members: Members) -> Array:
        """(its draws, covariates, columns): how far a cluster's effects are from their mean."""
        if not self._clustering.run.effects_differ:
            return self.draws(self._completed.drawn.snapshots)[members.draws] - self.mean
        errors = self.cluster_draws(members.cluster) - self.by_cluster[members.cluster]
        return np.resize(np.nan_to_num(errors), (len(members.draws), *self.mean.shape))
