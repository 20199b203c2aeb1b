"""The two main pictures as shapes for SVG, for a reader whose browser runs no script."""

from typing import Any

import attrs
import numpy as np

from factormix.core import Array
from factormix.core.partitions import spaced

from .._numbers import decimals_for, number
from ._columns import Column

SIDE = 1000
_MARGIN = 0.04
_MOST_DOTS, _MOST_TICKS = 5000, 8
_JITTER = 0.3
_SMALL_SHARE, _LIFT = 0.05, 30  # A small cluster's number goes above it, or it could hide it.


def _scaled(values: Array, low: float, high: float) -> Array:
    return SIDE * (_MARGIN + (1 - 2 * _MARGIN) * (values - low) / ((high - low) or 1))


def _bounds(column: Column) -> tuple[float, float]:
    if column.answers is not None:
        return -0.5, len(column.answers) - 0.5
    seen = column.values[~np.isnan(column.values)]
    return (float(seen.min()), float(seen.max())) if len(seen) else (0.0, 1.0)


def _ticks(column: Column) -> list[tuple[int, str]]:
    low, high = _bounds(column)
    if column.answers is not None:
        values = spaced(len(column.answers), _MOST_TICKS)
        texts = [column.answers[place] for place in values]
    else:
        unit = 10 ** np.floor(np.log10((high - low) or 1))
        step = unit * (0.5 if high - low < 3 * unit else 1 if high - low < 6 * unit else 2)
        values = step * np.arange(np.ceil(low / step), np.floor(high / step) + 1)[:_MOST_TICKS]
        texts = [number(value, decimals_for(10 * step)) for value in values]
    return list(zip(_scaled(values, low, high).astype(int).tolist(), texts, strict=True))


def _axis(column: Column) -> dict[str, Any]:
    return {"title": column.title, "ticks": _ticks(column)}


def _positions(column: Column, rng: np.random.Generator) -> Array:
    jitter = rng.uniform(-_JITTER, _JITTER, len(column.values)) * (column.answers is not None)
    return _scaled(column.values + jitter, *_bounds(column))


def scatter(across: Column, up: Column, labels: Array, with_axes: bool) -> dict[str, Any]:
    """Each cluster's dots as one path, and where its number goes."""
    rng = np.random.default_rng(0)
    points = np.column_stack([_positions(across, rng), SIDE - _positions(up, rng)])
    shown = spaced(len(labels), _MOST_DOTS)
    shown = shown[~np.isnan(points[shown]).any(axis=1)]
    paths, tags = [], []
    for k in np.unique(labels[shown]).tolist():
        dots = points[shown[labels[shown] == k]].astype(int)
        paths.append((k, "".join(f"M{x} {y}h0" for x, y in dots.tolist())))
        x, y = np.median(dots, axis=0).astype(int).tolist()
        is_small = len(dots) < _SMALL_SHARE * len(shown)
        tags.append((k, x, y - _LIFT if is_small else y))
    return {
        "paths": paths,
        "tags": tags if labels.max() else [],
        "dot": int(np.clip(400 / np.sqrt(len(shown) + 1), 7, 18)),
        "across": _axis(across) if with_axes else None,
        "up": _axis(up) if with_axes else None,
    }


def histogram(column: Column, labels: Array) -> dict[str, Any]:
    """Each cluster's stacked bars as one path."""
    edges = column.bins.edges
    span = attrs.evolve(column, values=edges)
    seen = ~np.isnan(column.values)
    values = np.minimum(column.values, edges[-1])  # The last edge may be rounded down.
    clusters = range(labels.max() + 1)
    counts = np.array([np.histogram(values[seen & (labels == k)], edges)[0] for k in clusters])
    rows = Column("rows", "", np.array([0.0, counts.sum(axis=0).max()]))
    tops = SIDE - _scaled(np.cumsum(counts, axis=0), *_bounds(rows))
    bottoms = SIDE - _scaled(np.cumsum(counts, axis=0) - counts, *_bounds(rows))
    sides = _scaled(edges, *_bounds(span))
    paths = []
    for k in clusters:
        boxes = np.column_stack([sides[:-1], bottoms[k], tops[k], sides[1:] - 2])[counts[k] > 0]
        bars = [f"M{x} {y}V{top}H{end}V{y}z" for x, y, top, end in boxes.astype(int).tolist()]
        paths.append((k, "".join(bars)))
    return {"paths": paths, "tags": [], "dot": 0, "across": _axis(span), "up": _axis(rows)}
