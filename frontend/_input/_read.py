"""From whatever a user hands over to a `Table`. Every way in comes through here."""

import hashlib
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from factormix.core import Array, FactormixError
from factormix.registry import Part

from ._blocks import Blocks
from ._description import ASIDE, Description, remarks_of
from ._metadata import with_metadata
from ._names import texts
from ._reading import Reading, split_options
from ._source import Source
from ._subjects import fitted_subjects, times_of, with_only_outcomes, with_subject_as_id
from ._table import Table
from .columns import (
    Clustered,
    Columns,
    Roles,
    Scan,
    beside_code_doubts,
    checks,
    code_doubts,
    covariates,
    empty_row_doubts,
    named_follow_up,
    without_unlabelled,
)
from .readers import to_source

_FIELDS = {"relate": "outcomes", "predictors": "predictors", "adjust": "covariates"}


def read_data(
    data: Any, options: Mapping[str, Any], typed: Mapping[str, Part] | None = None
) -> Table:
    """``typed`` has a spec's types, which let its columns be text."""
    reading, given = split_options(options)
    return read_table(data, reading, typed=typed, **given)


def _beside(
    roles: Roles, given: Mapping[str, Any], ids: Array
) -> tuple[dict[str, Any], list[Description]]:
    """The table's fields that are not clustered, and those columns' descriptions."""
    notes = roles.source.notes
    fields: dict[str, Any] = {
        role: roles.classes(role, given) for role in ("truth", "known", "start", "samples")
    }
    if fields["known"] is not None:
        fields["known"] = without_unlabelled(fields["known"], notes)
    if fields["start"] is not None and "" in fields["start"]:
        raise FactormixError("A start needs a cluster for every row. For only some, use known.")
    described: list[Description] = []
    for role, field in _FIELDS.items():
        fields[field], descriptions = covariates(roles, role, given.get(role))
        described += descriptions
        for column, cells in zip(descriptions, fields[field].values.T, strict=True):
            if np.nanmin(cells) == np.nanmax(cells):
                notes.append(f"The {column.role} {column.name!r} is the same in every row.")
    fields["survival"], descriptions = named_follow_up(roles, ids)
    described += descriptions
    fields["totals"] = roles.totals(given)
    fields["row_weights"] = roles.row_weights(given)
    fields["keys"] = roles.keys()
    return fields, described


def _all_descriptions(
    roles: Roles, columns: Columns, adjusted: list[Description]
) -> list[Description]:
    """The table's own columns in their order, and then those beside it."""
    named = roles.named()
    by_name = {column.name: column for column in columns.descriptions}
    for name in roles.source.extras:
        role = named.get(name, ASIDE)
        reason = "it was named for that"
        reason = reason if name in named else "it lies beside the table, and can take a role"
        by_name.setdefault(name, Description(name, role, reason=reason))
    for column in adjusted:
        name = roles.true_name(column.name) if column.name in roles.reading.beside else column.name
        beside = name in by_name and name not in named  # Its values were handed over.
        by_name[f"{name} ({column.role})" if beside else name] = attrs.evolve(column, name=name)
    return list(by_name.values())


def _open(data: Any, reading: Reading, given: Mapping[str, Any]) -> Roles:
    source = to_source(data, reading)
    if source.n_rows < 2:
        raise FactormixError(
            f"Clustering needs at least 2 rows, and the data have {source.n_rows}. "
            "If the things to cluster are the columns, use --transpose."
        )
    if source.cofactor is None and (reading.cofactor, reading.compensate) != (None, None):
        raise FactormixError("Only FCS files take a cofactor or compensation. Leave those out.")
    reading = attrs.evolve(reading, cofactor=source.cofactor)  # New rows must get the same.
    roles = Roles(source, source.unique_names(), reading)
    metadata = given.get("metadata", reading.metadata)
    if metadata is not None:
        roles.source = with_metadata(roles, metadata)
    return roles


def _checked(
    clustered: Clustered,
    worded: list[str],
    types: Mapping[str, Any],
    ids: Array,
    source: Source,
    reading: Reading,
) -> tuple[Any, Scan, list[str], list[str]]:
    """The values as they are modelled, their scan, and notes and doubts about them.

    The ``worded`` columns' numbers only stand for answers.
    """
    values, scanned, names = clustered.values.matrix, clustered.scan, clustered.names
    if not names:
        return values, scanned, [], []
    checks.refuse_summaries(values, scanned, ids, source)
    places = np.flatnonzero(~np.isin(names, worded))
    numeric = scanned.only(places)
    doubts = code_doubts(numeric.sample, numeric.limits, [names[j] for j in places], types)
    doubts += empty_row_doubts(scanned.sums, scanned.limits)
    values = checks.finished(values, scanned.limits, names, source, reading.log1p)
    checks.refuse_tiny(scanned.limits, names)
    scanned = scanned.logged(values) if reading.log1p else scanned
    notes = checks.oddities(values, scanned, names, source, of_visits=reading.time is not None)
    return values, scanned, notes, doubts


def read_table(
    data: Any,
    reading: Reading,
    *,
    typed: Mapping[str, Part] | None = None,
    refuse: bool = True,
    **given: Any,
) -> Table:
    """``given`` has values that are handed over beside the data, by role.

    Unless it is to ``refuse`` them, columns that cannot be clustered are only described as such.
    """
    roles = _open(data, with_subject_as_id(reading), given)
    source, names, reading = roles.source, roles.names, roles.reading
    named = roles.named()
    own_roles = {j: named[name] for j, name in enumerate(names) if name in named}
    columns = Columns(source, names, reading, own_roles, typed or {})
    if refuse:
        columns.raise_refusal()
    ids = roles.ids(columns.id_column)
    times = None if reading.time is None else times_of(roles)
    beside, adjusted = _beside(roles, given, ids)
    descriptions = _all_descriptions(roles, columns, adjusted)
    if not refuse:
        roles.count_gaps(descriptions)
    if 0 in source.aside and source.matrix is None:  # It may still head a row of totals.
        checks.refuse_named_summaries(texts(source.column(0)), source)
    source = roles.source = columns.let_go()
    clustered = Clustered(columns)
    if refuse and not clustered.names:
        raise FactormixError(
            "No column is left to cluster: each is constant, empty, an id or ignored. "
            f"{''.join(note + ' ' for note in source.notes)}Give rows that differ, or --keep a "
            "column taken for an id."
        )
    codings = clustered.codings()
    nominal = [name for name, kind in codings["types"].items() if kind == "categorical"]
    types = {**(typed or {}), **codings["types"]}
    values, scanned, notes, doubts = _checked(
        clustered, codings["worded"] + nominal, types, ids, source, reading
    )
    notes = source.notes + remarks_of(descriptions, doubts=False) + notes
    doubts = clustered.doubts + remarks_of(descriptions, doubts=True) + doubts
    doubts += beside_code_doubts(*(beside[field] for field in (*_FIELDS.values(), "survival")))
    table = Table(
        values,
        clustered.names,
        ids,
        [names[j] for j in columns.offered],
        reading,
        notes=notes + doubts,
        doubts=doubts,
        of_answers=source.of_answers,
        descriptions=descriptions,
        digest=hashlib.sha256(scanned.marks.tobytes()).hexdigest(),
        preview=scanned.sample if isinstance(values, Blocks) else None,
        n_missing=int(scanned.gaps.sum()),
        **codings,
        **beside,
    )
    if times is None or not table.columns:
        return table
    table = with_only_outcomes(table, times)
    return fitted_subjects(table, times, roles.true_name(reading.subject)) if refuse else table
