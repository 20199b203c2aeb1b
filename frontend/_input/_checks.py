"""Looking over the values: what is refused, and what is clustered but may not be meant."""

import hashlib
import itertools
import re
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from factormix.core import Array, FactormixError
from factormix.core.engine import listed

from ._blocks import Blocks, is_sparse
from ._columns import is_summary_name
from ._source import Source

LARGEST = 1e150  # Squares of larger values overflow.
_STATISTIC = re.compile(
    r"(?i)s\.?[de]\.?m?|r?sd ?%?|cv ?%?|min(imum)?|max(imum)?|n|count|range|\d\d%"
)
_CODES = [9, 77, 88, 97, 98, 99, 777, 888, 997, 998, 999, 9998, 9999, 99999, 999999, 99.9, 999.9]
_CODES = [*_CODES, 9999.9, 99.99, 999.99, 999.25]


@attrs.frozen(eq=False)
class Scan:
    """Each column's least and greatest value, the missing cells, and for blocks a digest."""

    limits: Array
    gaps: Array
    digest: str = ""


def _scan_block(values: Any) -> tuple[Array, Array, bytes]:
    if not is_sparse(values):
        limits = np.array([np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)])
        return limits, np.isnan(values).sum(axis=0), np.nansum(values, axis=1).tobytes()
    n, p = values.shape
    stored, gaps = np.bincount(values.indices, minlength=p), np.isnan(values.data)
    limits = np.where(stored < n, 0, np.full((2, p), np.nan)).astype(values.dtype)
    np.fmin.at(limits[0], values.indices, values.data)
    np.fmax.at(limits[1], values.indices, values.data)
    return (
        limits,
        np.bincount(values.indices[gaps], minlength=p),
        (values @ np.cos(range(p))).tobytes(),
    )


def scan(values: Array | Blocks) -> Scan:
    if not isinstance(values, Blocks):
        return Scan(*_scan_block(values)[:2])
    limits, gaps, digest = np.full((2, values.shape[1]), np.nan), 0, hashlib.sha256()
    for own, missing, mark in values.map(lambda _: _scan_block, "Reading"):
        limits, gaps = (
            np.array([np.fmin(limits[0], own[0]), np.fmax(limits[1], own[1])]),
            gaps + missing,
        )
        digest.update(mark + own.tobytes())
    return Scan(limits, np.asarray(gaps), digest.hexdigest())


def finished(values: Any, limits: Array, names: Sequence[str], source: Source, log1p: bool) -> Any:
    """The values, once they are known to be finite, and logged if that was asked for."""
    low, high = limits
    for j in np.flatnonzero(np.fmax(-low, high) > LARGEST)[:1]:
        cells = (
            values.only(np.array([j])).whole()[:, 0] if isinstance(values, Blocks) else values[:, j]
        )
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


def refuse_summaries(values: Array, ids: Array, source: Source) -> None:
    """Rows at the foot, or the head, that bear a statistic's name; or a last row that is one."""
    for rows in (range(len(ids) - 1, -1, -1), range(len(ids))):
        run = list(
            itertools.takewhile(
                lambda i: is_summary_name(ids[i]) or _STATISTIC.fullmatch(ids[i]), rows
            )
        )
        if any(is_summary_name(ids[i]) for i in run) or (len(run) > 1 and len(run) < len(ids) - 1):
            raise FactormixError(
                f"{source.place(min(run)).capitalize()} is a summary row "
                f"({listed(ids[sorted(run)])}), not a thing to cluster. Delete it, or rename it if "
                "it is one."
            )
    if len(ids) > 8 and values.shape[1] > 1 and np.isfinite(values[-1]).all():
        sums = np.nansum(values[:-1, :50], axis=0)
        if np.all(sums != 0) and np.allclose(values[-1, :50], sums, rtol=1e-4, atol=0):
            raise FactormixError(
                f"{source.place(len(ids) - 1).capitalize()} is a summary row: the sum of those "
                "above. Delete it."
            )


def _likely_code(column: Array, limits: Array) -> float | None:
    """A conventional code that lies well outside all the column's other values."""
    for end in limits[::-1] if limits[1] > -limits[0] else limits:
        if np.isclose(abs(end), _CODES, rtol=1e-6).any() or end in (-1, -7, -8):
            rest = column[(column != end) & ~np.isnan(column)]
            rest = rest[
                ~(
                    np.isin(np.abs(rest), _CODES)
                    & (np.abs(rest - end) < 0.25 * abs(end))
                    & (abs(end) > 9)
                )
            ]
            if len(np.unique(rest)) > 1 and len(rest) > len(column) / 4:
                gap = np.abs(rest - end).min()
                ratings = abs(end) < 10 and rest.max() <= 7 and not np.any(rest % 1)
                if gap > np.ptp(rest) or (ratings and gap >= (3 if end > 0 else 2)):
                    return float(end)
    return None


def code_doubts(values: Array, limits: Array, names: Sequence[str]) -> list[str]:
    codes: dict[float, list[str]] = {}
    suspects = np.isin(np.abs(limits).round(2), [*_CODES, 7, 8]).any(axis=0) | (limits[0] == -1)
    for j in np.flatnonzero(suspects).tolist():
        if (code := _likely_code(values[:, j], limits[:, j])) is not None:
            codes.setdefault(code, []).append(names[j])
    # Among thousands of sparse counts, some column ends in a 9 by chance.
    codes = {code: own for code, own in codes.items() if code < 0 or len(own) > len(names) / 50}
    if not codes:
        return []
    spelt = " ".join(f"{code:g}" for code in codes)
    where = listed(dict.fromkeys(name for own in codes.values() for name in own))
    return [
        f"{spelt.replace(' ', ', ')} in {where} is likely a code for missing, and is clustered as "
        f"a value. If it is a code, add --missing {spelt}."
    ]


def remark(values: Array, limits: Array, names: Sequence[str], source: Source) -> None:
    """Note what will be clustered as it is, though it may not be what the user meant."""
    notes, sample = source.notes, values[:: 1 + values.size // 500_000]
    if blank := np.flatnonzero(np.isnan(values).all(axis=1)).tolist():
        notes.append(
            f"{len(blank)} row(s) have no values, so their clusters are guesses: the first is "
            f"{source.place(blank[0])}."
        )
    ordered = np.sort(sample, axis=0)
    last = np.maximum(np.count_nonzero(~np.isnan(sample), axis=0) - 1, 0)
    trimmed = np.minimum(1 + last // 100, last // 2)
    low, high = (ordered[place, np.arange(len(names))] for place in (trimmed, last - trimmed))
    reach = np.fmax(limits[1] - high, low - limits[0])
    for j in np.flatnonzero((high > low) & (low != 0) & (reach > 100 * (high - low)))[:3]:
        i = int(np.nanargmax(np.abs(values[:, j] - low[j])))
        notes.append(
            f"Column {names[j]!r} has an extreme value, {values[i, j]:g} in {source.place(i)}, "
            "that swamps its spread. If it is a mistake or a code for missing, empty that cell."
        )
    first = values[:, 0]
    if len(first) >= 20 and np.all(np.diff(first) > 0) and not np.any(first % 1):
        notes.append(
            f"Column {names[0]!r} rises like an id but is clustered. If it is one, use --id."
        )
