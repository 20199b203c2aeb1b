"""Judging columns: which are numbers to cluster, which name rows, which must be refused."""

import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from factormix.core import Array, FactormixError
from factormix.core._errors import listed, unknown
from factormix.core._memory import require_memory

from ._formats import spell
from ._numbers import find_decimal, is_missing, parse, trim
from ._source import Reading, Source

_ID_NAME = re.compile(
    r"(?i:|#|no\.?|nr\.?|index|row|row.?names?|unnamed: 0|(.*[\W_])?id|id[\W_].*)|.*[a-z](ID|Id)"
)
_DATE = re.compile(r"\d{4}-\d\d-\d\d.*|\d{1,4}[/.-]\w{1,3}[/.-]\d{2,4}.*|\d\d?:\d\d.*")


def unique_names(source: Source) -> list[str]:
    """Repeated names get .2, .3 and so on; an empty one gets its position."""
    taken, seen, names = set(source.names), Counter[str](), []
    for j, given in enumerate(source.names):
        name = given or f"column {j + 1}"
        seen[given] += 1
        while given and seen[given] > 1 and name in taken:
            name = f"{given}.{seen[given]}"
            seen[given] += name in taken
        taken.add(name)
        names.append(name)
    if repeated := [name for name, count in seen.items() if name and count > 1]:
        source.notes.append(f"Numbered the repeats of these column names: {listed(repeated)}.")
    return names


def plain_name(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def position(names: Sequence[str], name: object) -> int:
    """A name that differs only in case or spacing will do, if it fits one column."""
    if str(name) in names:
        return names.index(str(name))
    near = [j for j, own in enumerate(names) if plain_name(own) == plain_name(str(name))]
    if len(near) != 1:
        raise unknown("column", name, names)
    return near[0]


def texts(source: Source, j: int) -> Array:
    return np.array([trim(spell(cell)) for cell in source.column(j)], object)


def classes(cells: Iterable[object], reading: Reading) -> Array:
    """Class names, with '' where there is none. 'None' and 'NA' are names if others are blank."""
    names = np.array([trim(spell(cell)) for cell in cells], object)
    if "" in names:
        return np.where([name in ("NA", *reading.missing) for name in names], "", names)
    return np.where(
        [is_missing(n, reading.missing) and n.lower() != "none" for n in names], "", names
    )


def _decimal(source: Source, wanted: Sequence[int], reading: Reading) -> str:
    if reading.decimal or source.decimal == ".":
        return reading.decimal or "."
    return find_decimal((source.column(j) for j in wanted), source.decimal == "comma-separated")


def read_numbers(
    source: Source, names: Sequence[str], wanted: Sequence[int], reading: Reading
) -> tuple[Array, dict[int, str]]:
    """The wanted columns as floats, and what each wholly non-numeric one holds."""
    size = 8 * source.n_rows * len(wanted)
    require_memory(2 * size, "This table", "Use fewer rows or columns.")
    if source.matrix is not None and max(wanted, default=0) < source.matrix.shape[1]:
        whole = list(wanted) == list(range(source.matrix.shape[1]))
        values = np.array(source.matrix if whole else source.matrix[:, wanted], float, order="C")
        for code in parse(reading.missing, ".")[0]:
            values[values == code] = np.nan
        return values, {}
    values, wordy = np.empty((source.n_rows, len(wanted))), {}
    decimal, codes = _decimal(source, wanted, reading), parse(reading.missing, ".")[0]
    for place, j in enumerate(wanted):
        cells = source.column(j)
        numbers, strays = (
            parse(cells, decimal, reading.missing) if cells.dtype == object else (cells, [])
        )
        values[:, place] = np.where(np.isin(numbers, codes), np.nan, numbers)
        if strays and len(strays) > np.count_nonzero(~np.isnan(numbers)):
            example = trim(cells[strays[0]])
            wordy[j] = f"{'dates' if _DATE.fullmatch(example) else 'text'} such as {example[:30]!r}"
        elif strays:
            word, more = trim(cells[strays[0]]), f" and {len(strays) - 1} more" * (len(strays) > 1)
            header = " If that line is a second header, remove it." * (strays == [0])
            raise FactormixError(
                f"Column {names[j]!r} holds numbers, but {source.place(strays[0])} has "
                f"{word[:30]!r}{more}. Mend it, or pass --missing {word[:30]!r} if it means "
                f"missing, or --ignore the column.{header}"
            )
    return values, wordy


def refuse_words(names: Sequence[str], wordy: dict[int, str]) -> None:
    if wordy:
        found = listed((f"{names[j]!r} ({what})" for j, what in wordy.items()), 5)
        raise FactormixError(
            f"Only numbers can be clustered, and these columns hold something else: {found}. "
            "Leave them out with --ignore, or name one as --id, --truth or --known."
        )


def looks_like_id(source: Source, j: int, values: Array) -> bool:
    """Whole numbers under an id's name, or counting the rows, or padded with zeros."""
    if values[0] % 1 > 0 or np.any(values % 1 != 0):
        return False
    distinct = len(np.unique(values)) == len(values)
    name = source.names[j]
    if source.named and _ID_NAME.fullmatch(name) and (distinct or (name and "id" in name.lower())):
        return True
    if not distinct or len(values) < 5:
        return False
    if np.all(np.diff(values) == 1) or (len(values) >= 20 and np.ptp(values) == len(values) - 1):
        return True
    return any(re.fullmatch(r"0\d+", cell) for cell in texts(source, j))


def uninformative(values: Array, names: Sequence[str], notes: list[str]) -> Array:
    """Which columns are empty, constant or a copy of an earlier one. Each is named in a note."""
    low, high = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
    empty, constant = np.isnan(low), low == high
    copies, seen = {}, dict[bytes, int]()
    glimpses = np.ascontiguousarray(values[:: 1 + len(values) // 64].T)
    suspects = Counter(glimpse.tobytes() for glimpse in glimpses)
    for j in np.flatnonzero(~empty & ~constant).tolist():
        if suspects[glimpses[j].tobytes()] > 1:
            first = seen.setdefault(hashlib.sha256(values[:, j].tobytes()).digest(), j)
            if first != j:
                copies[j] = f"{names[j]} (= {names[first]})"
    for what, found in (
        ("have no values", [names[j] for j in np.flatnonzero(empty).tolist()]),
        ("are constant", [names[j] for j in np.flatnonzero(constant).tolist()]),
        ("repeat another", list(copies.values())),
    ):
        if found:
            notes.append(f"Set aside {len(found)} column(s) that {what}: {listed(found, 20)}.")
    return empty | constant | np.isin(np.arange(len(names)), list(copies))
