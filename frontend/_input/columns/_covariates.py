"""Covariates: each is a number with one slope, or has levels with an effect each."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from factormix.core import Array, FactormixError
from factormix.core.engine import listed

from .._description import Description, Remark
from .._names import is_batch_name
from .._numbers import is_number
from .._table import Covariates
from ._answers import answers_of, key_of
from ._roles import Roles, classes

_MOST_LEVELS, _FEW_LEVELS = 200, 12
_ROWS_A_LEVEL = 10


def _cells(roles: Roles, given: Any, ids: Array) -> dict[str, tuple[Array, bool]]:
    """Each covariate's cells, and whether it is declared to be categories."""
    if given is None:
        return {
            name: (roles.column(name), roles.is_category(name)) for name in roles.reading.adjust
        }
    if hasattr(given, "columns") or isinstance(given, Mapping):
        own = {str(name): given[name] for name in given}
    elif np.ndim(given) == 2:
        own = {f"covariate {j + 1}": cells for j, cells in enumerate(np.asarray(given).T)}
    else:
        own = {str(getattr(given, "name", None) or "covariate"): given}
    return {
        name: (roles.aligned(cells, ids, "adjust"), str(getattr(cells, "dtype", "")) == "category")
        for name, cells in own.items()
    }


def _why_levels(name: str, numbers: Array) -> str | None:
    """Levels cost little where they are few, and hold a slope too; a slope for batches is wrong."""
    if np.any(numbers % 1):
        return None
    levels, counts = np.unique(numbers, return_counts=True)
    if is_batch_name(name) and len(levels) <= len(numbers) / 3:
        return "whole numbers that repeat, under a batch's name"
    if len(levels) < 3 or len(levels) * _ROWS_A_LEVEL > len(numbers):
        return None
    if len(levels) <= _FEW_LEVELS:
        return "a few whole numbers, which repeat"
    numbered = levels[0] in (0, 1) and np.ptp(levels) + 1 == len(levels) <= _MOST_LEVELS
    even = counts.min() >= np.median(counts) / 5
    return "whole numbers from 0 or 1 up, each of many rows" if numbered and even else None


def _described(
    name: str, words: Array, numbers: Array | None, declared: bool, typed: Any
) -> Description:
    column = Description(name, "covariate", "categorical", missing=0)
    if numbers is None:
        column.reason = "text"
    elif typed is not None:
        column.reason = "its type is given"
        column.type = "categorical" if typed in ("categorical", "ordinal") else "continuous"
    elif declared:
        column.reason = "it is declared to be categories"
    else:
        why = _why_levels(name, numbers)
        column.type, column.reason = ("categorical", why) if why else ("continuous", "numbers")
    if column.type == "categorical":
        column.levels = _levels(name, words)
        advice = "For one slope, use --types '{column}=continuous'." * (numbers is not None)
        column.remark(Remark(f"adjusted for as {len(column.levels)} levels", advice))
    else:
        advice = "If its numbers name batches, use --types '{column}=categorical'."
        column.remark(Remark("adjusted for as a number, with one slope", advice))
    return column


def covariates(
    roles: Roles, given: Any, ids: Array, like: Covariates | None = None
) -> tuple[Covariates, list[Description]]:
    """With ``like``, in the terms of a fit's own, and with no descriptions."""
    found = _cells(roles, given, ids)
    if like and len(found) == len(like.names) and found.keys() != {*like.names}:
        found = dict(zip(like.names, found.values(), strict=True))
    if absent := [name for name in (like.names if like else ()) if name not in found]:
        raise FactormixError(
            f"The fit adjusted for {listed(absent)}, which the new rows lack. Add those "
            "columns, or pass them as adjust=."
        )
    names = list(like.names if like else found)
    levels = dict(like.levels) if like else {}
    values, described = np.empty((len(ids), len(names))), []
    for j, name in enumerate(names):
        cells, declared = found[name]
        numbers = roles.numbers(cells, name)
        words = classes(cells, roles.reading.missing_in(name))
        usual = answers_of(Counter(words))
        words = np.array([usual[word] for word in words], object)
        _refuse_gaps(roles, name, words, numbers, bool(like) and name not in levels)
        if not like:
            typed = (roles.reading.types or {}).get(name)
            described.append(_described(name, words, numbers, declared, typed))
            levels |= {name: own} if (own := described[-1].levels) else {}
        values[:, j] = _places(name, words, levels[name]) if name in levels else numbers
    return Covariates(values, names, levels), described


def _refuse_gaps(roles: Roles, name: str, words: Array, numbers: Array | None, slope: bool) -> None:
    gaps = words == "" if numbers is None else ~np.isfinite(numbers)
    if gaps.any() or (slope and numbers is None):
        raise FactormixError(
            f"The covariate {name!r} has no usable value in "
            f"{roles.source.place(int(gaps.argmax()))}. Fill its gaps (NA is one), leave out "
            "those rows, or give them a level of their own."
        )


def _levels(name: str, words: Array) -> list[str]:
    levels = sorted(set(words))
    strays = [level for level in levels if not is_number(level) or level[0] in "<>"]
    if len(levels) > _FEW_LEVELS and 0 < len(strays) < len(levels) / 4:
        raise FactormixError(
            f"The covariate {name!r} holds numbers, but also {listed(map(repr, strays), 3)}. Write "
            "those as numbers."
        )
    if len(levels) > min(_MOST_LEVELS, max(len(words) / 2, 2)):
        raise FactormixError(
            f"The covariate {name!r} has {len(levels):,} levels among {len(words):,} rows, too "
            "many to tell their effects from the rows' own. Pool its levels, or do not adjust for "
            "it."
        )
    return levels


def _places(name: str, words: Array, levels: list[str]) -> Array:
    by_key = {key_of(level): place for place, level in enumerate(levels)}
    places = {word: by_key[key_of(word)] for word in {*words} if key_of(word) in by_key}
    places |= {level: place for place, level in enumerate(levels)}
    if unseen := sorted(set(words) - places.keys()):
        raise FactormixError(
            f"The fit never saw {listed(map(repr, unseen))} in {name!r}, so that effect is "
            f"unknown. Fit old and new rows together, or use one of: {listed(levels)}."
        )
    return np.array([places[word] for word in words], float)
