"""What a user says about how to read a table."""

import os
from collections.abc import Mapping, Set
from typing import Any

import attrs
import numpy as np

from factormix.core import FactormixError
from factormix.core.engine import unknown
from factormix.registry import Part
from factormix.registry.engine import EVERY_COLUMN

from ._names import plain_name, spell

_SEVERAL = ("adjust", "predictors", "relate")
_BESIDE = ("truth", "known", "start", "total", "row_weights", "samples", *_SEVERAL)


def _texts(value: Any) -> tuple[str, ...]:
    if value is None:
        return ()
    return (
        (str(value),)
        if np.ndim(value) == 0 and not isinstance(value, Set)
        else tuple(map(str, value))
    )


def _time_and_event(value: Any) -> tuple[str, ...]:
    names = tuple(value) if isinstance(value, list | tuple) else (value,) * (value is not None)
    are_names = all(isinstance(name, str | int) for name in names)
    if names and not (are_names and len(names) == len({*names}) == 2):
        raise FactormixError(
            "survival names two columns, the time and then the event, as in ('days', 'died'). "
            "If they are in another table, give that as metadata."
        )
    return _texts(names)


def _types(value: Any) -> dict[str, Any] | None:
    """As plain data: a part's name, a table of a name and options, or a list of ordered levels."""

    def plain(kind: Any) -> Any:
        if isinstance(kind, Part):
            return {"name": kind.name, **kind.options}
        if isinstance(kind, Mapping):
            return dict(kind)
        return kind if isinstance(kind, str) else [spell(level) for level in np.ravel(kind)]

    if isinstance(value, str | Part | list):
        value = {EVERY_COLUMN: value}
    if value is not None and not hasattr(value, "items"):
        raise FactormixError(f"types is one type, or a dict from columns to types, not {value!r}.")
    return None if value is None else {str(name): plain(asked) for name, asked in value.items()}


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
        More spellings of a missing value, in every column.
    missing_by_column
        The same for some columns. Users give both as one dict, with ``*`` for every column.
    layer
        An AnnData's layer to cluster, or ``"raw"``.
    types
        One observation part for all columns, or one for each of some. A list is ordered levels.
    total, adjust, start
        The columns of each row's total count, of covariates, and of a first partition.
    predictors, relate
        Columns that predict the clusters; and columns that are only described by cluster.
    survival
        Two columns: how long each row was followed, and whether that ended in the event.
    row_weights, samples
        The columns of a survey's weights, and of the sample that each row comes from.
    subject, time
        For long data: the columns that say whose visit each row is, and when it was.
    metadata
        A file with more columns about the rows, which can take those roles.
    cofactor, compensate
        For FCS files: markers become arcsinh(x / cofactor), unless it is 0; and whether the file's
        spillover is taken out.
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
    missing_by_column: dict[str, tuple[str, ...]] | None = None
    metadata: str | None = attrs.field(default=None, converter=attrs.converters.optional(str))
    cofactor: float | None = None
    compensate: bool | None = None
    predictors: tuple[str, ...] = attrs.field(default=(), converter=_texts)
    relate: tuple[str, ...] = attrs.field(default=(), converter=_texts)
    row_weights: str | None = None
    samples: str | None = None
    survival: tuple[str, ...] = attrs.field(default=(), converter=_time_and_event)
    subject: str | None = None
    time: str | None = None

    def __attrs_post_init__(self) -> None:
        if not all(isinstance(name, str | int | None) for name in (self.subject, self.time)):
            raise FactormixError("subject and time each name one column. Put them in the table.")
        if self.decimal not in (None, ".", ","):
            raise FactormixError(f"The decimal mark is '.' or ',', not {self.decimal!r}.")
        if not isinstance(self.skip_rows, int) or self.skip_rows < 0:
            raise FactormixError(f"skip_rows is a whole number from 0, not {self.skip_rows!r}.")
        cofactor = self.cofactor or 0
        if not (isinstance(cofactor, int | float) and 0 <= cofactor < np.inf):
            raise FactormixError(f"The cofactor is a number from 0 up, not {self.cofactor!r}.")

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Reading":
        valid = attrs.fields_dict(cls).keys() - {"missing_by_column"}
        for name in options.keys() - valid:
            raise unknown("option for reading data", name, sorted(valid))
        if not isinstance(missing := options.get("missing"), Mapping):
            return cls(**options)
        codes = {str(name): _texts(listing) for name, listing in missing.items()}
        everywhere = codes.pop(EVERY_COLUMN, ())
        return cls(**{**options, "missing": everywhere, "missing_by_column": codes or None})

    def missing_in(self, name: str) -> tuple[str, ...]:
        """The user's spellings of a missing value in one column."""
        if not self.missing_by_column:
            return self.missing
        named = self.missing_by_column.items()
        for_column = [
            code for key, codes in named if plain_name(key) == plain_name(name) for code in codes
        ]
        return (*self.missing, *for_column)

    def with_codes_of(self, old: "Reading") -> "Reading":
        """With a fit's spellings of a missing value too, and its treatment of FCS files."""
        by_column = dict(old.missing_by_column or {})
        for name, codes in (self.missing_by_column or {}).items():
            by_column[name] = (*by_column.get(name, ()), *codes)
        return attrs.evolve(
            self,
            missing=tuple(dict.fromkeys([*old.missing, *self.missing])),
            missing_by_column=by_column or None,
            cofactor=old.cofactor,
            compensate=old.compensate if self.compensate is None else self.compensate,
        )

    @property
    def beside(self) -> tuple[str, ...]:
        """The columns that are read as a number or as levels, and are not clustered."""
        return *self.adjust, *self.predictors, *self.relate, *self.survival

    @property
    def roles(self) -> list[str]:
        """The columns that are named for something other than clustering."""
        named = (
            self.id,
            self.truth,
            self.known,
            self.total,
            self.start,
            self.row_weights,
            self.samples,
            self.subject,
            self.time,
            *self.beside,
            *self.ignore,
        )
        return [str(name) for name in named if name is not None]

    def given(self) -> dict[str, Any]:
        """The fields that differ from their defaults, as `of` takes them."""
        options = attrs.asdict(self, filter=lambda field, value: value != field.default)
        if by_column := options.pop("missing_by_column", None):
            everywhere = {EVERY_COLUMN: options["missing"]} if self.missing else {}
            options["missing"] = everywhere | by_column
        return options


def split_options(options: Mapping[str, Any]) -> tuple[Reading, dict[str, Any]]:
    """The options that name things, and the values that are handed over beside the data."""

    def is_values(name: str, value: Any) -> bool:
        if name == "metadata":
            return value is not None and not isinstance(value, str | os.PathLike)
        if name in _SEVERAL and isinstance(value, list | tuple):
            # A long list that repeats itself holds the rows' batches.
            are_names = all(isinstance(item, str) for item in value)
            return not are_names or len({*value}) < len(value) > 2
        return name in _BESIDE and (isinstance(value, Mapping | list | tuple) or np.ndim(value) > 0)

    given = {name: value for name, value in options.items() if is_values(name, value)}
    named = {k: v for k, v in options.items() if k not in given and v is not None}
    return Reading.of(named), given
