"""A spec's pattern of loadings: as users write it, as it is stored, and as matrices."""

import math
import numbers
from collections.abc import Iterable, Mapping, Set

import numpy as np

from factormix.core import FactormixError, Pattern, Problem
from factormix.core.engine import unknown

FREE = "free"
Loadings = tuple[tuple[str, float | str], ...]
"""One factor's columns, each with its fixed value or `FREE`."""
Factors = tuple[tuple[str, Loadings], ...]

_FORMS = (
    'as in {"warmth": ["a1", "a2"], "order": {"c1": 1, "c2": "free"}}, or by the command, '
    "--set pattern.warmth=a1,a2 --set pattern.order=c1=1,c2"
)


def _entry(item: object) -> tuple[object, object]:
    """Of a list: a column, or a column and its value."""
    return item if isinstance(item, tuple) and len(item) == 2 else (item, FREE)


def _typed_entry(text: str) -> tuple[str, object]:
    """``column``, or ``column=value``."""
    column, equals, value = (piece.strip() for piece in text.rpartition("="))
    if not equals:
        return value, FREE
    try:
        return column, float(value)
    except ValueError:
        return column, value


def _entries(factor: str, given: object) -> list[tuple[object, object]]:
    if isinstance(given, Mapping):
        return list(given.items())
    if isinstance(given, str):
        return [_typed_entry(text) for text in given.split(",") if text.strip()]
    if isinstance(given, Iterable) and not isinstance(given, Set):  # The order sets the sign.
        return [_entry(item) for item in given]
    raise FactormixError(f"The factor {factor!r} needs a list of columns, not {given!r}: {_FORMS}.")


def _value(factor: str, column: str, value: object) -> float | str:
    if isinstance(value, str) and value == FREE:
        return FREE
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value):
        return float(value)
    raise FactormixError(
        f'The loading of {column!r} on {factor!r} must be a number or "free", not {value!r}.'
    )


def _loadings(factor: str, given: object) -> Loadings:
    values: dict[str, float | str] = {}
    for column, value in _entries(factor, given):
        if str(column) in values:
            raise FactormixError(f"The factor {factor!r} lists {column!r} twice. Keep one.")
        values[str(column)] = _value(factor, str(column), value)
    if all(value == 0 for value in values.values()):
        raise FactormixError(
            f"No column can load on the factor {factor!r}. List its columns, or leave it out."
        )
    return tuple(values.items())


def factors_of(given: object) -> Factors:
    """From any form that a spec takes. None, or nothing, is no pattern."""
    if isinstance(given, tuple) and all(isinstance(pair, tuple) for pair in given):
        given = dict(given)
    if given is None:
        return ()
    if not isinstance(given, Mapping) or not all(str(name).strip() for name in given):
        raise FactormixError(f"A pattern names each factor and its columns, {_FORMS}.")
    return tuple((str(name), _loadings(str(name), columns)) for name, columns in given.items())


def pattern_table(factors: Factors) -> dict[str, object]:
    """As a spec file has it. All factors take one form, since TOML would put lists first."""
    if all(value == FREE for _, loadings in factors for _, value in loadings):
        return {name: [column for column, _ in loadings] for name, loadings in factors}
    return {name: dict(loadings) for name, loadings in factors}


def pattern_columns(factors: Factors) -> list[str]:
    """Each once, in the order in which they are first listed."""
    return list(dict.fromkeys(column for _, loadings in factors for column, _ in loadings))


def _place(column: str, problem: Problem) -> int:
    if column not in problem.names:
        raise unknown("clustered column, in the pattern:", column, dict.fromkeys(problem.names))
    return problem.names.index(column)


def pattern_for(factors: Factors, problem: Problem) -> Pattern | None:
    """Fixed values are in the columns' own units, and are brought to the working scale."""
    if not factors:
        return None
    is_free = np.zeros((len(factors), problem.n_columns), bool)
    values = np.zeros(is_free.shape)
    firsts = []
    for h, (_, loadings) in enumerate(factors):
        for column, value in loadings:
            j = _place(column, problem)
            is_free[h, j] = value == FREE
            values[h, j] = 0 if value == FREE else value / problem.scales[j]
        firsts.append(next(_place(column, problem) for column, value in loadings if value != 0))
    return Pattern(tuple(name for name, _ in factors), is_free, values, np.array(firsts))
