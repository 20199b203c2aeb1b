"""How long each row was followed, and whether that ended in the event or was censored."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from factormix.core import Array, FactormixError
from factormix.core.engine import listed

from .._description import Description
from .._names import spell
from .._numbers import is_number
from .._table import Covariates
from ._answers import key_of
from ._covariates import Beside, describe, gathered
from ._roles import Roles

_YES_OR_NO = {
    **dict.fromkeys(["1", "true", "t", "yes", "y"], 1),
    **dict.fromkeys(["0", "false", "f", "no", "n"], 0),
}
_STATES = {
    **dict.fromkeys(["dead", "died", "death", "deceased", "1:deceased", "event"], 1),
    **dict.fromkeys(["alive", "living", "0:living", "censored", "no event"], 0),
}
_AS_IN_R = {"1": 0, "2": 1}
_COULD_MARK_CENSORING = re.compile(r"(?<![a-z])(cens(or(ed|ing)?)?|cnsr|alive|living|survived)\b")


def survival_types(time: str, types: Mapping[str, object] | None) -> dict[str, object]:
    """A user's types, and that of the times, whose few whole numbers would name no categories."""
    return {**(types or {}), time: "continuous"}


def _times(columns: Covariates, name: str, ids: Array) -> Array:
    if name in columns.levels:
        strays = [level for level in columns.levels[name] if not is_number(level)]
        raise FactormixError(
            f"The times in {name!r} must be numbers, such as days from the start, and not "
            f"{listed(map(repr, strays or columns.levels[name]), 3)}. Write those as numbers, or "
            "name them as missing."
        )
    times = columns.values[:, columns.names.index(name)]
    for row in np.flatnonzero(times < 0)[:1]:
        raise FactormixError(
            f"Row {ids[row]} has a negative time in {name!r}, {spell(times[row])}. Mend it, or "
            "name that number as missing."
        )
    return times


def _meanings(name: str, found: Sequence[str], typed: object) -> tuple[Mapping[str, int], str]:
    """Which keys are events, and a note if that could have been meant otherwise."""
    keys = set(map(key_of, found))
    if isinstance(typed, list):
        meanings = {key_of(level): place for place, level in enumerate(typed)}
        if len(typed) != 2 or not keys <= meanings.keys():
            raise FactormixError(
                f"For {name!r}, list two values: that of a censored row, and then that of an "
                f"event. It holds {listed(map(repr, found))}."
            )
        return meanings, ""
    if keys <= _STATES.keys():
        return _STATES, ""
    if len(keys) > 2 and not keys <= (_YES_OR_NO | _STATES).keys():
        raise FactormixError(
            f"The events in {name!r} have {len(found):,} values: {listed(map(repr, found))}. Give "
            "a column with 1 for the event and 0 for any other end, or name some as missing."
        )
    if not _COULD_MARK_CENSORING.search(name.lower().replace("_", " ")):
        if keys <= (_YES_OR_NO | _STATES).keys():
            return _YES_OR_NO | _STATES, f"Every row of {name!r} is an event." * (keys == {"1"})
        if keys <= _AS_IN_R.keys():
            return _AS_IN_R, f"In {name!r}, 2 was taken as the event and 1 as censored, as in R."
    raise FactormixError(
        f"It is not clear which value of {name!r} is the event: {listed(map(repr, found))}. List "
        f"the censored one and then the event, as in --types '{name}=CENSORED<EVENT' "
        f"(types={{{name!r}: [CENSORED, EVENT]}} in Python)."
    )


def _events(columns: Covariates, name: str, typed: object) -> tuple[Array, str]:
    values = columns.values[:, columns.names.index(name)]
    is_seen = ~np.isnan(values)
    distinct, places = np.unique(values[is_seen], return_inverse=True)
    levels = columns.levels.get(name)
    found = [levels[int(value)] if levels else spell(value) for value in distinct]
    meanings, note = _meanings(name, found, typed)
    events = np.full(len(values), np.nan)
    events[is_seen] = np.array([meanings[key_of(word)] for word in found])[places]
    return events, note


def follow_up(
    columns: Covariates, time: str, event: str, typed: object, ids: Array
) -> tuple[Covariates, list[str]]:
    """Those two columns, with events as 1 and 0; and notes. ``typed`` is the events' given type."""
    times = _times(columns, time, ids)
    events, note = _events(columns, event, typed)
    values = np.column_stack([times, events])
    if np.isnan(values).any(axis=1).all():
        raise FactormixError(f"No row has both {time!r} and {event!r}. Check those columns.")
    return Covariates(values, [time, event]), [note] * bool(note)


def named_follow_up(roles: Roles, ids: Array) -> tuple[Covariates, list[Description]]:
    """Of the option ``survival``."""
    if not (names := roles.reading.survival):
        return gathered([], {}, len(ids)), []
    time, event = names
    types = survival_types(time, roles.reading.types)
    columns = [Beside.of(roles, name, roles.column(name), roles.declared(name)) for name in names]
    described = [
        describe(column, "survival", types.get(column.name), told=True) for column in columns
    ]
    levels = {column.name: column.levels for column in described if column.levels}
    read, notes = follow_up(gathered(columns, levels, len(ids)), time, event, types.get(event), ids)
    roles.source.notes.extend(notes)
    return read, described
