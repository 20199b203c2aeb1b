"""New rows, read as a fitted table was and laid out as it is."""

import os
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from factormix.core import Array, FactormixError
from factormix.core.engine import listed
from factormix.core.partitions import spaced

from ._blocks import blank_codes
from ._layout import Layout
from ._metadata import with_metadata
from ._numbers import numeric_codes
from ._reading import Reading, split_options
from ._source import Source
from ._subjects import by_subject, times_of, with_subject_as_id
from ._table import Covariates, Dummies, Table
from .columns import (
    NOT_TICKED,
    NUMBERS,
    STRAYS,
    Cells,
    Roles,
    Values,
    as_marks,
    checks,
    classes,
    code_doubts,
    coded,
    misfits,
    names_rows,
    new_covariates,
    read_cells,
    scan,
    stray_error,
    words_error,
)
from .readers import to_source

_CODES = "codes"  # The form of a column that is in the fit's own codes.
_COMPARED_VISITS = 20_000
_FORM = ("sep", "encoding", "header", "skip_rows", "sheet", "transpose")


def _cells(
    name: str, cells: Array, like: Table, missing: tuple[str, ...], decimal: str, named: bool
) -> Cells:
    """In the fit's own codes and unit. An array can only hold codes, as `imputed` does."""
    if name in like.ticked:
        return Cells(1.0 - np.isin(classes(cells, missing), ["", "0", NOT_TICKED]))
    advice = "which the fit never saw. Empty those cells"
    if name in like.worded and named:
        return Cells(coded(name, cells, like.labels[name], missing, advice), _CODES)
    read = read_cells(name, cells, None, missing, decimal)
    if read.form != NUMBERS and name in like.labels:
        return Cells(coded(name, cells, like.labels[name], missing, advice), _CODES)
    unit = like.units.get(name, read.unit)
    if read.unit not in ("", unit):
        raise FactormixError(
            f"Column {name!r} is in {read.unit}, and the fit's in {unit}. Convert it."
        )
    return read


def _category(
    source: Source, dummies: Dummies, places: Mapping[str, int], reading: Reading
) -> Cells:
    """From those of its dummies that are there."""
    marks = np.zeros((source.n_rows, len(dummies.columns)))
    for name, j in places.items():
        missing = reading.missing_in(name)
        read = read_cells(name, source.column(j), None, missing, source.decimal_mark([j], None))
        if read.form != NUMBERS:
            raise words_error({name: read})
        blank_codes(read.values, numeric_codes(missing))
        place = dummies.columns.index(name)
        marks[:, place] = as_marks(read.values, *dummies.spellings[place])
    for row in np.flatnonzero(misfits(marks))[:1]:
        raise FactormixError(
            f"The fit took {listed(dummies.columns, 3)} as the dummies of one category, so a row "
            f"can have 1 in one of them and 0 in the rest. Mend {source.place(row)}."
        )
    return Cells(dummies.codes(marks), _CODES)


def _with_dropped_level(cells: Array, dummies: Dummies, missing: tuple[str, ...]) -> Array:
    """The one level that had no dummy is the fit's last."""
    words = classes(cells, missing)
    unseen = {*words} - {"", *dummies.levels}
    if not dummies.has_other or len(unseen) != 1:
        return cells
    return np.where(words == unseen.pop(), dummies.levels[-1], words)


def _values(source: Source, layout: Layout, reading: Reading) -> Values:
    like = layout.like
    names = {j: name for name, j in layout.places.items()}
    wanted = list(names)
    special = {*like.ticked, *like.worded}
    categories = {dummies.name: dummies for dummies in like.dummies}
    decimal = source.decimal_mark([j for j in wanted if names[j] not in special], reading.decimal)

    def read(j: int) -> Cells:
        name = names[j]
        if name in layout.dummies:
            return _category(source, categories[name], layout.dummies[name], reading)
        missing = reading.missing_in(name)
        cells = source.column(j)
        if name in categories and source.named:
            cells = _with_dropped_level(cells, categories[name], missing)
        return _cells(name, cells, like, missing, decimal, source.named)

    values = Values.read(source, wanted, {j for j in wanted if names[j] in special}, read)
    for j, cells in values.cells.items():
        if cells.form == STRAYS:
            raise stray_error(source, names[j], cells)
    wordy = {
        names[j]: column
        for j, column in values.cells.items()
        if column.form not in (NUMBERS, _CODES)
    }
    if wordy:
        raise words_error(wordy)
    blanks = {j: like.blanks[name] for j, name in names.items() if name in like.blanks}
    ours = {
        j for j, column in values.cells.items() if column.form == _CODES or names[j] in like.ticked
    }
    values.blank(reading, [names.get(j, "") for j in range(len(source.names))], blanks, ours)
    return values


def _roles(
    source: Source, names: list[str], like: Table, reading: Reading, given: Mapping[str, Any]
) -> Roles:
    """With the fit's own, where the new rows or the fit's sample sheet have those columns."""
    old = like.reading
    roles = Roles(source, names, reading)
    roles.reading = attrs.evolve(
        reading, id=reading.id or (old.id if old.id and roles.has(old.id) else None)
    )
    metadata = given.get("metadata", reading.metadata)
    needed = [
        *(old.adjust if "adjust" not in given else ()),
        *(old.predictors if "predictors" not in given else ()),
        *([old.total] if old.total and "total" not in given else ()),
    ]
    if metadata is None and not all(map(roles.has, needed)) and os.path.isfile(old.metadata or ""):
        metadata = old.metadata
    if metadata is not None:
        roles.source = with_metadata(roles, metadata)
    roles.reading = attrs.evolve(
        roles.reading,
        total=reading.total or (old.total if old.total and roles.has(old.total) else None),
        adjust=reading.adjust or [name for name in like.covariates.names if roles.has(name)],
        predictors=reading.predictors or list(filter(roles.has, like.predictors.names)),
    )
    return roles


def _new_codes(sample: Array, limits: Array, like: Table, fitted: Array) -> list[str]:
    """Codes for missing that stand out beside the fitted rows, and that those lack."""
    fitted = np.expm1(fitted) if like.reading.log1p else fitted
    low = np.fmin.reduce(fitted, axis=0)
    high = np.fmax.reduce(fitted, axis=0)
    beyond = (limits[0] < low) | (limits[1] > high)
    both = np.vstack([fitted, sample[: len(fitted)]])
    return code_doubts(both, np.where(beyond, limits, np.nan), like.columns, like.types)


def _rows(
    source: Source, like: Table, fitted: Array, reading: Reading, given: Mapping[str, Any]
) -> Table:
    old = like.reading
    layout = Layout.of(source, like)
    names = layout.names
    values = _values(source, layout, reading)
    matrix = layout.completed(values.matrix)
    scanned = scan(matrix)
    doubts = layout.doubts() + _new_codes(scanned.sample, scanned.limits, like, fitted)
    matrix = checks.finished(matrix, scanned.limits, like.columns, source, old.log1p)
    roles = _roles(source, names, like, reading, given)
    first = source.id_column or 0
    spare = first not in layout.used and source.ids is None and names[first] not in old.roles
    ids = roles.ids(
        first if spare and (first == source.id_column or names_rows(source, 0)) else None
    )
    totals = roles.totals(given)
    if totals is None and like.totals is not None:
        raise FactormixError(
            f"The fit was given each row's total{f' in {old.total!r}' if old.total else ''}, and "
            "the new rows lack it. Add it, or pass it as total=."
        )
    cells = {
        place: values.cells.get(layout.places.get(name, -1))
        for place, name in enumerate(like.columns)
    }
    sides = {
        place: column.sides
        for place, column in cells.items()
        if column and column.sides is not None
    }
    return attrs.evolve(
        like,
        values=matrix,
        ids=ids,
        truth=None,
        known=None,
        start=None,
        notes=source.notes,
        doubts=doubts,
        sides=sides,
        totals=totals if like.totals is not None else None,
        covariates=new_covariates(roles, "adjust", given.get("adjust"), like.covariates),
        predictors=new_covariates(roles, "predictors", given.get("predictors"), like.predictors),
        outcomes=Covariates(np.empty((len(ids), 0))),
        survival=Covariates(np.empty((len(ids), 0))),
        row_weights=None,
        samples=None,
        keys=(),
        n_missing=int(scanned.gaps.sum()),
        preview=None,
    )


def _time_doubts(times: Array, fitted: Array) -> list[str]:
    first, last = fitted.min(), fitted.max()
    if not (count := np.count_nonzero((times < first) | (times > last))):
        return []
    return [
        f"{count:,} new visit(s) lie outside the fitted times, {first:g} to {last:g}, where the "
        "curves only go on by their formula. Check the time's units, or leave those out."
    ]


def _subjects(source: Source, like: Table, reading: Reading, given: Mapping[str, Any]) -> Table:
    """From their visits, which may be at any times."""
    old, visits = like.reading, like.visits
    assert visits is not None
    names = {"subject": reading.subject or old.subject, "time": reading.time or old.time}
    reading = with_subject_as_id(attrs.evolve(reading, **names))  # type: ignore[arg-type]
    roles = Roles(source, source.unique_names(), reading)
    for role, name in names.items():
        if not roles.has(str(name)):
            raise FactormixError(
                f"This fit is of visits, and the new rows lack {name!r}. Give a row for each "
                f"visit, and name that column as {role} if it has another heading."
            )
    times = times_of(roles)
    of_visits = attrs.evolve(like, columns=list(visits.outcomes), visits=None)
    fitted = visits.values[spaced(len(visits.values), _COMPARED_VISITS)]
    table = _rows(source, of_visits, fitted, reading, given)
    for name, levels in like.covariates.levels.items():
        if unseen := table.covariates.levels[name][len(levels) :]:
            raise FactormixError(
                f"The fit never saw {listed(map(repr, unseen))} in {name!r}, so that effect is "
                "unknown. Empty those cells, which then count as the average."
            )
    subjects = by_subject(table, times, str(reading.subject), visits.occasions)
    assert subjects.visits is not None
    doubts = [*table.doubts, *_time_doubts(subjects.visits.times, visits.times)]
    return attrs.evolve(subjects, columns=like.columns, doubts=doubts)


def _read(
    data: Any, like: Table, fitted: Array, reading: Reading, given: Mapping[str, Any]
) -> Table:
    source = to_source(data, reading, usual_layer=like.reading.layer)
    if source.n_rows == 0:
        raise FactormixError("The new data have no rows.")
    if like.visits:
        return _subjects(source, like, reading, given)
    if reading.subject or reading.time:
        raise FactormixError("This fit is not of visits. Leave out subject and time.")
    return _rows(source, like, fitted, reading, given)


def read_new_rows(data: Any, like: Table, fitted: Array, options: Mapping[str, Any]) -> Table:
    """``fitted`` has the values of some fitted rows.

    The fit's codes for missing, its decimal mark and its layer hold for new rows too. Its other
    flags for a file are tried if this one cannot be read without them.
    """
    asked, given = split_options(options)
    old = like.reading
    is_file = isinstance(data, str | os.PathLike)
    reading = asked.with_codes_of(old)
    first_try = (
        attrs.evolve(reading, decimal=reading.decimal or old.decimal) if is_file else reading
    )
    try:
        return _read(data, like, fitted, first_try, given)
    except FactormixError as first:
        form = {
            n: value for n, value in old.given().items() if n in _FORM and n not in asked.given()
        }
        second = attrs.evolve(reading, **form)
        if (is_file and data == "-") or second == first_try or not (is_file or old.transpose):
            raise
        try:
            return _read(data, like, fitted, second, given)
        except FactormixError:
            raise first from None
