"""Between recorded columns and working ones, by each column's observation part."""

import contextlib
import functools
from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from factormix._input import CONTINUOUS, Blocks, Rows, Table, dense, is_sparse
from factormix.core import Array, Column, FactormixError, Observation
from factormix.core.partitions import spaced
from factormix.registry import Part
from factormix.registry.engine import EVERY_COLUMN, build_part

_LEARNING_CELLS, _INSPECTED_ROWS = 50_000_000, 1000
_MANY_QUESTIONS = 64  # Their patterns outnumber any model's parameters.


def _floats(values: Any) -> Array:
    return np.asarray(values, float)


@attrs.frozen(eq=False)
class Code:
    """A part, with all that is known of the columns that it records. It needs no plugin to load."""

    part: Part
    constants: Array = attrs.field(factory=tuple, converter=_floats)
    levels: list[float] | None = None
    width: int = 1
    standard: bool | list[bool] = False  # For all working columns, or for each.
    ordered: bool = True
    uses_depth: bool = False
    as_recorded: bool = True  # Whether its effects are in the records' own units.

    @property
    def observer(self) -> Observation:
        return build_part("observation", self.part)


@contextlib.contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except FactormixError as error:
        raise FactormixError(f"Column {name!r} {error}.") from None


def _totals(counted: Array, rows: Rows) -> Array:
    if rows.totals is not None:
        return rows.totals
    values = rows.values
    if is_sparse(values):
        if np.isnan(values.data).any():
            cells = np.nan_to_num(values.data)
            values = type(values)((cells, values.indices, values.indptr), values.shape)
        return values @ counted.astype(float)
    return np.nansum(values if counted.all() else values[:, counted], axis=1, dtype=float)


@attrs.frozen(eq=False, slots=False)
class Coding:
    """``which`` has each column's place among the ``codes``. ``depth`` is the typical total."""

    names: list[str]
    codes: list[Code]
    which: Array
    depth: float = 1.0

    @classmethod
    def learn(cls, table: Table, types: Mapping[str, Part]) -> "Coding":
        usual = types.get(EVERY_COLUMN, CONTINUOUS)
        parts = [types.get(name, usual) for name in table.columns]
        observers = {part: build_part("observation", part) for part in dict.fromkeys(parts)}
        counted = np.array([observers[part].uses_depth for part in parts])
        depth = 1.0
        totals = np.ones(len(table.ids))
        if counted.any():
            by_block = table.map(functools.partial(_totals, counted), "Adding up rows")
            totals = np.concatenate(list(by_block)) if table.totals is None else table.totals
            depth = float(np.median(totals[totals > 0])) if totals.max() > 0 else 1.0
        learners = {
            part
            for part, observer in observers.items()
            if type(observer).learn is not Observation.learn
        }
        blocked = isinstance(table.values, Blocks)
        rows = np.arange(len(table.ids))
        if blocked:
            rows = spaced(len(rows), _LEARNING_CELLS // len(parts)) if learners else rows[:2]
        sample = table.take(rows)
        codes = list[Code]()
        shared = {}
        which = []
        values = dense(sample.values)
        depths = np.where(totals > 0, totals / depth, 1)[rows]
        for j, part in enumerate(parts):
            if part in learners or part not in shared:
                seen = ~np.isnan(values[:, j])
                sides = sample.sides.get(j, np.zeros(len(seen), np.int8))
                column = Column(values[seen, j].astype(float), sides[seen], depths[seen])
                with _naming(table.columns[j]):
                    codes.append(_learn(part, observers[part], column))
                shared[part] = len(codes) - 1
            which.append(shared[part])
        return cls(table.columns, codes, np.array(which), depth)

    @classmethod
    def of_measurements(cls, names: list[str]) -> "Coding":
        return cls(names, [Code(CONTINUOUS)], np.zeros(len(names), int))

    def each(self, name: str) -> Array:
        """One field of `Code`, for each column."""
        return np.array([getattr(code, name) for code in self.codes])[self.which]

    def code(self, j: int) -> Code:
        return self.codes[self.which[j]]

    @property
    def parts(self) -> list[Part]:
        return [self.codes[place].part for place in self.which]

    @property
    def all_measurements(self) -> bool:
        return all(code.part == CONTINUOUS for code in self.codes)

    @functools.cached_property
    def standard(self) -> Array:
        """(working columns,): whether each is on a standard normal's scale."""
        each = [np.broadcast_to(code.standard, code.width) for code in self.codes]
        return np.concatenate([each[place] for place in self.which])

    @property
    def n_free_cuts(self) -> int:
        """Ordered levels' cuts, less the two in each column that only set its origin and scale."""
        cuts = [
            len(c.levels or ()) - 1 if c.ordered and c.standard is True else 0 for c in self.codes
        ]
        return int(np.maximum(np.array(cuts) - 2, 0)[self.which].sum())

    @property
    def most_parameters(self) -> float:
        """What the patterns of answers have room for; any number, if there is a measurement."""
        sizes = np.array([len(code.levels or ()) or np.inf for code in self.codes], float)
        return float(np.prod(sizes[self.which[:_MANY_QUESTIONS]])) - 1

    @property
    def measurements(self) -> Array:
        """(columns,): whether each is recorded just as it is."""
        return np.array([code.part == CONTINUOUS for code in self.codes])[self.which]

    @functools.cached_property
    def starts(self) -> Array:
        """Each column's first working column, then their number."""
        return np.append(0, np.cumsum(self.each("width")))

    def depths(self, rows: Rows) -> Array:
        if not (counted := self.each("uses_depth")).any():
            return np.ones(len(rows))
        totals = _totals(counted, rows)
        return np.where(totals > 0, totals / self.depth, 1)

    def only(self, columns: Array) -> "Coding":
        return attrs.evolve(self, names=[self.names[j] for j in columns], which=self.which[columns])

    @functools.cached_property
    def _groups(self) -> list[tuple[Code, Observation, Array, Array]]:
        """Columns that share a code are worked on as one long column. Also their working places."""
        groups = []
        for which in np.unique(self.which):
            code = self.codes[which]
            columns = np.flatnonzero(self.which == which)
            places = (self.starts[columns, None] + np.arange(code.width)).ravel()
            groups.append((code, code.observer, columns, places))
        return groups

    def _apply(
        self, method: str, group: Any, values: Array, sides: Array, depths: Array, columns: Array
    ) -> Any:
        code, observer = group[:2]
        try:
            return getattr(observer, method)(Column(values, sides, depths), code.constants)
        except FactormixError:
            for j in np.unique(columns):  # Again, to learn which column it was.
                in_column = columns == j
                with _naming(self.names[j]):
                    getattr(observer, method)(
                        Column(values[in_column], sides[in_column], depths[in_column]),
                        code.constants,
                    )
            raise

    def _long(self, rows: Rows, values: Array, columns: Array, depths: Array) -> list[Array]:
        """Values, sides, depths and columns of some columns' cells, row by row."""
        sides = np.zeros((len(values), len(columns)), np.int8)
        for j in rows.sides.keys() & {*columns.tolist()} if rows.sides else ():
            sides[:, np.searchsorted(columns, j)] = rows.sides[j]
        chosen = values if len(columns) == values.shape[1] else values[:, columns]
        return [
            chosen.ravel(),
            sides.ravel(),
            np.repeat(depths, len(columns)),
            np.tile(columns, len(chosen)),
        ]

    def limits(self, rows: Rows) -> tuple[Array, Array]:
        """(rows, working columns) twice, unscaled.

        A cell written as <x or >x is open on that side.
        """
        values = dense(rows.values).astype(float, copy=False)
        depths = self.depths(rows)
        low, high = np.empty((2, len(values), self.starts[-1]))
        for group in self._groups:
            long = self._long(rows, values, group[2], depths)
            width = group[0].width
            seen = ~np.isnan(long[0])
            bounds = np.empty((2, len(seen), width))
            limits = self._apply("intervals", group, *(array[seen] for array in long))
            bounds[:, seen] = np.reshape(limits, (2, -1, width))
            bounds[0, ~seen | (long[1] < 0)], bounds[1, ~seen | (long[1] > 0)] = -np.inf, np.inf
            low[:, group[3]], high[:, group[3]] = bounds.reshape(2, len(values), -1)
        return low, high

    def plain(self, rows: Rows, depths: Array) -> Any:
        """One number for each working cell. Sparse rows stay sparse if their zeros stay zeros."""
        values, groups = rows.values, self._groups
        if self.all_measurements:
            return values
        if is_sparse(values) and self.keeps_sparse:
            cell_depths = np.repeat(depths.astype(values.dtype), np.diff(values.indptr))
            cells = self._apply(
                "plain",
                groups[0],
                values.data,
                np.zeros(len(cell_depths), np.int8),
                cell_depths,
                values.indices,
            )
            return type(values)((cells, values.indices, values.indptr), values.shape)
        values = dense(values)
        out = np.empty((len(values), self.starts[-1]))
        for group in groups:
            plain = self._apply("plain", group, *self._long(rows, values, group[2], depths))
            out[:, group[3]] = np.reshape(plain, (len(values), -1))
        return out

    @functools.cached_property
    def keeps_sparse(self) -> bool:
        """Whether `plain` leaves zeros as they are."""
        if self.all_measurements or len(self._groups) > 1:
            return self.all_measurements
        code, observer = self._groups[0][:2]
        return (
            code.levels is None
            and code.width == 1
            and not observer.plain(Column(np.zeros(1)), code.constants).any()
        )

    def record(self, working: Array, depths: Array, *, plain: bool = False) -> Array:
        """(rows, columns) records of unscaled working cells, or of what `plain` gives."""
        out = np.empty((len(working), len(self.names)))
        for code, observer, columns, places in self._groups:
            cells = working[:, places].reshape(-1, code.width)
            if plain and code.levels:
                levels = np.array(code.levels)
                marks = np.reshape(
                    observer.plain(Column(levels), code.constants), (len(levels), -1)
                )
                values = levels[np.argmax(2 * cells @ marks.T - np.sum(marks**2, axis=1), axis=1)]
            else:
                values = observer.record(cells, np.repeat(depths, len(columns)), code.constants)
            out[:, columns] = np.reshape(values, (len(working), -1))
        return out


def _standard(observer: Observation, low: Array, high: Array) -> bool | list[bool]:
    """As declared, and for any working column of which only the sign is seen."""
    if np.size(observer.standard) not in (1, low.shape[1]):
        raise FactormixError(
            f"has the type {observer.name!r}, whose `standard` needs an entry for each of its "
            f"{low.shape[1]} working column(s), or one for all"
        )
    above = (low == 0) & np.isinf(high)
    below = (high == 0) & np.isinf(low)
    unseen = np.isinf(low) & np.isinf(high)
    only_signs = (above | below | unseen).all(axis=0) & ~unseen.all(axis=0)
    each = only_signs | observer.standard
    return bool(each.all()) if each.all() == each.any() else each.tolist()


def _learn(part: Part, observer: Observation, column: Column) -> Code:
    constants = np.asarray(observer.learn(column), float)
    count = min(len(column.values), _INSPECTED_ROWS)
    some = Column(column.values[:count], column.sides[:count], column.depths[:count])
    limits = np.asarray(observer.intervals(some, constants))
    low, high = limits if limits.ndim == 3 else limits[..., None]
    levels = observer.levels(constants)
    return Code(
        part,
        constants,
        None if levels is None else np.asarray(levels, float).tolist(),
        low.shape[1],
        _standard(observer, low, high),
        observer.ordered,
        observer.uses_depth,
        type(observer).plain is Observation.plain,
    )
