"""Looking over the values: what is refused, and what is clustered but may not be meant."""

import itertools
import re
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from factormix.core import Array, FactormixError
from factormix.core.engine import listed

from .._blocks import Blocks
from .._names import is_limit_name, is_summary_name, spell
from .._source import Source
from ._scan import Scan

LARGEST = 1e150  # Squares of larger values overflow.
_NEAR_THE_MEAN = 0.02  # In standard deviations.
_DAY = re.compile(r"\d{4}(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_STATISTIC = re.compile(
    r"(?i)s\.?[de]\.?m?|r?sd ?%?|cv ?%?|min(imum)?|max(imum)?|n|count|range|\d\d%"
)


def finished(values: Any, limits: Array, names: Sequence[str], source: Source, log1p: bool) -> Any:
    """The values, once they are known to be finite, and logged if that was asked for."""
    low, high = limits
    for j in np.flatnonzero(np.fmax(-low, high) > LARGEST)[:1]:
        cells = _column(values, j)
        i = int(np.nanargmax(np.abs(cells)))
        raise FactormixError(
            f"Column {names[j]!r} has {cells[i]} in {source.place(i)}. Values must be finite "
            f"and under {LARGEST:g}: mend it, or leave the cell empty."
        )
    if not log1p:
        return values
    for j in np.flatnonzero(low < 0)[:1]:
        raise FactormixError(
            f"log1p is for counts, but column {names[j]!r} has {low[j]:g}. Leave out --log1p."
        )
    return (
        attrs.evolve(values, log1p=True)
        if isinstance(values, Blocks)
        else np.log1p(values, out=values)
    )


def _is_no_thing(name: str) -> bool:
    return is_summary_name(name) or is_limit_name(name)


def refuse_named_summaries(ids: Array, source: Source) -> None:
    """Rows at the foot, or the head, that bear a statistic's name."""
    for rows in (range(len(ids) - 1, -1, -1), range(len(ids))):
        run = list(
            itertools.takewhile(
                lambda i: _is_no_thing(ids[i]) or _STATISTIC.fullmatch(ids[i]), rows
            )
        )
        if any(_is_no_thing(ids[i]) for i in run) or (len(run) > 1 and len(run) < len(ids) - 1):
            raise FactormixError(
                f"{source.place(min(run)).capitalize()} is a summary row "
                f"({listed(ids[sorted(run)])}), not a thing to cluster. Delete it, or rename it if "
                "it is one."
            )


def _ends_in_means(values: Any) -> bool:
    """Unless the row above is just like it, as where several were filled in."""
    if isinstance(values, Blocks) or len(values) <= 8 or values.shape[1] < 4:
        return False
    cells = np.ma.masked_invalid(values[:, :50])
    errors = np.abs(cells[-1] - cells[:-1].mean(axis=0))
    are_near = np.ma.filled(errors < _NEAR_THE_MEAN * cells[:-1].std(axis=0), False)
    return bool(are_near.all()) and not np.allclose(cells[-1], cells[-2])


def refuse_summaries(values: Any, scanned: Scan, ids: Array, source: Source) -> None:
    """Those that are named so, and a last row that is the sum or the mean of the others."""
    refuse_named_summaries(ids, source)
    if _ends_in_means(values):
        raise FactormixError(
            f"{source.place(len(ids) - 1).capitalize()} is a summary row: the mean of those above. "
            "Delete it. If its gaps were filled with those means, empty them again."
        )
    last = scanned.sums[-1]
    others = scanned.sums[:-1].sum()
    if len(ids) > 8 and values.shape[1] > 1 and np.isclose(last, others, rtol=1e-3, atol=0):
        cells = (
            values.only(np.arange(values.shape[1])[:50]).whole()
            if isinstance(values, Blocks)
            else values[:, :50]
        )
        sums = np.nansum(cells[:-1], axis=0)
        if np.all(sums != 0) and np.allclose(cells[-1], sums, rtol=1e-4, atol=0):
            raise FactormixError(
                f"{source.place(len(ids) - 1).capitalize()} is a summary row: the sum of those "
                "above. Delete it."
            )


def _column(values: Any, j: int) -> Array:
    return values.only(np.array([j])).whole()[:, 0] if isinstance(values, Blocks) else values[:, j]


def oddities(
    values: Any, scanned: Scan, names: Sequence[str], source: Source, *, of_visits: bool = False
) -> list[str]:
    """What will be clustered as it is, though it may not be what the user meant."""
    notes = []
    sample = scanned.sample[:: 1 + scanned.sample.size // 500_000]
    if not of_visits and (blank := np.flatnonzero(scanned.blank).tolist()):
        notes.append(
            f"{len(blank)} row(s) have no values, so their clusters are guesses: the first is "
            f"{source.place(blank[0])}."
        )
    ordered = np.sort(sample, axis=0)
    last = np.maximum(np.count_nonzero(~np.isnan(sample), axis=0) - 1, 0)
    trimmed = np.minimum(1 + last // 100, last // 2)
    low, high = (ordered[place, np.arange(len(names))] for place in (trimmed, last - trimmed))
    reach = np.fmax(scanned.limits[1] - high, low - scanned.limits[0])
    for j in np.flatnonzero((high > low) & (low != 0) & (reach > 100 * (high - low)))[:3].tolist():
        cells = _column(values, j)
        i = int(np.nanargmax(np.abs(cells - low[j])))
        notes.append(
            f"Column {names[j]!r} has an extreme value, {cells[i]:g} in {source.place(i)}, "
            "that swamps its spread. If it is a mistake or a code for missing, empty that cell."
        )
    for j in np.flatnonzero((scanned.limits[0] > 19e6) & (scanned.limits[1] < 21e6)).tolist():
        if all(_DAY.fullmatch(spell(cell)) for cell in sample[:50, j] if cell == cell):
            notes.append(f"Column {names[j]!r} looks like dates but is clustered. Use --ignore.")
    first = scanned.sample[:, 0]
    if len(first) >= 20 and np.all(np.diff(first) > 0) and not np.any(first % 1):
        notes.append(
            f"Column {names[0]!r} rises like an id but is clustered. If it is one, use --id."
        )
    return notes


def refuse_tiny(limits: Array, names: Sequence[str]) -> None:
    for j in np.flatnonzero(limits[1] - limits[0] < 1e3 / LARGEST)[:1]:
        raise FactormixError(
            f"Column {names[j]!r} varies by less than {1e3 / LARGEST:g}. Rescale it."
        )
