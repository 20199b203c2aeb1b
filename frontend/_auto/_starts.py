"""A chain's first partition."""

import warnings

import numpy as np

from factormix.core import Array, Problem
from factormix.core._model import Model
from factormix.core.spectrum import embed

_MOST_ROWS = 10_000


def respect_known(labels: Array, problem: Problem) -> Array:
    """Give each known class a cluster of its own, and number the clusters with no gaps."""
    from scipy.optimize import linear_sum_assignment

    known = problem.known
    if problem.n_classes:
        table = np.zeros((problem.n_classes, max(labels.max() + 1, problem.n_classes)))
        np.add.at(table, (known[known >= 0], labels[known >= 0]), 1)
        homes = linear_sum_assignment(table, maximize=True)[1]
        labels = np.where(known >= 0, homes[known], labels)
    return np.unique(labels, return_inverse=True)[1]


def kmeans(points: Array, count: int, rng: np.random.Generator, tries: int = 3) -> Array:
    from sklearn.cluster import KMeans
    from threadpoolctl import threadpool_limits

    if count == 1:
        return np.zeros(len(points), np.int64)
    sample = points if len(points) <= _MOST_ROWS else rng.choice(points, _MOST_ROWS, replace=False)
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.filterwarnings("ignore", "Number of distinct clusters")
        means = KMeans(count, n_init=tries, random_state=int(rng.integers(2**31))).fit(sample)
        return means.predict(points).astype(np.int64)


def kmeans_start(model: Model, rng: np.random.Generator) -> Array:
    problem = model.problem
    count = model.mixing.start_clusters(problem.n_rows)
    labels = kmeans(embed(problem.data) if count > 1 else problem.data, count, rng)
    return respect_known(labels, problem)


def random_start(model: Model, rng: np.random.Generator) -> Array:
    n = model.problem.n_rows
    return respect_known(rng.integers(model.mixing.start_clusters(n), size=n), model.problem)
