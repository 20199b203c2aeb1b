"""New rows, read as a fitted table was and laid out as it is."""

import os
from collections.abc import Mapping
from typing import Any

import attrs

from factormix.core import FactormixError
from factormix.core.engine import listed

from . import _checks
from ._blocks import Blocks
from ._categories import codes_of
from ._columns import classes, names_rows, plain_name, read_numbers, refuse_words, unique_names
from ._formats import to_source
from ._read import split_options
from ._roles import Roles
from ._source import Reading, Source
from ._table import Table

_FORM = ("sep", "encoding", "header", "skip_rows", "sheet", "transpose")


def _places(source: Source, names: list[str], like: Table) -> tuple[list[str], list[int]]:
    """By name, or else by position."""
    if not source.named or (like.offered[0] == "x1" and not {*names} & {*like.offered}):
        layout = next((c for c in (like.offered, like.columns) if len(c) == len(names)), None)
        if layout is None:
            raise FactormixError(
                f"The new rows have {len(names)} unnamed columns, and the fit has "
                f"{len(like.columns)}. Give the same columns, as a table of rows."
            )
        names = layout
    plain = {plain_name(name): j for j, name in enumerate(names)}
    places = {name: plain[plain_name(name)] for name in like.columns if plain_name(name) in plain}
    places = places if len(set(places.values())) == len(places) else {}
    places |= {name: j for j, name in enumerate(names)}
    if absent := [name for name in like.columns if name not in places]:
        raise FactormixError(
            f"The new rows lack these columns: {listed(absent)}. Add them, empty if unmeasured."
        )
    return names, [places[name] for name in like.columns]


def _read(data: Any, like: Table, reading: Reading, given: Mapping[str, Any]) -> Table:
    source, old = to_source(data, reading), like.reading
    if source.n_rows == 0:
        raise FactormixError("The new data have no rows.")
    names, wanted = _places(source, unique_names(source), like)
    worded = {j for j, name in zip(wanted, like.columns, strict=True) if name in like.worded}
    numbers = read_numbers(source, names, wanted, reading, worded)
    values = numbers.values
    for place, (j, name) in enumerate(zip(wanted, like.columns, strict=True)):
        # An array can only hold the codes, as `imputed` does.
        if name in like.labels and (j in numbers.wordy or (j in worded and source.named)):
            assert not isinstance(values, Blocks)
            words, advice = (
                classes(source.column(j), reading),
                "which the fit never saw. Empty those cells",
            )
            values[:, place] = codes_of(name, words, like.labels[name], advice)
            numbers.wordy.pop(j, None)
    refuse_words(names, numbers.wordy)
    found = _checks.scan(values)
    values = _checks.finished(values, found.limits, like.columns, source, old.log1p)
    roles = Roles(source, names, reading)
    roles.reading = attrs.evolve(
        reading,
        id=reading.id or (old.id if old.id and roles.has(old.id) else None),
        total=reading.total or (old.total if old.total and roles.has(old.total) else None),
        adjust=reading.adjust or [name for name in like.covariates.names if roles.has(name)],
    )
    spare = 0 not in wanted and source.ids is None and names[0] not in old.roles
    ids = roles.ids(0 if spare and names_rows(source, 0) else None)
    totals = roles.totals(given, ids)
    if totals is None and like.totals is not None:
        raise FactormixError(
            f"The fit was given each row's total{f' in {old.total!r}' if old.total else ''}, and "
            "the new rows lack it. Add it, or pass it as total=."
        )
    return attrs.evolve(
        like,
        values=values,
        ids=ids,
        truth=None,
        known=None,
        start=None,
        notes=source.notes,
        sides={place: numbers.sides[j] for place, j in enumerate(wanted) if j in numbers.sides},
        totals=totals if like.totals is not None else None,
        covariates=roles.covariates(given.get("adjust"), ids, like.covariates),
        n_missing=int(found.gaps.sum()),
    )


def read_new_rows(data: Any, like: Table, options: Mapping[str, Any]) -> Table:
    """The fit's codes for missing, its decimal mark and its layer hold for new rows too.

    Its other flags for a file are tried if this one cannot be read without them.
    """
    (reading, given), old = split_options(options), like.reading
    is_file = isinstance(data, str | os.PathLike)
    layered = (
        str(data).rstrip("/").endswith((".h5ad", ".zarr"))
        if is_file
        else hasattr(data, "obs_names")
    )
    reading = attrs.evolve(
        reading,
        missing=tuple(dict.fromkeys([*old.missing, *reading.missing])),
        layer=reading.layer or (old.layer if layered else None),
    )
    if is_file and old.decimal and not reading.decimal:
        reading = attrs.evolve(reading, decimal=old.decimal)
    try:
        return _read(data, like, reading, given)
    except FactormixError as first:
        form: dict[str, Any] = {"decimal": None}
        form |= {name: value for name, value in old.given().items() if name in _FORM}
        second = attrs.evolve(reading, **form | split_options(options)[0].given())
        if (is_file and data == "-") or second == reading or not (is_file or old.transpose):
            raise
        try:
            return _read(data, like, attrs.evolve(second, missing=reading.missing), given)
        except FactormixError:
            raise first from None
