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
    """The best of some tries. SciPy's, since scikit-learn's takes each worker seconds to load."""
    from scipy.cluster.vq import kmeans2, vq

    sample = points if len(points) <= _MOST_ROWS else rng.choice(points, _MOST_ROWS, replace=False)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "One of the clusters is empty")
        found = [
            kmeans2(sample, _seeds(sample, count, rng), 15, minit="matrix")[0] for _ in range(tries)
        ]
    best = min(found, key=lambda centres: np.sum(vq(sample, centres)[1] ** 2))
    return vq(points, best)[0].astype(np.int64)


def _seeds(points: Array, count: int, rng: np.random.Generator) -> Array:
    """Greedy k-means++ (Arthur and Vassilvitskii 2007); fewer seeds if the rows repeat."""
    chosen, norms = [rng.integers(len(points))], np.sum(points**2, axis=1)
    nearest = np.sum((points - points[chosen[0]]) ** 2, axis=1)
    while len(chosen) < count and nearest.sum() > 1e-12 * norms.sum():
        options = rng.choice(len(points), 4, p=nearest / nearest.sum())
        gaps = np.clip(norms[options, None] + norms - 2 * points[options] @ points.T, 0, nearest)
        best = gaps.sum(axis=1).argmin()
        chosen.append(options[best])
        nearest = gaps[best]
    return points[chosen]


def kmeans_start(model: Model, rng: np.random.Generator) -> Array:
    problem = model.problem
    count = model.mixing.start_clusters(problem.n_rows)
    if model.mixing.learns_count():  # A cluster of a row or two fits them too well to let them go.
        count = min(count, max(problem.n_rows // 6, 2))
    labels = kmeans(embed(problem.data), count, rng) if count > 1 else np.zeros(problem.n_rows, int)
    return respect_known(labels, problem)


def random_start(model: Model, rng: np.random.Generator) -> Array:
    n = model.problem.n_rows
    return respect_known(rng.integers(model.mixing.start_clusters(n), size=n), model.problem)
