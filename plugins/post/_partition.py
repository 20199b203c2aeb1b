"""The partition of least expected loss, and its credible ball (Wade and Ghahramani 2018).

With f(m) = m log2(m) / n for the variation of information, or m^2 / n^2 for Binder's loss, the
distance between partitions is sum f(sizes) + sum f(other sizes) - 2 sum f(contingency table). So
the exact expected loss needs one contingency table a draw and nothing n x n. The search reassigns
rows, merges clusters and dissolves them, from several starts (Dahl, Johnson and Mueller 2022).
"""

import math

import attrs
import numpy as np

from factormix.core import Array, kernel
from factormix.core.partitions import by_size, spaced

_WORK = 3e8  # Table look-ups that the search may spend beyond its first descent.
_MOST_STARTS = 16


@attrs.frozen(eq=False)
class PartitionEstimate:
    """A point estimate and its credible ball. Distances are in the loss's units: bits for VI.

    The bounds are draws in the ball, each as far from the estimate as any like it: ``upper``
    among those with the fewest clusters, ``lower`` with the most, ``horizontal`` among all.
    """

    labels: Array
    expected_loss: float
    ball_radius: float
    upper: Array
    lower: Array
    horizontal: Array

    @property
    def n_clusters(self) -> int:
        return int(self.labels.max()) + 1


@kernel
def _renumber(labels: Array, seen: Array, out: Array) -> None:
    for t in range(len(labels)):
        for k in range(len(seen)):
            seen[k] = -1
        count = 0
        for i in range(labels.shape[1]):
            if seen[labels[t, i]] < 0:
                seen[labels[t, i]] = count
                count += 1
            out[t, i] = seen[labels[t, i]]


def canonical(labels: Array) -> Array:
    """Each draw numbered by first appearance, so that no tie is broken by its old numbers."""
    out = np.empty_like(labels)
    _renumber(labels, np.empty(int(labels.max()) + 1, np.int64), out)
    return out


def _distances(draws: Array, labels: Array, f: Array) -> Array:
    """(draws,): each one's from the labels."""
    out = np.empty(len(draws))
    sizes = np.bincount(labels)
    table = np.empty((int(draws.max()) + 1, len(sizes)), np.int32)
    _fill_distances(draws, labels, sizes, f, table, out)
    return out


@kernel
def _fill_distances(
    draws: Array, labels: Array, sizes: Array, f: Array, table: Array, out: Array
) -> None:
    entropy_term = 0.0
    for size in sizes:
        entropy_term += f[size]
    for t in range(len(draws)):
        table.fill(0)
        for i in range(len(labels)):
            table[draws[t, i], labels[i]] += 1
        total = entropy_term
        for row in table:
            size = 0
            for count in row:
                size += count
                total -= 2.0 * f[count]
            total += f[size]
        out[t] = total if total > 1e-12 else 0.0


@kernel
def _count(
    i: int, k: int, change: int, cells: Array, offsets: Array, table: Array, sizes: Array
) -> None:
    sizes[k] += change
    for t in range(len(offsets)):
        table[offsets[t] + cells[i, t], k] += change


@kernel
def _reassign(
    rows: Array,
    cells: Array,
    offsets: Array,
    step: Array,
    table: Array,
    sizes: Array,
    labels: Array,
) -> int:
    """Give each row in turn its best cluster, a new one included. Returns how many moved."""
    moved = 0
    gains = np.empty(len(sizes))
    for i in rows:
        old, used = labels[i], 0
        if old >= 0:
            _count(i, old, -1, cells, offsets, table, sizes)
        for k in range(len(sizes)):
            used = k + 1 if sizes[k] else used
        gains.fill(0.0)
        for t in range(len(offsets)):
            line = offsets[t] + cells[i, t]
            for k in range(used):
                gains[k] += step[np.uint32(table[line, k])]
        best, lowest = -1, math.inf
        for k in range(min(max(used, old) + 1, len(sizes))):
            gain = gains[k] / len(offsets) if sizes[k] else step[0]
            cost = step[sizes[k]] - 2.0 * gain - (1e-13 if k == old else 0.0)
            if cost < lowest:
                best, lowest = k, cost
        _count(i, best, 1, cells, offsets, table, sizes)
        labels[i] = best
        moved = moved + (best != old)
    return moved


@kernel
def _tabulate(cells: Array, offsets: Array, labels: Array, table: Array, sizes: Array) -> None:
    for i in range(len(labels)):
        if labels[i] >= 0:
            _count(i, labels[i], 1, cells, offsets, table, sizes)


@kernel
def _best_merge(table: Array, sizes: Array, f: Array, n_draws: int) -> tuple[int, int]:
    width = len(sizes)
    shared = np.zeros((width, width))
    present = np.empty(width, np.int64)
    for row in table:
        count = 0
        for a in range(width):
            if row[a]:
                for b in present[:count]:
                    shared[a, b] += f[row[a] + row[b]] - f[row[a]] - f[row[b]]
                present[count] = a
                count += 1
    best, lowest = (-1, -1), -1e-12
    for a in range(width):
        for b in range(a):
            change = f[sizes[a] + sizes[b]] - f[sizes[a]] - f[sizes[b]] - 2 * shared[a, b] / n_draws
            if change < lowest:
                best, lowest = (a, b), change
    return best


class _Search:
    def __init__(self, draws: Array, f: Array) -> None:
        counts = draws.max(axis=1).astype(np.int64) + 1
        self.cells = np.ascontiguousarray(draws.T)
        self.offsets = np.cumsum(counts) - counts
        self.shape = int(counts.sum()), min(draws.shape[1], 2 * int(counts.max()) + 8)
        self.f = f
        self.step = np.diff(f)
        self.work = 0.0
        self.rng = np.random.default_rng(0)

    def descend(self, start: Array) -> tuple[float, Array]:
        """A local optimum and its loss, less a constant. Rows labelled -1 are placed first."""
        labels = start.astype(np.int64)
        f = self.f
        table = np.zeros(self.shape, np.int32)
        sizes = np.zeros(self.shape[1], np.int64)
        arrays = self.cells, self.offsets, self.step, table, sizes, labels
        _tabulate(self.cells, self.offsets, labels, table, sizes)
        _reassign(self.rng.permutation(np.flatnonzero(labels < 0)), *arrays)
        while True:
            # On huge inputs, a pass that moves a few rows in 100,000 ends the descent.
            moved = _reassign(np.arange(len(labels)), *arrays) > len(labels) // 20_000
            self.work += self.cells.size * (np.count_nonzero(sizes) + 4)
            while (pair := _best_merge(table, sizes, f, len(self.offsets)))[0] >= 0:
                source, target = pair
                labels[labels == source], moved = target, True
                for counts in (table.T, sizes):
                    counts[target] += counts[source]
                    counts[source] = 0
            if not moved:
                return f[sizes].sum() - 2 * f[table].sum() / len(self.offsets), labels

    def best(self, starts: list[Array]) -> Array:
        lowest, best = self.descend(starts[0])
        self.work = 0.0 if self.work < _WORK else self.work
        blank = np.full(len(best), -1)
        trials = [*starts[1:], *[blank] * (_MOST_STARTS - len(starts))]
        fruitless = 0
        while self.work < _WORK and (trials or fruitless < 3 * (best.max() + 1)):
            if trials:
                start = trials.pop(0)
            else:
                start = np.where(best == fruitless % (best.max() + 1), -1, best)
                fruitless += 1
            loss, labels = self.descend(start)
            if loss < lowest - 1e-12:
                lowest, best, fruitless = loss, labels, 0
        return best


def _loss_table(loss: str, n: int) -> Array:
    m = np.arange(n + 2.0)
    return m * np.log2(np.maximum(m, 1)) / n if loss == "vi" else (m / n) ** 2


def best_partition(draws: Array, loss: str, *, thorough: bool = True) -> Array:
    """Search on at least 1,000 evenly spaced draws (all, if the data are small)."""
    total, n = draws.shape
    draws = canonical(draws[:: max(1, total // max(1000, 1_000_000 // n))])
    f = _loss_table(loss, n)
    count = int(np.clip(_WORK / draws.size, 4, 50))
    visited = draws[np.unique(np.linspace(0, len(draws) - 1, count).astype(int))].astype(np.int64)
    ranked = np.argsort([_distances(draws, v, f).mean() for v in visited], kind="stable")
    starts = [*visited[ranked[:4]], np.zeros(n, np.int64)]
    search = _Search(draws, f)
    return by_size(search.best(starts) if thorough else search.descend(starts[0])[1])


def central_draw(draws: Array, among: Array) -> Array:
    """Of some of the draws, one that is near all the others by Binder's loss."""
    others = draws[spaced(len(draws), 200)]
    f = _loss_table("binder", draws.shape[1])
    candidates = canonical(draws[among[spaced(len(among), 30)]]).astype(np.int64)
    return min(candidates, key=lambda labels: _distances(others, labels, f).mean().round(12))


def describe(draws: Array, labels: Array, loss: str, level: float) -> PartitionEstimate:
    """A partition's exact expected loss and credible ball, over all the draws."""
    distances = _distances(draws, labels.astype(np.int64), _loss_table(loss, len(labels)))
    radius = np.sort(distances)[max(math.ceil(level * len(draws) - 1e-9), 1) - 1]
    inside = np.flatnonzero(distances <= radius + 1e-10)
    counts = draws.max(axis=1)[inside]

    def farthest(among: Array) -> Array:
        return by_size(draws[among[np.argmax(distances[among].round(9))]])

    return PartitionEstimate(
        labels,
        float(distances.mean()),
        float(radius),
        upper=farthest(inside[counts == counts.min()]),
        lower=farthest(inside[counts == counts.max()]),
        horizontal=farthest(inside),
    )
