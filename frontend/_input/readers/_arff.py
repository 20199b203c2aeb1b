"""Weka's ARFF. SciPy's reader takes neither text attributes nor sparse rows."""

import re
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from factormix.core import Array, FactormixError
from factormix.core.engine import require_memory

from .._reading import Reading
from .._source import Source
from ._objects import from_matrix
from ._packing import File
from ._text import decode

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_TOKEN = re.compile(rf"{_QUOTED}|%.*|[{{}}]|[^,\s{{}}%]+")
_ATTRIBUTE = re.compile(rf"(?i)@attribute\s+({_QUOTED}|[^\s{{]+)\s*(.*)")
_LONGEST_COMMENT, _MOST_COMMENTS = 100_000, 10_000
_CELL_BYTES = 64
_Row = list[str] | dict[int, str]


def is_arff(file: File) -> bool:
    """Whether its first line that is no comment names a relation."""
    with file.open() as stream:
        for _ in range(_MOST_COMMENTS):
            raw = stream.readline(_LONGEST_COMMENT)
            line = raw.removeprefix(b"\xef\xbb\xbf").strip()
            if not raw or (line and not line.startswith(b"%")):
                return bool(re.match(rb"(?i)@relation\s", line))
    return False


def _tokens(text: str) -> list[str]:
    return [token for token in _TOKEN.findall(text) if token[0] != "%"]


def _value(token: str) -> str:
    if token[0] in "'\"":
        return re.sub(r"\\(.)", r"\1", token[1:-1])
    return "" if token == "?" else token


def _attributes(lines: Iterator[tuple[int, str]]) -> list[tuple[str, list[str] | None]]:
    """Up to the data: each name, with its levels if it is nominal, or None if it is text."""
    attributes: list[tuple[str, list[str] | None]] = []
    for _, line in lines:
        if line.lower().startswith("@data"):
            break
        if match := _ATTRIBUTE.match(line):
            kind, *rest = _tokens(match[2]) or [""]
            levels = [_value(token) for token in rest if token != "}"] if kind == "{" else []
            attributes.append(
                (_value(match[1]), None if kind.lower() in ("string", "date") else levels)
            )
    return attributes


def _row(number: int, line: str, width: int) -> tuple[_Row, bool]:
    """Its cells, by place if it is sparse; and whether it has a weight other than 1."""
    tokens = _tokens(line)
    weighted = len(tokens) > 3 and (tokens[-3], tokens[-1]) == ("{", "}")
    weight = float(tokens[-2]) if weighted else 1
    tokens = tokens[:-3] if weighted else tokens
    if tokens[0] == "{":
        cells = dict(zip(map(int, tokens[1:-1:2]), map(_value, tokens[2:-1:2]), strict=True))
        if all(0 <= j < width for j in cells):
            return cells, weight != 1
    elif len(tokens) == width:
        return list(map(_value, tokens)), weight != 1
    raise FactormixError(
        f"Line {number} does not have a value for each of the {width} attributes. Mend that line."
    )


def _column(rows: Sequence[_Row], j: int, usual: str) -> Array:
    return np.array(
        [row.get(j, usual) if isinstance(row, dict) else row[j] for row in rows], object
    )


def _sparse(rows: Sequence[_Row], width: int, spelt: frozenset[int], reading: Reading) -> Source:
    from scipy.sparse import csr_array

    places, values = [], []
    for i, row in enumerate(rows):
        for j, cell in row.items() if isinstance(row, dict) else enumerate(row):
            if j not in spelt:
                places.append((i, j))
                values.append(float(cell or "nan"))
    matrix = csr_array((values, np.reshape(places, (-1, 2)).T.astype(int)), (len(rows), width))
    return from_matrix(matrix, attrs.evolve(reading, transpose=False))


def from_arff(file: File, reading: Reading) -> Source:
    notes: list[str] = []
    require_memory(_CELL_BYTES * file.size / 4, "This ARFF file", "Save it as Parquet or h5ad.")
    stripped = map(str.strip, decode(file.read(), reading.encoding, notes).splitlines())
    lines = ((number, line) for number, line in enumerate(stripped, 1) if line[:1] not in ("", "%"))
    attributes = _attributes(lines)
    read = [_row(number, line, len(attributes)) for number, line in lines]
    rows = [row for row, _ in read]
    if any(weighted for _, weighted in read):
        notes.append("The file gives its rows weights, which were not used.")
    nominal = {name: levels for name, levels in attributes if levels}
    if attributes and attributes[-1][0] in nominal and attributes[-1][0] not in reading.roles:
        notes.append(
            f"The last attribute, {attributes[-1][0]!r}, is clustered too. If it is the class, "
            "name it with --truth."
        )
    spelt = frozenset(j for j, (_, levels) in enumerate(attributes) if levels != [])
    numbers = None
    if any(isinstance(row, dict) for row in rows):
        numbers = _sparse(rows, len(attributes), spelt, reading)

    def column(j: int) -> Array:
        if numbers and j not in spelt:
            return numbers.column(j)
        return _column(rows, j, (attributes[j][1] or [""])[0])

    return Source(
        [name for name, _ in attributes],
        len(rows),
        column,
        matrix=numbers.matrix if numbers else None,
        spelt=spelt,
        decimal=".",
        notes=notes,
        types={
            name: "categorical" if len(levels) > 2 else "ordinal"
            for name, levels in nominal.items()
        },
    )
