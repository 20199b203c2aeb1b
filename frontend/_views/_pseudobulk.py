"""Sums of counts for each sample and cluster, with the sheet that describes them."""

import functools
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from factormix._input import Outcomes
from factormix._results import Answer, Workings, summed_counts
from factormix.core import Array, FactormixError
from factormix.core.engine import listed, warn

from ._conditions import held_conditions
from ._numbers import title
from ._section import Section
from ._study import Factor, Study, left_out
from ._tables import Columns, cluster_index, data_frame, with_classes

if TYPE_CHECKING:
    import pandas as pd

_UNSAFE = re.compile(r"[^A-Za-z0-9_.]+")
_SAMPLES_SHOWN = 24
_MOST_UNASKED = 10_000_000  # Sums that the results hold, though nobody asked for them.


@attrs.frozen(eq=False)
class Pseudobulk:
    """(genes, sums) ``counts``, and a ``sheet`` with a line for each sum, under its ``name``."""

    counts: Array
    genes: list[str]
    sheet: Columns
    notes: list[str]

    @property
    def table(self) -> Columns:
        """The counts, after a first column of genes."""
        sums = dict(zip(self.sheet["name"], self.counts.T, strict=True))
        return {"gene": np.array(self.genes, object), **sums}


def _distinct(names: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """A name that is taken gets a number, as from R's ``make.unique``."""
    used = set(taken)
    distinct = []
    for name in names:
        free, number = name, 0
        while free in used:
            number += 1
            free = f"{name}.{number}"
        used.add(free)
        distinct.append(free)
    return distinct


def _for_r(name: str) -> str:
    """One that ``read.csv`` leaves as it is in a heading."""
    safe = _UNSAFE.sub("_", name)
    return safe if safe[0].isalpha() else f"X{safe}"


def _names_in(samples: object, n_rows: int) -> list[str]:
    """Empty if they are values."""
    if isinstance(samples, str):
        return [samples]
    if not isinstance(samples, list | tuple) or len(samples) == n_rows:
        return []
    are_names = all(isinstance(name, str) for name in samples) and len({*samples}) == len(samples)
    return list(samples) if are_names else []


def _keys(study: Study, samples: object) -> tuple[list[Factor], Outcomes]:
    """The columns that make a sample together, and all others."""
    if samples is None:
        if not (own := study.own_samples):
            raise FactormixError(
                "Say which sample each row is from, as in pseudobulk('donor', frame), or with "
                "--samples."
            )
        return [own], study.read()
    if hasattr(samples, "columns"):
        ids = {key.heading for key in study.table.keys}
        headings = [str(name) for name in samples.columns if name not in ids]
        keys, matched = _keys(Study(study.table, samples, {}), headings)
        others = study.read()
        return keys, attrs.evolve(others, notes=matched.notes + others.notes, absent=matched.absent)
    givens: Sequence[object] = _names_in(samples, len(study.table.ids)) or [samples]
    outcomes = study.read((), givens[0])
    first = study.samples(givens[0], outcomes)
    return [first, *(study.grouping(given, "sample", outcomes) for given in givens[1:])], outcomes


def _described(
    sheet: Columns, columns: Iterable[Factor], samples: Factor, places: Array
) -> Columns:
    """With each column's value in the samples at these places."""
    sheet = dict(sheet)
    for column in columns:
        words = np.array([*column.levels, ""], object)[column.of_each(samples)[places]]
        if column.name in sheet and np.array_equal(words, sheet[column.name]):
            continue
        (name,) = _distinct([column.name], sheet)
        sheet[name] = words
        if column.is_numeric:
            sheet[name] = np.where(words == "", np.nan, words).astype(float)
    return sheet


def pseudobulk_of(fit: Answer, data: object, options: Mapping[str, Any]) -> Pseudobulk:
    """The ``options`` are ``samples``, and how to read the data."""
    reading = {name: value for name, value in options.items() if value is not None}
    given = reading.pop("samples", None)
    run = Workings(fit).run
    study = Study(run.table, data, reading)
    keys, outcomes = _keys(study, given)
    samples = functools.reduce(Factor.crossed, keys)
    if not samples.seen.any():
        raise FactormixError(f"No row has a {samples.name!r}. Give a column that names samples.")
    samples = samples.among(samples.seen)
    clusters = Factor("cluster", fit.labels, fit.names)
    groups = samples.crossed(clusters)
    summed = summed_counts(run, groups.codes)

    used = np.flatnonzero(summed.counts.any(axis=1))
    places = samples.of_each(groups)[used]
    sheet = {
        "name": np.array(_distinct(_for_r(groups.levels[g]) for g in used), object),
        "sample": np.array(_distinct(samples.levels), object)[places],
        "cluster": clusters.of_each(groups)[used],
    }
    sheet = with_classes(fit, sheet) | {"rows": np.bincount(groups.codes[groups.seen])[used]}
    columns = {key.name: key for key in keys}
    columns |= {n: c for n, c in (study.held | study.columns(outcomes)).items() if n not in columns}
    constant = [column for column in columns.values() if column.is_constant_within(samples)]
    sheet = _described(sheet, constant, samples, places)

    notes = [*outcomes.notes, *left_out(~outcomes.absent, *keys), *summed.notes]
    varying = [c.name for c in columns.values() if c not in constant and not c.is_numeric]
    if varying:
        apart = [*(repr(key.name) for key in keys), repr(varying[0])]
        notes.append(
            f"The levels of {listed(map(repr, varying))} are summed together within a sample. To "
            f"keep a condition apart, run pseudobulk with these as its samples: {listed(apart)}."
        )
    if n_empty := len(samples.levels) * fit.n_clusters - len(used):
        notes.append(f"{n_empty:,} pair(s) of a sample and a cluster have no counts, so no column.")
    return Pseudobulk(summed.counts[used].T, summed.columns, sheet, notes)


def pseudobulk(
    fit: Answer, samples: Any = None, frame: Any = None, *, sheet: bool = False, **reading: Any
) -> "pd.DataFrame | tuple[pd.DataFrame, pd.DataFrame]":
    import pandas as pd

    result = pseudobulk_of(fit, frame, {"samples": samples, **reading})
    for note in result.notes:
        warn(note)
    genes = pd.Index(result.genes, name="gene")
    if sheet:
        lines = data_frame(result.sheet).set_index("name")
        return pd.DataFrame(result.counts, genes, lines.index), lines
    clusters = cluster_index(fit)[result.sheet["cluster"]]
    pairs = pd.MultiIndex.from_arrays(
        [result.sheet["sample"], clusters], names=["sample", "cluster"]
    )
    return pd.DataFrame(result.counts, genes, pairs)


def _sizes(fit: Answer, sheet: Columns) -> list[list[str]]:
    """Each sample's rows in each cluster."""
    rows = {sample: ["0"] * fit.n_clusters for sample in sheet["sample"]}
    for sample, k, count in zip(sheet["sample"], sheet["cluster"], sheet["rows"], strict=True):
        rows[sample][k] = f"{count:,}"
    heading = ["", *(f"cluster {title(k, name)}" for k, name in enumerate(fit.names))]
    return [heading, *([sample, *counts] for sample, counts in rows.items())]


def _own_sums(fit: Answer, samples: Factor, study: Study) -> Pseudobulk:
    """A sample that has rows in several conditions is summed apart in each."""
    conditions = (study.held[name] for name in held_conditions(fit))
    keys = [samples, *(one for one in conditions if not one.is_constant_within(samples))]
    n_samples = len(functools.reduce(Factor.crossed, keys).levels)
    if (n_sums := n_samples * fit.n_clusters * len(fit.columns)) > _MOST_UNASKED:
        raise FactormixError(f"They would be {n_sums:,} numbers. Ask for them with pseudobulk.")
    return pseudobulk_of(fit, None, {"samples": [key.name for key in keys]})


def sections(fit: Answer) -> list[Section]:
    """For a fit that has counts and samples."""
    workings = Workings(fit)
    if not workings.run.has_rows or not workings.coding.each("uses_depth").any():
        return []
    study = Study(workings.table, None, {})
    if study.own_samples is None:
        return []
    try:
        sums = _own_sums(fit, study.own_samples, study)
    except FactormixError as error:
        return [Section.lacking("pseudobulk", "The counts are not summed by sample", error)]
    heading, *rows = _sizes(fit, sums.sheet)
    summed = (
        "Each sample's counts are summed in each cluster, in pseudobulk.csv, for DESeq2 or edgeR"
    )
    sizes = "The rows in each of those sums"
    if len(rows) > _SAMPLES_SHOWN:
        sizes += f" (the first {_SAMPLES_SHOWN} of {len(rows):,} samples)"
    shown = [heading, *rows[:_SAMPLES_SHOWN]]
    return [
        Section("pseudobulk", sums.table, summed, [], is_printed=False),
        Section("pseudobulk-sheet", sums.sheet, sizes, shown, sums.notes, is_printed=False),
    ]
