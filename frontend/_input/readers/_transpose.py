"""Turning a table that has been read as it lies, so that its columns are the things to cluster."""

import numpy as np

from factormix.core import Array, FactormixError
from factormix.core.engine import listed

from .._names import is_id_name, is_summary_name, plain_name, spell, texts
from .._numbers import parse
from .._reading import Reading
from .._source import Source, made_up_names


def _numbers(cells: Array, decimal: str, reading: Reading) -> tuple[Array, list[int]]:
    return parse(cells, decimal, reading.missing) if cells.dtype == object else (cells, [])


def _naming_column(source: Source, reading: Reading, decimal: str) -> int | None:
    """The column that names the rows, which become the features."""
    if reading.header is False or source.ids is not None or not source.names:
        return None
    if source.id_column is not None:
        return source.id_column
    values, strays = _numbers(source.column(0), decimal, reading)
    whole = not np.any(np.nan_to_num(values) % 1) and len(np.unique(values)) == len(values)
    worded = 2 * len(strays) > np.count_nonzero(~np.isnan(values))
    return (
        0
        if reading.header or worded or (whole and source.named and is_id_name(source.names[0]))
        else None
    )


def transposed(source: Source, reading: Reading) -> Source:
    """``ignore`` may name the table's columns as well as its rows."""
    ignored = {plain_name(name): name for name in reading.ignore}
    spare = [source.names[j] for j in sorted(source.aside) if source.names[j] not in reading.keep]
    dropped = {name for name in source.names if plain_name(name) in ignored}
    decimal = source.decimal_mark(range(len(source.names)), reading.decimal)
    first = _naming_column(source, reading, decimal)
    kept = [
        j for j, name in enumerate(source.names) if j != first and name not in {*dropped, *spare}
    ]
    given = source.ids if first is None else texts(source.column(first))
    names = made_up_names(source.n_rows) if given is None else list(given)
    matrix = np.empty((len(kept), source.n_rows))
    worded = set()
    annotations = []
    for place, j in enumerate(kept):
        matrix[place], strays = _numbers(source.column(j), decimal, reading)
        worded.update(strays)
        annotations += [source.names[j]] * (len(strays) > source.n_rows / 2)
    if annotations and len(annotations) < len(kept):
        raise FactormixError(
            f"These columns hold text, so they are no things to cluster: {listed(annotations)}. "
            "Leave them out with --ignore."
        )
    roles = {plain_name(name) for name in reading.roles}
    rows = sorted(worded | {i for i, name in enumerate(names) if plain_name(name) in roles})
    cells = np.array([[spell(c) for c in source.column(j)[rows]] for j in kept if rows], object)
    spelt = {i: cells[:, place] for place, i in enumerate(rows)}
    if spare:
        source.notes.append(f"Set aside what describes the features: {listed(spare)}.")
    ids = np.array([source.names[j] for j in kept], object)
    extras = {
        name: (lambda: ids)
        for name in [*dropped, *([] if first is None else [source.names[first]])]
    }
    extras |= {name: (lambda read=read: read()[kept]) for name, read in source.across.items()}
    tallies = {i for i, name in enumerate(names) if name.startswith("__")}
    totals = {i for i in range(len(names))[-8:] if is_summary_name(names[i])}
    return Source(
        names,
        len(kept),
        lambda i: spelt.get(i, matrix[:, i]),
        named=first is not None or source.ids is not None,
        ids=ids if source.named else None,
        matrix=None if rows else matrix,
        decimal=decimal,
        notes=source.notes,
        extras={ignored.get(plain_name(name), name): read for name, read in extras.items()},
        aside=frozenset(tallies | totals),
        types={name: kind for name, kind in source.types.items() if name == "*"},
    )
