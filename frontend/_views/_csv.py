"""CSV files in which text stays text."""

import csv
import os
import re
from collections.abc import Iterable, Sequence
from typing import Any, TextIO

import numpy as np

from factormix.core.engine import printable, whole_file

_FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n]")
NUMBER = re.compile(r"[+-]?[0-9]+(\.[0-9]+)?")


def _float(value: float) -> str:
    return "" if value != value else f"{value:.10g}"


def _cell(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, float | np.floating):
        return _float(float(value))
    text = str(value).replace("\r", "\n")  # The writer quotes only its own line end.
    return f"'{text}" if _FORMULA.match(text) and not NUMBER.fullmatch(text) else text


def _are_plain_words(column: Any) -> bool:
    """Whether `_cell` would leave them all as they are."""
    if set(map(type, column)) != {str}:
        return False
    initials = {text[:1] for text in column} - {""}
    return all(map(str.isalnum, initials)) and "\r" not in "".join(column)


def _cells(column: Any) -> Any:
    """A column of numbers or plain words holds no formula, and is far quicker to write."""
    dtype = getattr(column, "dtype", None)
    kind = dtype.kind if isinstance(dtype, np.dtype) else "O"
    if kind == "f":
        return map(_float, column.tolist())
    if kind in "iu":
        return column.tolist()
    return column if _are_plain_words(column) else map(_cell, column)


def write_rows(file: TextIO, names: Sequence[str], columns: Sequence[Any]) -> None:
    """Text that would start a formula gets a leading apostrophe.

    A terminal gets no control codes.
    """
    writer = csv.writer(file, lineterminator="\n")
    for lines in ([map(_cell, names)], _lines(columns)):
        writer.writerows((map(printable, line) for line in lines) if file.isatty() else lines)


def _lines(columns: Sequence[Any]) -> Any:
    """A block at a time, since a list of Python's numbers is four times the size of an array."""
    height = max(1_000_000 // max(len(columns), 1), 1)
    arrays = [getattr(column, "values", column) for column in columns]
    for first in range(0, len(arrays[0]) if arrays else 0, height):
        yield from zip(*(_cells(array[first : first + height]) for array in arrays), strict=True)


def _is_ascii(column: Iterable[object]) -> bool:
    dtype = getattr(column, "dtype", None)
    is_numeric = isinstance(dtype, np.dtype) and dtype.kind in "biuf"
    return is_numeric or all(map(str.isascii, map(str, column)))


def write_frame(path: str | os.PathLike[str], table: Any, overwrite: bool = True) -> None:
    """Of a DataFrame without its index, or a dict of columns."""
    write_csv(path, list(table), [table[name] for name in table], overwrite)


def write_csv(
    path: str | os.PathLike[str],
    names: Sequence[str],
    columns: Sequence[Any],
    overwrite: bool = True,
) -> None:
    """Excel needs a byte-order mark to read UTF-8. A file that is all ASCII gets none."""
    encoding = "utf-8" if all(map(_is_ascii, [names, *columns])) else "utf-8-sig"
    with (
        whole_file(path, overwrite=overwrite) as partial,
        partial.open("w", encoding=encoding, newline="") as file,
    ):
        write_rows(file, names, columns)
