"""The leading principal components of a table, from passes over its blocks of rows.

No more than one block is ever dense. Columns are centred and scaled, and a cell more than ten
standard deviations out is held there, so that one rare column cannot be a component by itself.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np

from factormix._input import Blocks, Rows, Table, dense, is_sparse, scale_of
from factormix._work import Work, crew
from factormix.core import Array
from factormix.core.partitions import spaced

from ._coding import Coding
from ._shifted import Shifted

MOST_GENES, KEPT_GENES = 3000, 2000
_REACH, _FILLS, _NOISE_ROWS = 10, 8, 2000
_GRAM_COLUMNS, _GRAM_ROWS, _HELD_CELLS = 3000, 10_000, 30_000_000
_DOUBLE_COLUMNS = 1000  # Beyond, X'X is decomposed in its own blocks' float32, in half the time.
_SPARE_AXES, _ITERATIONS = 20, 7
_SIGNAL_ROWS, _EDGE_MARGIN = 5000, 1.1  # As in `factormix.core.spectrum`.


def _has_gaps(values: Any) -> bool:
    cells = values.data if is_sparse(values) else values
    return bool(np.isnan(cells.sum()))


@attrs.frozen(eq=False, slots=False)
class Reduction:
    """``chosen`` columns, scaled, are projected on the ``axes`` and divided by ``unit``.

    ``centre``, ``scale`` and ``spread`` are of their working columns. ``left`` is the mean variance
    that the axes leave in those, once scaled. Sparse rows round differently from dense ones,
    unless they are ``always_dense``. With ``blank_at_origin``, a row with no values counts as one
    that has the columns' means.
    """

    coding: Coding
    chosen: Array
    centre: Array
    scale: Array
    spread: Array
    axes: Array = attrs.field(factory=lambda: np.empty((0, 0), np.float32))
    unit: float = 1.0
    left: float = 1.0
    always_dense: bool = False
    blank_at_origin: bool = False

    @functools.cached_property
    def chosen_coding(self) -> Coding:
        return self.coding.only(self.chosen)

    @functools.cached_property
    def _reach(self) -> Array:
        return (_REACH * self.spread / self.scale).astype(np.float32)

    def _plain(self, rows: Rows) -> Any:
        depths = self.coding.depths(rows)
        if len(self.chosen) < len(self.coding.names):
            rows = attrs.evolve(rows, values=rows.values[:, self.chosen], sides={})
        return self.chosen_coding.plain(rows, depths)

    def scaled(self, rows: Rows) -> Array:
        """A dense float32 block, with NaN where missing."""
        cells = dense(self._plain(rows))
        spare = None if cells is rows.values else cells
        cells = np.subtract(cells, self.centre.astype(cells.dtype), out=spare)
        cells /= self.scale.astype(cells.dtype)
        cells = cells.astype(np.float32, copy=False)
        np.minimum(cells, self._reach, out=cells)
        return np.maximum(cells, -self._reach, out=cells)

    def shifted(self, rows: Rows) -> Shifted | None:
        """The same rows kept sparse; or None if they have gaps, or are too full for it to pay."""
        values = rows.values
        stays_sparse = is_sparse(values) and self.chosen_coding.keeps_sparse
        if self.always_dense or not stays_sparse or _has_gaps(values):
            return None
        plain = self._plain(rows)
        if not (Shifted.pays(plain) and values.has_canonical_format):
            return None
        return Shifted.of(plain, self.centre, self.scale, self._reach)

    def filled(self, rows: Rows) -> Array:
        """With each missing cell at what the axes predict, or at 0 before there are any."""
        block = self.scaled(rows)
        if _has_gaps(rows.values):
            gappy = np.flatnonzero(np.isnan(block).any(axis=1))
            gaps = np.isnan(block[gappy])
            some = np.nan_to_num(block[gappy])
            for _ in range(_FILLS if self.axes.size else 0):
                some[gaps] = (some @ self.axes.T @ self.axes)[gaps]
            block[gappy] = some
        return block

    def seen(self, rows: Rows) -> Array:
        """Which cells of a `scaled` block are not missing."""
        if _has_gaps(rows.values):
            return ~np.isnan(self.scaled(rows))
        return np.ones((len(rows), len(self.centre)), bool)

    def project(self, rows: Rows) -> Array:
        shifted = self.shifted(rows)
        points = shifted.times(self.axes.T) if shifted else self.filled(rows) @ self.axes.T
        return points.astype(float) / self.unit

    def unplaced(self, rows: Rows) -> Array:
        """(rows,): whether each has no principal components."""
        return np.zeros(len(rows), bool) if self.blank_at_origin else rows.blank

    def count_signals(self, points: Array) -> int:
        """The components above the Marchenko-Pastur edge of the noise: from 1, to under half.

        Components are uncorrelated, so a count that goes by their correlations would find none.
        """
        n = min(len(points), _SIGNAL_ROWS)
        p = len(self.centre)
        variances = points.var(axis=0) * self.unit**2
        total = variances.sum() + self.left * (p - len(variances))
        counts = np.arange(1, len(variances) + 1)
        noise = (total - np.cumsum(variances)) / np.maximum(p - counts, 1)
        edges = _EDGE_MARGIN * noise * (1 + np.sqrt(p / n)) ** 2
        above = int(np.cumprod(variances > edges).sum())
        return max(min(above, (len(variances) - 1) // 2), 1)

    def log_rest(self, rows: Rows) -> Array:
        """What a row's log density owes to all but its components: the rest is round noise."""
        block = self.filled(rows)
        seen = self.seen(rows)
        rest = np.sum((block - block @ self.axes.T @ self.axes) ** 2, axis=1, dtype=float)
        free = np.maximum(seen.sum(axis=1) - len(self.axes), 0)
        total = -0.5 * (free * np.log(2 * np.pi * self.left) + (free > 0) * rest / self.left)
        return total - seen @ np.log(self.scale) - len(self.axes) * np.log(self.unit)

    def held_out(
        self, block: Array, folds: int, *, keeps_scales: bool = False
    ) -> tuple[Array, Array]:
        """The points of a `filled` block's rows, and what the axes leave of them, as if new.

        Each fold is projected on the axes of the others, which are turned to match the true ones.
        It takes the others' centres and scales too, unless for its points it ``keeps_scales``.
        """
        points = np.zeros((len(block), len(self.axes)))
        rests = np.empty_like(block)
        standardised = np.allclose(self.spread / self.scale, self.spread[0] / self.scale[0])
        for fold in range(folds):
            held = np.arange(len(block)) % folds == fold
            others = block[~held]
            centre = others.mean(axis=0)
            factors = np.ones(block.shape[1], np.float32)
            if standardised:
                spreads = others.std(axis=0)
                np.divide(block.std(axis=0), spreads, factors, where=spreads > 1e-6)
            others = (others - centre) * factors
            count = max(min(len(self.axes), len(others) - 1), 1)
            axes = _leading(functools.partial(_product, others), others.shape, count)[1]
            reach = _REACH * self.spread / self.scale
            standard = np.clip((block[held] - centre) * factors, -reach, reach)
            left, _, right = np.linalg.svd(axes @ self.axes.T, full_matrices=False)
            projected = block[held] if keeps_scales else standard
            points[held] = projected @ axes.T @ left @ right / self.unit
            rests[held] = standard - standard @ axes.T @ axes
        return points, rests

    def expand(self, points: Array, rng: np.random.Generator) -> Array:
        """Unscaled working cells of the chosen columns, with fresh noise beside the components."""
        noise = rng.standard_normal((len(points), len(self.centre))) * np.sqrt(self.left)
        cells = (points * self.unit - noise @ self.axes.T) @ self.axes + noise
        return cells * self.scale + self.centre


def _block_moments(coding: Coding, rows: Rows) -> Array:
    """Each working column's count, mean and sum of squared deviations."""
    plain = coding.plain(rows, coding.depths(rows))
    if is_sparse(plain):
        n, p = plain.shape
        cells = np.nan_to_num(plain.data).astype(float)
        places = plain.indices
        counts = n - np.bincount(places[np.isnan(plain.data)], minlength=p)
        means = np.bincount(places, cells, p) / np.maximum(counts, 1)
        return np.array([counts, means, np.bincount(places, cells * cells, p) - counts * means**2])
    counts = np.count_nonzero(~np.isnan(plain), axis=0)
    means = np.nansum(plain, axis=0, dtype=float) / np.maximum(counts, 1)
    return np.array([counts, means, np.nansum((plain - means) ** 2, axis=0)])


def _moments(table: Table, coding: Coding) -> tuple[Array, Array]:
    by_block = np.array(list(table.map(functools.partial(_block_moments, coding), "Scaling")))
    counts, means, squares = by_block.transpose(1, 0, 2)
    centre = np.sum(counts * means, axis=0) / counts.sum(axis=0)
    squares = np.sum(squares + counts * (means - centre) ** 2, axis=0)
    return centre, np.sqrt(np.maximum(squares, 0) / np.maximum(counts.sum(axis=0) - 1, 1))


def _informative(coding: Coding, centre: Array, spread: Array) -> Array:
    """Of many counted columns, those that vary most beyond others with about their mean."""
    counted = np.flatnonzero(coding.each("uses_depth"))
    if len(counted) <= MOST_GENES:
        return np.arange(len(coding.names))
    means = centre[coding.starts[counted]]
    variances = spread[coding.starts[counted]] ** 2
    bins = np.array_split(np.argsort(means, kind="stable"), 50)
    middles, typical = ([np.median(moment[b]) for b in bins] for moment in (means, variances))
    trend = np.interp(means, middles, typical)
    dull = counted[np.argsort(trend - variances, kind="stable")[KEPT_GENES:]]
    return np.setdiff1d(np.arange(len(coding.names)), dull)


def _block_product(reduction: Reduction, basis: Array | None, rows: Rows) -> tuple[Array, float]:
    """X'X basis for one block, or X'X in its lower triangle; and its sum of squares."""
    if basis is None and (shifted := reduction.shifted(rows)):
        gram = shifted.gram()
        return gram, float(np.trace(gram, dtype=float))
    return _product(reduction.filled(rows), basis)


def _product(block: Array, basis: Array | None) -> tuple[Array, float]:
    squares = float(np.einsum("ij,ij->i", block, block).sum(dtype=float))
    return block.T @ (block if basis is None else block @ basis), squares


def _summed(results: Iterator[tuple[Array, float]]) -> tuple[Array, float]:
    first, squares = next(results)
    total = first.astype(float)
    for product, more in results:
        total += product
        squares += more
    return total, squares


def _leading(
    multiply: Callable[[Any], tuple[Array, float]],
    shape: tuple[int, int],
    count: int,
    precision: type = float,
) -> tuple[Array, Array, float]:
    """The largest eigenvalues of X'X, their vectors, and its trace."""
    import scipy.linalg

    n, p = shape
    if (
        p <= count + _SPARE_AXES
        or (p <= _GRAM_COLUMNS and n >= max(_GRAM_ROWS, p))
        or n >= p <= 300
    ):
        gram, trace = multiply(None)
        gram = gram.astype(precision, copy=False)
        values, vectors = scipy.linalg.eigh(gram, lower=True, subset_by_index=(p - count, p - 1))
        return values[::-1].astype(float), vectors[:, ::-1].T, trace
    pushed = np.random.default_rng(0).standard_normal((p, count + _SPARE_AXES))
    for _ in range(_ITERATIONS):  # Subspace iteration (Halko, Martinsson and Tropp 2011).
        basis = np.linalg.qr(pushed)[0]
        pushed, trace = multiply(np.float32(basis))
    values, vectors = np.linalg.eigh(basis.T @ pushed)
    return values[::-1][:count], (basis @ vectors[:, ::-1][:, :count]).T, trace


def reduce(
    table: Table,
    coding: Coding,
    scaling: str,
    count: int,
    *,
    always_dense: bool = False,
    blank_at_origin: bool = False,
    always_double: bool = False,
) -> Reduction:
    centre, spread = _moments(table, coding)
    chosen = _informative(coding, centre, spread)
    places = np.isin(np.repeat(np.arange(len(coding.names)), coding.each("width")), chosen)
    centre = centre[places]
    spread = np.where(spread > 0, spread, 1)[places]

    def sample() -> Array:
        some = table.take(spaced(len(table.ids), _NOISE_ROWS))
        return Reduction(coding, chosen, centre, spread, spread).filled(some) * spread

    scale = scale_of(scaling, spread, sample)
    # Only the columns' relative sizes matter to the axes, and float32 needs them near 1.
    scale = scale * np.sqrt(np.mean((spread / scale) ** 2))
    reduction = Reduction(coding, chosen, centre, scale, spread, always_dense=always_dense)
    n, p = (len(table.ids), len(centre))
    on_disk = isinstance(table.values, Blocks) and table.values.on_disk
    can_hold = n * p <= _HELD_CELLS and not on_disk
    label = "Finding principal components"

    @functools.cache
    def held() -> list[Array]:
        return list(table.map(reduction.filled, "Scaling"))

    def multiply(basis: Array | None) -> tuple[Array, float]:
        if basis is not None and can_hold:  # Several passes are to come.
            tasks = [functools.partial(_product, block, basis) for block in held()]
            return _summed(crew().run(tasks, Work(blocks="in memory"), label))
        return _summed(table.map(functools.partial(_block_product, reduction, basis), label))

    precision = float if always_double or p <= _DOUBLE_COLUMNS else np.float32
    values, axes, trace = _leading(multiply, (n, p), max(min(count, p, n - 1), 1), precision)
    axes = axes[values > 1e-6 * values[0]]
    axes *= np.sign(axes[np.arange(len(axes)), np.abs(axes).argmax(axis=1)])[:, None]
    explained = float(values[: len(axes)].sum())
    n_placed = n if blank_at_origin else n - int(table.blank.sum())
    left = max((trace - explained) / (n_placed * max(p - len(axes), 1)), 1e-6)
    unit = float(np.sqrt(explained / (n_placed * len(axes))))
    axes = np.ascontiguousarray(axes, np.float32)
    return attrs.evolve(reduction, axes=axes, unit=unit, left=left, blank_at_origin=blank_at_origin)
