"""How alike two rows are, as a kernel: by the rivals' votes and their distance, or by direction."""

import functools
from typing import Self

import attrs
import numpy as np

from factormix.core import Array
from factormix.core.partitions import group_sums, spaced

_RIDGE = 0.1  # Of the mean variance within leaves, so that no flat direction is blown up.
_INTERCEPT = 0.2  # Its prior variance.
_COMPARED_ROWS = 500
_FEW_ROWS = 100  # Up to so many, comparing labels beats a product of indicator matrices.


def _whitened(points: Array, leaves: Array) -> Array:
    """In units of the spread within leaves, so that what parts them counts most."""
    residuals = points - (group_sums(points, leaves) / np.bincount(leaves)[:, None])[leaves]
    variances, axes = np.linalg.eigh(residuals.T @ residuals / len(points))
    return points @ (axes / np.sqrt(variances + _RIDGE * variances.mean() + 1e-12))


def _squared_distances(some: Array, others: Array) -> Array:
    norms = np.sum(some**2, axis=1)[:, None] + np.sum(others**2, axis=1)
    return np.maximum(norms - 2 * some @ others.T, 0)


@attrs.frozen(eq=False, slots=False)
class Resemblance:
    """Of the sampled rows.

    Attributes
    ----------
    components, weights
        (rows, rivals): each row's component, numbered across all rivals; and the rivals' weights.
    points
        (rows, axes), scaled so that the middling distance between two is 1.
    directions
        (rows, axes): the rows as they were, centred, with a mean squared length of 1.
    """

    components: Array
    weights: Array
    points: Array
    directions: Array

    @classmethod
    def of(cls, partitions: Array, weights: Array, points: Array, leaves: Array) -> Self:
        labels = partitions.astype(int)
        counts = labels.max(axis=1) + 1
        directions = points / np.sqrt(np.sum(points**2) / len(points) + 1e-12)
        points = _whitened(points, leaves)
        some = points[spaced(len(points), _COMPARED_ROWS)]
        distances = _squared_distances(some, some)
        middling = np.median(distances) + 1e-6 * distances.mean() + 1e-12
        return cls(
            labels.T + np.cumsum(counts) - counts,
            (weights / weights.sum()).astype(np.float32),
            (points / np.sqrt(middling)).astype(np.float32),
            directions.astype(np.float32),
        )

    @functools.cached_property
    def _n_components(self) -> int:
        return int(self.components.max()) + 1

    def _marks(self, rows: Array, values: Array | float) -> Array:
        marks = np.zeros((len(rows), self._n_components), np.float32)
        np.put_along_axis(marks, self.components[rows], values, axis=1)
        return marks

    def together(self, rows: Array, others: Array) -> Array:
        """(rows, others): the share of the rivals that put the two together."""
        weighted = self._marks(others, self.weights).T
        if len(others) > _FEW_ROWS:
            return self._marks(rows, 1) @ weighted
        return np.sum([weighted[line] for line in self.components[rows].T], axis=0)

    def between(self, rows: Array, others: Array, by_distance: float) -> Array:
        """(rows, others), from 0 to 1. Distance has the share ``by_distance`` of it."""
        together = self.together(rows, others)
        by_votes = together * (1 + together) / 2
        nearness = np.exp(-_squared_distances(self.points[rows], self.points[others]))
        return (1 - by_distance) * by_votes + by_distance * nearness

    def aligned(self, rows: Array, others: Array) -> Array:
        """(rows, others): the kernel of a linear regression."""
        return _INTERCEPT + self.directions[rows] @ self.directions[others].T
