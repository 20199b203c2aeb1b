"""The top of a table of text cells: its titles, and whether and where it has headings."""

import itertools

import attrs
import numpy as np

from factormix.core import FactormixError

from .._names import is_id_name
from .._numbers import is_missing, is_number, parse, trim
from .._reading import Reading
from .._source import made_up_names
from ._headings import are_groups, are_numbered_parts, not_assays, one_heading, tidied
from ._lines import Row, is_remark, is_word, n_filled

_MOST_HEADINGS = 8  # Rows under the names.


@attrs.frozen
class Top:
    """The columns' names, made up unless ``named``; the ``body`` of rows below all headings."""

    names: list[str]
    body: list[Row]
    named: bool = True
    aside: frozenset[int] = frozenset()
    one_row: list[str] | None = None


def _is_title(cells: list[str], below: list[str], width: int, used: int, reading: Reading) -> bool:
    """A sparse row of text with more text below it, or one that cannot be a row of the table."""
    if len(cells) >= width - 1 and not any(is_word(cell, reading) for cell in below):
        return n_filled(cells) == 1 and used > 2 and is_remark(cells, width, reading)
    sparse = 2 * n_filled(cells) <= used and not any(map(is_number, cells[:1]))
    wordy_below = not any(map(is_number, below)) or n_filled(below) < used
    return (sparse and wordy_below) or is_remark(
        cells, width if len(cells) < width else used, reading
    )


def _names_a_role(cells: list[str], reading: Reading) -> bool:
    return bool({*map(trim, cells)} & {*reading.roles})


def _stands_out(numeric: list[tuple[str, list[str]]]) -> bool:
    """Whether the first row's numbers lie far outside their columns, or alone are in order."""
    columns = [parse([cell, *below], ".")[0] for cell, below in numeric[:200]]
    grid = np.array(
        [column for column in columns if np.isfinite(column[0]) and np.isfinite(column).sum() > 5]
    )
    if len(grid) < 2:
        return False
    low = np.nanmin(grid[:, 1:], axis=1)
    high = np.nanmax(grid[:, 1:], axis=1)
    far = np.abs(grid[:, 0] - (low + high) / 2) > 3 * (high - low)
    ordered = np.abs(np.sign(np.diff(grid, axis=0)).sum(axis=0)) == len(grid) - 1
    return bool(far.mean() > 0.75 or (len(grid) > 7 and ordered[0] and not ordered[1:].any()))


def _has_header(first: list[str], body: list[list[str]], reading: Reading) -> bool:
    """Under ``transpose``, ``header`` speaks of the first column, and a doubtful row is names."""
    if reading.header is not None and not reading.transpose:
        return reading.header
    if not body or len(first) == len(body[0]) - 1 or _names_a_role(first, reading):
        return True
    if trim(first[0]) and is_id_name(trim(first[0])) and first[0] not in [row[0] for row in body]:
        return True
    numeric = [
        (cell, below)
        for cell, *below in zip(first, *body, strict=False)
        if sum(map(is_number, below)) > sum(is_word(value, reading) for value in below)
    ]
    words = sum(is_word(cell, reading) for cell, _ in numeric)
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
    if (
        words
        or even
        or (odd and (ordered or values.tolist() in ([0], [0, 1])))
        or _stands_out(numeric)
    ):
        if reading.transpose:
            return True
        raise FactormixError(
            f"The first row ({', '.join(first[:5])}{', ...' * (len(first) > 5)}) could be column "
            "names or data. Say which with --header or --no-header (header= in Python)."
        )
    return False


def _more_headers(head: list[Row], reading: Reading) -> int:
    """How many rows under the names are questions, units or Qualtrics's import marks."""
    for number, (_, cells) in reversed(list(enumerate(head[:2], 1))):
        if any("ImportId" in cell for cell in cells) or cells[:2] == ["ResponseID", "ResponseSet"]:
            return number
    deep = head[_MOST_HEADINGS:] if len(head) > 2 * _MOST_HEADINGS else head[3:] or head[1:]
    below = list(zip(*(cells for _, cells in deep), strict=False))
    numeric = [j for j, cells in enumerate(below) if 2 * sum(map(is_number, cells)) > len(cells)]
    count = 0
    for _, cells in head[: min(_MOST_HEADINGS, len(head) - 2)]:
        headings = [cells[j] for j in numeric if j < len(cells)]
        words = sum(is_word(cell, reading) for cell in headings)
        is_unnamed = not trim(cells[0]) and (0 not in numeric or "-" in cells)
        dashes = (is_unnamed and all(map(is_missing, cells))) or {*tidied(cells)} == {"-"}
        if not dashes and (
            words < (max(2, len(headings) / 2) if trim(cells[0]) or 0 in numeric else 1)
            or any(map(is_number, headings))
        ):
            break
        count += 1
    return count


def uncommented(head: list[Row], width: int) -> list[Row]:
    """NumPy writes its header as a comment, just above the first row of numbers."""
    count = sum(1 for _ in itertools.takewhile(lambda row: row[1][0].startswith("#"), head))
    if not 0 < count < len(head) or not all(
        is_number(cell) or is_missing(cell) for cell in head[count][1]
    ):
        return head
    line, (first, *rest) = head[count - 1]
    names = rest if first == "#" else [first.removeprefix("# "), *rest]
    if len(names) != width or any(map(is_number, names)):
        return head
    return [*head[: count - 1], (line, names), *head[count:]]


def _is_index_name(cells: list[str], names: list[str]) -> bool:
    return bool(cells[0]) and not any(cells[1:]) and (not names[0] or is_id_name(cells[0]))


def top_of(head: list[Row], width: int, reading: Reading, notes: list[str]) -> Top:
    used = max(n_filled(cells[:width]) for _, cells in head)
    titles = 0
    while titles < len(head) - 2 and _is_title(
        head[titles][1], head[titles + 1][1], width, used, reading
    ):
        titles += 1
    first = tidied(head[titles][1])
    has_groups = titles > 0 and are_groups(tidied(head[titles - 1][1]), first)
    if titles > has_groups:
        last = head[titles - has_groups - 1][0]
        notes.append(f"Skipped the title above the table, up to line {last}.")
    if not _has_header(head[titles][1], [cells for _, cells in head[titles + 1 :]], reading):
        return Top(made_up_names(width), head[titles:], named=False)
    below = head[titles + 1 :]
    is_numbered = len(below) > 2 and are_numbered_parts(first, *(tidied(r[1]) for r in below[:2]))
    extra = 0 if reading.transpose else is_numbered + _more_headers(below[is_numbered:], reading)
    rows = head[titles - has_groups : titles + 1 + extra]
    body = head[titles + 1 + extra :]
    headings = [tidied(cells) for _, cells in rows]
    names = one_heading(headings)
    if not _names_a_role(names, reading):
        names = next((row for row in headings if _names_a_role(row, reading)), names)
    if names != first:
        notes.append(f"The columns' names come from lines {rows[0][0]} to {rows[-1][0]}.")
    elif extra:
        line = rows[-extra][0]
        notes.append(f"Skipped {extra} more row(s) of headings or units, from line {line}.")
    if len(rows) > 1 and body and _is_index_name(tidied(body[0][1]), names):
        line, (index_name, *_) = body.pop(0)
        notes.append(f"Line {line} is the heading of the rows' names, as pandas writes it.")
        names = [trim(index_name), *names[1:]]
    return Top(names, body, aside=not_assays(headings), one_row=first)
