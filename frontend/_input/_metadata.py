"""A sample sheet beside the data, whose columns can take roles."""

import functools
import os

import attrs
import numpy as np

from factormix.core import Array, FactormixError
from factormix.core.engine import listed

from ._join import Join, Side, join
from ._keys import Key
from ._names import plain_name, texts
from ._reading import Reading
from ._source import Source
from ._source_keys import columns_of, sheet_keys
from .columns import Roles, first_names
from .readers import to_source

_ADVICE = (
    "Give the column that names the rows the same heading in both, and name it with --id. "
    "If the samples are the data's columns, use --transpose."
)


def _data_keys(roles: Roles, sheet: Source) -> list[Key]:
    """The rows' names; and any column that the sheet has too, as cells have their sample."""
    keys = roles.keys()
    ids = first_names(roles)
    headings = {Key.letters_of(name) for name in sheet.names} - {key.letters for key in keys}
    for heading, read in columns_of(roles.source):
        if heading and Key.letters_of(heading) in headings:
            key = Key.of_column(heading, texts(read()))
            is_first_names = ids is not None and np.array_equal(key.names, ids)
            is_distinct_text = key.is_id and not key.repeats and roles.reading.id is None
            names_rows = is_first_names or is_distinct_text
            keys.append(Key.of_column(heading, key.names, "id") if names_rows else key)
    if ids is not None and not any(np.array_equal(ids, key.names) for key in keys):
        keys.append(Key("", "id", ids))
    return keys


def _cells(sheet: Source, j: int, found: Join) -> Array:
    cells = sheet.column(j)
    if labels := sheet.labels.get(sheet.names[j]):
        cells = texts(labels.get(cell, cell) for cell in cells)
    return found.taken(cells)


def _numbers(sheet: Roles, j: int, found: Join) -> Array:
    """By the sheet's own decimal mark, which need not be the data's. Text stays text."""
    cells = _cells(sheet.source, j, found)
    numbers = sheet.numbers(cells, sheet.names[j])
    return cells if numbers is None else numbers


def _measured(reading: Reading) -> set[str]:
    """The plain names of the columns that are taken as numbers if they hold numbers."""
    named = {*reading.beside, reading.total, reading.row_weights}
    named -= {name for name, kind in (reading.types or {}).items() if kind != "continuous"}
    return {plain_name(name) for name in named if name}


def with_metadata(roles: Roles, metadata: object) -> Source:
    """The data's source, with the sheet's columns beside it."""
    is_file = isinstance(metadata, str | os.PathLike)
    if not is_file and not hasattr(metadata, "columns"):
        raise FactormixError(f"metadata is a file or a DataFrame, not a {type(metadata).__name__}.")
    source = roles.source
    sheet = to_source(metadata, Reading(header=True) if is_file else Reading())
    ours = Side("the data", source.n_rows, _data_keys(roles, sheet))
    theirs = Side("the metadata", sheet.n_rows, sheet_keys(sheet, None, ours.keys))
    found = join(ours, theirs, _ADVICE, by_order=False)
    if lacking := np.flatnonzero(found.places < 0).tolist():
        source.notes.append(
            f"The metadata lack {len(lacking):,} of the rows, the first {source.place(lacking[0])}."
        )
    taken = {*source.names, *source.extras}
    new = {name: j for j, name in enumerate(sheet.names) if name and name not in taken}
    key = found.theirs.heading if found.theirs else None
    if twice := [name for name in sheet.names if name and name in taken and name != key]:
        source.notes.append(f"The data's own {listed(twice)} was used, and not the metadata's.")
    source.notes.append(f"Joined the metadata {found.how}.")
    extras = {name: functools.partial(_cells, sheet, j, found) for name, j in new.items()}
    if sheet.decimal not in (".", "comma-separated"):
        in_sheet = Roles(attrs.evolve(sheet, notes=source.notes), sheet.names, roles.reading)
        measured = [name for name in new if plain_name(name) in _measured(roles.reading)]
        extras |= {n: functools.partial(_numbers, in_sheet, new[n], found) for n in measured}
    types = {name: kind for name, kind in sheet.types.items() if name in new}
    return attrs.evolve(source, extras={**source.extras, **extras}, types={**source.types, **types})
