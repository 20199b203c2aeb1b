"""Each clustered column's type: as given, as its file declares, or as its values suggest."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from factormix.core import Array
from factormix.registry import ModelSpec, Part
from factormix.registry.engine import EVERY_COLUMN, build_part

from .._blocks import NARROW, SMALL
from .._description import CLUSTERED, Description
from .._table import Table
from ._totals import has_gap

CONTINUOUS = Part("continuous")
FEW = 12
_FEW_WHOLE, _FEWEST_COUNTED, _MOST_AMOUNTS = 25, 20, 500
_MOSTLY = 0.9
_Guess = tuple[str, str]  # A type and its reason.


def like_counts(sample: Array) -> bool:
    """Mostly whole numbers, with a long upper tail in most columns. Estimated counts pass too.

    Ratings do not, even with an age beside them, since they share a top.
    """
    sample = sample[:: 1 + sample.size // SMALL]
    present = ~np.isnan(sample)
    seen = sample[present]
    if not np.any(seen > 0) or seen.min() < 0 or np.mean(seen[seen > 0] % 1 == 0) < 0.5:
        return False
    means = np.nansum(sample, axis=0) / np.maximum(present.sum(axis=0), 1)
    deviations = np.nan_to_num(sample - means) / (1 + seen.max())
    skews = np.sum(deviations * deviations * deviations, axis=0)
    tops = np.fmax.reduce(sample, axis=0)
    wide = sample.shape[1] > NARROW
    usual_top = np.nanmedian(tops)
    if not wide and usual_top <= FEW and np.mean(tops == usual_top) > 0.5:
        return False
    open_ended = np.mean(tops == seen.max()) < 0.2 and np.mean(tops > 1) > 0.1
    least = 4 if wide and open_ended and np.mean(seen == 0) > 0.5 else 20
    return bool(seen.max() > max(least, 10 * seen.mean()) and np.mean(skews >= 0) > 2 / 3)


def _sizes_matter(sample: Array) -> bool:
    """Whether whole numbers are amounts whose rows' totals fall into groups, as spending can.

    Sequencing and words give many columns, or mostly small numbers; their totals are accidents.
    """
    cells = sample[sample > 0]
    if sample.shape[1] > _MOST_AMOUNTS or np.mean(cells <= 3) > 0.25 or np.any(cells % 1):
        return False
    return has_gap(np.log1p(np.nansum(sample, axis=1)))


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


def _guess(values: Array, wide: bool) -> _Guess:
    levels, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    rows = counts.sum()
    few = len(levels) <= FEW and rows >= 3 * len(levels)
    if len(levels) > 1 and (few or _like_a_score(levels, counts)):
        return "ordinal", "few values, which repeat"
    for ordered in () if wide or len(levels) < 3 else (counts, counts[::-1]):
        if ordered[0] >= max(5, 0.01 * rows, 4 * ordered[1:6].mean()):
            return "censored", "its values pile up at one end"
    return CONTINUOUS.name, "numbers"


def _guesses(table: Table, places: list[int], may_count: bool) -> list[_Guess]:
    sample = table.sample if len(places) == len(table.columns) else table.sample[:, places]
    if may_count and table.totals is not None:
        return [("counts", "the rows' totals are given")] * len(places)
    if table.of_answers:
        return [_guess(column, False) for column in sample.T]
    if may_count and len(places) >= _FEWEST_COUNTED and like_counts(sample):
        if _sizes_matter(sample):
            return [("amounts", "whole numbers whose rows' totals form groups")] * len(places)
        return [("counts", "many columns of long-tailed whole numbers")] * len(places)
    wide = len(table.columns) > NARROW
    numbers = [(CONTINUOUS.name, "numbers")] * len(places)
    if wide and len(table.ids) * len(table.columns) > SMALL:
        return numbers  # Principal components take ratings as numbers anyway.
    guesses = [_guess(column, wide) for column in sample.T]
    sparse_measurements = wide and 2 * sum(name == "ordinal" for name, _ in guesses) < len(guesses)
    return numbers if sparse_measurements else guesses


def parts_of(types: Mapping[str, Any]) -> dict[str, Part]:
    return dict(ModelSpec(types=types).types)


def settled(table: Table, beneath: Mapping[str, Part]) -> list[Part | None]:
    """What the user said, over what the cells' own spelling says, over ``beneath``."""
    given = parts_of(table.types)
    parts = []
    for j, name in enumerate(table.columns):
        part = given.get(name) or given.get(EVERY_COLUMN) or beneath.get(name)
        part = part or (Part("censored") if j in table.sides else beneath.get(EVERY_COLUMN))
        parts.append(part)
    return parts


def any_counted(parts: list[Any]) -> bool:
    return any(build_part("observation", part).uses_depth for part in {*parts} - {None})


def _reason(table: Table, j: int, column: Description) -> str:
    if column.reason:
        return column.reason
    if table.types.keys() & {column.name, EVERY_COLUMN}:
        return "its type is given"
    return "it has cells such as <0.5" if j in table.sides else "its file says so"


def typed(table: Table) -> list[Description]:
    """The clustered columns' descriptions, with the types that the default model gives them."""
    parts = settled(table, parts_of(table.hints))
    places = [j for j, part in enumerate(parts) if part is None]
    may_count = not table.reading.log1p and not any_counted(parts)
    guesses = dict(zip(places, _guesses(table, places, may_count) if places else (), strict=True))
    named = {name: Part(name) for name, _ in {*guesses.values()}}
    described = []
    for j, column in enumerate(
        described_column
        for described_column in table.descriptions
        if described_column.role == CLUSTERED
    ):
        part = parts[j]
        reason = guesses[j][1] if j in guesses else _reason(table, j, column)
        described.append(attrs.evolve(column, type=part or named[guesses[j][0]], reason=reason))
    return described
