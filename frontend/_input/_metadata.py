"""A sample sheet beside the data, whose columns can take roles."""

import functools
import os
from typing import Any

import attrs
import numpy as np

from factormix.core import Array, FactormixError
from factormix.core.engine import listed

from ._names import plain_name, texts
from ._reading import Reading
from ._source import Source
from .readers import to_source


def _keys(source: Source) -> dict[str, Array]:
    """What could name a sheet's rows: its index, and its columns."""
    from_index = {} if source.ids is None else {"its index": source.ids}
    return from_index | {name: texts(source.column(j)) for j, name in enumerate(source.names)}


def _data_keys(source: Source, ids: Array, sheet: Source) -> list[Array]:
    """The rows' names; and any column that the sheet has too, as cells have their sample."""
    shared = {plain_name(name) for name in sheet.names}
    candidates = [ids] + [
        texts(read()) for name, read in source.extras.items() if plain_name(name) in shared
    ]
    return candidates + [
        texts(source.column(j)) for j, name in enumerate(source.names) if plain_name(name) in shared
    ]


def _places(ours: Array, theirs: Array) -> Array:
    places = {name: i for i, name in enumerate(theirs) if name}
    return np.array([places.get(name, -1) for name in ours], int)


def _cells(sheet: Source, j: int, places: Array) -> Array:
    cells = sheet.column(j)
    if labels := sheet.labels.get(sheet.names[j]):
        cells = np.array([labels.get(cell, cell) for cell in cells], object)
        cells = texts(cells)
    return np.append(cells, "" if cells.dtype == object else np.nan)[places]


def with_metadata(source: Source, ids: Array | None, metadata: Any) -> Source:
    """The sheet is joined by whichever of its columns names most of the rows, once each.

    ``ids`` are the rows' names, if they have any.
    """
    is_file = isinstance(metadata, str | os.PathLike)
    if not is_file and not hasattr(metadata, "columns"):
        raise FactormixError(f"metadata is a file or a DataFrame, not a {type(metadata).__name__}.")
    sheet = to_source(metadata, Reading(header=True) if is_file else Reading())
    keys = _keys(sheet)
    ours = _data_keys(source, np.full(source.n_rows, "", object) if ids is None else ids, sheet)
    joins = [(name, _places(key, theirs)) for name, theirs in keys.items() for key in ours]
    distinct = {
        name: len({*key} - {""}) == np.count_nonzero(key != "") for name, key in keys.items()
    }
    key, places = max(
        joins, key=lambda join: (distinct[join[0]] and join[1].max() >= 0, np.sum(join[1] >= 0))
    )
    if places.max() < 0:
        named = "have no names" if ids is None else f"are named {listed(ids, 3)}"
        raise FactormixError(
            f"No column of the metadata names the data's rows, which {named}. Match the names, "
            "name the rows with --id, or use --transpose if the samples are columns."
        )
    if not distinct[key]:
        raise FactormixError(f"The metadata name some rows twice in {key}. Keep one line for each.")
    if lacking := np.flatnonzero(places < 0).tolist():
        source.notes.append(
            f"The metadata lack {len(lacking):,} of the rows, the first {source.place(lacking[0])}."
        )
    taken = {*source.names, *source.extras}
    new = {name: j for j, name in enumerate(sheet.names) if name and name not in taken}
    if twice := [name for name in sheet.names if name in taken and name != key]:
        source.notes.append(f"The data's own {listed(twice)} was used, and not the metadata's.")
    source.notes.append(f"Joined the metadata by {key}.")
    extras = {name: functools.partial(_cells, sheet, j, places) for name, j in new.items()}
    types = {name: kind for name, kind in sheet.types.items() if name in new}
    return attrs.evolve(source, extras={**source.extras, **extras}, types={**source.types, **types})
