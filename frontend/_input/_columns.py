"""Judging columns: which are numbers to cluster, which name rows, which must be refused."""

import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Sequence

import attrs
import numpy as np

from factormix.core import Array, FactormixError
from factormix.core.engine import listed, printable, require_memory, unknown

from ._blocks import Blocks, blank_codes
from ._numbers import find_decimal, is_missing, parse, split_sides, trim
from ._source import Reading, Source, spell

_ID_NAME = re.compile(
    r"(?i:|#|no\.?|nr\.?|index|idx|row|row.?names?|unnamed: 0(\.\d)?|level_0"
    r"|\.\.\.1|__index_level_0__"
    r"|(.*[\W_])?id|id[\W_].*|[pus]id|id_ref|barcode|accession|mrn|seqn|entrez.*|code|key"
    r"|(sample|case|record|obs|observation|specimen|gene|probe|feature|serial)([\W_]?(id|no\.?|nr|num"
    r"|number|code|name))?)|.*[a-z](ID|Id)"
)
# Such a column is an id even where its numbers repeat, as they do with several rows a person.
_PERSON = re.compile(
    r"(?i)(subj|subject|participant|patient|respondent)([\W_]?(id|no\.?|nr|num|number|code))?"
)
_SUMMARY = re.compile(
    r"(?i)(grand |sub|overall |column )?(totals?|sum|average|avg|mean|median|variance)"
    r"|std?\.? ?dev\.?|std|standard (deviation|error)"
)
_UNLABELLED = frozenset(["-1", "unknown", "unlabelled", "unlabeled", "unassigned"])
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


def is_id_name(name: str) -> bool:
    return bool(_ID_NAME.fullmatch(name) or _PERSON.fullmatch(name))


def is_summary_name(name: str) -> bool:
    return bool(_SUMMARY.fullmatch(trim(name).rstrip(":")))


def texts(cells: Iterable[object]) -> Array:
    return np.array([trim(spell(cell)) for cell in cells], object)


def classes(cells: Iterable[object], reading: Reading) -> Array:
    """Class names, with '' where there is none. 'None' and 'NA' are names if others are blank."""
    names = texts(cells)
    codes, distinct = {*reading.missing, *texts(missing_codes(reading))}, set(names)
    if "" in distinct:
        blank = {"NA", *codes}
    else:
        blank = {n for n in distinct if is_missing(n, [*codes]) and n.lower() != "none"}
    return np.where([name in blank for name in names], "", names)


def without_unlabelled(names: Array, notes: list[str]) -> Array:
    """Among known classes, -1 and "unknown" are no class; but -1 beside only 1 is one."""
    distinct = set(names) - {""}
    codes = sorted(name for name in distinct if name.lower() in _UNLABELLED)
    if not codes or distinct == {"-1", "1"}:
        return names
    notes.append(f"Rows whose known class is {listed(codes)} were taken as unlabelled.")
    return np.where([name in codes for name in names], "", names)


def missing_codes(reading: Reading) -> tuple[float, ...]:
    codes = parse(reading.missing, ".")[0]
    return tuple(codes[~np.isnan(codes)].tolist())


def decimal_of(source: Source, wanted: Iterable[int], reading: Reading) -> str:
    if reading.decimal or source.decimal in (".", ","):
        return reading.decimal or str(source.decimal)
    columns = (source.column(j) for j in (wanted if source.matrix is None else ()))
    return find_decimal(columns, source.decimal == "comma-separated", source.notes)


@attrs.frozen(eq=False)
class Numbers:
    """Some columns as floats. ``wordy`` says what each that is text holds; those have no values."""

    values: Array | Blocks
    wordy: dict[int, str] = attrs.Factory(dict)
    sides: dict[int, Array] = attrs.Factory(dict)


def read_numbers(
    source: Source,
    names: Sequence[str],
    wanted: Sequence[int],
    reading: Reading,
    categories: Collection[int] = (),
) -> Numbers:
    """A column among ``categories`` is text if any of its cells is no plain number."""
    codes = missing_codes(reading)
    if isinstance(source.matrix, Blocks):
        return Numbers(attrs.evolve(source.matrix.only(np.array(wanted, int)), codes=codes))
    size = 8 * source.n_rows * len(wanted)
    require_memory(2 * size, "This table", "Use fewer rows or columns.")
    if source.matrix is not None:
        whole = list(wanted) == list(range(source.matrix.shape[1]))
        values = np.array(source.matrix if whole else source.matrix[:, wanted], float, order="C")
        blank_codes(values, codes)
        return Numbers(values)
    found = Numbers(values := np.empty((source.n_rows, len(wanted))))
    decimal = decimal_of(source, [j for j in wanted if j not in categories], reading)
    for place, j in enumerate(wanted):
        cells = source.column(j)
        numbers, strays = (
            parse(cells, decimal, reading.missing) if cells.dtype == object else (cells.copy(), [])
        )
        if (
            strays
            and j not in categories
            and (sides := split_sides(cells, strays, decimal, numbers)).any()
        ):
            found.sides[j], strays = sides, [i for i in strays if not sides[i]]
        blank_codes(numbers, codes)
        values[:, place] = numbers
        if strays and (j in categories or len(strays) > np.count_nonzero(~np.isnan(numbers))):
            example = trim(cells[strays[0]])
            kind = "dates" if _DATE.fullmatch(example) else "text"
            found.wordy[j] = f"{kind} such as {example[:30]!r}"
        elif strays:
            word, more = trim(cells[strays[0]]), f" and {len(strays) - 1} more" * (len(strays) > 1)
            header = " If that line is a second header, remove it." * (strays == [0])
            raise FactormixError(
                f"Column {names[j]!r} holds numbers, but {source.place(strays[0])} has "
                f"{word[:30]!r}{more}. Mend it, or pass --missing {word[:30]!r} if it means "
                f"missing, or --ignore the column.{header}"
            )
    return found


def refuse_words(names: Sequence[str], wordy: dict[int, str]) -> None:
    if wordy:
        found = listed((f"{names[j]!r} ({what})" for j, what in wordy.items()), 5)
        raise FactormixError(
            f"These columns hold something other than numbers: {found}. Leave them out with "
            "--ignore, name one as --id, --truth, --known or --adjust, or cluster by it with "
            f"--types {printable(names[next(iter(wordy))])}=categorical."
        )


def looks_like_id(source: Source, j: int, values: Array) -> bool:
    """Whole numbers under an id's name, or counting the rows, or padded with zeros."""
    if values[0] % 1 > 0 or np.any(values % 1 != 0):
        return False
    count, name = len(np.unique(values)), source.names[j]
    distinct = count == len(values)
    repeats = "id" in name.lower() or (_PERSON.fullmatch(name) and count > 2)
    if source.named and is_id_name(name) and (distinct or repeats):
        return True
    if not distinct or len(values) < 5:
        return False
    steps, span = np.diff(values), np.ptp(values) + 1
    thinned = j == 0 and np.all(steps > 0) and steps.min() == 1 and span < 5 * len(values)
    if np.all(steps == 1) or (len(values) >= 20 and (span == len(values) or thinned)):
        return True
    return any(re.fullmatch(r"0\d+", cell) for cell in texts(source.column(j)))


def names_rows(source: Source, j: int) -> bool:
    """Text that is distinct; or nearly, in the first column or under an id's name."""
    cells = texts(source.column(j))
    share = len(set(cells)) / len(cells)
    if j == 0 and not source.names[j]:
        return True
    if j == 0 or is_id_name(source.names[j]):
        return share == 1 or (len(cells) >= 5 and share >= 0.8)
    return share == 1 and len(cells) >= 5


def _copies(values: Array, names: Sequence[str], varied: Array) -> dict[int, str]:
    copies, seen = {}, dict[bytes, int]()
    glimpses = np.ascontiguousarray(values[:: 1 + len(values) // 64].T)
    suspects = Counter(glimpse.tobytes() for glimpse in glimpses)
    for j in np.flatnonzero(varied).tolist():
        if suspects[glimpses[j].tobytes()] > 1:
            first = seen.setdefault(hashlib.sha256(values[:, j].tobytes()).digest(), j)
            if first != j:
                copies[j] = f"{names[j]} (= {names[first]})"
    return copies


def uninformative(
    values: Array | Blocks, limits: Array, names: Sequence[str], notes: list[str]
) -> Array:
    """Which columns are empty, constant or a copy of an earlier one. Each is named in a note."""
    empty, constant = np.isnan(limits[0]), limits[0] == limits[1]
    copies = {} if isinstance(values, Blocks) else _copies(values, names, ~empty & ~constant)
    for what, found in (
        ("have no values", [names[j] for j in np.flatnonzero(empty).tolist()]),
        ("are constant", [names[j] for j in np.flatnonzero(constant).tolist()]),
        ("repeat another", list(copies.values())),
    ):
        if found:
            notes.append(f"Set aside {len(found)} column(s) that {what}: {listed(found, 20)}.")
    return empty | constant | np.isin(np.arange(len(names)), list(copies))
