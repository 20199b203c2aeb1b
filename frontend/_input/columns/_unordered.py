"""Whole numbers that may only be codes for categories, and so have no order.

The other columns are the witness. Along the line on which a column's levels differ most, levels
that have an order rise or fall with it.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from factormix.core import Array
from factormix.core.partitions import group_sums, spaced

from .._description import Remark
from ._counts import FEW

_MOST_ROWS, _ROWS_A_LEVEL = 2000, 10
_BATTERY = 3  # So many columns with one highest answer are ratings on one scale.
_CLEAR = 8  # A chi-square beyond its degrees of freedom.
_SLIGHT = 0.01  # Of the variance within levels.
_ADVICE = "If they are codes for categories, use --types '{column}=categorical'."
_BELIED = Remark(
    "the numbers were taken to have an order, but the other columns suggest none", _ADVICE
)
_UNTESTED = Remark(
    "the numbers were taken to have an order, which the data cannot confirm", _ADVICE
)


def _levels(column: Array) -> Array | None:
    """If it has a few whole numbers. Two have no order to get wrong."""
    seen = column[~np.isnan(column)]
    levels = np.unique(seen)
    are_few = 2 < len(levels) <= min(FEW, len(seen) / _ROWS_A_LEVEL)
    return levels if are_few and not np.any(levels % 1) else None


def _standardised(values: Array) -> Array:
    cells = np.ma.masked_invalid(values)
    return np.ma.filled((cells - cells.mean(axis=0)) / cells.std(axis=0), 0)


def _is_in_order(codes: Array, others: Array) -> bool | None:
    """None if the ``others`` differ between the levels little more than by chance."""
    from scipy.optimize import isotonic_regression

    if not others.any():
        return None
    places, sizes = np.unique(codes, return_inverse=True, return_counts=True)[1:]
    centred = others - others.mean(axis=0)
    centres = group_sums(centred, places) / sizes[:, None]
    line = np.linalg.svd(centres * np.sqrt(sizes)[:, None], full_matrices=False)[2][0]
    means = centres @ line
    within = np.var(centred @ line - means[places])
    by_chance = (np.sqrt(len(sizes) - 1) + np.sqrt(others.shape[1])) ** 2
    if sizes @ means**2 <= 2 * by_chance * within:
        return None
    steady = (isotonic_regression(means, weights=sizes, increasing=up).x for up in (True, False))
    misfit = min(sizes @ (means - fitted) ** 2 for fitted in steady)
    return bool(misfit <= within * max(len(sizes) + _CLEAR, _SLIGHT * len(codes)))


def order_remarks(sample: Array, among: Sequence[int]) -> dict[int, Remark]:
    """For those of these places whose order the other columns belie.

    Where those say nothing, a column is in doubt if it runs 1, 2, 3 and is not one of a battery.
    """
    sample = sample[spaced(len(sample), _MOST_ROWS)]
    few = {
        j: levels for j, column in enumerate(sample.T) if (levels := _levels(column)) is not None
    }
    highest = Counter(levels[-1] for levels in few.values())
    candidates = [j for j in among if j in few]
    standardised = _standardised(sample) if candidates else sample
    remarks = {}
    for j in candidates:
        seen = ~np.isnan(sample[:, j])
        is_in_order = _is_in_order(sample[seen, j], np.delete(standardised[seen], j, axis=1))
        is_numbered = few[j][0] == 1 and few[j][-1] == len(few[j])
        is_of_battery = highest[few[j][-1]] >= _BATTERY
        if is_in_order is False:
            remarks[j] = _BELIED
        elif is_in_order is None and is_numbered and not is_of_battery:
            remarks[j] = _UNTESTED
    return remarks
