"""Numbers that look like codes for a missing value, and advice that erases nothing else."""

import shlex
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from factormix.core import Array
from factormix.core.engine import listed
from factormix.registry.engine import EVERY_COLUMN

from .._blocks import NARROW
from .._table import Covariates
from ._counts import counted_columns
from ._kinds import any_counted, parts_of

_LARGE = np.array(
    [
        *(66, 77, 88, 96, 97, 98, 99, 777, 888, 996, 997, 998, 999),
        *(7777, 8888, 9997, 9998, 9999, 99999, 999999, 99.9, 999.9, 9999.9, 99.99, 999.99, 999.25),
    ]
)
_USUAL = np.array([*_LARGE, *-_LARGE, 7, 8, 9, -1, -2, -3, -7, -8, -9])
_WEAK = (66, 96, 7, 8, -2, -3)  # Codes only beside another, or in a column of ratings.
_TOP_RATING, _OFTEN = 7, 6
_MOST_NAMED, _SMALL_COUNT = 40, 100
_THIN_TAIL = 0.03  # Of the rows.


def _is_usual(values: Array) -> Array:
    return np.isclose(values[..., None], _USUAL, rtol=1e-6, atol=0).any(axis=-1)


def _without_far_code(levels: Array, sign: int) -> Array:
    """A code at the other end must not hide those at this one."""
    if len(levels) <= 3 or abs(levels[0]) <= 9 or not _is_usual(sign * levels[0]):
        return levels
    return levels[1:] if levels[1] - levels[0] > np.ptp(levels[1:]) else levels


def _stand_apart(codes: Array, rest: Array, gap: float, times: int) -> bool:
    if gap > np.ptp(rest) and not np.isin(codes, _WEAK).all():
        return True
    small = np.abs(codes).max() < 10 and np.abs(rest).max() <= _TOP_RATING
    if not small or np.any(rest % 1):
        return False
    # One value that is skipped may be chance, unless the scale is whole and the codes common.
    plain = len(rest) == np.ptp(rest) + 1 >= 4 and times >= _OFTEN and codes.max() == 9
    return gap >= (2 if plain or codes[0] < 0 else 3)


def _end_a_tail(codes: Array, rest: Array, column: Array) -> bool:
    """Whether they are a few weak codes above values that thin out from 0, as counts do."""
    if rest[0] != 0 or not np.isin(codes, (7, 8)).all():
        return False
    n_codes = np.count_nonzero(np.isin(column, codes))
    n_highest = np.count_nonzero(column == rest[-1])
    return bool(n_codes < _OFTEN and n_highest < _THIN_TAIL * len(column))


def _at_top(levels: Array, sign: int, column: Array) -> list[float]:
    """The most of the highest ``levels`` that are usual codes, far beyond all the others."""
    usual = int(np.cumprod(_is_usual(sign * levels[::-1][:4])).sum())
    for count in range(min(usual, len(levels) - 2), 0, -1):
        codes = sign * levels[-count:]
        rest = _without_far_code(levels[:-count], sign)
        if sign > 0 and _end_a_tail(codes, rest, column):
            continue
        others = np.count_nonzero(sign * column <= rest[-1])
        times = int(np.isin(column, codes).sum())
        if others > len(column) / 4 and _stand_apart(codes, rest, levels[-count] - rest[-1], times):
            return codes.tolist()
    return []


def likely_codes(column: Array) -> list[float]:
    levels = np.unique(column[~np.isnan(column)])
    return sorted(_at_top(levels, 1, column) + _at_top(-levels[::-1], -1, column))


def _flags(codes: dict[int, list[float]], names: Sequence[str], sample: Array) -> str:
    """For all columns at once, unless that would erase values of another."""
    every = sorted({code for of_column in codes.values() for code in of_column})
    holders = np.flatnonzero(np.isin(sample, every).any(axis=0)).tolist()
    if all({*sample[:, j]} & {*every} <= {*codes.get(j, ())} for j in holders):
        return " ".join(f"{code:g}" for code in every)
    return _flags_by_column(codes, names)


def _flags_by_column(codes: dict[int, list[float]], names: Sequence[str]) -> str:
    each = [
        f"{names[j]}={','.join(f'{code:g}' for code in of_column)}"
        for j, of_column in codes.items()
    ]
    return " ".join(map(shlex.quote, each[:_MOST_NAMED])) + " ..." * (len(each) > _MOST_NAMED)


def _without_counts(
    codes: dict[int, list[float]], sample: Array, names: Sequence[str], types: Mapping[str, Any]
) -> dict[int, list[float]]:
    """A count can be any small number, and of many counts some end in 999 by chance."""
    are_chance = len(names) > NARROW and len(codes) < len(names) / 20
    counted = counted_columns(sample, names) == "counts"
    parts = parts_of(types)
    for j in codes:
        counted[j] |= any_counted([parts.get(names[j]) or parts.get(EVERY_COLUMN)])

    def is_suspect(j: int, code: float) -> bool:
        return code < 0 or not (are_chance or (counted[j] and code < _SMALL_COUNT))

    suspects = {j: [code for code in codes[j] if is_suspect(j, code)] for j in codes}
    return {j: of_column for j, of_column in suspects.items() if of_column}


def _suspected(
    sample: Array, limits: Array, names: Sequence[str], types: Mapping[str, Any]
) -> dict[int, list[float]]:
    codes: dict[int, list[float]] = {}
    suspects = _is_usual(limits)
    if len(names) > NARROW and np.count_nonzero(sample) < sample.size / 2:
        suspects &= limits < 0  # A rare gene's few counts can be anything.
    for j in np.flatnonzero(suspects.any(axis=0)).tolist():
        if likely := likely_codes(np.append(sample[:, j], limits[:, j])):
            codes[j] = likely
    return codes and _without_counts(codes, sample, names, types)


def _doubt(codes: dict[int, list[float]], names: Sequence[str], flags: str) -> str:
    spelt = ", ".join(
        f"{code:g}" for code in sorted({c for of_column in codes.values() for c in of_column})
    )
    return (
        f"{spelt} in {listed(names[j] for j in codes)} is likely a code for missing, and is taken "
        f"as a value. If it is a code, add --missing {flags}."
    )


def code_doubts(
    sample: Array, limits: Array, names: Sequence[str], types: Mapping[str, Any]
) -> list[str]:
    """``limits`` are of all rows, and so show a code that the sample lacks.

    A column whose limits are NaN is passed over. ``types`` are those that were given.
    """
    codes = _suspected(sample, limits, names, types)
    return [_doubt(codes, names, _flags(codes, names, sample))] if codes else []


def beside_code_doubts(*sides: Covariates) -> list[str]:
    """Of columns that are not clustered. The advice goes by column, to spare those that are."""
    columns = {
        name: values
        for side in sides
        for name, values in zip(side.names, side.values.T, strict=True)
        if name not in side.levels
    }
    if not columns:
        return []
    names = list(columns)
    numbers = np.column_stack([*columns.values()])
    limits = np.array([np.fmin.reduce(numbers), np.fmax.reduce(numbers)])
    codes = _suspected(numbers, limits, names, {})
    return [_doubt(codes, names, _flags_by_column(codes, names))] if codes else []


def erased_doubts(head: Array, codes: Sequence[float], names: Sequence[str]) -> list[str]:
    """Where a code for every column lies among one column's ordinary values, and beyond others'."""
    doubts = []
    for code in codes:
        holders = np.flatnonzero((head == code).any(axis=0))
        cells = np.where(np.isin(head[:, holders], codes), np.nan, head[:, holders])
        low = np.fmin.reduce(cells, axis=0)
        high = np.fmax.reduce(cells, axis=0)
        among = (low - 1 <= code) & (code <= high + 1) if code else (low < 0) & (high > 0)
        if among.any() and not among.all():
            doubts.append(
                f"{code:g} is an ordinary value of {listed(names[j] for j in holders[among])}, but "
                "was taken as missing there too. Give codes by column, as in --missing "
                f"{shlex.quote(f'{names[holders[~among][0]]}={code:g}')}."
            )
    return doubts
