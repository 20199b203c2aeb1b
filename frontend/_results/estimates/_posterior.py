"""Summaries of a cluster's stored draws, in the data's own units.

Every quantity is worked out within each draw, and only then averaged. It comes from the draw's
parameters where the model has one that means just that, and else from the draw's completed rows.
"""

import functools
import itertools
from collections.abc import Iterator

import numpy as np

from factormix.core import Array
from factormix.core.engine import require_memory
from factormix.core.partitions import cross_tabulate, spaced
from factormix.plugins.post import ClusterDraw

from ..clusters._clustering import Clustering
from . import _factors
from ._completed import Completed
from ._effects import Effects
from ._recorded import Recorded
from ._shares import Shares

_MOST_EXPLAINED = 0.95  # Of a column's variance, by loadings that come from components.


def _some(draws: list[ClusterDraw], most: int) -> list[ClusterDraw]:
    return [draws[s] for s in spaced(len(draws), most)]


def divided(clustering: Clustering) -> Array:
    """(K,): whether a cluster is only part of one that the fit chose.

    The cut was made to set its rows apart, so they would differ from the rest in pure noise too.
    """
    if not clustering.cut:
        return np.zeros(clustering.n_clusters, bool)
    chosen = clustering.chosen
    own = chosen.probabilities.argmax(axis=1)
    own[chosen.blank] = chosen.n_clusters  # Those go to whichever cluster is largest.
    shared = cross_tabulate(own, clustering.labels)[: chosen.n_clusters] > 0
    return shared[shared.sum(axis=1) > 1].any(axis=0)


class Posterior:
    def __init__(self, clustering: Clustering) -> None:
        self._clustering = clustering
        self._prepared = clustering.run.prepared
        self._plain = clustering.run.prepared.is_plain
        self._variances: dict[int, Array] = {}
        self.completed = Completed(clustering)
        self.effects = Effects(self.completed)
        self.shares = Shares(self.completed)
        self.recorded = Recorded(self.completed, self.effects, self.shares)

    @functools.cached_property
    def by_chains(self) -> "Posterior":
        """Of `Clustering.by_chains`."""
        clustering = self._clustering.by_chains
        return self if clustering is self._clustering else Posterior(clustering)

    @property
    def has_own_means(self) -> bool:
        """Whether the clusters' means are parameters.

        Clusters that differ only in their scores have means that are confined to the factors.
        """
        clustering = self._clustering
        if clustering.run.table.visits and clustering.chosen.are_drawn:  # They are the curves.
            return not (divided(clustering).any() or self.completed.is_weighted)
        confined = len(clustering.run.draws.snapshots[0].roots)
        return self._plain and self._has_own_weights and not confined

    @property
    def _has_own_weights(self) -> bool:
        return self._clustering.follows_components and not self.completed.is_weighted

    def working_variances(self, k: int) -> Array:
        if k not in self._variances:
            used = _some(self._clustering.draws_of(k), 200 if self._plain else 32)
            by_draw = [np.sum(draw.loadings**2, axis=0) + draw.noise for draw in used]
            self._variances[k] = np.mean(by_draw, axis=0)
        return self._variances[k]

    def variances(self, k: int) -> Array:
        if self._plain:
            return self.working_variances(k) * self._prepared.scale**2
        return self.recorded.moments[1][k]

    def _carried(self, working: Array, working_variances: Array, variances: Array) -> Array:
        """(any, columns) loadings that explain as much of a record as of its working column."""
        prepared = self._prepared
        if self._plain:
            return working * prepared.scale
        if prepared.reduction:
            carried = working @ self.recorded.slopes
            explained = np.sum(carried**2, axis=0) + 1e-300
            return carried * np.sqrt(np.minimum(_MOST_EXPLAINED * variances / explained, 1))
        firsts = prepared.coding.starts[:-1]
        return working[:, firsts] * np.sqrt(variances / working_variances[firsts])

    def loadings(self, k: int, working: Array) -> Array:
        """(any, columns), from loadings on the sampler's scale."""
        return self._carried(working, self.working_variances(k), self.variances(k))

    def standardised_loadings(self, k: int) -> Array:
        """(factors, columns), with every variance at 1 within the cluster."""
        unit_loadings = self._clustering.axes(k).mean_factors.loadings
        return self.loadings(k, unit_loadings) / np.sqrt(self.variances(k))

    def _with_variances(self, k: int) -> Iterator[tuple[ClusterDraw, Array, Array]]:
        """Each draw, with the variances of its working columns and of the recorded ones."""
        prepared = self._prepared
        if self._plain or prepared.reduction:
            recorded = self.variances(k)[None]
        else:
            recorded = self.recorded.variance_draws(k)
        firsts = prepared.coding.starts[:-1]
        measured = prepared.coding.measurements
        for draw, variances in zip(self._clustering.draws_of(k), itertools.cycle(recorded)):
            working = np.sum(draw.loadings**2, axis=0) + draw.noise
            if prepared.reduction:
                yield draw, working, variances
            else:
                modelled = (working * prepared.scale**2)[firsts]
                yield draw, working, np.where(measured, modelled, variances)

    def _factor_models(self, k: int) -> Iterator[tuple[Array, Array]]:
        """Each draw's loadings and noise."""
        for draw, working, variances in self._with_variances(k):
            loadings = self._carried(draw.loadings, working, variances)
            if self._plain:
                yield loadings, draw.noise * self._prepared.scale**2
            else:
                yield loadings, variances - np.sum(loadings**2, axis=0)

    @functools.cached_property
    def weight_draws(self) -> Array:
        if not self._has_own_weights:
            return self.completed.weight_draws
        parameters = self._clustering.parameters
        owned = parameters.owned(len(parameters.snapshots))
        return np.array([snapshot.weights @ marks for snapshot, marks in owned])

    @functools.cached_property
    def weights(self) -> Array:
        if self._has_own_weights:
            return self.weight_draws.mean(axis=0)
        return self.completed.weights.copy()

    def draws(self, name: str, k: int) -> Array:
        """One cluster's draws of a quantity."""
        self._clustering.check_cluster(k)
        if name == "weights":
            return self.weight_draws[:, k]
        if name == "means" and self.has_own_means:
            means = np.array([draw.mean for draw in self._clustering.draws_of(k)])
            return means * self._prepared.scale + self._prepared.centre
        if name == "means":
            return self.recorded.mean_draws(k)
        if name == "cluster_effects":
            return self.effects.cluster_draws(k)
        if name == "noise":
            return np.array([noise for _, noise in self._factor_models(k)])
        if name == "correlation":
            return self.correlation_draws(k, np.arange(len(self._clustering.run.table.columns)))
        if name in _factors.DRAWS:
            return _factors.DRAWS[name](self._clustering, k)
        axes = self._clustering.axes(k)
        if name == "standardised_loadings":
            return np.array(
                [
                    self._carried(axes.factors(draw).unit_loadings, working, variances).T
                    / np.sqrt(variances)[:, None]
                    for draw, working, variances in self._with_variances(k)
                ]
            )
        return np.array(
            [
                self._carried(axes.aligned(draw), working, variances).T
                for draw, working, variances in self._with_variances(k)
            ]
        )

    def draw_numbers(self, name: str, k: int) -> Array:
        """Which of the chains' draws those are."""
        completed = self.completed
        if name == "weights" and not self._has_own_weights:
            return completed.drawn.draws
        if name == "means" and not self.has_own_means:
            return completed.drawn.draws[completed.members(k).draws]
        parameters = self._clustering.parameters
        return parameters.draws if name == "weights" else parameters.draws[parameters.places[k]]

    def means(self, k: int) -> Array:
        if self.has_own_means:
            return self.draws("means", k).mean(axis=0)
        return self.recorded.moments[0][k]

    def correlation_draws(self, k: int, columns: Array) -> Array:
        count = len(self._clustering.draws_of(k))
        matrices = []
        require_memory(
            24 * count * len(columns) ** 2, "Draws of a correlation matrix", "Use loadings."
        )
        for loadings, noise in self._factor_models(k):
            scaled = (loadings / np.sqrt(np.sum(loadings**2, axis=0) + noise))[:, columns]
            matrices.append(scaled.T @ scaled)
            np.fill_diagonal(matrices[-1], 1 + 0 * noise[columns])
        return np.array(matrices)

    def covariance(self, k: int, *, correlation: bool = False) -> Array:
        p = len(self._clustering.run.table.columns)
        count = len(self._clustering.draws_of(k))
        require_memory(24 * p * p, "A full covariance matrix", "Use loadings(k) and noise.")
        total = np.zeros((p, p))
        models = self._factor_models(k)
        while some := list(itertools.islice(models, 32)):
            spreads = [
                np.sqrt(np.sum(loadings**2, axis=0) + noise) if correlation else 1
                for loadings, noise in some
            ]
            stacked = np.vstack(
                [loadings / spread for (loadings, _), spread in zip(some, spreads, strict=True)]
            )
            total += stacked.T @ stacked / count
            total[np.diag_indices(p)] += (
                sum(n / s**2 for (_, n), s in zip(some, spreads, strict=True)) / count
            )
        return total

    def variance_explained(self, k: int) -> Array:
        explained = self._clustering.axes(k).mean_factors.explained
        total = self.working_variances(k).sum()
        if reduction := self._prepared.reduction:
            left_out = len(reduction.centre) - len(reduction.axes)
            total += reduction.left * left_out / reduction.unit**2
        return explained / total

    def scores(self, k: int, points: Array, *, spread: bool = False) -> Array:
        """(rows, factors) mean scores of working rows, or their posterior standard deviations."""
        axes = self._clustering.axes(k)
        used = _some(self._clustering.draws_of(k), 50)
        slopes = []
        offsets = []
        within = np.zeros(len(axes.template))
        for draw in used:
            loadings = draw.loadings
            weighted = loadings / draw.noise
            rotation = axes.rotation(draw)
            rotated = np.linalg.solve(np.eye(len(loadings)) + weighted @ loadings.T, rotation.T).T
            slopes.append(rotated @ weighted)
            offsets.append(slopes[-1] @ draw.mean)
            within += np.sum(rotated * rotation, axis=1) / len(used)
        # The mean score is linear in the row, so the draws' maps are averaged and applied once.
        means = points @ np.mean(slopes, axis=0).T - np.mean(offsets, axis=0)
        if not spread:
            return means
        between = sum(
            (points @ slope.T - offset - means) ** 2
            for slope, offset in zip(slopes, offsets, strict=True)
        )
        return np.sqrt(within + between / len(used))

    @functools.cached_property
    def contrasts(self) -> tuple[Array, Array]:
        """(K, columns) twice: the other clusters' mean, and the gap to it in pooled spreads."""
        lines = [self.against(k, np.flatnonzero(line)) for k, line in enumerate(self.others)]
        elsewhere, effects = np.swapaxes(lines, 0, 1)
        return elsewhere, effects

    @functools.cached_property
    def _moments(self) -> Array:
        """(2, K, columns): means and variances."""
        clusters = range(self._clustering.n_clusters)
        return np.array([[self.means(k) for k in clusters], [self.variances(k) for k in clusters]])

    def against(self, k: int, others: Array) -> tuple[Array, Array]:
        """(columns,) twice: the mean of these others, and k's gap to it in their pooled spreads."""
        means, variances = self._moments
        weights = self.weights + 1e-12
        everyone = np.union1d(others, k)
        elsewhere = np.average(means[others], axis=0, weights=weights[others])
        pooled = np.average(variances[everyone], axis=0, weights=weights[everyone])
        return elsewhere, (means[k] - elsewhere) / np.sqrt(pooled)

    @functools.cached_property
    def others(self) -> Array:
        """(K, K) weights that average over the other clusters."""
        count = self._clustering.n_clusters
        weights = self.weights + 1e-12
        others = (1 - np.eye(count)) * weights if count > 1 else np.ones((1, 1))
        return others / others.sum(axis=1, keepdims=True)
