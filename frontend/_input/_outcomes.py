"""Columns to relate to a finished fit's clusters, matched to its rows."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from factormix.core import Array, FactormixError
from factormix.core.engine import listed

from ._blocks import Blocks
from ._description import remarks_of
from ._names import is_id_name, texts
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
    matches = [_Join(places, key) for key, places in joins if places is not None]
    best = max(matches, key=lambda join: np.count_nonzero(join.places >= 0), default=None)
    if best is None or len({*like.ids}) < len(like.ids):
        return None
    # A column of numbers may match some names by chance.
    enough = min(len(like.ids), roles.source.n_rows) / 2
    return best if np.count_nonzero(best.places >= 0) >= enough else None


def _by_index(roles: Roles, like: Table, counted: bool) -> _Join | None:
    """One side has a DataFrame's default index, and the other was shuffled or lost some rows."""
    source = roles.source
    if source.index is None or counted == (source.ids is None):
        return None
    ours = np.arange(len(like.ids)).astype(str) if counted else like.ids
    places = _places(ours, texts(source.index))
    whole = source.n_rows if counted else len(ours)
    return None if places is None or np.count_nonzero(places >= 0) != whole else _Join(places)


def _mismatch(roles: Roles, like: Table, theirs: Array | None) -> FactormixError:
    named = "have no names"
    if theirs is not None:
        twice = [name for name, count in Counter(theirs).items() if count > 1]
        named = f"use {listed(twice, 3)} twice" if twice else f"are named {listed(theirs, 3)}"
    return FactormixError(
        f"These {roles.source.n_rows:,} rows {named}, and cannot be matched with the fit's "
        f"{len(like.ids):,}, which are named {listed(like.ids, 3)}. Name each once in a column, or "
        "give all of them in their order with no names."
    )


def _join(roles: Roles, like: Table, bare: bool) -> _Join:
    n = len(like.ids)
    theirs = None if bare else first_names(roles)
    in_order = _Join(np.arange(n))
    if bare and roles.source.n_rows == n:
        return in_order
    if theirs is not None and np.array_equal(theirs, like.ids):
        return _by_names(roles, like) or in_order
    counted = np.array_equal(like.ids, np.arange(1, n + 1).astype(str))
    join = _by_index(roles, like, counted) if counted else _by_names(roles, like)
    if not (join or bare):
        join = _by_index(roles, like, counted) if theirs is None else _by_names(roles, like)
    if join:
        return join
    if roles.source.n_rows == n and (theirs is None or counted):
        if theirs is not None or not counted:
            roles.source.notes.append(
                "Only one of the two tables names its rows, so they were matched by their order."
            )
        return in_order
    if join := _by_samples(roles, like):
        return join
    raise _mismatch(roles, like, theirs)


def _offered(roles: Roles, like: Table, join: _Join) -> list[str]:
    """Every column that has no other use."""
    source = roles.source
    candidates = [] if isinstance(source.matrix, Blocks) else roles.names
    taken = {
        join.key,
        like.reading.id,
        roles.reading.id,
        roles.reading.samples or like.reading.samples,
    }
    taken |= {*like.columns, like.reading.row_weights} if source.named else set()
    candidates = [name for name in candidates if not is_id_name(name)]
    return [name for name in [*candidates, *source.extras] if name not in taken]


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
    data, bare = _as_table(data)
    source = to_source(data, reading)
    if not source.n_rows:
        raise FactormixError("The table to relate has no rows. Give one for each of the fit's.")
    roles = Roles(source, source.unique_names(), reading)
    if reading.id is None and like.reading.id and roles.has(like.reading.id):
        roles.reading = attrs.evolve(reading, id=like.reading.id)
    join = _join(roles, like, bare)
    notes, columns, described = source.notes, [], []
    if len(lacking := like.ids[join.places < 0]):
        notes.append(f"{len(lacking):,} of the fit's rows are not here: {listed(lacking, 3)}.")
    if spare := source.n_rows - len({*join.places.tolist()} - {-1}):
        notes.append(f"{spare:,} of these rows are not in the fit, and are left out.")
    for name in reading.relate or _offered(roles, like, join):
        if source.named and roles.true_name(name) in like.columns:
            raise FactormixError(f"{name!r} was clustered. Its means are in the fit's profiles.")
        try:
            cells = _taken(roles.column(name), join.places)
            column = Beside.of(roles, name, cells, roles.declared(name))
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
    levels = {column.name: column.levels for column in described if column.levels}
    return Outcomes(
        gathered(columns, levels, len(like.ids)),
        _samples(roles, like, join, given.get("samples")),
        notes + remarks_of(described, doubts=False),
    )
