"""From whatever a user hands over to a `Table`. Every way in comes through here."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from factormix.core import Array, FactormixError
from factormix.core.engine import listed
from factormix.registry import Part
from factormix.registry.engine import EVERY_COLUMN

from . import _checks
from ._blocks import Blocks
from ._categories import encode, given_types, is_category, part_of, takes_words
from ._columns import (
    Numbers,
    classes,
    is_id_name,
    looks_like_id,
    names_rows,
    position,
    read_numbers,
    refuse_words,
    uninformative,
    unique_names,
    without_unlabelled,
)
from ._formats import to_source
from ._roles import Roles
from ._source import Reading, Source
from ._table import Table

_BESIDE = ("truth", "known", "start", "total", "adjust")


def split_options(options: Mapping[str, Any]) -> tuple[Reading, dict[str, Any]]:
    """The options that name things, and the values that are handed over beside the data."""

    def is_values(name: str, value: Any) -> bool:
        if name == "adjust" and isinstance(value, list | tuple):
            # A long list that repeats itself holds the rows' batches.
            return not all(isinstance(own, str) for own in value) or len({*value}) < len(value)
        return name in _BESIDE and (isinstance(value, Mapping | list | tuple) or np.ndim(value) > 0)

    given = {name: value for name, value in options.items() if is_values(name, value)}
    named = {k: v for k, v in options.items() if k not in given and v is not None}
    return Reading.of(named), given


def read_data(
    data: Any, options: Mapping[str, Any], typed: Mapping[str, Part] | None = None
) -> Table:
    """``typed`` has a spec's types, which let its columns be text."""
    reading, given = split_options(options)
    return read_table(data, reading, typed=typed, **given)


def _find_ids(
    source: Source, numbers: Numbers, wanted: list[int], kept: set[int], unnamed: bool
) -> list[int]:
    """Further right than the first column, text names the rows only if nothing else does."""
    candidates = [
        j
        for j, what in numbers.wordy.items()
        if j not in kept
        and (j == 0 or (what.startswith("text") and (unnamed or is_id_name(source.names[j]))))
    ]
    found = [j for j in candidates if names_rows(source, j)]
    found = [j for j in found if j == found[0] or is_id_name(source.names[j])]
    if isinstance(numbers.values, Blocks):
        return found
    with np.errstate(invalid="ignore"):
        return found + [
            j
            for place, j in enumerate(wanted)
            if j not in numbers.wordy
            and j not in kept
            and looks_like_id(source, j, numbers.values[:, place])
        ]


def _encode_words(
    source: Source,
    names: list[str],
    numbers: Numbers,
    wanted: list[int],
    used: list[int],
    types: dict[str, Any],
    reading: Reading,
    all_categories: bool,
) -> dict[str, dict[float, str]]:
    """Number the text that has a type, or all of it if the table is of categories, or mostly."""
    wordy = {j: what for j, what in numbers.wordy.items() if j in used}
    typed = {j for j in wordy if takes_words(types.get(names[j], types.get(EVERY_COLUMN)))}
    unasked = {
        j
        for j, what in wordy.items()
        if names[j] not in types
        and what.startswith("text")
        and is_category(classes(source.column(j), reading))
    }
    untyped = len(used) - len(typed - unasked)
    if all_categories or (2 * len(unasked | typed) > len(used) and 2 * len(unasked) > untyped):
        typed |= unasked
    refuse_words(names, {j: what for j, what in wordy.items() if j not in typed})
    labels = {}
    for j in sorted(typed):
        name, values = names[j], numbers.values
        assert not isinstance(values, Blocks)
        given = types.get(name, types.get(EVERY_COLUMN))
        given = given if takes_words(given) else None
        values[:, wanted.index(j)], labels[name], types[name] = encode(
            name, source.column(j), given, reading
        )
    return labels


def _only(values: Any, keep: Array) -> Any:
    if keep.all():
        return values
    return (
        values.only(np.flatnonzero(keep))
        if isinstance(values, Blocks)
        else values.compress(keep, axis=1)
    )


def _wanted(source: Source, names: list[str], roles: Roles, kept: set[int]) -> list[int]:
    taken = roles.places()
    wanted = [j for j in range(len(names)) if j not in taken]
    aside = {j for j in wanted if source.names[j] in source.aside and j not in kept}
    if aside:
        source.notes.append(
            "Set aside what this format does not count as data: "
            f"{listed(names[j] for j in sorted(aside))}. --keep overrules that."
        )
    return [j for j in wanted if j not in aside]


def read_table(
    data: Any,
    reading: Reading,
    truth: Any = None,
    known: Any = None,
    *,
    typed: Mapping[str, Part] | None = None,
    **given: Any,
) -> Table:
    """``truth``, ``known``, ``start``, ``total`` and ``adjust`` are for values beside the data."""
    source, given = to_source(data, reading), given | {"truth": truth, "known": known}
    if source.n_rows < 2:
        raise FactormixError(
            f"Clustering needs at least 2 rows, and the data have {source.n_rows}. "
            "If the things to cluster are the columns, use --transpose."
        )
    names, notes = unique_names(source), source.notes
    roles, types = Roles(source, names, reading), given_types(source, names, reading)
    hinted = {name: part for name, part in (typed or {}).items() if name != EVERY_COLUMN}
    places = {name: j for j, name in enumerate(names)}
    kept = {places.get(name) or position(names, name) for name in reading.keep}
    wanted = _wanted(source, names, roles, kept)
    kept |= {places[name] for name in types if name in places}
    categories = {
        places[n] for n, own in (hinted | types).items() if n in places and takes_words(own)
    }
    numbers = read_numbers(source, names, wanted, reading, categories)
    for j in wanted:  # Levels that a user lists have that order, even if they are numbers.
        if isinstance(types.get(names[j]), list):
            numbers.wordy.setdefault(j, "text")
    types = {names[j]: hinted[names[j]] for j in numbers.wordy if names[j] in hinted} | types
    unnamed = reading.id is None and source.ids is None
    id_like = _find_ids(source, numbers, wanted, kept, unnamed)
    used = [j for j in wanted if j not in id_like]
    usual = (typed or {}).get(EVERY_COLUMN)
    all_categories = usual is not None and not part_of(usual).ordered
    labels = _encode_words(source, names, numbers, wanted, used, types, reading, all_categories)
    if (
        all_categories and EVERY_COLUMN not in types
    ):  # The spec's word counts for more than a guess.
        asked = {names[position(names, n)] for n in reading.types or {} if n not in reading.adjust}
        types |= dict.fromkeys(labels.keys() - asked - hinted.keys(), usual)
    ids = roles.ids(id_like[0] if unnamed and id_like else None)
    if others := [names[j] for j in id_like[unnamed:]]:
        notes.append(f"Set aside what looks like ids: {listed(others)}. --keep overrules that.")
    beside = _beside(roles, given, ids)
    values, sides, columns = (
        _only(numbers.values, np.isin(wanted, used)),
        numbers.sides,
        [names[j] for j in used],
    )
    labels, worded = {n: dict(own) for n, own in source.labels.items()} | labels, list(labels)
    # The file's own copy of the cells goes before another is made.
    source = attrs.evolve(source, column=np.empty, matrix=None)
    del numbers, roles
    found = _checks.scan(values)
    if not isinstance(values, Blocks):
        _checks.refuse_summaries(values, ids, source)
    doubts = (
        [] if isinstance(values, Blocks) else _checks.code_doubts(values, found.limits, columns)
    )
    values = _checks.finished(values, found.limits, columns, source, reading.log1p)
    useful = ~uninformative(values, found.limits, columns, notes)
    if not useful.any():
        raise FactormixError(
            "No column is left to cluster: each is constant, empty, an id or ignored. "
            + " ".join([*notes, "Give rows that differ, or --keep a column taken for an id."])
        )
    used, limits = np.array(used)[useful].tolist(), found.limits[:, useful]
    values, columns = _only(values, useful), [names[j] for j in used]
    for j in np.flatnonzero(limits[1] - limits[0] < 1e3 / _checks.LARGEST)[:1]:
        raise FactormixError(
            f"Column {columns[j]!r} varies by less than {1e3 / _checks.LARGEST:g}. Rescale it."
        )
    if not isinstance(values, Blocks):
        _checks.remark(values, np.log1p(limits) if reading.log1p else limits, columns, source)
    left = {*columns, EVERY_COLUMN}
    return Table(
        values,
        columns,
        ids,
        [names[j] for j in wanted],
        reading,
        notes=[*notes, *doubts],
        doubts=doubts,
        labels={name: own for name, own in labels.items() if name in left},
        worded=[name for name in worded if name in left],
        types={name: own for name, own in types.items() if name in left},
        hints={
            name: own for name, own in source.types.items() if name in left and not reading.log1p
        },
        sides={place: sides[j] for place, j in enumerate(used) if j in sides},
        digest=found.digest,
        n_missing=int(found.gaps[useful].sum()),
        **beside,
    )


def _beside(roles: Roles, given: Mapping[str, Any], ids: Array) -> dict[str, Any]:
    found: dict[str, Any] = {
        role: roles.classes(role, given, ids) for role in ("truth", "known", "start")
    }
    if found["known"] is not None:
        found["known"] = without_unlabelled(found["known"], roles.source.notes)
    if found["start"] is not None and "" in found["start"]:
        raise FactormixError("A start needs a cluster for every row. For only some, use known.")
    covariates = roles.covariates(given.get("adjust"), ids)
    for name, cells in zip(covariates.names, covariates.values.T, strict=True):
        if np.ptp(cells) == 0:
            roles.source.notes.append(f"The covariate {name!r} is the same in every row.")
    return found | {"totals": roles.totals(given, ids), "covariates": covariates}
