"""Numbers and missing values as people spell them."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from factormix.core import Array, FactormixError

MISSING = frozenset(
    [
        "",
        "na",
        "n/a",
        "n.a.",
        "nan",
        "-nan",
        "null",
        "none",
        "nil",
        "missing",
        "<na>",
        "nat",
        "#n/a",
        "#na",
        "\\n",
        ".",
        "..",
        "?",
        "-",
        "--",
        "\N{EN DASH}",
        "\N{EM DASH}",
    ]
)
_GROUPERS = (
    " '\N{RIGHT SINGLE QUOTATION MARK}\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}"
)
_INVISIBLE = " \t\r\n\N{NO-BREAK SPACE}\N{ZERO WIDTH SPACE}\N{ZERO WIDTH NO-BREAK SPACE}\u3000"
_LOOKALIKES = str.maketrans("\u2212\uff0d\uff0b\uff0e\uff0c", "--+.,")  # Minus; full-width marks.
_NOT_PLAIN = re.compile(r"[^0-9eE+\-. ]")
_COMMA_OR_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{other}{_GROUPERS}]\d{{3}})+)"
    return re.compile(
        rf"[+-]?(?:(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[+-]?\d+)?|inf(?:inity)?)"
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = {
    ".": str.maketrans("", "", "," + _GROUPERS),
    ",": str.maketrans(",", ".", "." + _GROUPERS),
}


def trim(cell: str) -> str:
    return cell.strip(_INVISIBLE)


def _tidy(cell: str) -> str:
    return trim(cell).lower().translate(_LOOKALIKES)


def is_missing(cell: str, extra: Sequence[str] = ()) -> bool:
    return _tidy(cell) in MISSING or trim(cell) in extra


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(_tidy(cell)) for pattern in _PATTERNS.values())


def parse(
    cells: Sequence[str] | Array, decimal: str, extra: Sequence[str] = ()
) -> tuple[Array, list[int]]:
    """The cells as floats, NaN where missing, and the positions of those that are neither."""
    if not extra and decimal == "." and not _NOT_PLAIN.search("".join(cells)):
        try:
            return np.array(cells, float), []
        except ValueError:
            pass
    values, strays = np.full(len(cells), np.nan), []
    pattern, plain = _PATTERNS[decimal], _PLAIN[decimal]
    for i, cell in enumerate(cells):
        if not is_missing(cell, extra):
            if pattern.fullmatch(text := _tidy(cell)):
                values[i] = float(text.translate(plain))
            else:
                strays.append(i)
    return values, strays


def find_decimal(columns: Iterable[Array], comma_separated: bool) -> str:
    """The mark that the cells themselves settle; an error if 1,234 could be read either way."""
    votes, doubtful = dict.fromkeys(".,", 0), None
    for cells in columns:
        for cell in map(_tidy, cells[:: 1 + len(cells) // 2000]):
            if "," in cell or "." in cell:
                marks = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell)]
                if len(marks) == 1:
                    votes[marks[0]] += 1
                elif _COMMA_OR_THOUSANDS.fullmatch(cell):
                    doubtful = cell
        if sum(votes.values()) > 1000:
            break
    if doubtful and not any(votes.values()) and not comma_separated:
        raise FactormixError(
            f"The value {doubtful} could have a decimal comma or a thousands separator. "
            "Say which with --decimal , or --decimal . (decimal= in Python)."
        )
    return "," if votes[","] > votes["."] else "."
