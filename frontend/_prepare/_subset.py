"""The rows that are sampled, when there are too many for all to be.

Most are a uniform draw. A small group that lies apart is topped up, so that a cluster too rare for
that draw is still seen. Each row then counts for as many as it stands for.
"""

import numpy as np

from factormix.core import Array
from factormix.core.partitions import group_sums, kmeans

_CELLS, _FAR_CELLS, _FAR_SHARE = 50, 30, 0.005
_ENOUGH, _FEWEST = 40, 10


def _squared_gaps(points: Array, labels: Array) -> tuple[Array, Array]:
    """The centres, and each row's squared distance from its own."""
    centres = group_sums(points, labels) / np.maximum(np.bincount(labels), 1)[:, None]
    gaps = points - centres.astype(points.dtype)[labels]
    return centres, np.einsum("ij,ij->i", gaps, gaps)


def _isolated(points: Array, rng: np.random.Generator) -> list[Array]:
    """k-means cells, of all rows and of the worst fitted, that are further apart than wide."""
    labels = np.unique(kmeans(points, _CELLS, rng, tries=1), return_inverse=True)[1]
    centres, gaps = _squared_gaps(points, labels)
    between = np.sum((centres[:, None] - centres) ** 2, axis=2) + np.diag(
        np.full(len(centres), np.inf)
    )
    widths = np.bincount(labels, gaps) / np.bincount(labels)
    found = [np.flatnonzero(labels == k) for k in np.flatnonzero(between.min(axis=1) > widths)]
    far = np.argsort(-gaps, kind="stable")[: max(int(_FAR_SHARE * len(points)), 10 * _FAR_CELLS)]
    labels = kmeans(points[far], _FAR_CELLS, rng, tries=1)
    closer = np.bincount(labels, _squared_gaps(points[far], labels)[1]) < 0.5 * np.bincount(
        labels, gaps[far]
    )
    return found + [far[labels == k] for k in np.flatnonzero(closer)]


def choose_rows(points: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Places among the points, in rising order, and the number of points that each stands for."""
    chances = np.full(len(points), count / len(points))
    for group in _isolated(points, rng):
        if len(group) >= _FEWEST:
            chances[group] = np.maximum(chances[group], min(_ENOUGH / len(group), 1))
    rows = np.flatnonzero(rng.random(len(points)) < chances)
    rows = rows if len(rows) > 1 else np.arange(2)
    return rows, 1 / chances[rows]
