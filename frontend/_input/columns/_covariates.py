"""Columns that go with the clustered ones: covariates, predictors and outcomes.

Each is a number, or has levels. A gap is NaN in either.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import attrs
import numpy as np

from factormix.core import Array, FactormixError
from factormix.core.engine import listed

from .._description import Description, Remark
from .._handed import with_id_as_index
from .._names import is_batch_name, spell, texts
from .._numbers import is_number
from .._table import Covariates
from ._answers import answers_of, key_of
from ._roles import ROLE_NAMES, Roles, classes

_MOST_LEVELS, _FEW_LEVELS = 200, 12
_ROWS_A_LEVEL = 10
_FEW_GAPS = 0.1  # Of the rows. More than that get a warning.


@attrs.frozen(eq=False)
class Beside:
    """One column's ``words``, with '' in its gaps, and its ``numbers`` unless it is text."""

    name: str
    words: Array
    numbers: Array | None
    declared: list[str] | None

    @classmethod
    def of(cls, roles: Roles, name: str, cells: Array, declared: list[str] | None) -> "Beside":
        """``declared`` is as `Roles.declared` gives it."""
        numbers = roles.numbers(cells, name)
        words = classes(cells, roles.reading.missing_in(name))
        usual = answers_of(Counter(words))
        words = np.array([usual[word] for word in words], object)
        if numbers is not None:
            words[np.isnan(numbers)] = ""
            for row in np.flatnonzero(np.isinf(numbers))[:1]:
                raise FactormixError(
                    f"Column {name!r} is infinite in {roles.source.place(row)}. Empty that cell."
                )
        return cls(name, words, numbers, declared)

    @classmethod
    def held_in(cls, side: Covariates, name: str) -> "Beside":
        """One that a fit has read already."""
        if name in side.levels:
            return cls(name, side.words(name), None, side.levels[name])
        numbers = side.values[:, side.names.index(name)]
        words = np.where(np.isnan(numbers), "", texts(numbers))
        return cls(name, words, numbers, None)

    @property
    def gaps(self) -> Array:
        return self.words == ""

    def values(self, levels: list[str] | None) -> Array:
        """Its numbers, or its places among these levels."""
        if levels is None:
            assert self.numbers is not None
            return self.numbers
        places = {key_of(level): place for place, level in enumerate(levels)}
        spelt = {word: places.get(key_of(word), np.nan) for word in {*self.words} - {""}}
        spelt |= {level: place for place, level in enumerate(levels)}
        return np.array([spelt.get(word, np.nan) for word in self.words], float)


def _columns(roles: Roles, role: str, given: Any) -> list[Beside]:
    if given is None:
        names = dict.fromkeys(getattr(roles.reading, role))
        return [Beside.of(roles, n, roles.column(n), roles.declared(n)) for n in names]
    noun = ROLE_NAMES[role]
    given = with_id_as_index(given, roles.keys()) if hasattr(given, "iloc") else given
    if hasattr(given, "columns") or isinstance(given, Mapping):
        by_name = {str(name): given[name] for name in given}
    elif np.ndim(given) == 2:
        by_name = {f"{noun} {j + 1}": cells for j, cells in enumerate(np.asarray(given).T)}
    else:
        by_name = {str(getattr(given, "name", None) or noun): given}
    columns = []
    for name, cells in by_name.items():
        dtype: Any = getattr(cells, "dtype", None)
        declared = None
        if str(dtype) == "category":
            declared = [spell(level) for level in dtype.categories if dtype.ordered]
        columns.append(Beside.of(roles, name, roles.aligned(cells, role), declared))
    return columns


def _why_batches(name: str, numbers: Array) -> str | None:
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


def _why_levels(column: Beside, role: str, typed: Any) -> tuple[bool, str]:
    """Whether a column has levels, and the reason either way."""
    if column.numbers is None:
        return True, "text"
    if typed is not None:
        return isinstance(typed, list) or typed in ("categorical", "ordinal"), "its type is given"
    if column.declared is not None:
        return True, "it is declared to be categories"
    why = _why_batches(column.name, column.numbers[~column.gaps]) if role == "adjust" else None
    return bool(why), why or "numbers"


def _in_order(column: Beside, levels: list[str], typed: Any) -> list[str]:
    """As the user or the file lists them; else by number, or by the alphabet."""
    listing = typed if isinstance(typed, list) else column.declared or []
    places = {key_of(level): place for place, level in enumerate(listing)}
    numbers = {} if column.numbers is None else dict(zip(column.words, column.numbers, strict=True))

    def rank(level: str) -> tuple[int, float, str]:
        return places.get(key_of(level), len(places)), numbers.get(level, 0), level.casefold()

    return sorted(levels, key=rank)


def _levels(column: Beside, role: str, typed: Any) -> list[str]:
    noun = ROLE_NAMES[role]
    levels = sorted({*column.words} - {""})
    if role != "adjust":
        levels = _in_order(column, levels, typed)
    strays = [level for level in levels if not is_number(level) or level[0] in "<>"]
    if len(levels) > _FEW_LEVELS and 0 < len(strays) < len(levels) / 4:
        raise FactormixError(
            f"The {noun} {column.name!r} holds numbers, but also {listed(map(repr, strays), 3)}. "
            "Write those as numbers, or name them as missing."
        )
    are_too_many = len(levels) > min(_MOST_LEVELS, max(len(column.words) / 2, 2))
    if are_too_many and typed == "continuous":
        raise FactormixError(
            f"The {noun} {column.name!r} must hold numbers, and not "
            f"{listed(map(repr, strays or levels), 3)}. Write it as numbers, and dates as the time "
            "since a start."
        )
    if are_too_many:
        raise FactormixError(
            f"The {noun} {column.name!r} has {len(levels):,} levels among {len(column.words):,} "
            "rows, too many to tell them from the rows' own differences. Pool its levels, or leave "
            "it out."
        )
    return levels


def _type_remark(described: Description, column: Beside, role: str) -> Remark | None:
    """Only where the reading could be wrong, or is needed to read the result."""
    numbers = None if column.numbers is None else column.numbers[~column.gaps]
    if described.levels:
        advice = "For one slope, use --types '{column}=continuous'." * (numbers is not None)
        readings = {
            "adjust": Remark(f"adjusted for as {len(described.levels)} levels", advice),
            "predictors": Remark(f"each level is compared with {described.levels[0]!r}"),
        }
        return readings.get(role)
    if role == "adjust":
        advice = "If its numbers name batches, use --types '{column}=categorical'."
        return Remark("adjusted for as a number, with one slope", advice)
    assert numbers is not None
    if described.reason != "numbers" or np.any(numbers % 1):
        return None
    advice = "If its numbers name categories, use --types '{column}=categorical'."
    return Remark("taken as a number", advice) if 2 < len({*numbers}) <= _FEW_LEVELS else None


def _averaged(count: int) -> str:
    return "1 gap counts as the average" if count == 1 else f"{count:,} gaps count as the average"


def _gap_remark(gaps: Array, role: str) -> Remark:
    count = int(np.count_nonzero(gaps))
    if role == "relate":
        return Remark("1 gap is left out" if count == 1 else f"{count:,} gaps are left out")
    many = count > _FEW_GAPS * len(gaps)
    advice = "So many weaken and can bias its estimate: fill them, or give them a level." * many
    return Remark(_averaged(count), advice, doubt=many)


def describe(column: Beside, role: str, typed: Any, told: Array | bool = False) -> Description:
    """``typed`` is the type that the user gave, if any. Gaps in the ``told`` rows get no remark."""
    if column.gaps.all():
        raise FactormixError(f"The {ROLE_NAMES[role]} {column.name!r} is empty. Leave it out.")
    has_levels, reason = _why_levels(column, role, typed)
    missing = int(np.count_nonzero(column.gaps))
    described = Description(column.name, ROLE_NAMES[role], "continuous", None, missing, reason)
    if has_levels:
        described.type = "categorical"
        described.levels = _levels(column, role, typed)
    if remark := _type_remark(described, column, role):
        described.remark(remark)
    untold = column.gaps & np.logical_not(told)
    if untold.any():
        described.remark(_gap_remark(untold, role))
    return described


def gathered(columns: Iterable[Beside], levels: Mapping[str, list[str]], n_rows: int) -> Covariates:
    values = {column.name: column.values(levels.get(column.name)) for column in columns}
    matrix = np.array([*values.values()], float).reshape(len(values), n_rows)
    return Covariates(np.ascontiguousarray(matrix.T), list(values), dict(levels))


def _given_elsewhere(roles: Roles, column: Beside) -> Array | bool:
    """(rows,): the visits of subjects who have its value at another, if that never changes."""
    subject = roles.reading.subject
    if subject is None or not roles.has(subject):
        return False
    subjects = np.unique(texts(roles.column(subject)).astype(str), return_inverse=True)[1]
    given = subjects[~column.gaps]
    changes = len({*zip(given, column.words[~column.gaps], strict=True)}) > len({*given})
    return False if changes else np.isin(subjects, given)


def covariates(roles: Roles, role: str, given: Any) -> tuple[Covariates, list[Description]]:
    """The columns that have one of the roles ``adjust``, ``predictors`` and ``relate``."""
    columns = _columns(roles, role, given)
    types = roles.reading.types or {}
    described = [
        describe(column, role, types.get(column.name), _given_elsewhere(roles, column))
        for column in columns
    ]
    levels = {column.name: column.levels for column in described if column.levels}
    return gathered(columns, levels, roles.source.n_rows), described


def _with_new_levels(column: Beside, role: str, levels: list[str]) -> list[str]:
    """A new batch goes at the end. Its effect can be estimated, as a predictor's cannot."""
    unseen = sorted({*column.words[np.isnan(column.values(levels))]} - {""})
    if unseen and role != "adjust":
        raise FactormixError(
            f"The fit never saw {listed(map(repr, unseen))} in {column.name!r}, so those rows' "
            f"odds are unknown. Empty those cells, or use one of: {listed(levels)}."
        )
    if len(unseen) > _MOST_LEVELS:
        raise FactormixError(
            f"The new rows have {len(unseen):,} levels of {column.name!r} that the fit never saw, "
            "too many to estimate. Check that column."
        )
    return [*levels, *unseen]


def new_covariates(roles: Roles, role: str, given: Any, like: Covariates) -> Covariates:
    """In the terms of a fit's own."""
    by_name = {column.name: column for column in _columns(roles, role, given)}
    if len(by_name) == len(like.names) and by_name.keys() != {*like.names}:
        renamed = zip(like.names, by_name.values(), strict=True)
        by_name = {name: attrs.evolve(column, name=name) for name, column in renamed}
    if absent := [name for name in like.names if name not in by_name]:
        used = "adjusted for" if role == "adjust" else "has the predictor(s)"
        raise FactormixError(
            f"The fit {used} {listed(absent)}, which the new rows lack. Add those columns, or pass "
            f"them as {role}=."
        )
    columns = [by_name[name] for name in like.names]
    for column in columns:
        if column.name not in like.levels and column.numbers is None:
            raise FactormixError(
                f"Column {column.name!r} holds text, and the fit took it as a number. Write it as "
                "numbers."
            )
        gaps = column.gaps & np.logical_not(_given_elsewhere(roles, column))
        if count := int(np.count_nonzero(gaps)):
            roles.source.notes.append(f"{column.name}: {_averaged(count)}.")
    levels = {
        name: _with_new_levels(by_name[name], role, fitted) for name, fitted in like.levels.items()
    }
    return gathered(columns, levels, roles.source.n_rows)
