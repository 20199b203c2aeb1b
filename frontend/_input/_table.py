"""The numbers to cluster, with their names and their scaling."""

import functools
import hashlib
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from factormix.core import Array, FactormixError, Problem
from factormix.core._errors import listed

from ._columns import (
    classes,
    looks_like_id,
    plain_name,
    position,
    read_numbers,
    refuse_words,
    texts,
    uninformative,
    unique_names,
)
from ._formats import to_source
from ._source import Reading, Source

_LARGEST = 1e150  # Squares of larger values overflow.


@attrs.frozen(eq=False, slots=False)
class Table:
    """Clean data in their own units (after log1p, if asked for), with NaN for missing cells.

    Attributes
    ----------
    offered
        Every column that had no other role, those set aside included: the layout that unnamed
        new rows may have.
    truth, known
        Class names, '' where there is none; or None.
    """

    values: Array
    columns: list[str]
    ids: Array
    offered: list[str]
    reading: Reading
    truth: Array | None = None
    known: Array | None = None
    notes: list[str] = attrs.Factory(list)

    def scaling(self, kind: str) -> tuple[Array, Array]:
        """Each column's centre and divisor."""
        centre, spread = self._moments
        scale = {
            "unit": spread,
            "pareto": np.sqrt(spread),
            "global": np.full_like(spread, np.sqrt(np.mean(spread**2))),
            "none": np.ones_like(spread),
        }
        return centre, scale[kind]

    @functools.cached_property
    def _moments(self) -> tuple[Array, Array]:
        width = max(1, 4_000_000 // len(self.values))
        blocks = [self.values[:, j : j + width] for j in range(0, len(self.columns), width)]
        centre = np.concatenate([np.nanmean(block, axis=0) for block in blocks])
        return centre, np.concatenate([np.nanstd(block, axis=0, ddof=1) for block in blocks])

    def problem(self, scaling: str) -> Problem:
        centre, scale = self.scaling(scaling)
        data = self.values - centre
        data /= scale
        missing = np.flatnonzero(np.isnan(data))
        data.reshape(-1)[missing] = 0
        if self.known is None:
            return Problem(data, missing)
        names, codes = np.unique(self.known, return_inverse=True)
        return Problem(data, missing, codes - (names[0] == ""))

    def fingerprint(self) -> str:
        digest = hashlib.sha256(repr((self.values.shape, self.columns)).encode())
        digest.update(self.values.data)
        digest.update(repr(None if self.known is None else self.known.tolist()).encode())
        return digest.hexdigest()


def _finish_values(values: Array, names: Sequence[str], source: Source, log1p: bool) -> None:
    low, high = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
    for j in np.flatnonzero(np.fmax(-low, high) > _LARGEST)[:1]:
        i = int(np.nanargmax(np.abs(values[:, j])))
        raise FactormixError(
            f"Column {names[j]!r} has {values[i, j]} in {source.place(i)}. Values must be finite "
            f"and under {_LARGEST:g}: mend it, or leave the cell empty."
        )
    if log1p:
        for j in np.flatnonzero(low < 0)[:1]:
            raise FactormixError(
                f"log1p is for counts, but column {names[j]!r} has {low[j]:g}. Leave out --log1p."
            )
        np.log1p(values, out=values)


def _like_counts(sample: Array) -> bool:
    """Whole numbers with a long upper tail in most columns; not ratings with an age beside them."""
    present = ~np.isnan(sample)
    seen = sample[present]
    if not seen.size or seen.min() < 0 or np.any(seen % 1):
        return False
    means = np.nansum(sample, axis=0) / np.maximum(present.sum(axis=0), 1)
    skews = np.nansum(((sample - means) / (1 + seen.max())) ** 3, axis=0)
    return bool(seen.max() > max(20, 10 * seen.mean()) and np.mean(skews >= 0) > 2 / 3)


def _remarks(values: Array, names: Sequence[str], source: Source, reading: Reading) -> None:
    """Note what will be clustered as it is, though it may not be what the user meant."""
    notes, sample = source.notes, values[:: 1 + values.size // 4_000_000]
    if not reading.log1p and _like_counts(sample):
        notes.append("The data look like raw counts, which are far from Gaussian. Try --log1p.")
    if blank := np.flatnonzero(np.isnan(values).all(axis=1)).tolist():
        notes.append(
            f"{len(blank)} row(s) have no values, so their clusters are guesses: the first is "
            f"{source.place(blank[0])}."
        )
    ordered = np.sort(sample, axis=0)
    last = np.maximum(np.count_nonzero(~np.isnan(sample), axis=0) - 1, 0)
    trimmed = np.minimum(1 + last // 100, last // 2)
    low, high = (ordered[place, np.arange(len(names))] for place in (trimmed, last - trimmed))
    reach = np.fmax(np.fmax.reduce(values, axis=0) - high, low - np.fmin.reduce(values, axis=0))
    for j in np.flatnonzero((high > low) & (reach > 100 * (high - low)))[:3]:
        i = int(np.nanargmax(np.abs(values[:, j] - low[j])))
        notes.append(
            f"Column {names[j]!r} has an extreme value, {values[i, j]:g} in {source.place(i)}, "
            "that "
            "swamps its spread. If it is a mistake or a code for missing, empty that cell."
        )
    first = values[:, 0]
    if len(first) >= 20 and np.all(np.diff(first) > 0) and not np.any(first % 1):
        notes.append(
            f"Column {names[0]!r} rises like an id but is clustered. If it is one, use --id."
        )


def _given_classes(
    given: Any, name: str | None, names: list[str], source: Source, reading: Reading
) -> Array | None:
    if name is not None:
        return classes(source.column(position(names, name)), reading)
    if given is None:
        return None
    if np.ndim(given) != 1 or len(given) != source.n_rows:
        raise FactormixError(
            f"Give one class for each of the {source.n_rows} rows, with None where it is unknown."
        )
    return classes(list(given), reading)


def _row_ids(source: Source, names: list[str], reading: Reading, found: int | None) -> Array:
    if reading.id is not None:
        return texts(source, position(names, reading.id))
    if found is not None:
        source.notes.append(f"Column {names[found]!r} names the rows, so it is not clustered.")
        return texts(source, found)
    counted = np.arange(1, source.n_rows + 1).astype(str).astype(object)
    return counted if source.ids is None else source.ids


def _names_rows(source: Source, j: int) -> bool:
    cells = texts(source, j)
    distinct = len(set(cells)) == len(cells) and (j == 0 or len(cells) >= 5)
    return distinct or (j == 0 and not source.names[j])


def read_table(data: Any, reading: Reading, truth: Any = None, known: Any = None) -> Table:
    """``truth`` and ``known`` are for classes that are not a column of the data."""
    source = to_source(data, reading)
    if source.n_rows < 2:
        raise FactormixError(
            f"Clustering needs at least 2 rows, and the data have {source.n_rows}. "
            "If the things to cluster are the columns, use --transpose."
        )
    names = unique_names(source)
    roles = {position(names, name) for name in reading.roles}
    kept = {position(names, name) for name in reading.keep}
    wanted = [j for j in range(len(names)) if j not in roles]
    values, wordy = read_numbers(source, names, wanted, reading)
    # Further right than the first column, text names the rows only if nothing else does.
    unnamed = reading.id is None and source.ids is None
    candidates = [j for j, what in wordy.items() if j == 0 or (unnamed and what.startswith("text"))]
    id_like = [j for j in candidates if _names_rows(source, j)][:1]
    refuse_words(names, {j: what for j, what in wordy.items() if j not in id_like})
    with np.errstate(invalid="ignore"):
        id_like += [
            j
            for place, j in enumerate(wanted)
            if j not in {*wordy, *kept} and looks_like_id(source, j, values[:, place])
        ]
    own_ids = unnamed and id_like
    ids = _row_ids(source, names, reading, id_like[0] if own_ids else None)
    if others := [names[j] for j in id_like[bool(own_ids) :]]:
        source.notes.append(
            f"Set aside what looks like ids: {listed(others)}. --keep overrules that."
        )
    offered = [names[j] for j in wanted]
    columns = [names[j] for j in wanted if j not in id_like]
    values = values[:, ~np.isin(wanted, id_like)] if id_like else values
    _finish_values(values, columns, source, reading.log1p)
    useless = uninformative(values, columns, source.notes)
    if useless.all():
        raise FactormixError(
            "No column is left to cluster: each is constant, empty, an id or ignored. "
            + " ".join(
                [*source.notes, "Give rows that differ, or --keep a column taken for an id."]
            )
        )
    columns = [name for name, drop in zip(columns, useless, strict=True) if not drop]
    values = np.ascontiguousarray(values[:, ~useless] if useless.any() else values)
    _remarks(values, columns, source, reading)
    table = Table(
        values,
        columns,
        ids,
        offered,
        reading,
        truth=_given_classes(truth, reading.truth, names, source, reading),
        known=_given_classes(known, reading.known, names, source, reading),
        notes=source.notes,
    )
    for j in np.flatnonzero(~(table.scaling("unit")[1] > 1 / _LARGEST))[:1]:
        raise FactormixError(
            f"Column {columns[j]!r} varies by less than {1 / _LARGEST:g}. Rescale it."
        )
    return table


def read_new_rows(data: Any, like: Table, reading: Reading) -> tuple[Array, Array, list[str]]:
    """Values, ids and notes for rows laid out as a fitted table: by name, or else by position."""
    source = to_source(data, reading)
    names = unique_names(source)
    if source.n_rows == 0:
        raise FactormixError("The new data have no rows.")
    if not source.named or (like.offered[0] == "x1" and not {*names} & {*like.offered}):
        layout = next((c for c in (like.offered, like.columns) if len(c) == len(names)), None)
        if layout is None:
            raise FactormixError(
                f"The new rows have {len(names)} unnamed columns, and the fit has "
                f"{len(like.columns)}. Give the same columns, as a table of rows."
            )
        names = layout
    plain = {plain_name(name): j for j, name in enumerate(names)}
    places = {name: plain[plain_name(name)] for name in like.columns if plain_name(name) in plain}
    places = places if len(set(places.values())) == len(places) else {}
    places |= {name: j for j, name in enumerate(names)}
    if absent := [name for name in like.columns if name not in places]:
        raise FactormixError(
            f"The new rows lack these columns: {listed(absent)}. Add them, empty if unmeasured."
        )
    wanted = [places[name] for name in like.columns]
    values, wordy = read_numbers(source, names, wanted, reading)
    refuse_words(names, wordy)
    _finish_values(values, like.columns, source, like.reading.log1p)
    if reading.id is None and like.reading.id in places:
        reading = attrs.evolve(reading, id=like.reading.id)
    spare = 0 not in wanted and source.ids is None and names[0] not in like.reading.roles
    ids = _row_ids(source, names, reading, 0 if spare and _names_rows(source, 0) else None)
    return values, ids, source.notes
