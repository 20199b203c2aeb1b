"""What the rows' totals say of a table of counts."""

import numpy as np

from factormix.core import Array

from .._blocks import NARROW

_WINDOWS, _STEPS = 10, 100
_CLEAR = 4.2  # Standard errors between a valley and the lower of its peaks.
_EMPTY, _NEARLY_EMPTY, _TIMES_AS_FULL = 5, 200, 15


def has_gap(values: Array) -> bool:
    """Whether a line of values has two peaks with a deep valley between."""
    values = np.sort(values)
    trimmed = min(len(values) // 100, 10)
    low = values[trimmed]
    high = values[-1 - trimmed]
    reach = (high - low) / _WINDOWS / 2
    centres = np.linspace(low, high, _STEPS)
    counts = np.searchsorted(values, centres + reach) - np.searchsorted(values, centres - reach)
    peaks = np.minimum(np.maximum.accumulate(counts), np.maximum.accumulate(counts[::-1])[::-1])
    errors = np.sqrt(2 * peaks) - np.sqrt(2 * counts)
    ties = (
        reach < np.diff(np.unique(values)).max(initial=0) / 2 and len(np.unique(values)) < _WINDOWS
    )
    return bool(np.any((errors > _CLEAR) & (3 * counts < peaks))) and not ties


def empty_row_doubts(sums: Array, limits: Array) -> list[str]:
    """A raw matrix of single cells has a row for every droplet, and most hold no cell."""
    if limits.shape[1] <= NARROW or len(sums) < 100 or limits.min() < 0 or np.any(limits % 1):
        return []
    ranked = np.sort(sums)
    usual = np.median(ranked)
    full = ranked[-max(10, len(sums) // 2000)]
    if usual > _NEARLY_EMPTY or full < _TIMES_AS_FULL * max(usual, 3):
        return []
    if usual > _EMPTY and not has_gap(np.log(sums[sums >= usual])):
        return []
    between = np.sqrt(max(usual, 1) * full)
    return [
        f"{np.count_nonzero(sums < between):,} of the {len(sums):,} rows are nearly empty: the "
        f"typical row adds up to {usual:g}, and the fullest to over {full:g}. If this is a raw "
        "matrix, they are empty droplets, and they swamp the cells. Use the filtered matrix, or "
        f"keep only the rows whose total is over about {between:.0f}."
    ]
