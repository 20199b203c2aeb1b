"""Groups of rows that are too rare for a uniform sample to show.

All rows are classified by the k-means cells of a sample. A group that the sample missed is among
the rows that fit worst, and one that it barely saw has a small cell. Seeds from both claim the rows
that lie nearer to them than to their own cells. A seed is a group if the rows thin out on the way
to it, which they do not in the tail of a larger cluster.
"""

import functools
from collections.abc import Iterable, Iterator
from typing import Any

import attrs
import numpy as np

from factormix._work import Work, crew
from factormix.core import Array
from factormix.core.partitions import group_sums, kmeans

_CELLS, _SEED_CELLS = 50, 20
_SEED_SHARES = 0.0025, 0.02  # Of the worst-fitted rows. A small group stands out among fewer.
_CLAIMED_SHARE = 0.1
_FEWEST_WORST, _FEWEST_IN_A_SEED, _FEWEST = 200, 5, 10
_ROUNDS = 4
# Places on the way from a row's own cell, at 0, to a group's centre, at 1.
_CLAIMED = 2 / 3
_PEAK = 0.8, 1.2
_VALLEY_STARTS, _VALLEY_WIDTH = np.linspace(0.2, 0.6, 9), 0.2
_BY_CHANCE = 0.05  # That so few rows lie in the valley, were the way as dense as the peak.


def _squares(offsets: Array) -> Array:
    return np.einsum("ij,ij->i", offsets, offsets)


def _cells(points: Array, count: int, rng: np.random.Generator) -> Array:
    return np.unique(kmeans(points, count, rng, tries=1), return_inverse=True)[1]


@attrs.frozen(eq=False)
class _Classified:
    """Some ``rows``, with their ``points`` and ``cells``, and each one's ``product`` with its
    cell's centre. ``centres``, ``is_small`` and ``reaches`` are of all the cells.

    A small cell is taken for a piece of any group whose centre is within its reach. That is a
    squared distance, and at first the one to the nearest large cell.
    """

    rows: Array
    points: Array
    cells: Array
    products: Array
    centres: Array
    is_small: Array
    reaches: Array

    @classmethod
    def of(cls, points: Array, most: float, rng: np.random.Generator) -> "_Classified":
        from scipy.cluster.vq import vq

        cells = _cells(points, _CELLS, rng)
        sizes = np.bincount(cells)
        centres = (group_sums(points, cells) / sizes[:, None]).astype(points.dtype)
        products = np.einsum("ij,ij->i", points, centres[cells])
        is_small = sizes < min(most, np.median(sizes))
        to_large = vq(centres, centres[~is_small])[1] ** 2
        return cls(np.arange(len(points)), points, cells, products, centres, is_small, to_large)

    def some(self, rows: Array) -> "_Classified":
        of_rows = self.rows[rows], self.points[rows], self.cells[rows], self.products[rows]
        return _Classified(*of_rows, self.centres, self.is_small, self.reaches)

    def narrowed(self) -> "_Classified":
        """With each cell's reach no wider than its own rows lie, on average."""
        spreads = np.bincount(self.cells, self.misfits()) / np.bincount(self.cells)
        return attrs.evolve(self, reaches=np.minimum(self.reaches, spreads))

    def pieces(self, centre: Array) -> Array:
        """(cells,): whether each is taken for a piece of the group with this centre."""
        return self.is_small & (_squares(self.centres - centre) < self.reaches)

    def misfits(self) -> Array:
        """Squared distances from the cells' centres."""
        return _squares(self.points) - 2 * self.products + _squares(self.centres)[self.cells]

    def _homes(self, centre: Array) -> tuple[Array, Array]:
        """The cells and products, once a group's pieces have given way."""
        from scipy.cluster.vq import vq

        gives_way = self.pieces(centre)
        if not gives_way.any():
            return self.cells, self.products
        moved = np.flatnonzero(gives_way[self.cells])
        points = self.points[moved]
        kept = np.flatnonzero(~gives_way)
        cells, products = self.cells.copy(), self.products.copy()
        cells[moved] = kept[vq(points, self.centres[kept], check_finite=False)[0]]
        products[moved] = np.einsum("ij,ij->i", points, self.centres[cells[moved]])
        return cells, products

    def places(self, members: Array) -> Array:
        """Each row's, on the way from its cell to the group's centre.

        A member is placed by the centre of the others, or any few rows would seem to stand apart.
        """
        centre = self.points[members].mean(axis=0)
        cells, products = self._homes(centre)
        ways = centre - self.centres
        starts = np.einsum("ij,ij->i", self.centres, ways)
        along = self.points @ centre - products - starts[cells]
        places = along / np.maximum(_squares(ways), 1e-12)[cells]

        homes = self.centres[cells[members]]
        of_others = (len(members) * centre - self.points[members]) / (len(members) - 1)
        along = np.einsum("ij,ij->i", self.points[members] - homes, of_others - homes)
        places[members] = along / np.maximum(_squares(of_others - homes), 1e-12)
        return places


def _seeds(classified: _Classified, worst: Array, rng: np.random.Generator) -> Iterator[Array]:
    for cell in np.flatnonzero(classified.is_small):
        yield np.flatnonzero(classified.cells == cell)
    for share in _SEED_SHARES:
        rows = worst[: max(int(share * len(worst)), _FEWEST_WORST)]
        cells = _cells(classified.points[rows], _SEED_CELLS, rng)
        yield from (rows[cells == cell] for cell in range(cells.max() + 1))


def _grown(suspects: _Classified, seed: Array, most: float) -> Array | None:
    """The rows that a seed comes to claim; or None if they are too few or too many."""
    members = np.flatnonzero(np.isin(suspects.rows, seed))
    if len(members) < _FEWEST_IN_A_SEED:
        return None
    for _ in range(_ROUNDS):
        before, members = members, np.flatnonzero(suspects.places(members) > _CLAIMED)
        if not _FEWEST <= len(members) < most:
            return None
        if np.array_equal(before, members):
            break
    return suspects.rows[members]


def _beyond_valley(places: Array) -> Array | None:
    """The rows past the emptiest stretch of the way, if that is clearly emptier than the peak."""
    from scipy.special import bdtr

    ordered = np.sort(places[places > _VALLEY_STARTS[0]])
    firsts, lasts = np.searchsorted(ordered, [_VALLEY_STARTS, _VALLEY_STARTS + _VALLEY_WIDTH])
    emptiest = np.argmin(lasts - firsts)
    in_valley = lasts[emptiest] - firsts[emptiest]
    at_peak = np.ptp(np.searchsorted(ordered, _PEAK))
    if_even = _VALLEY_WIDTH / (_VALLEY_WIDTH + np.ptp(_PEAK))
    if not at_peak or bdtr(in_valley, in_valley + at_peak, if_even) > _BY_CHANCE:
        return None
    return np.flatnonzero(places > _VALLEY_STARTS[emptiest] + _VALLEY_WIDTH / 2)


@attrs.frozen(eq=False)
class Rarities:
    """What a search has found.

    Attributes
    ----------
    groups
        (rows,): each rare group's number from 1 up, and 0 for all other rows.
    claims
        The rows of each seed that held together, whether or not a valley parts it from the rest.
    """

    groups: Array
    claims: list[Array]


def _follow(
    seed: Array, classified: _Classified, suspects: _Classified, most: float
) -> tuple[Array, Array] | None:
    """What a seed comes to claim, if anything; and the rows of its group, if it is one."""
    members = _grown(suspects, seed, most)
    if members is None:
        return None
    group = _beyond_valley(classified.places(members))
    return members, members[:0] if group is None or len(group) >= most else group


def _gathered(followed: Iterable[tuple[Array, Array]], n_rows: int) -> Rarities:
    """A row stays with the first group that has it."""
    groups = np.zeros(n_rows, int)
    is_claimed = np.zeros(n_rows, bool)
    claims = []
    for members, group in followed:
        if np.mean(groups[members] > 0) > 0.5:
            continue
        if is_claimed[members].mean() < 0.5:
            claims.append(members)
            is_claimed[members] = True
        groups[group[groups[group] == 0]] = groups.max() + 1
    return Rarities(groups, claims)


def rarities(points: Array, most: float, rng: np.random.Generator) -> Rarities:
    """Among groups of under ``most`` rows.

    A small cell near a seed may be a piece of its group, or another small cluster that would hide
    it. So such a seed is followed both ways, the smallest first, before a larger takes it in.
    """
    classified = _Classified.of(points, most, rng)
    narrowed = classified.narrowed()
    worst = np.argsort(-classified.misfits(), kind="stable")
    is_suspect = classified.is_small[classified.cells]
    is_suspect[worst[: max(int(_CLAIMED_SHARE * len(points)), _FEWEST_WORST)]] = True
    seeds = list(_seeds(classified, worst, rng))

    def may_be_hidden(seed: Array) -> bool:
        centre = points[seed].mean(axis=0)
        return bool(np.any(classified.pieces(centre) & ~narrowed.pieces(centre)))

    def following(seeds: list[Array], among: _Classified) -> list[Any]:
        suspects = among.some(np.flatnonzero(is_suspect))
        return [functools.partial(_follow, seed, among, suspects, most) for seed in seeds]

    hidden = sorted(filter(may_be_hidden, seeds), key=len)
    tasks = following(hidden, narrowed) + following(seeds, classified)
    followed = crew().run(tasks, Work(blocks="in memory"))
    return _gathered(filter(None, followed), len(points))
