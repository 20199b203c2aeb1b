"""Small tools for partitions, which are arrays of whole numbers with one for each row."""

import numpy as np

from ._kernel import Array
from .spectrum import count_factors, embed

__all__ = [
    "adjusted_rand",
    "by_size",
    "cross_tabulate",
    "group_sums",
    "kmeans",
    "respect_known",
    "spaced",
]

_MOST_ROWS = 10_000
_MOST_GROUPS, _ROWS_A_GROUP = 8, 40
_FEW_CELLS = 15_000  # Up to here, building a sparse matrix takes longer than the sums.


def spaced(total: int, most: int) -> Array:
    """Up to ``most`` evenly spaced indices below ``total``."""
    return np.unique(np.linspace(0, total - 1, min(total, most)).round().astype(int))


def by_size(labels: Array) -> Array:
    """Labels renumbered 0 to K-1, largest first; ties go to the cluster met first."""
    _, firsts, inverse, sizes = np.unique(labels, True, True, True)
    return np.argsort(np.lexsort((firsts, -sizes)))[inverse]


def adjusted_rand(first: Array, second: Array) -> float:
    """The index of Hubert and Arabie (1985), without waiting for scikit-learn to load."""
    a, b = (np.unique(labels, return_inverse=True)[1] for labels in (first, second))

    def pairs(labels: Array) -> float:
        sizes = np.unique(labels, return_counts=True)[1].astype(float)
        return sizes @ (sizes - 1)

    chance = pairs(a) * pairs(b) / max(len(a) * (len(a) - 1), 1)
    most = (pairs(a) + pairs(b)) / 2
    return 1.0 if most == chance else float((pairs(a * len(a) + b) - chance) / (most - chance))


def cross_tabulate(first: Array, second: Array, width: int = 0) -> Array:
    """How many rows have each pair of labels, in at least ``width`` columns."""
    height = int(first.max()) + 1
    width = max(int(second.max()) + 1, width)
    pairs = first.astype(np.int64) * width + second
    return np.bincount(pairs, minlength=height * width).reshape(height, width)


def group_sums(values: Array, labels: Array, count: int = 0) -> Array:
    """(clusters, ...) sums of the rows of ``values``, for at least ``count`` clusters."""
    from scipy.sparse import csc_array

    n = len(labels)
    height = max(int(labels.max()) + 1, count)
    if values.dtype == float and values.ndim == 2 and 0 < values.size <= _FEW_CELLS:
        width = values.shape[1]
        places = labels.astype(np.int64)[:, None] * width + np.arange(width)
        return np.bincount(places.ravel(), values.ravel(), height * width).reshape(height, width)
    marks = csc_array((np.ones(n, values.dtype), labels, np.arange(n + 1)), (height, n))
    return marks @ values


def kmeans(points: Array, count: int, rng: np.random.Generator, tries: int = 3) -> Array:
    """The best of some tries. On SciPy, since scikit-learn takes each worker seconds to load."""
    from scipy.cluster.vq import vq

    sample = points if len(points) <= _MOST_ROWS else rng.choice(points, _MOST_ROWS, replace=False)
    tried = [_lloyd(sample, _seeds(sample, count, rng)) for _ in range(tries)]
    best = min(tried, key=lambda centres: np.sum(vq(sample, centres)[1] ** 2))
    return vq(points, best)[0].astype(np.int64)


def _lloyd(points: Array, centres: Array) -> Array:
    """SciPy's own loop warns of an empty cluster, and threads cannot safely silence a warning."""
    from scipy.cluster.vq import vq

    labels = np.full(len(points), -1)
    for _ in range(15):
        before = labels
        labels = vq(points, centres, check_finite=False)[0]
        if np.array_equal(before, labels):
            break
        sizes = np.bincount(labels, minlength=len(centres))[:, None]
        means = group_sums(points, labels, len(centres)) / np.maximum(sizes, 1)
        centres = np.where(sizes > 0, means, centres).astype(points.dtype)
    return centres


def _seeds(points: Array, count: int, rng: np.random.Generator) -> Array:
    """Greedy k-means++ (Arthur and Vassilvitskii 2007); fewer seeds if the rows repeat."""
    chosen = [rng.integers(len(points))]
    norms = np.sum(points**2, axis=1)
    nearest = np.sum((points - points[chosen[0]]) ** 2, axis=1)
    rounding = 1e-12 * norms.sum()
    while len(chosen) < count and nearest.sum() > rounding:
        totals = np.cumsum(nearest, dtype=float)
        options = totals.searchsorted(rng.random(4) * totals[-1], side="right")
        gaps = np.clip(norms[options, None] + norms - 2 * points[options] @ points.T, 0, nearest)
        best = gaps.sum(axis=1).argmin()
        chosen.append(options[best])
        nearest = gaps[best]
    return points[chosen]


def respect_known(labels: Array, known: Array) -> Array:
    """Give each known class a cluster of its own, and number the clusters with no gaps."""
    labels = np.unique(labels, return_inverse=True)[1]
    if (classes := int(known.max()) + 1) > 0:
        from scipy.optimize import linear_sum_assignment

        table = cross_tabulate(
            known[known >= 0], labels[known >= 0], max(labels.max() + 1, classes)
        )
        labels = np.where(known >= 0, linear_sum_assignment(table, maximize=True)[1][known], labels)
    return np.unique(labels, return_inverse=True)[1]


def effects_within(data: Array, covariates: Array, labels: Array) -> Array:
    """A ridge regression of the data on the covariates, with a mean for each cluster."""
    sizes = np.maximum(np.bincount(labels), 1)[:, None]
    centred = covariates - (group_sums(covariates, labels) / sizes)[labels]
    ridge = 0.01 * len(data) * np.eye(covariates.shape[1])
    return np.linalg.solve(centred.T @ centred + ridge, centred.T @ data)


def shared_effects(data: Array, covariates: Array) -> Array:
    """The covariates' effects, by regressions within ever more k-means clusters.

    A plain regression would also take up the real differences between batches that hold different
    shares of the clusters.
    """
    rng = np.random.default_rng(0)
    effects = np.zeros((covariates.shape[1], data.shape[1]))
    stride = 1 + len(data) // _MOST_ROWS
    data, covariates = data[::stride], covariates[::stride]
    for count in (1, 1, 2, 2, 2, 3, 3, 4, 4, 6, 8, 12) if covariates.size else ():
        left = data - covariates @ effects
        labels = kmeans(embed(left), min(count, max(len(data) // 10, 1)), rng)
        effects += effects_within(left, covariates, labels)
    return effects


def factors_within(data: Array) -> int:
    """How many factors the median row's cluster shows, among a few k-means clusters."""
    data = data[:: 1 + len(data) // _MOST_ROWS]
    count = int(np.clip(len(data) // _ROWS_A_GROUP, 1, _MOST_GROUPS))
    labels = by_size(kmeans(embed(data), count, np.random.default_rng(0)))
    groups = [data[labels == k] for k in range(labels.max() + 1)]
    factors = np.array([count_factors(rows)[0] if len(rows) > 2 else 1 for rows in groups])
    return int(np.median(factors[labels]))
