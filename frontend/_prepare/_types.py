"""The columns' observation parts as a spec has them, and what a user should know of those."""

from collections import Counter

import numpy as np

from factormix._input import (
    CONTINUOUS,
    FEW,
    NARROW,
    Table,
    any_counted,
    like_counts,
    settled,
    typed,
)
from factormix.core import FactormixError
from factormix.core.engine import listed
from factormix.registry import ModelSpec, Part
from factormix.registry.engine import EVERY_COLUMN

TYPES_NOTE = "Of the columns, it read"
_IN_WORDS = {
    "continuous": "measurements",
    "ordinal": "ordered answers",
    "categorical": "categories",
    "censored": "measurements with a floor or a ceiling",
}
_OF_TOTALS = {
    "counts": "Counts are taken relative to their row's total, so a row's size makes no cluster. "
    "If it should, as with spending, use --types amounts.",
    "amounts": "Amounts keep their sizes. If a row's total is only an accident, as with "
    "sequencing, use --types counts.",
}


def _compact(table: Table, parts: list[Part]) -> dict[str, Part]:
    """The commonest part, and the exceptions. Text is always named, so that a spec allows it."""
    usual = Counter(parts).most_common(1)[0][0]
    worded = set(table.worded)
    others = {n: p for n, p in zip(table.columns, parts, strict=True) if p != usual or n in worded}
    return others if usual == CONTINUOUS else {EVERY_COLUMN: usual} | others


def guess_types(table: Table) -> dict[str, Part]:
    """The default model's."""
    return _compact(table, [column.type for column in typed(table)])


def types_for(table: Table, spec: ModelSpec) -> dict[str, Part]:
    """A named model's: what was not given a type is a measurement, or with totals a count."""
    parts = settled(table, dict(spec.types))
    counts = table.totals is not None and not any_counted(parts)
    rest = Part("counts") if counts else CONTINUOUS
    every = [part or rest for part in parts]
    if table.totals is not None and not any_counted(every):
        raise FactormixError("A total is for counts, and no column has that type. Leave it out.")
    if table.reading.log1p and any_counted(every):
        raise FactormixError(
            "Counts are modelled as they are. Leave out log1p, or their type and total."
        )
    return _compact(table, every)


def describe_types(columns: list[str], parts: list[Part]) -> list[str]:
    """Nothing, if all are measurements."""
    groups: dict[str, list[str]] = {}
    for name, part in zip(columns, parts, strict=True):
        groups.setdefault(part.name, []).append(name)
    if groups.keys() == {CONTINUOUS.name}:
        return []
    said = [
        f"{len(names):,} as {_IN_WORDS.get(kind, kind)} ({listed(names, 4)})"
        for kind, names in groups.items()
    ]
    line = f"{TYPES_NOTE} {'; '.join(said)}. --types overrules that."
    return [line, *(text for kind, text in _OF_TOTALS.items() if kind in groups)]


def category_doubts(table: Table, parts: list[Part]) -> list[str]:
    """Where a spec makes categories of what looks like a measurement."""
    if EVERY_COLUMN in table.types:
        return []
    places = [j for j, part in enumerate(parts) if part.name == "categorical"]
    unasked = [j for j in places if table.columns[j] not in table.types]
    many = [table.columns[j] for j in unasked if len(np.unique(table.sample[:, j])) > FEW + 1]
    if not many:
        return []
    return [
        f"Each of the many values of {listed(many)} is taken as a category of its own. For a "
        f"measurement, use --types '{many[0]}=continuous', or leave it out with --ignore."
    ]


def gaussian_doubts(table: Table, parts: list[Part]) -> list[str]:
    """Where columns that are modelled as measurements plainly are not."""
    given = table.types.keys()
    plain = [j for j, p in enumerate(parts) if p == CONTINUOUS and table.columns[j] not in given]
    if not plain or EVERY_COLUMN in given:
        return []
    sample = table.sample[:2000, plain]
    if not table.reading.log1p and like_counts(sample):
        return [
            "The data look like raw counts, which are far from Gaussian. Add --types counts, or "
            "--log1p."
        ]
    ordered = np.sort(sample, axis=0)
    levels = 1 + np.sum(np.diff(ordered, axis=0) > 0, axis=0)
    rows = np.sum(~np.isnan(sample), axis=0)
    few = [table.columns[plain[j]] for j in np.flatnonzero((levels <= FEW) & (rows >= 5 * levels))]
    if not few or (len(plain) > NARROW and 10 * len(few) < len(plain)):
        return []
    return [
        "These columns have few values, which a Gaussian model can take for clusters: "
        f"{listed(few)}. Make them ordinal with --types, or use the default model."
    ]
