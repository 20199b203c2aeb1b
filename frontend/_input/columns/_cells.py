"""One column's cells as numbers: measurements as they are, and answers as codes."""

import re
import shlex
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from factormix.core import Array, FactormixError
from factormix.core.engine import listed

from .._description import Remark
from .._names import spell, texts
from .._numbers import is_owed, numeric_codes, parse, plain_numbers, split_sides
from ._amounts import amounts, anchors, truths
from ._answers import answers_of, is_blank, is_no_answer, key_of, means_nothing
from ._given import part_of, takes_words
from ._orders import are_numbered, in_order, strays_among

NUMBERS, TEXT, DATES, STRAYS = "numbers", "text", "dates", "strays"
BY_NUMBERS = Remark(
    "the answers were taken to be in the order of their numbers",
    "If they have none, use --types '{column}=categorical'.",
)
_OWED = Remark("a number in brackets, or with a minus after it, was read as negative")
_DASH = Remark(
    "'-' was taken as missing",
    "If it means 0, as it does in accounts, write 0. If not, add --missing -.",
    doubt=True,
)
_MOST_RATINGS, _MOST_COMPARED = 25, 1000
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    r"(?i)\d{4}-\d\d-\d\d.*|\d{1,4}[/.-]\w{1,3}[/.-]\d{2,4}.*|\d\d?:\d\d.*|(19|20)\d\d-(0\d|1[0-2])"
    rf"|([a-z]+, )?(\d\d?(st|nd|rd|th|\.)? )?{_MONTH}[ -](\d\d?(st|nd|rd|th)?,? )?\d{{4}}\b.*"
)


@attrs.define(eq=False)
class Cells:
    """A column, read.

    Attributes
    ----------
    values
        (rows,) with NaN where missing. For ``TEXT`` and ``DATES`` they are codes.
    form
        ``NUMBERS``, ``TEXT``, ``DATES``, or ``STRAYS``: numbers with words in the rows ``strays``.
    labels
        What codes, or some numbers, stand for.
    type
        The observation part that the spelling settles, if it does.
    sides
        -1 where a cell was written as under its value, and 1 as over it.
    n_given
        How many cells of text are not missing.
    """

    values: Array
    form: str = NUMBERS
    labels: dict[float, str] = attrs.Factory(dict)
    type: Any = None
    sides: Array | None = None
    unit: str = ""
    strays: Sequence[int] = ()
    example: str = ""
    reason: str = ""
    remarks: list[Remark] = attrs.Factory(list)
    n_given: int = 0

    @property
    def kind(self) -> str:
        return f"{self.form} such as {self.example[:30]!r}"


@attrs.frozen(eq=False)
class _Spellings:
    """A column's distinct cells, and each row's place among them."""

    distinct: Array
    which: Array

    @classmethod
    def of(cls, cells: Array) -> "_Spellings":
        places: dict[Any, int] = {}
        spelt = cells if cells.dtype == object else map(spell, cells)
        which = np.fromiter((places.setdefault(cell, len(places)) for cell in spelt), int)
        return cls(texts(places), which)

    @property
    def counts(self) -> Array:
        return np.bincount(self.which, minlength=len(self.distinct))


def _quoted(words: Sequence[str] | Array) -> str:
    return listed(sorted({repr(word[:30]) for word in words}), 3)


def taken_as_missing(words: Sequence[str] | Array) -> Remark:
    advice = "To keep it as an answer, give the type: --types '{column}=categorical'."
    return Remark(f"{_quoted(words)} was taken as missing", advice)


def _blanks(spellings: Array, missing: Sequence[str]) -> Array:
    keys = {*map(key_of, missing), *map(spell, numeric_codes(missing))}
    signs = ("-", "--") if "+" in spellings else ()  # As in a test that is -, + or ++.
    return np.array(
        [is_blank(spelling, keys) and spelling not in signs for spelling in spellings], bool
    )


def _without_order(answers: list[str]) -> Remark:
    strays = strays_among(answers)
    listing = "as in --types '{column}=low<middle<high'."
    if not strays:
        advice = f"If they have one, list it, {listing}"
        return Remark("the answers were taken to have no order", advice)
    return Remark(
        f"{_quoted(strays)} is not on the scale of the other answers, so they lose their order",
        f"Correct it, name it with --missing {shlex.join(strays)}, or list all in order, {listing}",
        doubt=True,
    )


def _levels(name: str, levels: list[str], given: Any, read: Cells) -> list[str]:
    """In their order. Words such as "Don't know" are left out where the others have an order."""
    nominal = given is not None and not part_of(given).ordered
    answers = [level for level in levels if not is_no_answer(level)]
    few = len(levels) <= _MOST_RATINGS
    order = in_order(levels) if few and answers == levels else None
    if few and not nominal and answers != levels and len(answers) >= (2 if given else 3):
        order = in_order(answers) or (answers if len(answers) <= 2 else None)
        if order:
            read.remarks.append(
                taken_as_missing([level for level in levels if level not in answers])
            )
    read.type = given or ("ordinal" if order or len(levels) <= 2 else "categorical")
    if len(levels) <= 2:
        read.reason = "text with two answers"
    elif order:
        read.reason = "answers whose words have an order"
        read.remarks += [BY_NUMBERS] * (given is None and are_numbered(order))
    elif given is None:
        read.reason = "text with no known order"
        read.remarks += [_without_order(answers)] if few else []
    elif not nominal:
        strays = strays_among(answers)
        cause = f"has {_quoted(strays)} beside a scale" if strays else f"is text ({listed(levels)})"
        raise FactormixError(
            f"Column {name!r} {cause}, so its order is unknown. List its "
            f"levels, as in --types '{name}=low<mid<high' or types={{{name!r}: [...]}}, or make it "
            "categorical." + ("" if few else f" If it names the rows, use --id {name!r}.")
        )
    return order or levels


def coded(
    name: str, cells: Array, labels: Mapping[float, str], missing: Sequence[str], advice: str
) -> Array:
    """Cells as the codes of these labels. A word for no answer that is none of them is missing."""
    spellings = _Spellings.of(cells)
    codes = {key_of(label): code for code, label in labels.items()}
    codes |= {label: code for code, label in labels.items()}
    given = {*map(key_of, missing)}
    values = np.full(len(spellings.distinct), np.nan)
    for i, blank in enumerate(_blanks(spellings.distinct, missing)):
        word = spellings.distinct[i]
        if key_of(word) not in given:
            values[i] = codes.get(word, codes.get(key_of(word), np.nan))
        if np.isnan(values[i]) and not (blank or is_no_answer(word)):
            raise FactormixError(f"Column {name!r} has the category {word!r}, {advice}.")
    return values[spellings.which]


def _as_listed(name: str, cells: Array, levels: list[str], missing: Sequence[str]) -> Cells:
    labels = {float(code): level for code, level in enumerate(levels)}
    values = coded(name, cells, labels, missing, "which its list of levels lacks. Add it")
    read = Cells(values, TEXT, labels, "ordinal", reason="its levels are listed")
    if dropped := [word for word in {*texts(cells[np.isnan(values)])} if is_no_answer(word)]:
        read.remarks.append(taken_as_missing(dropped))
    return read


def _as_text(name: str, spellings: _Spellings, given: Any, missing: Sequence[str]) -> Cells:
    blank = _blanks(spellings.distinct, missing)
    counts = Counter[str]()
    for word, count in zip(spellings.distinct[~blank], spellings.counts[~blank], strict=True):
        counts[word] += count
    usual = answers_of(counts) if len(counts) <= _MOST_COMPARED else {word: word for word in counts}
    levels = sorted({*usual.values()})
    levels = sorted(levels, key=str.casefold) if len(levels) == 2 else levels
    example = next(iter(counts), "")
    dated = all(
        _DATE.fullmatch(level) for level in levels[:_MOST_COMPARED] if not is_no_answer(level)
    )
    read = Cells(
        np.empty(0), DATES if dated and _DATE.fullmatch(example) else TEXT, example=example
    )
    if "NA" in spellings.distinct and all(level.isupper() and len(level) > 1 for level in levels):
        advice = "If it is an answer, spell it out, or list the levels."
        read.remarks.append(Remark("'NA' was taken as missing", advice))
    if len(levels) < len(counts):
        read.remarks.append(Remark("answers that differ only in case or punctuation are one"))
    codes = {level: float(code) for code, level in enumerate(_levels(name, levels, given, read))}
    read.labels = {code: level for level, code in codes.items()}
    values = np.array([codes.get(usual.get(word, ""), np.nan) for word in spellings.distinct])
    read.values = values[spellings.which]
    read.n_given = counts.total()
    return read


def _with_words(words: list[str], plain: Array, decimal: str) -> Cells | None:
    """These words as numbers, if they are. ``plain`` are the column's bare numbers."""
    if (values := truths(words)) is not None and not len(plain):
        return Cells(values, type="ordinal", reason="true or false")
    with_units = amounts(words, decimal)
    if with_units and not (with_units[1] == "%" and plain.any()):  # Beside 53%, is 0.5 a half?
        return Cells(
            with_units[0],
            unit=with_units[1],
            remarks=[Remark(f"read as numbers, without their {with_units[1]!r}")],
        )
    ratings = 0 < len(plain) <= _MOST_RATINGS and not np.any(plain % 1)
    if ratings and (values := anchors(words)) is not None:
        labels = dict(zip(values.tolist(), words, strict=True))
        remark = Remark("an answer that starts with a number was taken as that number")
        return Cells(values, labels=labels, type="ordinal", reason="ratings", remarks=[remark])
    return None


def _as_numbers(
    spellings: _Spellings, given: Any, missing: Sequence[str], decimal: str
) -> Cells | None:
    """None if the column is text."""
    distinct = spellings.distinct
    values, strays = parse(distinct, decimal, missing)
    blank = _blanks(distinct[strays], missing)
    strays = [i for i, is_gap in zip(strays, blank, strict=True) if not is_gap]
    nominal = takes_words(given) and not part_of(given).ordered
    nothing = [word for word in distinct[np.isnan(values)] if means_nothing(word)]
    nothing = [word for word in nothing if word not in missing]
    if nominal and (strays or nothing):
        return None
    sides = split_sides(distinct, [] if takes_words(given) else strays, decimal, values)
    silent = {i for i in strays if is_no_answer(distinct[i])}
    strays = [i for i in strays if not sides[i] and i not in silent]
    plain = values[~np.isnan(values)]
    with_units = (
        _with_words(list(distinct[strays]), plain, decimal) if strays else Cells(values[strays])
    )
    if with_units is None:
        counts = spellings.counts
        if takes_words(given) or counts[strays].sum() > counts[~np.isnan(values)].sum():
            return None
        rows = np.flatnonzero(np.isin(spellings.which, strays)).tolist()
        example = distinct[spellings.which[rows[0]]]
        return Cells(values[spellings.which], STRAYS, strays=rows, example=example)
    values[strays] = with_units.values
    if np.isnan(values).all() and (silent or nothing):
        return None
    with_units.values = values[spellings.which]
    with_units.sides = sides[spellings.which] if sides.any() else None
    with_units.remarks += [taken_as_missing(distinct[sorted(silent)])] if silent else []
    if any(map(is_owed, distinct)):
        with_units.remarks.append(_OWED)
        with_units.remarks += [_DASH] * ("-" in distinct and "-" not in missing)
    if nothing:
        advice = (
            "If it means 0, write 0, or list all the levels, as in --types '{column}=None<1<2'."
        )
        with_units.remarks.append(
            Remark(f"{_quoted(nothing)} was taken as missing", advice, doubt=True)
        )
    return with_units


def read_cells(name: str, cells: Array, given: Any, missing: Sequence[str], decimal: str) -> Cells:
    """``given`` is the column's type, if anyone has said, and ``missing`` the user's codes.

    Among numbers, codes for missing that are numbers themselves are left for the caller.
    """
    if isinstance(given, list):
        return _as_listed(name, cells, given, missing)
    if cells.dtype != object:
        return Cells(cells.copy())
    if decimal == "." and (values := plain_numbers(cells)) is not None:
        return Cells(values)
    spellings = _Spellings.of(cells)
    if len(spellings.distinct) > _MOST_COMPARED and not takes_words(given):
        some = read_cells(name, spellings.distinct[:_MOST_COMPARED], None, missing, decimal)
        if some.form in (TEXT, DATES):  # So many can only be names, or be refused.
            return attrs.evolve(some, values=np.zeros(len(cells)))
    read = _as_numbers(spellings, given, missing, decimal)
    if read is not None and read.form == NUMBERS:
        return read
    text = _as_text(name, spellings, given if takes_words(given) else None, missing)
    # Among bare numbers, ranges such as 3-5 are answers too.
    return text if read is None or (text.type == "ordinal" and len(text.labels) > 2) else read
