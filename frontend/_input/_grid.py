"""From rows of text cells to columns: title rows, empty rows, the header and row names."""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import TypeAlias

import numpy as np

from factormix.core import Array, FactormixError

from ._numbers import is_missing, is_number, trim
from ._source import Reading, Source, made_up_names

Row: TypeAlias = tuple[int, list[str]]  # A line number and its cells.
_HEAD, _CHUNK_CELLS, _JOINT = 200, 1_000_000, "\x00"
_TOTALS = frozenset(["total", "totals", "grand total", "sum", "subtotal", "average", "mean"])


def _filled(cells: list[str]) -> int:
    return sum(bool(trim(cell)) for cell in cells)


def _is_word(cell: str, reading: Reading) -> bool:
    return not (is_missing(cell, reading.missing) or is_number(cell))


def _is_remark(cells: list[str], width: int, reading: Reading) -> bool:
    """A title or a footnote: it opens with text and fills little of the table's width."""
    first = next((trim(cell) for cell in cells if trim(cell)), "")
    few = _filled(cells) == 1 < width or len(cells) < width - 1
    return _is_word(first, reading) and (few or (first[0] == "#" and len(cells) != width))


def _has_header(first: list[str], body: list[list[str]], reading: Reading) -> bool:
    if reading.header is not None:
        return reading.header
    if not body or len(first) == len(body[0]) - 1 or {*map(trim, first)} & {*reading.roles}:
        return True
    numeric = [
        (cell, below)
        for cell, *below in zip(first, *body, strict=False)
        if sum(map(is_number, below)) > sum(_is_word(value, reading) for value in below)
    ]
    words = sum(_is_word(cell, reading) for cell, _ in numeric)
    if 2 * words >= len(numeric):
        return True
    try:
        values = np.array([cell for cell, _ in numeric if is_number(cell)], float)
    except ValueError:
        values = np.empty(0)
    steps = np.diff(values)
    ordered = len(values) > 2 and bool(np.all(steps > 0) or np.all(steps < 0))
    if ordered and not trim(first[0]) and all(trim(cells[0]) for cells in body):
        return True  # Numbered columns, beside row names under an empty corner.
    whole = len(values) > 0 and not np.any(values % 1)
    odd = whole and all(any("." in value for value in below) for _, below in numeric)
    even = ordered and (np.allclose(steps, steps[0]) or len(values) > 20)
    if words or even or (odd and (ordered or values.tolist() in ([0], [0, 1]))):
        raise FactormixError(
            f"The first row ({', '.join(first[:5])}{', ...' * (len(first) > 5)}) could be column "
            "names or data. Say which with --header or --no-header (header= in Python)."
        )
    return False


def _columns(
    rows: Iterable[Row], width: int, reading: Reading, notes: list[str]
) -> tuple[list, list]:
    """Each column's cells joined into a few long strings, which take little memory."""
    chunks: list[list[str]] = [[] for _ in range(width)]
    lines: list[int] = []
    pending: list[list[str]] = []
    remarks: list[Row] = []

    def flush() -> None:
        for chunk, cells in zip(chunks, zip(*pending, strict=True), strict=False):
            chunk.append(_JOINT.join(cells))
        pending.clear()

    def take(line: int, cells: list[str]) -> None:
        if len(cells) < width or (len(cells) > width and _filled(cells[width:])):
            raise FactormixError(
                f"Line {line} has {len(cells)} cells where the table has {width}. Mend that line, "
                "or name the separator with --sep."
            )
        pending.append(cells[:width])
        lines.append(line)
        if len(pending) * width > _CHUNK_CELLS:
            flush()

    for line, cells in rows:
        sparse = len(cells) < width or not trim(cells[-1])
        follows_gap = bool(remarks) or (bool(lines) and line > lines[-1] + 1)
        if sparse and _is_remark(cells, width, reading) and (follows_gap or len(cells) == 1):
            remarks.append((line, cells))
            continue
        while remarks:  # More data follow, so these were rows after all.
            take(*remarks.pop(0))
        take(line, cells)
        last = cells
    if lines and any(trim(cell).lower().rstrip(":") in _TOTALS for cell in last[:1]):
        raise FactormixError(
            f"Line {lines[-1]} is a summary row ({trim(last[0])}), not a thing to cluster. "
            "Delete it, or rename it if it is one."
        )
    flush()
    if remarks:
        notes.append(f"Skipped the notes below the table, from line {remarks[0][0]}.")
    return chunks, lines


def _without_empty(rows: Iterable[Row], reading: Reading, skipped: list[int]) -> Iterator[Row]:
    started, gap = False, list[int]()
    for line, cells in rows:
        if line <= reading.skip_rows:
            continue
        if any(map(trim, cells)):
            skipped.extend(gap if started else [])
            started, gap = True, []
            yield line, cells
        elif len(cells) > 1:
            skipped.extend([line] if started else [])
        else:
            gap.append(line)


def _transposed(rows: list[Row], width: int) -> list[Row]:
    grid = [cells for _, cells in rows]
    if len(grid[0]) == width - 1:
        grid[0] = ["", *grid[0]]
    for (line, _), cells in zip(rows, grid, strict=True):
        if len(cells) != width:
            raise FactormixError(f"Line {line} has {len(cells)} cells where the table has {width}.")
    return [(j + 1, list(cells)) for j, cells in enumerate(zip(*grid, strict=True))]


def from_grid(rows: Iterable[Row], reading: Reading, decimal: str | None = None) -> Source:
    empty: list[int] = []
    notes: list[str] = []
    rest: Iterator[Row] = _without_empty(rows, reading, empty)
    head = list(itertools.islice(rest, _HEAD))
    if not head:
        raise FactormixError(
            "The table is empty. Give a file with a row for each thing to cluster."
        )
    numeric = [cells for _, cells in head if any(map(is_number, cells))]
    width = Counter(map(len, numeric or [cells for _, cells in head])).most_common(1)[0][0]
    used = max(_filled(cells) for _, cells in head)
    titles = 0
    while titles < len(head) - 2 and _is_title(
        head[titles][1], head[titles + 1][1], width, used, reading
    ):
        titles += 1
    if titles:
        notes.append(f"Skipped the title above the table, up to line {head[titles - 1][0]}.")
    head = head[titles:]
    if reading.transpose:
        head, rest = _transposed([*head, *rest], width), iter(())
        width = len(head[0][1])
    named = _has_header(head[0][1], [cells for _, cells in head[1:_HEAD]], reading)
    names = [" ".join(trim(c).split()) for c in head.pop(0)[1]] if named else made_up_names(width)
    if not named and reading.header is None:
        notes.append("The first row is data, so the columns are named x1, x2 and so on.")
    if len(names) == width - 1:  # R's write.table names no column of row names...
        trailing = not any(
            trim(cells[-1]) for _, cells in head
        )  # ...or each line ends in a separator.
        names = [*names, ""] if trailing else ["", *names]
    while len(names) > width and not names[-1]:
        names.pop()
    chunks, lines = _columns(itertools.chain(head, rest), len(names), reading, notes)
    if empty:
        notes.append(f"Skipped {len(empty)} empty row(s), the first on line {empty[0]}.")
    kept = [
        j
        for j, name in enumerate(names)
        if (named and name) or trim("".join(chunks[j]).replace(_JOINT, ""))
    ]

    def column(j: int) -> Array:
        return np.array(_JOINT.join(chunks[kept[j]]).split(_JOINT)[: len(lines)], object)

    return Source(
        [names[j] for j in kept],
        len(lines),
        column,
        named=named,
        lines=None if reading.transpose else lines,
        decimal=decimal,
        notes=notes,
    )


def _is_title(cells: list[str], below: list[str], width: int, used: int, reading: Reading) -> bool:
    """A sparse row of text with more text below it, or one that cannot be a row of the table."""
    if len(cells) >= width - 1 and not any(_is_word(cell, reading) for cell in below):
        return _filled(cells) == 1 and used > 2 and _is_remark(cells, width, reading)
    sparse = 2 * _filled(cells) <= used and not any(map(is_number, cells[:1]))
    wordy_below = not any(map(is_number, below)) or _filled(below) < used
    return (sparse and wordy_below) or _is_remark(
        cells, width if len(cells) < width else used, reading
    )
