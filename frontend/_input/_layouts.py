"""Text tables that one program writes, whose own columns and lines are no data."""

import csv
import functools
from collections.abc import Iterable, Iterator

import attrs
import numpy as np

from factormix.core import Array

from ._source import Reading, Source

_FEATURE_COUNTS = ["Geneid", "Chr", "Start", "End", "Strand", "Length"]
_QUALTRICS = frozenset(
    """StartDate EndDate Status IPAddress Progress Finished RecordedDate RecipientLastName
    RecipientFirstName RecipientEmail ExternalReference LocationLatitude LocationLongitude
    LocationAccuracy DistributionChannel UserLanguage Q_RecaptchaScore""".split()  # noqa: SIM905
) | {"Duration (in seconds)"}
_OLD_QUALTRICS = frozenset(f"V{number}" for number in range(2, 11))
_TURN = "Its rows are {}. To cluster the samples, add --transpose."


def with_known_layout(source: Source, reading: Reading) -> Source:
    names = source.names
    if names[:6] == _FEATURE_COUNTS:
        source.notes.extend(
            ["This is featureCounts output. " + _TURN.format("genes")] * (not reading.transpose)
        )
        return attrs.evolve(source, aside=frozenset(names[1:6]), types={"*": "counts"})
    if "ResponseId" in names and len(_QUALTRICS & {*names}) > 2:
        return attrs.evolve(source, aside=_QUALTRICS)
    if names[:1] == ["V1"] and "LocationAccuracy" in names:
        return attrs.evolve(source, aside=_QUALTRICS | _OLD_QUALTRICS)
    return source


class SeriesMatrix:
    """A GEO series matrix: a table among lines that start with ``!`` and describe its samples."""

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
                    own = self._traits.setdefault(
                        trait if named else key.removeprefix("!Sample_"), {}
                    )
                    own[j] = value if named else cell
            yield "\n" if line.startswith("!") else line

    def finish(self, source: Source, reading: Reading) -> Source:
        def cells(own: dict[int, str]) -> Array:
            return np.array([own.get(j, "") for j in range(len(source.names))], object)

        source.notes.extend(
            ["This is a GEO series matrix. " + _TURN.format("probes")] * (not reading.transpose)
        )
        across = {name: functools.partial(cells, own) for name, own in self._traits.items()}
        return attrs.evolve(source, across=across)
