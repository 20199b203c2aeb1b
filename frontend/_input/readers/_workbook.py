"""Workbooks. The library that reads them lays a sheet out in full, and hides its error cells."""

import io
import re
import zipfile
from pathlib import PurePosixPath
from typing import Any
from xml.etree import ElementTree

import attrs
import numpy as np

from factormix.core import FactormixError
from factormix.core.engine import listed, unknown

from .._names import spell
from .._numbers import find_decimal
from .._reading import Reading
from .._source import Source
from ._grid import from_grid

_CELL = re.compile(rb"<(?:\w+:)?c( [^>]*[^/>])>(.*?)</(?:\w+:)?c>", re.S)
_PLACE = re.compile(rb""" r=["']([A-Z]+)(\d+)""")
_VALUE = re.compile(rb"<(?:\w+:)?(?:v|t)\b[^>/]*>([^<]+)")
_MOST_EMPTY = 2_000_000
UNSAVED = "#UNSAVED-FORMULA"


@attrs.define
class _Survey:
    """What an xlsx sheet holds, found without laying it out."""

    filled: int = 0
    height: int = 0
    width: int = 0
    farthest: tuple[int, str] = (0, "")
    errors: dict[tuple[int, int], str] = attrs.Factory(dict)

    @property
    def sprawls(self) -> bool:
        return self.height * self.width > _MOST_EMPTY + 20 * self.filled

    def note(self, marks: bytes, content: bytes) -> None:
        if not (place := _PLACE.search(marks)):
            return
        row = int(place[2])
        column = 0
        for letter in place[1]:
            column = 26 * column + letter - 64
        self.filled, self.height, self.width = (
            self.filled + 1,
            max(self.height, row),
            max(self.width, column),
        )
        self.farthest = max(self.farthest, (row * column, (place[1] + place[2]).decode()))
        value = _VALUE.search(content)
        if re.search(rb""" t=["']e["']""", marks) and value:
            self.errors[row - 1, column - 1] = value[1].decode()
        elif not value and re.match(rb"<(\w+:)?f\b", content) and b"str" not in marks:
            self.errors[row - 1, column - 1] = UNSAVED


def _surveys(raw: bytes) -> dict[str, _Survey]:
    if not raw.startswith(b"PK"):
        return {}
    by_sheet = {}
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return {}
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        targets = {link.get("Id"): link.get("Target", "") for link in links}
        for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(
            ".//{*}sheet"
        ):
            link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
            member = str(PurePosixPath("/xl") / targets.get(link, "")).lstrip("/")
            by_sheet[sheet.get("name", "")] = survey = _Survey()
            for match in _CELL.finditer(
                archive.read(member) if member in archive.namelist() else b""
            ):
                survey.note(match[1], match[2])
    return by_sheet


def _is_value(cell: object) -> bool:
    return isinstance(cell, int | float)


def _sheets(raw: bytes, reading: Reading, notes: list[str]) -> dict[str, list[list[Any]]]:
    from python_calamine import CalamineWorkbook

    surveys = _surveys(raw)
    book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    if reading.sheet is not None and reading.sheet not in book.sheet_names:
        raise unknown("sheet", reading.sheet, book.sheet_names)
    names = book.sheet_names if reading.sheet is None else [reading.sheet]
    sheets = {}
    for name in names:
        survey = surveys.get(name, _Survey())
        if survey.sprawls:
            text = f"The sheet {name!r} is nearly empty but for a far cell at {survey.farthest[1]}"
            if survey.filled >= max(surveys.get(other, survey).filled for other in names):
                raise FactormixError(f"{text}. Delete that cell, or choose another --sheet.")
            notes.append(f"{text}, so it was not read.")
            continue
        sheets[name] = rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        for (i, j), error in survey.errors.items():
            if i < len(rows) and j < len(rows[i]):
                rows[i][j] = error
    if not surveys and any(
        cell == "" for rows in sheets.values() for row in rows[1:] for cell in row
    ):
        notes.append("In this kind of workbook an error such as #DIV/0! reads as an empty cell.")
    return sheets


def from_workbook(raw: bytes, reading: Reading) -> Source:
    notes: list[str] = []
    sheets = _sheets(raw, reading, notes)
    tables = [n for n, rows in sheets.items() if sum(any(map(_is_value, row)) for row in rows) > 1]
    if len(tables) > 1:
        raise FactormixError(
            f"Several sheets hold numbers ({listed(tables)}). Choose with --sheet."
        )
    name = tables[0] if tables else max(sheets, key=lambda n: len(sheets[n]))
    rows = sheets[name]
    # Only numbers that are stored as text have a decimal mark. The rest are spelt to match.
    texts = np.array([cell for row in rows for cell in row if isinstance(cell, str)], object)
    mark = reading.decimal or find_decimal([texts], False, notes)

    def spelt(cell: Any) -> str:
        return spell(cell).replace(".", mark) if _is_value(cell) else spell(cell)

    source = from_grid(((i, [*map(spelt, row)]) for i, row in enumerate(rows, 1)), reading, mark)
    if len(sheets) > 1:
        notes.append(f"Read the sheet {name!r}; --sheet chooses another.")
    source.notes.extend(notes)
    return source
