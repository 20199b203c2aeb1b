"""From a table of visits to one of subjects, which keeps the visits for the model."""

from collections.abc import Sequence

import attrs
import numpy as np

from factormix.core import Array, FactormixError, Visits
from factormix.core.engine import listed

from ._blocks import Blocks, dense
from ._description import ASIDE
from ._keys import Key
from ._names import texts
from ._numbers import is_number
from ._reading import Reading
from ._source import Source
from ._table import Covariates, Table
from ._visit_checks import counts_visits, follows_time, refuse_time_as_covariate, visit_doubts
from .columns import CONTINUOUS, Roles, classes, settled

_MOST_OUTCOMES = 20
_MOST_SHARED_TIMES, _OCCASIONS, _MOST_PLANNED_TIMES = 8, 5, 50
_OF_CLASSES = ("truth", "known", "start", "samples")
_OF_COLUMNS = {"predictors": "predictors", "outcomes": "relate", "survival": "survival"}


@attrs.frozen(eq=False)
class _Subjects:
    """Their ``names`` in the order in which they first come, and each line's place among those."""

    names: Array
    places: Array

    @classmethod
    def of(cls, names: Array) -> "_Subjects":
        _, firsts, places = np.unique(names.astype(str), return_index=True, return_inverse=True)
        order = np.argsort(firsts)
        return cls(names[firsts[order]], np.argsort(order)[places])

    def first_lines(self, is_given: Array) -> Array:
        """(subjects,): each one's first line that has a value, or else its first."""
        order = np.lexsort((~is_given, self.places))
        return order[np.searchsorted(self.places[order], np.arange(len(self.names)))]

    def changing(self, cells: Array, is_given: Array) -> Array:
        """The subjects that have two values."""
        differs = is_given & (cells != cells[self.first_lines(is_given)][self.places])
        return self.names[np.unique(self.places[differs])]

    def one_each(self, cells: Array, name: str, role: str) -> Array:
        """It may be written at only some of a subject's visits."""
        is_given = cells != "" if cells.dtype == object else ~np.isnan(cells)
        if len(changing := self.changing(cells, is_given)):
            raise FactormixError(
                f"{role} takes one value for each subject, and {name!r} changes between the visits "
                f"of {listed(changing, 3)}. Keep one, such as the first or the last. Only adjust "
                "takes a value for each visit."
            )
        return cells[self.first_lines(is_given)]


def with_subject_as_id(reading: Reading) -> Reading:
    if (reading.subject is None) != (reading.time is None):
        raise FactormixError(
            "Long data need both subject, the column that says whose visit a row is, and time, "
            "the column that says when it was. Name both."
        )
    if reading.subject is None:
        return reading
    if reading.id not in (None, reading.subject) or reading.subject == reading.time:
        raise FactormixError(
            "The subjects' column names the fit's rows. Leave out id, and give time another column."
        )
    return attrs.evolve(reading, id=reading.subject)


def times_of(roles: Roles) -> Array:
    """(lines,), with NaN where there is none. Every line must have a subject."""
    reading, source = roles.reading, roles.source
    names = classes(roles.column(reading.subject), reading.missing_in(str(reading.subject)))
    for line in np.flatnonzero(names == "")[:1]:
        raise FactormixError(
            f"{reading.subject!r} is empty in {source.place(line)}. Name the subject of every "
            "visit, or drop those rows."
        )
    cells = roles.column(reading.time)
    times = roles.numbers(cells, str(reading.time))
    if times is not None and np.isfinite(times).any() and not np.isinf(times).any():
        return times
    words = classes(cells, reading.missing_in(str(reading.time))).tolist()
    is_stray = [bool(word) and not is_number(word) for word in words]
    line = int(np.argmax(is_stray if times is None else np.isinf(times)))
    raise FactormixError(
        f"The time {reading.time!r} must hold numbers, such as ages or the days since a subject's "
        f"first visit, and {source.place(line)} has {words[line][:30]!r}. Write it as a number."
    )


def _why_no_outcome(values: Array, times: Array, subjects: _Subjects) -> str | None:
    is_given = ~np.isnan(values) & ~np.isnan(times)
    if not len(subjects.changing(values, is_given)):
        return "never changes within a subject"
    if follows_time(values, times):
        return "is the time in other units"
    return "numbers the visits" if counts_visits(values, times, subjects.places) else None


def _check_measurements(table: Table) -> None:
    parts = settled(table, {})
    others = [
        name
        for name, part in zip(table.columns, parts, strict=True)
        if part not in (None, CONTINUOUS) or name in table.worded
    ]
    if others or table.totals is not None:
        raise FactormixError(
            f"A trajectory is of measurements, and not of counts, answers or censored values, as "
            f"in {listed(others or table.columns)}. Write those as plain numbers with no type or "
            "total, or leave them out with ignore."
        )


def with_only_outcomes(table: Table, times: Array) -> Table:
    """A table of visits, without the columns that follow no course over time."""
    subjects = _Subjects.of(table.ids)
    values = dense(table.values.held()) if isinstance(table.values, Blocks) else table.values
    by_name = dict(zip(table.columns, values.T, strict=True))
    reasons = {name: _why_no_outcome(cells, times, subjects) for name, cells in by_name.items()}
    kept = [j for j, name in enumerate(table.columns) if not reasons[name]]
    if not 0 < len(kept) <= _MOST_OUTCOMES:
        raise FactormixError(
            f"{len(kept):,} columns change between the visits of a {table.reading.subject!r}, and "
            f"trajectories take from 1 to {_MOST_OUTCOMES}. Give a row for each visit, and leave "
            "out with ignore what is not to be followed."
        )
    notes = list(table.notes)
    for reason in dict.fromkeys(filter(None, reasons.values())):
        names = listed(name for name in reasons if reasons[name] == reason)
        notes.append(f"Set aside what {reason}: {names}. It can be given another role.")
    for column in table.descriptions:
        if reasons.get(column.name):
            column.settle(ASIDE, f"it {reasons[column.name]}")
    table = attrs.evolve(
        table,
        values=values[:, kept].astype(float),
        columns=[table.columns[j] for j in kept],
        sides={place: table.sides[j] for place, j in enumerate(kept) if j in table.sides},
        notes=notes,
        preview=None,
        dummies=(),
    )
    _check_measurements(table)
    return attrs.evolve(table, types={"*": CONTINUOUS.name}, hints={}, worded=[])


def _occasions(times: Array) -> Array:
    """All the times, if they are few; or else the middles of as many equal parts of the visits."""
    distinct = np.unique(times)
    if len(distinct) <= _MOST_SHARED_TIMES:
        return distinct
    middles = np.quantile(times, (np.arange(_OCCASIONS) + 0.5) / _OCCASIONS, method="nearest")
    if len(distinct) > _MOST_PLANNED_TIMES and np.ptp(middles):
        middles = middles.round(1 - int(np.floor(np.log10(np.ptp(middles) / 2))))
    return np.unique(middles)


def _at_occasions(visits: Visits) -> Array:
    """(subjects, outcomes x occasions). A visit can stand only for the occasion nearest to it."""
    distances = np.abs(visits.times[:, None] - visits.occasions)
    nearest = distances.argmin(axis=1)
    order = np.argsort(distances.min(axis=1), kind="stable")
    shape = len(visits.lengths), len(visits.outcomes), len(visits.occasions)
    cells = np.full(shape, np.nan)
    for o, values in enumerate(visits.values.T):
        seen = order[~np.isnan(values[order])]
        places = visits.subjects[seen] * shape[2] + nearest[seen]
        best = seen[np.unique(places, return_index=True)[1]]
        cells[visits.subjects[best], o, nearest[best]] = values[best]
    return cells.reshape(shape[0], -1)


def _column_names(visits: Visits) -> list[str]:
    word = "at" if np.isin(visits.times, visits.occasions).all() else "near"
    return [f"{name} {word} {time:.10g}" for name in visits.outcomes for time in visits.occasions]


def _by_visit(covariates: Covariates, subjects: _Subjects) -> Array:
    """One that never changes within a subject need be written only once."""
    values = covariates.values.copy()
    for cells in values.T:
        is_given = ~np.isnan(cells)
        if not len(subjects.changing(cells, is_given)):
            cells[:] = cells[subjects.first_lines(is_given)][subjects.places]
    return values


def _at_first_visit(covariates: Covariates, subjects: _Subjects, times: Array) -> Covariates:
    order = np.argsort(times, kind="stable")
    in_time = _Subjects(subjects.names, subjects.places[order])
    values = np.empty((len(subjects.names), len(covariates.names)))
    for j, cells in enumerate(covariates.values[order].T):
        values[:, j] = cells[in_time.first_lines(~np.isnan(cells))]
    return attrs.evolve(covariates, values=values)


def _of_subjects(table: Table, subjects: _Subjects) -> dict[str, object]:
    """The fields that have one value for each."""
    fields: dict[str, object] = {}
    for role in (*_OF_CLASSES, "row_weights"):
        if (cells := getattr(table, role)) is not None:
            cells = cells.astype(object) if role in _OF_CLASSES else cells
            fields[role] = subjects.one_each(cells, getattr(table.reading, role) or role, role)
    for field, role in _OF_COLUMNS.items():
        side: Covariates = getattr(table, field)
        values = np.empty((len(subjects.names), len(side.names)))
        for j, name in enumerate(side.names):
            values[:, j] = subjects.one_each(side.values[:, j], name, role)
        fields[field] = attrs.evolve(side, values=values)
    return fields


def by_subject(table: Table, times: Array, subject: str, occasions: Array | None = None) -> Table:
    """``subject`` is that column's heading. New subjects are given a fit's ``occasions``."""
    subjects = _Subjects.of(table.ids)
    values = dense(table.values.held()) if isinstance(table.values, Blocks) else table.values
    is_used = ~np.isnan(times) & ~np.isnan(values).all(axis=1)
    order = np.lexsort((times, subjects.places))
    lines = order[is_used[order]]
    visits = Visits(
        np.bincount(subjects.places[lines], minlength=len(subjects.names)),
        times[lines],
        values[lines].astype(float),
        _by_visit(table.covariates, subjects)[lines],
        _occasions(times[lines]) if occasions is None else occasions,
        tuple(table.columns),
    )
    notes = list(table.notes)
    if n_unused := len(times) - len(lines):
        notes.append(f"{n_unused:,} visit(s) have no time or no outcome, and are left out.")
    if len(unseen := subjects.names[visits.lengths == 0]):
        notes.append(
            f"{len(unseen):,} subject(s) have no values, so their clusters are guesses: "
            f"{listed(unseen, 3)}."
        )
    cells = _at_occasions(visits)
    return attrs.evolve(
        table,
        values=cells,
        columns=_column_names(visits),
        ids=subjects.names,
        keys=[Key(subject, "named", subjects.names)],
        covariates=_at_first_visit(table.covariates, subjects, times),
        notes=notes,
        visits=visits,
        n_missing=int(np.isnan(cells).sum()),
        **_of_subjects(table, subjects),  # type: ignore[arg-type]
    )


def fitted_subjects(table: Table, times: Array, subject: str) -> Table:
    """From a table of visits `with_only_outcomes`."""
    refuse_time_as_covariate(table, times)
    subjects = _Subjects.of(table.ids)
    doubts = [*table.doubts, *visit_doubts(table, times, subjects.names, subjects.places)]
    table = by_subject(attrs.evolve(table, doubts=doubts), times, subject)
    assert table.visits is not None
    if len(table.ids) < 2 or np.ptp(table.visits.times) == 0:
        raise FactormixError(
            "Trajectories need at least 2 subjects and 2 different times. Check subject and time."
        )
    return table


def one_line_each(roles: Roles, subject: str, wanted: Sequence[str]) -> Source:
    """A sheet that has a line for each visit, as one of subjects. Columns that change are left out,
    and refused if they are ``wanted``."""
    source = roles.source
    subjects = _Subjects.of(texts(roles.column(subject)))
    if len(subjects.names) == source.n_rows:
        return source
    wanted = [roles.true_name(name) for name in wanted if roles.has(name)]
    columns = {}
    for j, name in enumerate(roles.names):
        words = classes(source.column(j), roles.reading.missing_in(name)).astype(object)
        if name in wanted:
            subjects.one_each(words, name, "A comparison of the clusters")
        if not len(subjects.changing(words, words != "")):
            columns[name] = source.column(j)[subjects.first_lines(words != "")]
    if changing := [name for name in roles.names if name not in columns and not wanted]:
        source.notes.append(f"Skipped what changes between a subject's visits: {listed(changing)}.")
    return Source(
        list(columns),
        len(subjects.names),
        list(columns.values()).__getitem__,
        decimal=source.decimal,
        notes=source.notes,
        labels=source.labels,
        types=source.types,
    )
