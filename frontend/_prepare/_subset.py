"""The rows that are sampled, when there are too many for all to be.

Most are a uniform draw. A rare group is topped up, so that it is still seen. Each row then counts
for as many as it stands for. The tail of a larger cluster is not topped up, for that cluster would
then seem wider than it is.
"""

import functools
from collections.abc import Callable

import attrs
import numpy as np

from factormix._input import Rows, Table
from factormix.core import Array
from factormix.core.partitions import group_sums, spaced

from ._rare import rarities
from ._rare_axes import shared_rests
from ._reduce import Reduction

_ENOUGH = 75  # A rival sees a fifth of the default's sample, and needs about 15 rows of a cluster.
_MOST_POINTS, _KNOWN_ROWS = 1_000_000, 200
_FAR_OUT = 3  # Standard deviations of all rows along an axis.

Chooser = Callable[[Array, int, np.random.Generator], tuple[Array, Array]]
"""From points and a count to places among the points, and how many each stands for."""


@attrs.frozen(eq=False)
class Subset:
    """``rows``, how many each stands for, and the ``lens`` with any axes that rare groups need."""

    rows: Array
    sampling_weights: Array
    lens: Reduction


def _project_some(lens: Reduction, stride: int, rows: Rows) -> Array:
    return lens.project(rows)[::stride].astype(np.float32)


@attrs.frozen(eq=False)
class _Pool:
    """The ``rows`` to choose among: every ``stride``-th, if it ``is_offered``."""

    table: Table
    stride: int
    rows: Array
    is_offered: Array

    @classmethod
    def of(cls, table: Table, offered: Array) -> "_Pool":
        stride = -(-len(table.ids) // _MOST_POINTS)
        strided = table.blocks.every(stride)
        is_offered = np.isin(strided, offered)
        return cls(table, stride, strided[is_offered], is_offered)

    def points(self, lens: Reduction, label: str) -> Array:
        blocks = self.table.map(functools.partial(_project_some, lens, self.stride), label)
        points = np.vstack(list(blocks))
        return points if self.is_offered.all() else points[self.is_offered]


def stratified(groups: Array, share: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """This share of the rows, with enough of each group but 0; and what each row stands for."""
    sampling_weights = np.zeros(len(groups))
    for number in np.unique(groups):
        members = np.flatnonzero(groups == number)
        wanted = max(round(share * len(members)), _ENOUGH if number else 2)
        chosen = rng.permutation(members)[:wanted]
        sampling_weights[chosen] = len(members) / len(chosen)
    rows = np.flatnonzero(sampling_weights)
    return rows, sampling_weights[rows]


def _with_axes(lens: Reduction, axes: Array) -> Reduction:
    return attrs.evolve(lens, axes=np.vstack([lens.axes, axes]))


def _rare_groups(
    pool: _Pool, lens: Reduction, points: Array, most: float, rng: np.random.Generator
) -> tuple[Array, Reduction]:
    """It looks again if suspect rows share a direction. That is kept if a group lies out on it."""
    found = rarities(points, most, rng)
    shared = shared_rests(pool.table, lens, [pool.rows[claim] for claim in found.claims])
    if not shared:
        return found.groups, lens
    axes = np.linalg.qr(np.transpose([rests.axis for rests in shared]))[0].T
    widened = pool.points(_with_axes(lens, axes), "Looking for rare groups")
    along = widened[:, len(lens.axes) :]
    for rests in shared:
        own_parts = np.outer(rests.own_parts() / lens.unit, axes @ rests.axis)
        along[np.searchsorted(pool.rows, rests.rows)] -= own_parts
    groups = rarities(widened, most, rng).groups
    centres = group_sums(along, groups) / np.maximum(np.bincount(groups), 1)[:, None]
    is_needed = np.any(np.abs(centres[1:]) > _FAR_OUT * along.std(axis=0), axis=0)
    return groups, _with_axes(lens, axes[is_needed])


def _with_known(table: Table, rows: Array, sampling_weights: Array) -> tuple[Array, Array]:
    standing = dict(zip(rows.tolist(), sampling_weights.tolist(), strict=True))
    for known in range(table.known_codes.max() + 1):
        members = np.flatnonzero(table.known_codes == known)
        some = members[spaced(len(members), _KNOWN_ROWS)]
        standing = dict.fromkeys(some.tolist(), 1.0) | standing
    rows = np.array(sorted(standing))
    return rows, np.array([standing[row] for row in rows.tolist()])


def subset(
    table: Table, lens: Reduction, offered: Array, count: int, seed: int, older: Chooser | None
) -> Subset:
    """About ``count`` of the ``offered`` rows. A resumed run may need an ``older`` way."""
    rng = np.random.default_rng([seed, 2])
    pool = _Pool.of(table, offered)
    points = pool.points(lens, "Projecting rows")
    if older:
        places, sampling_weights = older(points, count, rng)
    else:
        share = count / len(points)
        groups, lens = _rare_groups(pool, lens, points, _ENOUGH / share, rng)
        places, sampling_weights = stratified(groups, share, rng)
    return Subset(*_with_known(table, pool.rows[places], sampling_weights), lens)
