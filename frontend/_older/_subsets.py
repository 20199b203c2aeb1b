"""How earlier releases chose the rows to sample. A checkpoint has labels for just those."""

import attrs
import numpy as np

from factormix._prepare import stratified
from factormix.core import Array
from factormix.core.partitions import group_sums, kmeans

_CELLS, _FAR_CELLS, _FAR_SHARE = 50, 30, 0.005
_FEWEST = 10  # Rows of a group that is worth topping up.
_ENOUGH_BY_CHANCE, _ENOUGH = 40, 75  # Sampled rows of a rare group.
_WINDOWS = np.array([-5, -3, -1, 1]) / 6  # On the line from a large cell, at -1, to a group, at 0.
_GAP = 0.25  # The rows in a window on the way, over those in the group's.


@attrs.frozen(eq=False)
class _Cells:
    """A k-means partition. ``distances`` are the rows' squared ones from their centres."""

    labels: Array
    centres: Array
    distances: Array

    @classmethod
    def of(cls, points: Array, count: int, rng: np.random.Generator) -> "_Cells":
        labels = np.unique(kmeans(points, count, rng, tries=1), return_inverse=True)[1]
        centres = group_sums(points, labels) / np.bincount(labels)[:, None]
        offsets = points - centres.astype(points.dtype)[labels]
        return cls(labels, centres, np.einsum("ij,ij->i", offsets, offsets))


def _candidates(points: Array, cells: _Cells, rng: np.random.Generator) -> list[Array]:
    """Cells, of all rows and of the worst fitted, that are further apart than wide."""
    between = np.sum((cells.centres[:, None] - cells.centres) ** 2, axis=2)
    np.fill_diagonal(between, np.inf)
    widths = np.bincount(cells.labels, cells.distances) / np.bincount(cells.labels)
    apart = np.flatnonzero(between.min(axis=1) > widths)
    n_far = max(int(_FAR_SHARE * len(points)), 10 * _FAR_CELLS)
    far = np.argsort(-cells.distances, kind="stable")[:n_far]
    far_cells = _Cells.of(points[far], _FAR_CELLS, rng)
    before = np.bincount(far_cells.labels, cells.distances[far])
    after = np.bincount(far_cells.labels, far_cells.distances)
    groups = [np.flatnonzero(cells.labels == k) for k in apart]
    groups += [far[far_cells.labels == k] for k in np.flatnonzero(after < 0.5 * before)]
    return [group for group in groups if len(group) >= _FEWEST]


def rows_by_chance(points: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """In formats 1 and 2."""
    chances = np.full(len(points), count / len(points))
    for group in _candidates(points, _Cells.of(points, _CELLS, rng), rng):
        chances[group] = np.maximum(chances[group], min(_ENOUGH_BY_CHANCE / len(group), 1))
    rows = np.flatnonzero(rng.random(len(points)) < chances)
    rows = rows if len(rows) > 1 else np.arange(2)
    return rows, 1 / chances[rows]


def _beyond_gap(points: Array, group: Array, cells: _Cells, large: Array) -> bool:
    """Whether the rows thin out between a group and the nearest of the ``large`` cells."""
    centre = points[group].mean(axis=0)
    distances = np.sum((cells.centres - centre) ** 2, axis=1)
    nearest = np.where(large, distances, np.inf).argmin()
    direction = centre - cells.centres[nearest]
    if not direction.any():
        return False
    way = centre - np.linspace(0, 1, _CELLS)[:, None] * direction
    crossed = np.sum((way[:, None] - cells.centres) ** 2, axis=2).argmin(axis=1)
    near = np.isin(cells.labels, np.union1d(crossed, cells.labels[group]))
    places = (points[near] - centre) @ direction / distances[nearest]
    *on_the_way, at_group = np.histogram(places, _WINDOWS)[0]
    return bool(min(on_the_way) < _GAP * at_group)


def rows_by_strata(points: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """In format 3."""
    share = count / len(points)
    rare = _ENOUGH / share
    cells = _Cells.of(points, _CELLS, rng)
    sizes = np.bincount(cells.labels)
    large = sizes >= np.median(sizes)
    strata = np.zeros(len(points), int)
    for number, group in enumerate(_candidates(points, cells, rng), 1):
        if len(group) < rare and _beyond_gap(points, group, cells, large):
            strata[group] = number
    return stratified(strata, share, rng)
