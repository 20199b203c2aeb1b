"""Starts that run no sampler."""

import numpy as np

from factormix.core import Array, FactormixError, Model, Start
from factormix.core.consensus import Consensus
from factormix.core.islands import islands
from factormix.core.partitions import kmeans
from factormix.core.spectrum import embed

_TO_MERGE = 40


class KMeans(Start):
    """k-means on the leading principal components."""

    name = "kmeans"
    usual = True
    varies_count = True

    def labels(self, model: Model, rng: np.random.Generator, count: int | None) -> Array:
        problem = model.problem
        if count is None:
            count = model.mixing.start_clusters(problem.n_rows)
            if model.placement.needs_urn and model.mixing.most_clusters() is None:
                count = max(count, _TO_MERGE)  # Such a sampler merges more readily than it splits.
            # A cluster of a row or two fits them too well to let them go.
            if model.mixing.learns_count():
                count = min(count, max(problem.n_rows // 6, 2))
        if count == 1:
            return np.zeros(problem.n_rows, int)
        return kmeans(embed(problem.adjusted), count, rng)


class Random(Start):
    """Rows dealt to clusters at random."""

    name = "random"
    varies_count = True

    def labels(self, model: Model, rng: np.random.Generator, count: int | None) -> Array:
        n = model.problem.n_rows
        return rng.integers(count or model.mixing.start_clusters(n), size=n)


class FromRivals(Start):
    """A level of the tree that the spec's rivals agree on."""

    name = "consensus"

    def labels(self, model: Model, rng: np.random.Generator, count: int | None) -> Array:
        problem = model.problem
        if not len(problem.rivals):
            raise FactormixError(
                "The consensus start needs rivals. Set rivals=45, or start=kmeans."
            )
        tree = Consensus(problem.rivals, embed(problem.adjusted))
        count = count or min(tree.best_count(), model.mixing.most_clusters() or problem.n_rows)
        return tree.branches.cut(count)


class FromIslands(Start):
    """Groups of rows that share almost no nearest neighbours, however many there are."""

    name = "islands"

    def labels(self, model: Model, rng: np.random.Generator, count: int | None) -> Array:
        return islands(embed(model.problem.adjusted))[0]
