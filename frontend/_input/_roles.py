"""Columns that are not clustered: names, classes, totals and covariates.

Each is a column's name, or else is handed over beside the data. Names decide which row a value
belongs to wherever both sides have them.
"""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from factormix.core import Array, FactormixError
from factormix.core.engine import listed

from ._columns import classes, decimal_of, missing_codes, plain_name, position, texts
from ._numbers import parse
from ._objects import cells_of
from ._source import Reading, Source
from ._table import Covariates

_MOST_LEVELS = 200
_BATCH = re.compile(
    r"(?i)batch|plate|site|donor|sample|lane|\brun\b|protocol|cohort|cent(re|er)|id$"
)


class Roles:
    def __init__(self, source: Source, names: list[str], reading: Reading) -> None:
        self.source, self.names, self.reading = source, names, reading

    def _extra(self, name: object) -> str | None:
        extras = self.source.extras
        if str(name) in extras or str(name) in self.names:
            return str(name) if str(name) in extras else None
        return next((own for own in extras if plain_name(own) == plain_name(str(name))), None)

    def places(self) -> set[int]:
        """The table's own columns that have a role."""
        named = [name for name in self.reading.roles if self._extra(name) is None]
        found = {position([*self.names, *self.source.extras], name) for name in named}
        return {j for j in found if j < len(self.names)}

    def has(self, name: str) -> bool:
        return self._extra(name) is not None or plain_name(name) in map(plain_name, self.names)

    def column(self, name: object) -> Array:
        """With a file's labels in place of its codes."""
        if (extra := self._extra(name)) is not None:
            return self.source.extras[extra]()
        j = position(self.names, name)
        cells, labels = self.source.column(j), self.source.labels.get(self.names[j])
        if labels and all(cell in labels or cell != cell for cell in cells):
            return np.array([labels.get(cell, "") for cell in cells], object)
        return cells

    def ids(self, found: int | None) -> Array:
        source = self.source
        if self.reading.id is not None:
            return texts(self.column(self.reading.id))
        if found is None:
            counted = np.arange(1, source.n_rows + 1).astype(str).astype(object)
            return counted if source.ids is None else source.ids
        ids = texts(source.column(found))
        source.notes.append(f"Column {self.names[found]!r} names the rows, so it is not clustered.")
        if repeats := [name for name, count in Counter(ids).items() if count > 1]:
            source.notes.append(f"These rows' names are used more than once: {listed(repeats)}.")
        return ids

    def _order(self, index: Any, ids: Array, role: str) -> Array | None:
        """Each row's place in an index, or -1; None if rows go by position."""
        import pandas as pd

        source, theirs = self.source, pd.Index(texts(index))
        if source.index is not None and index.equals(source.index):
            return None
        counted = index.equals(pd.RangeIndex(len(index)))
        sides = [] if source.index is None else [texts(source.index)]
        if source.ids is not None or not np.array_equal(
            ids, np.arange(1, len(ids) + 1).astype(str)
        ):
            sides += [ids] if source.ids is None else [source.ids, ids]
        for ours in sides:
            if np.array_equal(theirs, ours):
                return None
        if theirs.is_unique and sides:
            best = max((theirs.get_indexer(ours) for ours in sides), key=lambda o: np.sum(o >= 0))
            shared = len(np.unique(best[best >= 0]))
            if best.min() >= 0 or (shared == len(theirs) and not counted):
                return best
        if len(index) == source.n_rows and (counted or not sides):
            return None
        raise FactormixError(
            f"The index of {role} ({listed(theirs, 3)}) does not name the data's rows "
            f"({listed(ids, 3)}) once each. Match the names, or pass its values to go by position."
        )

    def aligned(self, given: Any, ids: Array, role: str) -> Array:
        """Values that were handed over, in the order of the rows. One that is absent is empty."""
        if isinstance(given, Mapping):
            import pandas as pd

            given = pd.Series(given)
        indexed = hasattr(given, "iloc") and np.ndim(given) == 1
        if indexed and (order := self._order(given.index, ids, role)) is not None:
            cells = cells_of(given)
            return np.append(cells, "" if cells.dtype == object else np.nan)[order]
        if np.ndim(given) != 1 or len(given) != self.source.n_rows:
            what = "class" if role in ("truth", "known", "start") else "value"
            raise FactormixError(
                f"For {role}, give one {what} for each of the {self.source.n_rows} rows"
                + ", with None where it is unknown." * (role in ("truth", "known"))
                + "." * (role not in ("truth", "known"))
            )
        return cells_of(np.array(given, object) if isinstance(given, list | tuple) else given)

    def _cells(self, role: str, given: Mapping[str, Any], ids: Array) -> Array | None:
        if given.get(role) is not None:
            return self.aligned(given[role], ids, role)
        name = getattr(self.reading, role)
        return None if name is None else self.column(name)

    def classes(self, role: str, given: Mapping[str, Any], ids: Array) -> Array | None:
        cells = self._cells(role, given, ids)
        return None if cells is None else classes(cells, self.reading)

    def _numbers(self, cells: Array) -> Array | None:
        if cells.dtype == object:
            own = Source([""], len(cells), lambda _: cells, decimal=self.source.decimal)
            cells, strays = parse(cells, decimal_of(own, [0], self.reading), self.reading.missing)
            if strays:
                return None
        return np.where(np.isin(cells, missing_codes(self.reading)), np.nan, cells)

    def totals(self, given: Mapping[str, Any], ids: Array) -> Array | None:
        if (cells := self._cells("total", given, ids)) is None:
            return None
        totals = self._numbers(cells)
        if totals is None or not np.all((totals >= 0) & (totals < np.inf)) or not totals.any():
            raise FactormixError(
                "Every row's total must be a number from 0 up. Mend them, or leave out total to "
                "use the rows' sums."
            )
        return totals

    def _covariate_cells(self, given: Any, ids: Array) -> dict[str, tuple[Array, bool]]:
        """Each covariate's cells, and whether it is categorical whatever they hold."""
        if given is None:
            return {name: (self.column(name), False) for name in self.reading.adjust}
        if hasattr(given, "columns") or isinstance(given, Mapping):
            own = {str(name): given[name] for name in given}
        elif np.ndim(given) == 2:
            own = {f"covariate {j + 1}": cells for j, cells in enumerate(np.asarray(given).T)}
        else:
            own = {str(getattr(given, "name", None) or "covariate"): given}
        return {
            name: (
                self.aligned(cells, ids, "adjust"),
                str(getattr(cells, "dtype", "")) == "category",
            )
            for name, cells in own.items()
        }

    def _is_categorical(self, name: str, numbers: Array | None) -> bool:
        """Numbered batches are categories; any other numbers are amounts, unless typed."""
        typed = (self.reading.types or {}).get(name)
        if numbers is None or typed is not None:
            return numbers is None or typed == "categorical"
        return bool(
            _BATCH.search(name)
            and not np.any(numbers % 1)
            and len(np.unique(numbers)) <= len(numbers) / 3
        )

    def covariates(self, given: Any, ids: Array, like: Covariates | None = None) -> Covariates:
        """With ``like``, in the terms of a fit's own."""
        found, columns, levels = self._covariate_cells(given, ids), [], {}
        if like and len(found) == len(like.names) and found.keys() != {*like.names}:
            found = dict(zip(like.names, found.values(), strict=True))
        if absent := [name for name in (like.names if like else ()) if name not in found]:
            raise FactormixError(
                f"The fit adjusted for {listed(absent)}, which the new rows lack. Add those "
                "columns, or pass them as adjust=."
            )
        for name in like.names if like else found:
            (cells, declared), numbers = found[name], self._numbers(found[name][0])
            words = classes(cells, self.reading)
            categorical = (
                name in like.levels if like else declared or self._is_categorical(name, numbers)
            )
            gaps = words == "" if categorical or numbers is None else ~np.isfinite(numbers)
            if gaps.any() or (numbers is None and not categorical):
                raise FactormixError(
                    f"The covariate {name!r} has no usable value in "
                    f"{self.source.place(int(gaps.argmax()))}. Fill its gaps, leave out those "
                    "rows, or give them a level of their own."
                )
            if categorical:
                levels[name] = like.levels[name] if like else _levels(name, words)
                numbers = _places(name, words, levels[name])
            columns.append(numbers)
        names = list(like.names if like else found)
        return Covariates(
            np.array(columns, float).reshape(len(names), len(ids)).T.copy(), names, levels
        )


def _levels(name: str, words: Array) -> list[str]:
    levels = sorted(set(words))
    if len(levels) > min(_MOST_LEVELS, max(len(words) / 2, 2)):
        raise FactormixError(
            f"The covariate {name!r} has {len(levels):,} levels among {len(words):,} rows, too "
            "many to tell their effects from the rows' own. Pool its levels, or do not adjust for "
            "it."
        )
    return levels


def _places(name: str, words: Array, levels: list[str]) -> Array:
    places = {level: place for place, level in enumerate(levels)}
    if unseen := sorted(set(words) - {*levels}):
        raise FactormixError(
            f"The fit never saw {listed(map(repr, unseen))} in {name!r}, so that effect is "
            f"unknown. Fit old and new rows together, or use one of: {listed(levels)}."
        )
    return np.array([places[word] for word in words], float)
