"""Text tables of genes, probes and variants, whose own columns and lines are no data."""

import csv
import functools
from collections.abc import Iterable, Iterator

import attrs
import numpy as np

from factormix.core import Array, FactormixError

from .._reading import Reading
from .._source import Source

_FEATURE_COUNTS = ["Geneid", "Chr", "Start", "End", "Strand", "Length"]
_PLINK = ["FID", "IID", "PAT", "MAT", "SEX", "PHENOTYPE"]


def _say_turn(source: Source, reading: Reading, what: str, rows: str) -> None:
    if not reading.transpose:
        source.notes.append(
            f"This is {what}. Its rows are {rows}. To cluster the samples, add --transpose."
        )


def as_genes(source: Source, reading: Reading) -> Source:
    """With what its program says of its columns, if it is such a table."""
    names = source.names
    if names[:6] == _FEATURE_COUNTS:
        _say_turn(source, reading, "featureCounts output", "genes")
        return attrs.evolve(
            source, id_column=0, aside=frozenset(range(1, 6)), types={"*": "counts"}
        )
    if [name.lstrip("#") for name in names[:6]] == _PLINK:
        return attrs.evolve(source, id_column=1, aside=frozenset([0, 2, 3, 4, 5]))
    if names[:1] == ["#OTU ID"]:
        _say_turn(source, reading, "a BIOM table", "taxa")
        lineage = names[-1].lower().replace(" ", "") in ("taxonomy", "consensuslineage")
        return attrs.evolve(source, id_column=0, aside=frozenset([len(names) - 1] * lineage))
    return source


class Gct:
    """GenePattern's GCT: a version, the sizes, and a table.

    From version 1.3 on, any number of columns describe the rows, and some rows the samples.
    """

    separator = "\t"

    def __init__(self) -> None:
        self._described = 1
        self._traits: dict[str, list[str]] = {}

    def table(self, lines: Iterable[str]) -> Iterator[str]:
        """The other lines are left blank, so that all keep their numbers."""
        traits = 0
        for number, line in enumerate(lines):
            if number == 1:
                self._described, traits = [*map(int, line.split()[2:]), 1, 0][:2]
            is_trait = 2 < number <= 2 + traits
            if is_trait:
                cells = line.rstrip("\r\n").split("\t")
                self._traits[cells[0]] = cells
            yield "\n" if number < 2 or is_trait else line

    def finish(self, source: Source, reading: Reading) -> Source:
        if self._traits:  # Those were its only empty rows.
            source.notes[:] = [note for note in source.notes if "empty row" not in note]
        _say_turn(source, reading, "a GCT file", "genes")
        across = {
            name: functools.partial(np.array, values, object)
            for name, values in self._traits.items()
        }
        aside = frozenset(range(1, 1 + self._described))
        return attrs.evolve(source, id_column=0, aside=aside, across=across)


class SeriesMatrix:
    """A GEO series matrix: a table among lines that start with ``!`` and describe its samples."""

    separator = "\t"

    def __init__(self) -> None:
        self._traits: dict[str, dict[int, str]] = {}

    def table(self, lines: Iterable[str]) -> Iterator[str]:
        """The other lines are left blank, so that all keep their numbers."""
        for line in lines:
            if line.startswith(("!Sample_title", "!Sample_characteristics", "!Sample_source_name")):
                key, *cells = next(csv.reader([line], delimiter="\t"))
                for j, cell in enumerate(cells, 1):
                    trait, colon, value = cell.partition(": ")
                    named = colon and "characteristics" in key
                    by_sample = self._traits.setdefault(
                        trait if named else key.removeprefix("!Sample_"), {}
                    )
                    by_sample[j] = value if named else cell
            yield "\n" if line.startswith("!") else line

    def finish(self, source: Source, reading: Reading) -> Source:
        def cells(by_place: dict[int, str]) -> Array:
            return np.array([by_place.get(j, "") for j in range(len(source.names))], object)

        if not source.n_rows:
            raise FactormixError(
                "This GEO file holds no values, only its samples' descriptions, as is usual for "
                "sequencing. Download the counts from the series' supplementary files."
            )
        _say_turn(source, reading, "a GEO series matrix", "probes")
        across = {
            name: functools.partial(cells, by_sample) for name, by_sample in self._traits.items()
        }
        return attrs.evolve(source, across=across)


def wrapping_of(top: str) -> Gct | SeriesMatrix | None:
    """By a file's first line."""
    if top.strip() in ("#1.2", "#1.3"):
        return Gct()
    return SeriesMatrix() if top.startswith("!Series_") else None
