"""A table as it was found, before any column is judged."""

from collections.abc import Callable, Mapping, Sequence, Set
from typing import Any

import attrs
import numpy as np

from factormix.core import Array, FactormixError
from factormix.core.engine import unknown
from factormix.registry import Part
from factormix.registry.engine import EVERY_COLUMN

from ._blocks import Blocks


def spell(cell: Any) -> str:
    """A value as text: whole numbers without a point, and nothing for a missing one."""
    if isinstance(cell, float | np.floating):
        value = float(cell)
        if value != value:
            return ""
        return str(int(value)) if abs(value) < 1e15 and value.is_integer() else repr(value)
    return "" if cell is None or str(cell) in ("<NA>", "NaT") else str(cell)


def _texts(value: Any) -> tuple[str, ...]:
    if value is None:
        return ()
    return (
        (str(value),)
        if np.ndim(value) == 0 and not isinstance(value, Set)
        else tuple(map(str, value))
    )


def _types(value: Any) -> dict[str, Any] | None:
    """As plain data: a part's name, a table of a name and options, or a list of ordered levels."""

    def plain(own: Any) -> Any:
        if isinstance(own, Part):
            return {"name": own.name, **own.options}
        if isinstance(own, Mapping):
            return dict(own)
        return own if isinstance(own, str) else [spell(level) for level in np.ravel(own)]

    if isinstance(value, str | Part):
        value = {EVERY_COLUMN: value}
    if value is not None and not hasattr(value, "items"):
        raise FactormixError(f"types is one type, or a dict from columns to types, not {value!r}.")
    return None if value is None else {str(name): plain(own) for name, own in value.items()}


@attrs.frozen(kw_only=True)
class Reading:
    """How to read a table. Every field may be left out.

    Parameters
    ----------
    id
        The column that names the rows.
    truth
        A column of reference classes: left out of the fit, and only compared with the result.
    known
        A column of classes, empty where unknown. Those rows keep their class.
    ignore, keep
        Columns to leave out; columns to cluster although they look like ids.
    transpose
        The table's columns are the things to cluster.
    log1p
        Model log(1 + x), as suits counts.
    sep, decimal, encoding, header, skip_rows, sheet
        What is otherwise detected in a file.
    missing
        More spellings of a missing value.
    layer
        An AnnData's layer to cluster, or ``"raw"``.
    types
        One observation part for all columns, or one for each of some. A list is ordered levels.
    total, adjust, start
        The columns of each row's total count, of covariates, and of a first partition.
    """

    id: str | None = None
    truth: str | None = None
    known: str | None = None
    ignore: tuple[str, ...] = attrs.field(default=(), converter=_texts)
    keep: tuple[str, ...] = attrs.field(default=(), converter=_texts)
    transpose: bool = False
    log1p: bool = False
    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    skip_rows: int = 0
    sheet: str | None = None
    missing: tuple[str, ...] = attrs.field(default=(), converter=_texts)
    layer: str | None = None
    types: dict[str, Any] | None = attrs.field(default=None, converter=_types)
    total: str | None = None
    adjust: tuple[str, ...] = attrs.field(default=(), converter=_texts)
    start: str | None = None

    def __attrs_post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise FactormixError(f"The decimal mark is '.' or ',', not {self.decimal!r}.")
        if not isinstance(self.skip_rows, int) or self.skip_rows < 0:
            raise FactormixError(f"skip_rows is a whole number from 0, not {self.skip_rows!r}.")

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Reading":
        for name in options:
            if name not in attrs.fields_dict(cls):
                raise unknown("option for reading data", name, attrs.fields_dict(cls))
        return cls(**options)

    @property
    def roles(self) -> list[str]:
        """The columns that are named for something other than clustering."""
        named = (
            self.id,
            self.truth,
            self.known,
            self.total,
            self.start,
            *self.adjust,
            *self.ignore,
        )
        return [str(name) for name in named if name is not None]

    def given(self) -> dict[str, Any]:
        """The fields that differ from their defaults."""
        return attrs.asdict(self, filter=lambda field, value: value != field.default)


@attrs.frozen(eq=False)
class Source:
    """Named columns, each a float array or an object array of the cells as they are spelt.

    Attributes
    ----------
    named
        False if the names are made up.
    lines
        Each row's line in its file, for messages.
    matrix
        The first columns at once, if they are numbers already.
    index
        A frame's own names for its rows, even if they only count them.
    extras
        Columns beside the table, as in an AnnData's ``obs``, that only a role can name.
    across
        The same for the transposed table: each has a cell for every column.
    layered, turned
        Whether its reader has seen to ``layer``, and to ``transpose``.
    aside
        Columns that the format says are no data.
    labels, types
        What the file says of some columns: their codes' meanings, and their observation parts.
    """

    names: list[str]
    n_rows: int
    column: Callable[[int], Array]
    named: bool = True
    ids: Array | None = None
    lines: Sequence[int] | None = None
    matrix: Array | Blocks | None = None
    decimal: str | None = None
    notes: list[str] = attrs.Factory(list)
    index: Array | None = None
    extras: Mapping[str, Callable[[], Array]] = attrs.Factory(dict)
    across: Mapping[str, Callable[[], Array]] = attrs.Factory(dict)
    layered: bool = False
    turned: bool = False
    aside: frozenset[str] = frozenset()
    labels: Mapping[str, Mapping[float, str]] = attrs.Factory(dict)
    types: Mapping[str, Any] = attrs.Factory(dict)

    def place(self, row: int) -> str:
        return f"row {row + 1}" + ("" if self.lines is None else f" (line {self.lines[row]})")


def made_up_names(count: int) -> list[str]:
    return [f"x{j + 1}" for j in range(count)]
