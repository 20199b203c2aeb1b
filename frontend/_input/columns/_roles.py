"""Columns that are not clustered: names, classes, totals and weights.

Each is a column's name, or else is handed over beside the data.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from factormix.core import Array, FactormixError
from factormix.core.engine import listed

from .._blocks import Blocks, blank_codes
from .._description import CLUSTERED, Description
from .._handed import has_keys, in_order_of
from .._join import Side
from .._keys import Key
from .._names import plain_name, position, spell, texts
from .._numbers import numeric_codes
from .._reading import Reading
from .._source import Source
from .._source_keys import data_keys
from ._answers import is_blank, key_of
from ._cells import NUMBERS, read_cells

# By the options that name them. A column with several roles is known by the last.
ROLE_NAMES = {
    "samples": "samples",
    "relate": "outcome",
    "survival": "follow-up",
    "predictors": "predictor",
    "adjust": "covariate",
    "row_weights": "weights",
    **{role: role for role in ("start", "total", "known", "truth", "time", "id")},
}
_UNLABELLED = frozenset(["-1", "unknown", "unlabelled", "unlabeled", "unassigned"])


def classes(cells: Iterable[object], missing: Sequence[str]) -> Array:
    """Class names, with '' where there is none. Beside empty cells, a mark such as - is a name."""
    names = texts(cells)
    distinct = set(names)
    given = {*map(key_of, missing), *map(spell, numeric_codes(missing))}
    blank = {name for name in distinct if is_blank(name, given)}
    if "" in distinct:
        blank = {
            name for name in blank if key_of(name) in given or name.lower().strip("#")[:1] == "n"
        }
    return np.where([name in blank for name in names], "", names)


def without_unlabelled(names: Array, notes: list[str]) -> Array:
    """Among known classes, -1 and "unknown" are no class; but -1 beside only 1 is one."""
    distinct = set(names) - {""}
    codes = sorted(name for name in distinct if name.lower() in _UNLABELLED)
    if not codes or distinct == {"-1", "1"}:
        return names
    notes.append(f"Rows whose known class is {listed(codes)} were taken as unlabelled.")
    return np.where([name in codes for name in names], "", names)


class Roles:
    def __init__(self, source: Source, names: list[str], reading: Reading) -> None:
        self.source, self.names, self.reading = source, names, reading
        self._id_place: int | None = None

    def _extra(self, name: object) -> str | None:
        extras = self.source.extras
        if str(name) in extras or str(name) in self.names:
            return str(name) if str(name) in extras else None
        return next((extra for extra in extras if plain_name(extra) == plain_name(str(name))), None)

    def named(self) -> dict[str, str]:
        """The role of each column that has one, by its true name."""
        reading = self.reading
        roles = dict.fromkeys(reading.ignore, "ignored")
        for role, spoken in ROLE_NAMES.items():
            named = getattr(reading, role)
            names = named if isinstance(named, tuple) else [named] * (named is not None)
            roles |= dict.fromkeys(names, spoken)
        return {self.true_name(name): role for name, role in roles.items()}

    def true_name(self, name: object) -> str:
        if (extra := self._extra(name)) is not None:
            return extra
        every = [*self.names, *self.source.extras]
        return every[position(every, name)]

    def declared(self, name: str) -> list[str] | None:
        """If the file says that a column is categories: their order, or none if it gives none."""
        declared = self.source.types.get(self.true_name(name))
        if isinstance(declared, list):
            return declared
        return [] if declared == "categorical" else None

    def has(self, name: str) -> bool:
        return self._extra(name) is not None or plain_name(name) in map(plain_name, self.names)

    def column(self, name: object) -> Array:
        """With a file's labels in place of its codes."""
        if (extra := self._extra(name)) is not None:
            return self.source.extras[extra]()
        j = position(self.names, name)
        cells = self.source.column(j)
        labels = self.source.labels.get(self.names[j])
        if labels and all(cell in labels or cell != cell for cell in cells):
            return np.array([labels.get(cell, "") for cell in cells], object)
        return cells

    def count_gaps(self, columns: Iterable[Description]) -> None:
        """For those that are not clustered, unless each would cost a pass over a large matrix."""
        matrix = self.source.matrix
        costly = isinstance(matrix, Blocks) and not matrix.by_columns
        for column in columns:
            if (
                column.role != CLUSTERED
                and column.missing is None
                and (column.name in self.source.extras or not costly)
            ):
                words = classes(self.column(column.name), self.reading.missing_in(column.name))
                column.missing = int(np.count_nonzero(words == ""))

    def ids(self, place: int | None) -> Array:
        """The rows' names. The column at this ``place`` has them, unless the user named one."""
        source = self.source
        self._id_place = place
        if self.reading.id is not None:
            return texts(self.column(self.reading.id))
        if place is None:
            counted = np.arange(1, source.n_rows + 1).astype(str).astype(object)
            return counted if source.ids is None else source.ids
        ids = texts(source.column(place))
        source.notes.append(f"Column {self.names[place]!r} names the rows, so it is not clustered.")
        if repeats := [name for name, count in Counter(ids).items() if count > 1]:
            source.notes.append(f"These rows' names are used more than once: {listed(repeats)}.")
        return ids

    def named_key(self) -> Key | None:
        if self.reading.id is None:
            return None
        return Key(self.true_name(self.reading.id), "named", texts(self.column(self.reading.id)))

    def keys(self) -> list[Key]:
        """By which another table may know these rows."""
        source, place = self.source, self._id_place
        naming = self.named_key() if self.has(self.reading.id or "") else None
        if naming is None and place is not None:
            naming = Key.of_column(source.names[place], texts(source.column(place)), "id")
        ignored = [self.true_name(name) for name in self.reading.ignore if self.has(name)]
        return data_keys(source, naming, ignored)

    def aligned(self, given: Any, role: str) -> Array:
        """Values that were handed over, in the order of the rows. One that is absent is empty."""
        ours = Side("the data", self.source.n_rows, self.keys() if has_keys(given) else [])
        return in_order_of(ours, given, role, self.source.notes)

    def _cells(self, role: str, given: Mapping[str, Any]) -> Array | None:
        if given.get(role) is not None:
            return self.aligned(given[role], role)
        name = getattr(self.reading, role)
        return None if name is None else self.column(name)

    def classes(self, role: str, given: Mapping[str, Any]) -> Array | None:
        cells = self._cells(role, given)
        missing = self.reading.missing_in(str(getattr(self.reading, role)))
        return None if cells is None else classes(cells, missing)

    def numbers(self, cells: Array, name: str) -> Array | None:
        """None if the cells are text."""
        alone = Source([""], len(cells), lambda _: cells, decimal=self.source.decimal)
        missing = self.reading.missing_in(name)
        read = read_cells(name, cells, None, missing, alone.decimal_mark([0], self.reading.decimal))
        if read.form != NUMBERS or read.type or read.sides is not None:
            return None
        notes = self.source.notes
        notes.extend([f"{name}: {note}" for note in alone.notes if note not in notes])
        blank_codes(read.values, numeric_codes(missing))
        return read.values

    def totals(self, given: Mapping[str, Any]) -> Array | None:
        if (cells := self._cells("total", given)) is None:
            return None
        totals = self.numbers(cells, str(self.reading.total))
        if totals is None or not np.all((totals >= 0) & (totals < np.inf)) or not totals.any():
            raise FactormixError(
                "Every row's total must be a number from 0 up. Mend them, or leave out total to "
                "use the rows' sums."
            )
        return totals

    def row_weights(self, given: Mapping[str, Any]) -> Array | None:
        if (cells := self._cells("row_weights", given)) is None:
            return None
        weights = self.numbers(cells, str(self.reading.row_weights))
        if weights is None or not weights.any():
            raise FactormixError("The rows' weights must be numbers, and not all 0. Check them.")
        for row in np.flatnonzero(~((weights >= 0) & (weights < np.inf)))[:1]:
            raise FactormixError(
                f"The weight of {self.source.place(row)} is not a number from 0 up. Mend it, or "
                "make it 0 for a row that should not count."
            )
        return weights
