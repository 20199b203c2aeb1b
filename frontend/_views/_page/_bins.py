"""The bins of a histogram."""

import math

import attrs
import numpy as np

from factormix.core import Array

_MOST_BINS, _MOST_DECIMALS = 30, 4
_SLACK = 0.01  # Of a last digit. A decimal that was stored as float32 is not exact.
_LARGEST_WHOLE = 2**53


@attrs.frozen
class Bins:
    low: float
    width: float
    count: int

    @property
    def edges(self) -> Array:
        return self.low + self.width * np.arange(self.count + 1)


def _grid_step(distinct: Array) -> float | None:
    """What the values were rounded to, such as 1, 500 or 0.1; None if they were not."""
    for decimals in range(_MOST_DECIMALS + 1):
        if np.abs(distinct).max() >= _LARGEST_WHOLE / 10**decimals:
            return None
        scaled = distinct * 10**decimals
        whole = np.round(scaled)
        steps = np.diff(whole).astype(np.int64)
        if steps.all() and np.abs(scaled - whole).max() < _SLACK:
            return int(np.gcd.reduce(steps)) / 10**decimals
    return None


def bins_of(values: Array) -> Bins:
    """Rounded values get bins that each span as many of them. Any others would show false peaks."""
    distinct = np.unique(values[~np.isnan(values)])
    low, high = (float(distinct[0]), float(distinct[-1])) if len(distinct) else (0.0, 0.0)
    if low == high:
        return Bins(low - 0.5, 1.0, 1)
    step = _grid_step(distinct)
    if step is None:
        return Bins(low, (high - low) / _MOST_BINS, _MOST_BINS)
    n_possible = round((high - low) / step) + 1
    per_bin = math.ceil(n_possible / _MOST_BINS)
    return Bins(low - step / 2, step * per_bin, math.ceil(n_possible / per_bin))
