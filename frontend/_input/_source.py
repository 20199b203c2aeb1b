"""A table as it was found, before any column is judged."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs

from factormix.core import Array, FactormixError
from factormix.core._errors import unknown


def _texts(value: Any) -> tuple[str, ...]:
    if value is None:
        return ()
    return (str(value),) if isinstance(value, str | int) else tuple(map(str, value))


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
        return [str(n) for n in (self.id, self.truth, self.known, *self.ignore) if n is not None]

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
        All columns at once, if they are all numbers already.
    """

    names: list[str]
    n_rows: int
    column: Callable[[int], Array]
    named: bool = True
    ids: Array | None = None
    lines: Sequence[int] | None = None
    matrix: Array | None = None
    decimal: str | None = None
    notes: list[str] = attrs.Factory(list)

    def place(self, row: int) -> str:
        return f"row {row + 1}" + ("" if self.lines is None else f" (line {self.lines[row]})")


def made_up_names(count: int) -> list[str]:
    return [f"x{j + 1}" for j in range(count)]
