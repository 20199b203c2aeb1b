"""Columns to relate to a finished fit's clusters, matched to its rows."""

from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from factormix.core import Array, FactormixError
from factormix.core.engine import listed

from ._blocks import Blocks
from ._description import remarks_of
from ._names import texts
from ._reading import split_options
from ._table import Covariates, Table
from .columns import Beside, Roles, classes, describe, first_names, gathered
from .readers import to_source


@attrs.frozen(eq=False)
class Outcomes:
    """For each of a fit's rows: its values, and the name of its sample if samples were given."""

    columns: Covariates
    samples: Array | None
    notes: list[str] = attrs.Factory(list)


@attrs.frozen(eq=False)
class _Join:
    """For each fitted row its place in the frame, or -1; and the column that said so, if any."""

    places: Array
    key: str | None = None
    by_sample: bool = False


def _as_table(data: Any) -> Any:
    import pandas as pd

    if isinstance(data, pd.Series):
        return data.to_frame("outcome" if data.name is None else data.name)
    if isinstance(data, Mapping):
        return pd.DataFrame(data)
    if isinstance(data, list | tuple | np.ndarray | pd.Categorical) and np.ndim(data) == 1:
        return pd.DataFrame({"outcome": data})
    return data


def _places(ours: Array, theirs: Array) -> Array | None:
    """None unless their names are distinct."""
    places = {name: i for i, name in enumerate(theirs) if name}
    if len(places) < np.count_nonzero(theirs != ""):
        return None
    return np.array([places.get(name, -1) for name in ours], int)


def _keys(roles: Roles) -> Iterator[tuple[str | None, Array]]:
    source = roles.source
    if source.ids is not None:
        yield None, source.ids
    if not isinstance(source.matrix, Blocks):
        yield from ((name, texts(source.column(j))) for j, name in enumerate(roles.names))


def _by_samples(roles: Roles, like: Table) -> _Join | None:
    """A sheet with a line for each sample, or for each level of a covariate."""
    groupings = [] if like.samples is None else [like.samples]
    groupings += [like.covariates.words(name) for name in like.covariates.levels]
    for key, theirs in _keys(roles) if groupings else ():
        for ours in groupings:
            places = _places(ours, theirs)
            if places is not None and np.mean(places >= 0) > 0.5:
                return _Join(places, key, by_sample=True)
    return None


def _by_names(roles: Roles, like: Table) -> _Join | None:
    joins = [(key, _places(like.ids, theirs)) for key, theirs in _keys(roles)]
    found = [_Join(places, key) for key, places in joins if places is not None]
    best = max(found, key=lambda join: np.count_nonzero(join.places >= 0), default=None)
    if best is None or len({*like.ids}) < len(like.ids):
        return None
    # A column of numbers may match some names by chance.
    enough = min(len(like.ids), roles.source.n_rows) / 2
    return best if np.count_nonzero(best.places >= 0) >= enough else None


def _join(roles: Roles, like: Table) -> _Join:
    source, n = roles.source, len(like.ids)
    theirs, in_order = first_names(roles), _Join(np.arange(n))
    if theirs is not None and np.array_equal(theirs, like.ids):
        return _by_names(roles, like) or in_order
    counted = np.array_equal(like.ids, np.arange(1, n + 1).astype(str))
    if counted and source.ids is not None:  # A frame that was shuffled, or lost some rows.
        places = _places(np.arange(n).astype(str), source.ids)
        if places is not None and np.count_nonzero(places >= 0) == source.n_rows:
            return _Join(places)
    if (theirs is not None or not counted) and (found := _by_names(roles, like)):
        return found
    if source.n_rows == n and (theirs is None or counted):
        return in_order
    if found := _by_samples(roles, like):
        return found
    raise FactormixError(
        f"These {source.n_rows:,} rows cannot be matched with the fit's {n:,}, which are named "
        f"{listed(like.ids, 3)}. Name each once in a column, or give all of them in their order."
    )


def _offered(roles: Roles, like: Table, join: _Join) -> list[str]:
    """Every column that has no other use."""
    source = roles.source
    own = [] if isinstance(source.matrix, Blocks) else roles.names
    taken = {join.key, like.reading.id, roles.reading.id, roles.reading.samples}
    taken |= {*like.columns, like.reading.row_weights} if source.named else set()
    return [name for name in [*own, *source.extras] if name not in taken]


def _taken(cells: Array, places: Array) -> Array:
    return np.append(cells, "" if cells.dtype == object else np.nan)[places]


def _samples(roles: Roles, like: Table, join: _Join, given: Any) -> Array | None:
    name = roles.reading.samples
    if given is not None:
        cells = roles.aligned(given, like.ids, "samples")
        return _taken(classes(cells, ()), join.places)
    if name is None:
        return texts(join.places) if join.by_sample else like.samples
    if name in like.covariates.levels and not roles.has(name):
        return like.covariates.words(name)
    if name == like.reading.samples and not roles.has(name):
        return like.samples
    return _taken(classes(roles.column(name), roles.reading.missing_in(name)), join.places)


def read_outcomes(data: Any, like: Table, options: Mapping[str, Any]) -> Outcomes:
    """The option ``relate`` names the columns; by default, all that were not clustered."""
    reading, given = split_options(options)
    reading = reading.with_codes_of(like.reading)
    source = to_source(_as_table(data), reading)
    roles = Roles(source, source.unique_names(), reading)
    if reading.id is None and like.reading.id and roles.has(like.reading.id):
        roles.reading = attrs.evolve(reading, id=like.reading.id)
    join = _join(roles, like)
    notes, columns, described = source.notes, [], []
    if lacking := np.count_nonzero(join.places < 0):
        notes.append(f"{lacking:,} of the fit's rows are not here, and are left out.")
    if spare := source.n_rows - len({*join.places.tolist()} - {-1}):
        notes.append(f"{spare:,} of these rows are not in the fit, and are left out.")
    for name in reading.relate or _offered(roles, like, join):
        if source.named and roles.true_name(name) in like.columns:
            raise FactormixError(f"{name!r} was clustered. Its means are in the fit's profiles.")
        try:
            cells = _taken(roles.column(name), join.places)
            column = Beside.of(roles, name, cells, roles.is_category(name))
            described.append(describe(column, "relate", (reading.types or {}).get(name)))
            columns.append(column)
        except FactormixError as error:
            if reading.relate:
                raise
            notes.append(f"Skipped {name!r}. {error}")
    if not columns:
        raise FactormixError(
            " ".join(["No column is left to relate. Give some that were not clustered.", *notes])
        )
    levels = {own.name: own.levels for own in described if own.levels}
    return Outcomes(
        gathered(columns, levels, len(like.ids)),
        _samples(roles, like, join, given.get("samples")),
        notes + remarks_of(described, doubts=False),
    )
