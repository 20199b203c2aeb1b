"""One fit's rows, spelt out as they were recorded, so that another fit can read them as new."""

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

import numpy as np

from factormix._input import Covariates, Dummies, Rows, Table, dense, key_of
from factormix.core import Array, FactormixError

from ..run._run import Intake, Run
from ._predict import NewRows

if TYPE_CHECKING:
    import pandas as pd

_SIGNS = {-1: "<", 0: "", 1: ">"}


def _require_same_units(table: Table, other: Table) -> None:
    for name in table.columns:
        ours, theirs = table.units.get(name), other.units.get(name)
        if ours and theirs and ours != theirs:
            raise FactormixError(f"Column {name!r} is in {ours} and in {theirs}. Convert one.")
    ours_cofactor, their_cofactor = table.reading.cofactor, other.reading.cofactor
    if None not in (ours_cofactor, their_cofactor) and ours_cofactor != their_cofactor:
        raise FactormixError(
            f"The cofactors are {ours_cofactor:g} and {their_cofactor:g}. Fit both with one."
        )


def _unlogged(values: Array) -> Array:
    """Whole numbers come back whole, since they may be codes."""
    recorded = np.expm1(values)
    whole = recorded.round()
    return np.where(np.isclose(recorded, whole, rtol=1e-6, atol=0), whole, recorded)


def _words(codes: Array, labels: Mapping[float, str], known: Collection[str] | None) -> Array:
    """A word that is none of the ``known`` ones is left out, where new rows would be refused."""
    if known is not None:
        plain = {*map(key_of, known)}
        labels = {code: word for code, word in labels.items() if key_of(word) in plain}
    return np.array([labels.get(code, "") for code in codes.tolist()], object)


def _with_signs(values: Array, sides: Array) -> Array:
    cells = zip(values.tolist(), sides.tolist(), strict=True)
    return np.array([f"{_SIGNS[side]}{value!r}" for value, side in cells], object)


def _dummy_columns(codes: Array, dummies: Dummies) -> dict[str, Array]:
    columns = {}
    for place, name in enumerate(dummies.columns):
        unmarked, marked = dummies.spellings[place]
        marks = np.where(codes == place, marked, unmarked)
        columns[name] = np.where(np.isnan(codes), np.nan, marks)
    return columns


def _numbered_categories(reader: Intake) -> dict[str, Array]:
    """The numbers that a fit knows in each column of unordered codes."""
    table, coding = reader.like, reader.prepared.coding
    categories = {}
    for j in np.flatnonzero(~coding.each("ordered")).tolist():
        if levels := coding.code(j).levels:
            codes = np.array(levels)
            categories[table.columns[j]] = _unlogged(codes) if table.reading.log1p else codes
    return categories


def _clustered(table: Table, rows: Rows, reader: Intake) -> dict[str, Array]:
    values = dense(rows.values).astype(float)
    values = _unlogged(values) if table.reading.log1p else values
    columns = dict(zip(table.columns, values.T, strict=True))
    for dummies in table.dummies:
        columns |= _dummy_columns(columns[dummies.name], dummies)
    worded = {*table.worded, *(table.labels.keys() & reader.like.worded)}
    for name in worded:
        is_closed = name in reader.like.labels and name not in reader.like.ticked
        known = reader.like.labels[name].values() if is_closed else None
        columns[name] = _words(columns[name], table.labels[name], known)
    for name, levels in _numbered_categories(reader).items():
        if name in columns and name not in {*worded, *reader.like.worded}:
            columns[name] = np.where(np.isin(columns[name], levels), columns[name], np.nan)
    for j, sides in rows.sides.items():
        columns[table.columns[j]] = _with_signs(values[:, j], sides)
    return columns


def _beside(columns: Covariates, places: Array, reader: Table) -> dict[str, Array]:
    spelt = dict(zip(columns.names, columns.values[places].T, strict=True))
    for name, levels in columns.levels.items():
        known = reader.predictors.levels.get(name)
        spelt[name] = _words(spelt[name], dict(enumerate(levels)), known)
    return spelt


def _frame(run: Run, rows: Rows, places: Array, reader: Intake) -> "pd.DataFrame":
    """A column that was set aside, as for being constant, is there and empty."""
    import pandas as pd

    table = run.table
    columns = dict.fromkeys(table.offered, np.full(len(rows), np.nan))
    for beside in (table.outcomes, table.predictors, table.covariates):
        columns |= _beside(beside, places, reader.like)
    columns |= _clustered(table, rows, reader)
    return pd.DataFrame(columns, table.ids[places])


def as_new_rows(run: Run, sampled: Array, reader: Run) -> NewRows:
    """Some of a run's sampled rows, by their places among those, as the ``reader`` reads them."""
    intake = reader.intake
    _require_same_units(run.table, intake.like)
    rows = run.prepared.sample.some(sampled)
    frame = _frame(run, rows, run.prepared.rows[sampled], intake)
    return NewRows.read(reader, frame, {"total": rows.totals, "decimal": "."})
