"""Which observation part each column has: as given, or as its values suggest."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from factormix._input import NARROW, Blocks, Table, dense
from factormix.core import Array, FactormixError
from factormix.core.engine import listed
from factormix.registry import ModelSpec, Part
from factormix.registry.engine import EVERY_COLUMN, build_part

CONTINUOUS = Part("continuous")
_FEW, _FEW_WHOLE, _FEWEST_COUNTED = 12, 25, 20
_MOSTLY = 0.9


def glimpse(table: Table) -> Array:
    """Dense values of enough rows to judge the columns by."""
    if not isinstance(table.values, Blocks):
        return table.values[:: 1 + len(table.values) // 20_000]
    rows = min(len(table.ids), max(4_000_000 // len(table.columns), 50), 20_000)
    return dense(table.values.block(0, rows)).astype(float)


def like_counts(sample: Array) -> bool:
    """Whole numbers with a long upper tail in most columns; not ratings with an age beside them."""
    sample = sample[:: 1 + sample.size // 4_000_000]
    present = ~np.isnan(sample)
    seen = sample[present]
    if not seen.size or seen.min() < 0 or np.any(seen % 1):
        return False
    means = np.nansum(sample, axis=0) / np.maximum(present.sum(axis=0), 1)
    deviations = np.nan_to_num(sample - means) / (1 + seen.max())
    skews, tops = (
        np.sum(deviations * deviations * deviations, axis=0),
        np.fmax.reduce(sample, axis=0),
    )
    open_ended = np.mean(tops == seen.max()) < 0.2 and np.mean(tops > 1) > 0.1
    least = 4 if sample.shape[1] > NARROW and open_ended and np.mean(seen == 0) > 0.5 else 20
    return bool(seen.max() > max(least, 10 * seen.mean()) and np.mean(skews >= 0) > 2 / 3)


def _like_a_score(levels: Array, counts: Array) -> bool:
    """A few whole numbers; or an average of ratings, which piles up where they are all alike."""
    if counts.sum() < 10 * len(levels):
        return False
    if not np.any(levels % 1):
        return len(levels) <= _FEW_WHOLE
    top = counts.argmax()
    if top in (0, len(counts) - 1):
        return False
    spike = counts[top] > 2 * max(counts[top - 1], counts[top + 1])
    return bool(spike and np.sort(counts)[-_FEW_WHOLE:].sum() >= _MOSTLY * counts.sum())


def _guess(values: Array, wide: bool) -> str:
    levels, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    rows = counts.sum()
    few = len(levels) <= _FEW and rows >= 3 * len(levels)
    if len(levels) > 1 and (few or _like_a_score(levels, counts)):
        return "ordinal"
    for own in () if wide or len(levels) < 3 else (counts, counts[::-1]):
        if own[0] >= max(5, 0.01 * rows, 4 * own[1:6].mean()):
            return "censored"
    return CONTINUOUS.name


def _parts(types: Mapping[str, Any]) -> dict[str, Part]:
    return dict(ModelSpec(types=types).types)


def _compact(table: Table, parts: list[Part]) -> dict[str, Part]:
    """The commonest part, and the exceptions. Text is always named, so that a spec allows it."""
    usual, worded = Counter(parts).most_common(1)[0][0], set(table.worded)
    others = {n: p for n, p in zip(table.columns, parts, strict=True) if p != usual or n in worded}
    return others if usual == CONTINUOUS else {EVERY_COLUMN: usual} | others


def _settled(table: Table, beneath: Mapping[str, Part]) -> list[Part | None]:
    """What the user said, over what the cells' own spelling says, over ``beneath``."""
    given, found = _parts(table.types), []
    for j, name in enumerate(table.columns):
        part = given.get(name) or given.get(EVERY_COLUMN) or beneath.get(name)
        part = part or (Part("censored") if j in table.sides else beneath.get(EVERY_COLUMN))
        found.append(part)
    return found


def guess_types(table: Table) -> dict[str, Part]:
    """The default model's. A row's total, if there is one, says that the numbers are counts."""
    sample, wide = glimpse(table), len(table.columns) > NARROW
    parts, hints = _settled(table, _parts(table.hints)), {}
    open_ = [j for j, part in enumerate(parts) if part is None]
    if open_ and not table.reading.log1p and not _counted(parts):
        many = len(open_) >= _FEWEST_COUNTED
        if table.totals is not None or (many and like_counts(sample[:, open_])):
            hints = dict.fromkeys(open_, "counts")
    if not isinstance(table.values, Blocks) or not wide:
        hints = {j: hints.get(j) or _guess(sample[:, j], wide) for j in open_}
    if wide and 2 * sum(name == "ordinal" for name in hints.values()) < len(hints):
        hints = {j: name for j, name in hints.items() if name != "ordinal"}  # Sparse measurements.
    named = {name: Part(name) for name in {*hints.values(), CONTINUOUS.name}}
    return _compact(
        table, [part or named[hints.get(j, CONTINUOUS.name)] for j, part in enumerate(parts)]
    )


def _counted(parts: list[Any]) -> bool:
    return any(build_part("observation", part).uses_depth for part in {*parts} - {None})


def types_for(table: Table, spec: ModelSpec) -> dict[str, Part]:
    """A named model's: what was not given a type is a measurement, or with totals a count."""
    parts = _settled(table, dict(spec.types))
    counts = table.totals is not None and not _counted(parts)
    rest = Part("counts") if counts else CONTINUOUS
    settled = [part or rest for part in parts]
    if table.totals is not None and not _counted(settled):
        raise FactormixError("A total is for counts, and no column has that type. Leave it out.")
    if table.reading.log1p and _counted(settled):
        raise FactormixError(
            "Counts are modelled as they are. Leave out log1p, or their type and total."
        )
    return _compact(table, settled)


def describe_types(columns: list[str], parts: list[Part]) -> list[str]:
    """One line, unless all are measurements."""
    groups: dict[str, list[str]] = {}
    for name, part in zip(columns, parts, strict=True):
        groups.setdefault(part.name, []).append(name)
    if groups.keys() == {CONTINUOUS.name}:
        return []
    said = [f"{len(own):,} {kind} ({listed(own, 4)})" for kind, own in groups.items()]
    return [f"Columns' types: {'; '.join(said)}. --types overrules that."]


def gaussian_doubts(table: Table, parts: list[Part]) -> list[str]:
    """Where columns that are modelled as measurements plainly are not."""
    given = table.types.keys()
    plain = [j for j, p in enumerate(parts) if p == CONTINUOUS and table.columns[j] not in given]
    if not plain or EVERY_COLUMN in given:
        return []
    sample = glimpse(table)[:2000, plain]
    if not table.reading.log1p and like_counts(sample):
        return [
            "The data look like raw counts, which are far from Gaussian. Add --types counts, or "
            "--log1p."
        ]
    ordered = np.sort(sample, axis=0)
    levels, rows = (
        1 + np.sum(np.diff(ordered, axis=0) > 0, axis=0),
        np.sum(~np.isnan(sample), axis=0),
    )
    few = [table.columns[plain[j]] for j in np.flatnonzero((levels <= _FEW) & (rows >= 5 * levels))]
    if not few or (len(plain) > NARROW and 10 * len(few) < len(plain)):
        return []
    return [
        "These columns have few values, which a Gaussian model can take for clusters: "
        f"{listed(few)}. Make them ordinal with --types, or use the default model."
    ]
