"""The sampled rows as each draw has them: in their clusters, and with no cell missing."""

import functools
from typing import Any

import attrs
import numpy as np

from factormix._input import is_sparse
from factormix.core import Array, Snapshot

from ..clusters._clustering import Clustering
from ._completion import Completion, complete, missing_cells
from ._drawn import drawn_probabilities
from ._memberships import Memberships, memberships
from ._weighting import in_population, survey_weights

# As many draws are used as keep their labels, or their missing cells, within so many numbers.
_NUMBERS, _FEWEST_DRAWS, _MOST_DRAWS = 10_000_000, 40, 256


def zero_filled(values: Any) -> Any:
    """A copy in floats, dense or sparse, with 0 where a cell is missing."""
    values = values.astype(float)
    cells = values.data if is_sparse(values) else values
    cells[np.isnan(cells)] = 0
    return values


@attrs.frozen(eq=False)
class Members:
    """One cluster, in the draws in which it has rows.

    Attributes
    ----------
    cluster, draws
        Its number, and those draws' places among the `Memberships`.
    rows, weights
        The rows that are ever in it, and (draws, rows) each one's weight, or 0 where it is not.
        A draw's weights add up to its number of rows.
    gaps, gap_rows
        Those rows' missing cells, as places in the `Completion`, and their places among ``rows``.
    """

    cluster: int
    draws: Array
    rows: Array
    weights: Array
    gaps: Array
    gap_rows: Array

    @property
    def sizes(self) -> Array:
        """(draws, 1)."""
        return np.count_nonzero(self.weights, axis=1)[:, None]

    @property
    def effective_sizes(self) -> Array:
        """(draws, 1): so many rows of equal weight would say as much (Kish 1965)."""
        return self.sizes**2 / np.sum(self.weights**2, axis=1, keepdims=True)

    def bootstrapped(self, rng: np.random.Generator) -> Array:
        """The weights of a Bayesian bootstrap (Rubin 1981), not scaled."""
        return self.weights * rng.standard_exponential(self.weights.shape)


class Completed:
    def __init__(self, clustering: Clustering) -> None:
        self.clustering = clustering
        run = clustering.run
        self._sampling = run.counts
        self.is_weighted = run.table.row_weights is not None
        self.case_weights = self._sampling * survey_weights(run.table)[run.prepared.rows]

    @property
    def maximum(self) -> Snapshot | None:
        """The maximum-likelihood parameters, if they describe these clusters' own columns."""
        run = self.clustering.run
        is_own = self.clustering.follows_components and not self.is_weighted
        if not (run.is_maximum and is_own) or run.prepared.reduction:
            return None
        return run.draws.snapshots[0].reordered(run.post["matching"][0])

    @functools.cached_property
    def _missing(self) -> tuple[Array, Array]:
        return missing_cells(self.clustering.run.prepared.sample)

    @functools.cached_property
    def _in_sample(self) -> Memberships:
        clustering, run = self.clustering, self.clustering.run
        rows = run.prepared.rows
        count = _NUMBERS // max(len(rows), len(self._missing[0]))
        count = min(max(count, _FEWEST_DRAWS), _MOST_DRAWS)
        probabilities = clustering.frequencies.copy()
        wild = run.prepared.wild_rows  # Any share of one would rule another cluster's means.
        probabilities[wild] = np.eye(clustering.n_clusters)[clustering.sampled_labels[wild]]
        return memberships(run.draws, probabilities, count, clustering.chosen.votes)

    @functools.cached_property
    def _in_population(self) -> tuple[Array, Array]:
        drawn = drawn_probabilities(self.clustering, np.arange(len(self.case_weights)))
        return in_population(self._in_sample.clusters, drawn, self._sampling, self.case_weights)

    @functools.cached_property
    def drawn(self) -> Memberships:
        if self.is_weighted:
            return attrs.evolve(self._in_sample, clusters=self._in_population[0])
        return self._in_sample

    @functools.cached_property
    def gaps(self) -> Completion:
        return complete(self.clustering, self.drawn, *self._missing)

    def gap_sums(self, values: Array, gaps: Array | slice = slice(None)) -> Array:
        """(any, columns) sums, from (any, cells) values of these missing cells."""
        from scipy.sparse import csr_array

        columns = self._missing[1][gaps]
        places = np.arange(len(columns)), columns
        shape = len(columns), len(self.clustering.run.table.columns)
        return values @ csr_array((np.ones(len(columns)), places), shape)

    def members(self, k: int) -> Members:
        inside = self.drawn.clusters == k
        draws = np.flatnonzero(inside.any(axis=1))
        rows = np.flatnonzero(inside.any(axis=0))
        inside = inside[np.ix_(draws, rows)]
        weights = inside * self.case_weights[rows]
        weights *= (inside.sum(axis=1) / weights.sum(axis=1))[:, None]
        gaps = np.flatnonzero(np.isin(self._missing[0], rows))
        return Members(k, draws, rows, weights, gaps, np.searchsorted(rows, self._missing[0][gaps]))

    @functools.cached_property
    def weights(self) -> Array:
        """(K,): the clusters' shares of the population."""
        if self.is_weighted:
            return self._in_population[1].mean(axis=0)
        totals = self.case_weights @ self.clustering.frequencies
        return totals / totals.sum()

    def _weighted_draws(self) -> Array:
        """The rivals' doubt is in no draw of the chains, so it comes from the clusters' sizes."""
        weights = self._in_population[1]
        if not self.clustering.chosen.votes:
            return weights
        count = self.clustering.n_clusters
        drawn = self._in_sample.clusters
        totals = np.array([np.bincount(clusters, self.case_weights, count) for clusters in drawn])
        moved = weights * (totals + 1e-300) / (totals.mean(axis=0) + 1e-300)
        return moved / moved.sum(axis=1, keepdims=True)

    @functools.cached_property
    def weight_draws(self) -> Array:
        """(draws, K)."""
        if self.is_weighted:
            return self._weighted_draws()
        rng = np.random.default_rng(3)
        totals = []
        for clusters in self.drawn.clusters:
            weights = self.case_weights * rng.standard_exponential(len(clusters))
            totals.append(np.bincount(clusters, weights, self.clustering.n_clusters))
        return totals / np.sum(totals, axis=1, keepdims=True)
