"""The classes that a user gives to some of a fit's rows."""

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from factormix.core import Array, FactormixError
from factormix.core.engine import listed, warn

from ._fitted_keys import fitted_keys
from ._handed import in_order_of
from ._join import Side
from ._keys import Key
from ._names import plain_name, texts
from ._reading import Reading
from ._table import Table
from .readers import to_source

CANNOT_TELL = "?"

_ESCAPE = re.compile(r"^'(?=\s*[=+\-@\uff1d\uff0b\uff0d\uff20])")  # As our own CSV files have it.
_FORMS = "{id: class}, a Series, or a table or file with the columns id and class"


def _places(table: Table, ids: Sequence[str]) -> list[list[int]]:
    """By the fit's own ids, which a spreadsheet may have turned from 007 into 7.

    Rows may share an id only if they are copies.
    """
    wanted = Key("", "id", np.array(ids, object))
    places = []
    for name, plain in zip(ids, wanted.spelt, strict=True):
        found = table.places_by_id.get(name) or _by_number(table, plain)
        if not found:
            raise FactormixError(
                f"The fit has no row {name!r}. Its rows are named {listed(table.ids, 3)}; use the "
                "ids that ask gives."
            )
        if len(found) > 1 and not _are_copies(table, found):
            raise FactormixError(
                f"{len(found)} rows are named {name!r}, so it cannot be told which is meant. Fit "
                "again with an id column that has no repeats."
            )
        places.append(found)
    return places


def _are_copies(table: Table, places: list[int]) -> bool:
    if not isinstance(table.values, np.ndarray):
        return False
    first, *others = table.values[places]
    return all(np.array_equal(first, other, equal_nan=True) for other in others)


def _by_number(table: Table, name: str) -> list[int]:
    if not name.isdecimal():
        return []
    return [place for place, own in enumerate(Key("", "id", table.ids).spelt) if own == name]


def _paired(table: Table, ids: Array, classes: Array) -> dict[int, str]:
    answers: dict[int, str] = {}
    for places, name in zip(_places(table, ids.tolist()), classes, strict=True):
        if (other := answers.get(places[0], name)) != name:
            raise FactormixError(
                f"Row {table.ids[places[0]]!r} is given two classes, {other!r} and {name!r}. Give "
                "it one."
            )
        answers |= dict.fromkeys(places, name)
    return answers


def _of_sheet(data: object) -> tuple[Array, Array]:
    is_file = isinstance(data, str | os.PathLike)
    source = to_source(data, Reading(header=True) if is_file else Reading())
    headings = list(map(plain_name, source.names))
    columns = {name: source.column(headings.index(name)) for name in {"id", "class"} & {*headings}}
    if "id" not in columns and source.ids is not None:
        columns["id"] = source.ids
    if len(columns) < 2:
        raise FactormixError(
            f"The answers need the columns id and class, and have {listed(source.names)}. Fill in "
            "the file that `factormix ask --out` writes, or rename those two columns."
        )
    cells = ([_ESCAPE.sub("", text) for text in texts(columns[name])] for name in ("id", "class"))
    ids, classes = (np.array(column, object) for column in cells)
    return ids[classes != ""], classes[classes != ""]


def _of_series(table: Table, series: Any) -> dict[int, str]:
    """An index of text holds ids. Any other goes with the data's own index, as in pandas."""
    classes = texts(series)
    if all(isinstance(label, str) for label in series.index):
        return _paired(table, texts(series.index)[classes != ""], classes[classes != ""])
    notes: list[str] = []
    ours = Side("the fit", len(table.ids), fitted_keys(table))
    by_row = texts(in_order_of(ours, series, "the answers", notes))
    if lost := np.count_nonzero(classes != "") - np.count_nonzero(by_row != ""):
        warn(f"{lost:,} of the answers are for rows that the fit lacks, and are left out.")
    return {int(place): by_row[place] for place in np.flatnonzero(by_row != "")}


def _of_mapping(table: Table, answers: Mapping[object, object]) -> dict[int, str]:
    has_numbers = any(isinstance(key, int | np.integer) for key in answers)
    if has_numbers and fitted_keys(table)[0].kind == "numbers":
        warn(
            "These rows have no names, so the numbers were taken for their ids, which count from "
            "1. Give the ids as text, from ask or fit.ids, to be sure of the rows."
        )
    return _paired(table, texts(answers), texts(answers.values()))


def read_answers(answers: object, table: Table) -> dict[int, str]:
    """Classes by the rows' places. One that the user cannot tell is the empty text."""
    if isinstance(answers, Mapping):
        found = _of_mapping(table, answers)
    elif hasattr(answers, "iloc") and np.ndim(answers) == 1:  # type: ignore[arg-type]
        found = _of_series(table, answers)
    elif hasattr(answers, "columns") or isinstance(answers, str | os.PathLike):
        found = _paired(table, *_of_sheet(answers))
    else:
        raise FactormixError(f"Give the answers as {_FORMS}.")
    if not found:
        raise FactormixError(f"There is no answer to learn from. Give some, as {_FORMS}.")
    return {place: "" if name == CANNOT_TELL else name for place, name in found.items()}
