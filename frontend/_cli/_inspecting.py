"""The command that shows how a file is read. It imports no more than reading needs."""

import textwrap
from argparse import Namespace
from typing import Any

from factormix._input import Reading, inspect_data, shortened
from factormix._work import Crew
from factormix.core.engine import listed, printable

from ._values import given_flags

_MOST_ALIKE = 40  # Lines, beyond which columns that are read alike share one.


def _lines(frame: Any) -> list[list[str]]:
    groups: dict[Any, list[Any]] = {}
    for line in frame.itertuples():
        alike = line.role, line.type, line.reason
        groups.setdefault(line.Index if len(frame) <= _MOST_ALIKE else alike, []).append(line)
    rows = [["column", "role", "type", "missing", "reason"]]
    for first, *rest in groups.values():
        name = printable(shortened(first.Index)) + f" and {len(rest):,} more" * bool(rest)
        gaps = [line.missing for line in (first, *rest) if str(line.missing).isdigit()]
        reason = printable(first.reason)
        if first.levels and all(line.levels == first.levels for line in rest):
            levels = [printable(shortened(level)) for level in first.levels]
            ordered = first.type == "ordinal" and len(levels) <= 12
            reason += f": {' < '.join(levels) if ordered else listed(levels, 8)}"
        rows.append([name, first.role, first.type, f"{sum(gaps):,}" * bool(gaps), reason])
    return rows


def inspect(arguments: Namespace) -> None:
    with Crew().at_work():
        frame, table = inspect_data(arguments.data, given_flags(arguments, Reading))
    used = f"{len(table.columns):,} of {len(frame):,} columns are clustered"
    print(f"{len(table.ids):,} rows; {used}.\n")
    rows = _lines(frame)
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
    print(end="\n" * bool(table.notes))
    for note in table.notes:
        label = "Warning" if note in table.doubts else "Note"
        print(
            textwrap.fill(
                f"{label}: {printable(note)}", 100, subsequent_indent="  ", break_on_hyphens=False
            )
        )
    if "refused" in {*frame.role}:
        print("\nA fit needs a role (--truth, --adjust, --ignore) or --types for what is refused.")
