"""What a fit says of its data, its rows and its clusters."""

import functools
from typing import Any

import numpy as np

from factormix.core import Array, Draws
from factormix.core.engine import EFFECTS, require_memory, unknown
from factormix.core.partitions import spaced

from . import (
    _expand,
    _impute,
    _odds,
    _predict,
)
from ._embedding import Embedding
from ._posterior import Posterior
from ._run import CUT, Run
from ._typicality import Typicality


class Estimates(Run):
    @functools.cached_property
    def _posterior(self) -> Posterior:
        return Posterior(self)

    # The data

    @property
    def notes(self) -> list[str]:
        """What was skipped, set aside or assumed in reading and preparing the data."""
        return list(self._table.notes)

    @property
    def settings(self) -> dict[str, int]:
        """The arguments of `fit` that, with `spec`, repeat this run."""
        return self._settings.given()

    @property
    def types(self) -> dict[str, str]:
        """Each column's observation part."""
        parts = self._prepared.coding.parts
        return {name: part.name for name, part in zip(self.columns, parts, strict=True)}

    @property
    def covariates(self) -> list[str]:
        """The rows of `effects`: each number, and each level but the first as ``name=level``."""
        return list(self._prepared.design.names)

    @property
    def predictors(self) -> list[str]:
        """The rows of `log_odds`, named as `covariates` are."""
        return list(self._prepared.predictors.names)

    @functools.cached_property
    def draws(self) -> Draws:
        """The stored draws, on the sampler's scale and with their own cluster numbers."""
        return _expand.expanded(self)

    # Rows

    @functools.cached_property
    def uncertainty(self) -> Array:
        """(rows,): the probability that a row's label is wrong."""
        return np.clip(1 - self.probabilities.max(axis=1), 0, 1)

    @functools.cached_property
    def _typicality(self) -> Typicality:
        return Typicality(self)

    @property
    def outliers(self) -> Array:
        """(rows,): True for a row that is far from every cluster, as few would be by chance.

        Where only some rows were sampled, only those are checked.
        """
        sampled = self._typicality.outliers
        if self._prepared.multiples is None:
            return sampled[self._twins].copy()
        return np.isin(np.arange(len(self.ids)), self._prepared.rows[sampled])

    def _scores(self, *, spread: bool) -> Array:
        out = np.full((len(self.ids), max(self.n_factors)), np.nan)
        points = _predict.working_rows(self)
        for k in np.flatnonzero(self.n_factors).tolist():
            rows = self.labels == k
            out[rows, : self.n_factors[k]] = self._posterior.scores(k, points[rows], spread=spread)
        return out

    @functools.cached_property
    def scores(self) -> Array:
        """(rows, most factors): mean scores on the row's cluster's `loadings`, then NaN."""
        return self._scores(spread=False)

    @functools.cached_property
    def _embedding(self) -> Embedding:
        return Embedding(self)

    @functools.cached_property
    def embedding(self) -> Array:
        """(rows, up to 50): coordinates that all clusters share, free of the covariates' effects.

        They are principal components of the columns as the model sees them, the largest first.
        """
        return self._embedding.of_all_rows()

    @functools.cached_property
    def map(self) -> Array:
        """(rows, 2): a t-SNE of the `embedding`. Read who is near whom, not sizes or distances."""
        return self._embedding.map_of_all_rows(self.embedding)

    @property
    def imputed(self) -> Array:
        """(rows, columns): the data, with each gap's posterior mean or likeliest answer."""
        return _impute.impute(self, self._posterior)[0]

    @property
    def imputed_sd(self) -> Array:
        """(rows, columns): each missing cell's posterior standard deviation; 0 where observed.

        For a category it is the probability that the imputed one is wrong.
        """
        return _impute.impute(self, self._posterior)[1]

    def similarity(self, rows: Any = None) -> Array:
        """(rows, rows): how likely two rows are to be together. ``rows`` picks some, by place."""
        rows = np.arange(len(self.ids))[slice(None) if rows is None else rows]
        require_memory(12 * len(rows) ** 2, "A similarity matrix", "Ask for fewer rows.")
        sampled = np.arange(len(self._prepared.rows))[self._twins][rows]
        if self._judgement:
            together = self._judgement.similarity(sampled)
            together[rows[:, None] == rows] = 1
            return together
        if len(self._rivals) or CUT in self.post:
            together = self.probabilities[rows] @ self.probabilities[rows].T
            np.fill_diagonal(together, 1)
            return together
        draws = self._draws.labels
        together = np.zeros((len(rows), len(rows)))
        some = spaced(len(draws), 1000)
        for batch in np.array_split(some, 1 + len(some) // 50):
            marks = np.hstack(
                [line[:, None] == np.unique(line) for line in draws[batch][:, sampled]]
            )
            ones = marks.astype(np.float32)
            together += ones @ ones.T
        return together / len(some)

    # Clusters

    @property
    def sizes(self) -> Array:
        """(K,): the number of rows that have each label."""
        return np.bincount(self.labels, minlength=self.n_clusters)

    @functools.cached_property
    def names(self) -> list[str]:
        """Each cluster's known class, or else its number."""
        known = self._table.known
        clusters = range(self.n_clusters)
        if known is None or not np.any(known != ""):
            return [str(k) for k in clusters]
        return [
            " + ".join(sorted({*known[self.labels == k]} - {""})) or f"new {k}" for k in clusters
        ]

    @property
    def weights(self) -> Array:
        """(K,): the clusters' shares of the population."""
        return self._posterior.weights.copy()

    @functools.cached_property
    def means(self) -> Array:
        """(K, columns)."""
        return np.array([self._posterior.means(k) for k in range(self.n_clusters)])

    @functools.cached_property
    def noise(self) -> Array:
        """(K, columns): the variances that the factors leave."""
        return np.array(
            [self._posterior.draws("noise", k).mean(axis=0) for k in range(self.n_clusters)]
        )

    def loadings(self, k: int) -> Array:
        """(columns, factors) of cluster k: principal axes, or varimax if the spec asks for it."""
        return self._posterior.loadings(k, self._working_loadings(k)).T

    def covariance(self, k: int) -> Array:
        """(columns, columns): the posterior mean for cluster k."""
        return self._posterior.covariance(k)

    def correlation(self, k: int) -> Array:
        """(columns, columns): the posterior mean for cluster k."""
        return self._posterior.covariance(k, correlation=True)

    def variance_explained(self, k: int) -> Array:
        """(factors,): each factor's share of cluster k's variance, on the scale of the fit."""
        explained = np.sum(self._working_loadings(k) ** 2, axis=1)
        total = self._posterior.working_variances(k).sum()
        if reduction := self._prepared.reduction:
            total += (
                reduction.left * (len(reduction.centre) - len(reduction.axes)) / reduction.unit**2
            )
        return explained / total

    @functools.cached_property
    def effects(self) -> Array:
        """(covariates, columns): what one unit of each of the `covariates` adds to each column."""
        return self._posterior.effects.mean.copy()

    @property
    def log_odds(self) -> Array:
        """(predictors, K): what one unit of each adds to a cluster's log odds against cluster 0."""
        _odds.warn(self)
        return _odds.mean(self)

    @property
    def relevance(self) -> Array:
        """(columns,): the probability that each separates the clusters, under sparse means."""
        return _odds.relevance(self)

    def kept_draws(self, name: str, k: int | None = None) -> Array:
        """Draws of a variable that a part asked to keep.

        One that clusters own needs a cluster k.
        """
        first = self._draws.snapshots[0]
        if name in first.kept:
            return np.array([snapshot.kept[name] for snapshot in self._draws.snapshots])
        if name not in first.cluster_kept:
            raise unknown("kept variable", name, self.kept)
        return np.array([draw.kept(name) for draw in self._cluster(k)])

    @functools.cached_property
    def kept(self) -> dict[str, Array]:
        """Posterior means of the variables that parts keep; by cluster, if clusters own them."""
        first = self._draws.snapshots[0]
        clusters = range(self.n_clusters)
        by_cluster = {
            n: np.array([self.kept_draws(n, k).mean(axis=0) for k in clusters])
            for n in first.cluster_kept
        }
        return by_cluster | {
            name: self.kept_draws(name).mean(axis=0) for name in first.kept if name != EFFECTS
        }
