"""Columns to relate to a finished fit's clusters, matched to its rows."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from factormix.core import Array, FactormixError
from factormix.core.engine import listed, unknown

from ._blocks import Blocks
from ._description import Description, remarks_of
from ._fitted_keys import fitted_keys, value_keys
from ._handed import has_keys, in_order_of
from ._join import Join, Side, join
from ._names import is_id_name, texts
from ._reading import Reading, split_options
from ._source import Source
from ._source_keys import sheet_keys
from ._subjects import one_line_each
from ._table import Covariates, Table
from .columns import Beside, Roles, beside_code_doubts, classes, describe, gathered
from .readers import to_source

_ADVICE = (
    "Name the column that holds the fit's ids with --id (id= in Python), or give the values alone, "
    "in the order of the fit's rows."
)

_Column = tuple[Beside, Description]


@attrs.frozen(eq=False)
class Outcomes:
    """For each of a fit's rows: its values, the name of its sample if samples were given, and the
    covariates to adjust for. The notes tell of the rows that are ``absent`` from the table."""

    columns: Covariates
    samples: Array | None
    notes: list[str] = attrs.Factory(list)
    covariates: Covariates = attrs.Factory(
        lambda self: Covariates(self.columns.values[:, :0]), takes_self=True
    )
    absent: Array = attrs.Factory(
        lambda self: np.zeros(len(self.columns.values), bool), takes_self=True
    )


def _as_table(data: Any) -> tuple[Any, bool]:
    """And whether it is bare values, which can only be in the rows' order."""
    import pandas as pd

    if isinstance(data, pd.Series):
        return data.to_frame("outcome" if data.name is None else data.name), False
    if isinstance(data, Mapping):
        return pd.DataFrame(data), not any(
            isinstance(column, pd.Series) for column in data.values()
        )
    if isinstance(data, list | tuple | np.ndarray | pd.Categorical) and np.ndim(data) == 1:
        return pd.DataFrame({"outcome": data}), True
    return data, isinstance(data, np.ndarray)


def _join(roles: Roles, like: Table, bare: bool) -> Join:
    source = roles.source
    our_values, their_values = ([], []) if bare else value_keys(like, roles)
    ours = Side("the fit", len(like.ids), [*fitted_keys(like), *our_values])
    keys = [] if bare and not roles.reading.id else sheet_keys(source, roles.named_key(), ours.keys)
    if bare and source.n_rows != ours.n_rows and not keys:  # Only a column can still match them.
        keys = [key for key in sheet_keys(source, None, ours.keys) if key.heading]
    theirs = Side("this table", source.n_rows, [*keys, *their_values])
    return join(ours, theirs, _ADVICE)


def _has_names(like: Table, found: Join) -> bool:
    keys = [*like.keys, found.theirs] if found.theirs else like.keys
    return any(key.is_id for key in keys)


def _join_notes(found: Join, like: Table, n_lines: int, is_plain: bool) -> list[str]:
    """``is_plain`` says that neither side has names, so that their own order needs no word."""
    notes = []
    if len(lacking := like.ids[found.places < 0]):
        verb = "is" if len(lacking) == 1 else "are"
        notes.append(f"{len(lacking):,} of the fit's rows {verb} not here: {listed(lacking, 3)}.")
    if spare := n_lines - found.n_used:
        verb = "is" if spare == 1 else "are"
        notes.append(f"{spare:,} of these rows {verb} not in the fit, and {verb} left out.")
    if not (is_plain and found.is_in_order):
        notes.append(f"The rows were matched {found.how}.")
    return notes


def _offered(roles: Roles, like: Table, found: Join) -> list[str]:
    """Every column that has no other use."""
    source = roles.source
    headed = zip(roles.names, source.names, strict=True)
    candidates = [name for name, heading in headed if not is_id_name(heading)]
    candidates = [] if isinstance(source.matrix, Blocks) else candidates
    taken = {
        found.theirs and found.theirs.heading,
        like.reading.id,
        roles.reading.id,
        roles.reading.samples or like.reading.samples,
        *like.survival.names,
    }
    taken |= {*like.columns, like.reading.row_weights} if source.named else set()
    taken |= {*like.visits.outcomes, like.reading.time} if like.visits else set()
    return [name for name in [*candidates, *source.extras] if name not in taken]


def _samples(roles: Roles, like: Table, found: Join, given: Any) -> Array | None:
    name = roles.reading.samples
    if given is not None:
        return classes(_handed_samples(roles.source, like, found, given), ())
    if name is None:
        is_by_sample = found.ours is not None and found.ours.kind == "column"
        return texts(found.places) if is_by_sample else like.samples
    if name == like.reading.samples and not roles.has(name):
        return like.samples
    if not roles.has(name) and name in (held := _held(like)):
        return Beside.held_in(held[name], name).words
    return found.taken(classes(roles.column(name), roles.reading.missing_in(name)))


def _handed_samples(sheet: Source, like: Table, found: Join, given: Any) -> Array:
    """They go with the sheet's lines, unless they have names of their own."""
    has_sheets_index = hasattr(given, "iloc") and given.index.equals(sheet.index)
    if has_keys(given) and not has_sheets_index:
        ours = Side("the fit", len(like.ids), fitted_keys(like))
        return in_order_of(ours, given, "samples", sheet.notes)
    values = given.to_numpy() if has_sheets_index else given
    return found.taken(in_order_of(Side("this table", sheet.n_rows, []), values, "samples", []))


def _held(like: Table) -> dict[str, Covariates]:
    """Where the fit keeps each column that it did not cluster."""
    sides = [like.covariates, like.predictors, like.outcomes]
    if like.samples is not None and like.reading.samples:
        levels, places = np.unique(like.samples, return_inverse=True)
        name = like.reading.samples
        sides.insert(0, Covariates(places[:, None].astype(float), [name], {name: levels.tolist()}))
    return {name: side for side in sides for name in side.names}


def _chosen(holders: Mapping[str, Covariates], names: Sequence[str], n_rows: int) -> Covariates:
    names = list(dict.fromkeys(names))
    values = np.empty((n_rows, len(names)))
    levels = {}
    for j, name in enumerate(names):
        if name not in holders:
            raise unknown("column that was not clustered", name, holders)
        holder = holders[name]
        values[:, j] = holder.values[:, holder.names.index(name)]
        if name in holder.levels:
            levels[name] = holder.levels[name]
    return Covariates(values, names, levels)


def _retyped_side(side: Covariates, types: Mapping[str, Any]) -> Covariates:
    columns = [Beside.held_in(side, name) for name in side.names]
    levels = dict(side.levels)
    for column in columns:
        if column.name in types and (own := describe(column, "relate", types[column.name]).levels):
            levels[column.name] = own
    return gathered(columns, levels, len(side.values))


def retyped(like: Table, types: Any) -> Table:
    """With these types, such as an order of levels, for the columns that it did not cluster."""
    if not (types := Reading(types=types).types):
        return like
    sides = {field: getattr(like, field) for field in ("covariates", "predictors", "outcomes")}
    names = [name for side in sides.values() for name in side.names]
    for name in types:
        if name not in names:
            raise unknown("column that was not clustered", name, names)
    changed: dict[str, Any] = {field: _retyped_side(side, types) for field, side in sides.items()}
    return attrs.evolve(like, **changed)


def _require_names(given: Mapping[str, object]) -> None:
    for option, word in (("relate", "columns"), ("adjust", "adjust")):
        if option in given:
            raise FactormixError(f"{word} takes columns' names. Put the values in the table.")


def held_outcomes(like: Table, options: Mapping[str, Any]) -> Outcomes:
    """As `read_outcomes`, from the columns that the fit holds; by default its related ones."""
    reading, given = split_options(options)
    _require_names(given)
    names = reading.relate or [n for n in like.outcomes.names if n not in reading.adjust]
    if not names:
        raise FactormixError("Give the columns to relate, or name them with relate= in the fit.")
    if idle := sorted({*reading.given(), *given} - {"relate", "adjust", "samples", "types"}):
        raise FactormixError(f"Give the table to read with {listed(idle)}, or leave that out.")
    held, n_rows = _held(retyped(like, reading.types)), len(like.ids)
    samples = like.samples
    if "samples" in given:
        ours = Side("the fit", n_rows, fitted_keys(like))
        samples = classes(in_order_of(ours, given["samples"], "samples", []), ())
    elif reading.samples:
        samples = texts(_chosen(held, [reading.samples], n_rows).values[:, 0])
        names = [name for name in names if reading.relate or name != reading.samples]
    covariates = _chosen(held, reading.adjust, n_rows)
    return Outcomes(_chosen(held, names, n_rows), samples, covariates=covariates)


def _described(
    roles: Roles, like: Table, found: Join, name: str, role: str, told: Array
) -> _Column:
    if not roles.has(name) and name in (held := _held(like)):
        column = Beside.held_in(held[name], name)
    elif roles.source.named and roles.true_name(name) in like.columns:
        raise FactormixError(f"{name!r} was clustered. Its means are in the fit's profiles.")
    else:
        column = Beside.of(roles, name, found.taken(roles.column(name)), roles.declared(name))
    return column, describe(column, role, (roles.reading.types or {}).get(name), told)


def _gathered(read: Sequence[_Column], n_rows: int) -> Covariates:
    levels = {described.name: described.levels for _, described in read if described.levels}
    return gathered([column for column, _ in read], levels, n_rows)


def read_outcomes(
    data: Any,
    like: Table,
    options: Mapping[str, Any],
    role: str = "relate",
    *,
    tells_gaps: bool = True,
) -> Outcomes:
    """The option ``relate`` names the columns; by default, all that were not clustered.

    ``adjust`` names covariates. Either may be in the data, or else in the fit. The notes speak of
    the columns as having this ``role``. A caller that speaks of the gaps turns off ``tells_gaps``.
    """
    reading, given = split_options(options)
    _require_names(given)
    reading = reading.with_codes_of(like.reading)
    data, bare = _as_table(data)
    source = to_source(data, reading)
    if not source.n_rows:
        raise FactormixError("The table to relate has no rows. Give one for each of the fit's.")
    roles = Roles(source, source.unique_names(), reading)
    if reading.time or (reading.subject and not like.visits):
        raise FactormixError("subject and time are for fitting visits. Leave them out here.")
    subject = reading.subject or reading.id or like.reading.subject
    if like.visits and (reading.subject or roles.has(str(subject))):
        source = one_line_each(roles, str(subject), [*reading.relate, *reading.adjust])
        roles = Roles(source, source.unique_names(), attrs.evolve(reading, id=subject))
    found = _join(roles, like, bare)
    is_plain = bare or (source.index is not None and not _has_names(like, found))
    notes = source.notes
    notes += _join_notes(found, like, source.n_rows, is_plain)
    held, n_rows = _held(like), len(like.ids)
    absent = found.places < 0
    told = absent if tells_gaps else np.ones(n_rows, bool)
    in_data = [name for name in reading.adjust if roles.has(name) or name not in held]
    covariates = [_described(roles, like, found, name, "relate", told) for name in in_data]
    taken = {*map(roles.true_name, in_data)}
    columns = []
    for name in reading.relate or [n for n in _offered(roles, like, found) if n not in taken]:
        try:
            columns.append(_described(roles, like, found, name, role, told))
        except FactormixError as error:
            if reading.relate:
                raise
            notes.append(f"Skipped {name!r}. {error}")
    if not columns:
        raise FactormixError(
            " ".join(["No column is left to relate. Give some that were not clustered.", *notes])
        )
    related = _gathered(columns, n_rows)
    adjusted = _gathered(covariates, n_rows)
    samples = _samples(roles, like, found, given.get("samples"))
    remarks = remarks_of([described for _, described in columns + covariates], doubts=False)
    doubts = beside_code_doubts(related, adjusted)
    holders = held | dict.fromkeys(in_data, adjusted)
    return Outcomes(
        related, samples, notes + remarks + doubts, _chosen(holders, reading.adjust, n_rows), absent
    )
