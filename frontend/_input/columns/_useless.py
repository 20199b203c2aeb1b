"""Columns that seem to say nothing: empty, constant or copies. Tick boxes only seem so."""

from collections.abc import Sequence

import numpy as np

from factormix.core import Array
from factormix.core.engine import listed

from .._description import ASIDE, Description
from .._names import shortened
from ._scan import Scan

_SOME = 0.05  # Of the rows.
_MOST_OPTIONS = 100


def tick_boxes(scanned: Scan, worded: Array) -> list[int]:
    """Columns that hold one answer or nothing.

    A small whole number counts as an answer only if two columns are plainly of that kind, for a
    measurement too may have been seen just once or twice.
    """
    low, high = scanned.limits
    share = scanned.gaps / len(scanned.sums)
    lone = (low == high) & (share > 0) & (len(scanned.sums) - scanned.gaps > 1)
    plain = lone & (share >= _SOME) & (share <= 1 - _SOME)
    with np.errstate(invalid="ignore"):
        numbered = ~worded & (low % 1 == 0) & (low > 0) & (low <= _MOST_OPTIONS)
    boxes = lone & worded if np.any(plain & worded) else np.zeros(len(lone), bool)
    if np.count_nonzero(plain & numbered) > max(1, len(lone) / 100):
        boxes |= lone & numbered
    return np.flatnonzero(boxes).tolist()


def set_aside_useless(
    columns: Sequence[Description], scanned: Scan, notes: list[str], *, copies: bool
) -> Array:
    """Which columns are left. Each of the others is named in a note."""
    firsts: dict[object, str] = {}
    named: dict[str, list[str]] = {"have no values": [], "are constant": [], "repeat another": []}
    for column, low, high, mark in zip(
        columns, *scanned.limits.tolist(), scanned.marks.tolist(), strict=True
    ):
        cells = mark, *(column.levels or ())
        if low != low:
            column.settle(ASIDE, "it has no values")
            named["have no values"].append(shortened(column.name))
        elif low == high:
            column.settle(ASIDE, "it is constant")
            named["are constant"].append(shortened(column.name))
        elif copies and firsts.setdefault(cells, column.name) != column.name:
            column.settle(ASIDE, f"it repeats {firsts[cells]}")
            named["repeat another"].append(
                f"{shortened(column.name)} (= {shortened(firsts[cells])})"
            )
    for what, names in named.items():
        if names:
            notes.append(f"Set aside {len(names)} column(s) that {what}: {listed(names, 20)}.")
    return np.array([column.role != ASIDE for column in columns], bool)
