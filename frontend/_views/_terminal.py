"""A summary as lines for a terminal."""

import textwrap
from collections.abc import Mapping, Sequence
from itertools import starmap
from typing import Any

from factormix.core.engine import percent, printable

from . import _beside, _headline
from ._headline import MOST_CLASSES, SURE
from ._numbers import title

_WIDTH = 100
_GLUE = "\N{NO-BREAK SPACE}"


def text_table(rows: Sequence[Sequence[object]]) -> list[str]:
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [
        "  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
        for row in cells
    ]


def folded_table(rows: Sequence[Sequence[str]]) -> list[str]:
    """If it is too wide, in parts one below another, each with the first column."""
    first, *others = zip(*rows, strict=True)
    parts = [[first]]
    for column in others:
        lines = text_table(list(zip(*parts[-1], column, strict=True)))
        if len(parts[-1]) > 1 and max(map(len, lines)) > _WIDTH:
            parts.append([first])
        parts[-1].append(column)
    tables = (text_table(list(zip(*part, strict=True))) for part in parts)
    return [line for table in tables for line in ("", *table)][1:]


def wrapped(texts: Sequence[str], label: str = "") -> list[str]:
    indent = "  " * bool(label)
    return [
        textwrap.fill(label + printable(text), _WIDTH, subsequent_indent=indent) for text in texts
    ]


def with_marks(start: str, marks: Sequence[str]) -> str:
    """A mark is never broken across lines."""
    whole = ", ".join(printable(mark).replace(" ", _GLUE) for mark in marks)
    lines = textwrap.wrap(
        whole or "no one column stands out",
        max(_WIDTH - len(start) - 2, 20),
        break_long_words=False,
        break_on_hyphens=False,
    )
    return f"{start}  " + f"\n{' ' * len(start)}  ".join(lines).replace(_GLUE, " ")


def _clusters(summary: Mapping[str, Any]) -> list[str]:
    if summary["n_clusters"] == 1:
        heading = ["The rows differ by degree. These columns move together:"] * bool(
            summary["patterns"]
        )
        return heading + wrapped(summary["patterns"], "- ")
    numbers = list(map(str, range(summary["n_clusters"])))
    sizes = summary["sizes"]
    sure = [count / max(size, 1) for count, size in zip(summary["sure_rows"], sizes, strict=True)]
    columns = [
        ["cluster", *numbers],
        *([["class", *summary["names"]]] if summary["names"] != numbers else []),
        ["rows", *(f"{size:,}" for size in sizes)],
        [f"{SURE:.0%} sure", *map(percent, sure)],
    ]
    starts = text_table(list(zip(*columns, strict=True)))
    heading = ["what marks it: plain averages and shares of its rows"]
    return list(map(with_marks, starts, [heading, *summary["marks"]]))


def _against_classes(summary: Mapping[str, Any]) -> list[list[str]]:
    if summary["ari"] is None:
        return []
    blocks = [[f"Against the given classes: ARI {summary['ari']:.3f} (1 is a match, 0 is chance)"]]
    if len(summary["cross_table"]) <= MOST_CLASSES:
        crossed = [[name, *counts] for name, counts in summary["cross_table"].items()]
        blocks.append(
            text_table([["cluster", *starmap(title, enumerate(summary["names"]))], *crossed])
        )
    return blocks


def _model(summary: Mapping[str, Any]) -> str:
    """The default says what it did. Whoever named a model knows its parts' names."""
    if summary["reasons"]:
        return " ".join(summary["reasons"])
    parts = ", ".join(f"{kind} {name}" for kind, name in summary["parts"].items())
    factors = ", ".join(map(str, summary["n_factors"]))
    return f"{parts}. Factors{' in each cluster' * (summary['n_clusters'] > 1)}: {factors}."


def _answer(summary: Mapping[str, Any]) -> list[str]:
    first, grounds, others = _headline.headline(summary)
    levels = _headline.other_levels(summary)
    if levels:
        count = next(k for k in _headline.offers(summary) if k not in (1, summary["n_clusters"]))
        levels.append(f"To see one, use fit.cut({count}), or factormix cut DIR {count}.")
    return wrapped([f"{first} {grounds}", *others, *_headline.remarks(summary), *levels])


def text(summary: Mapping[str, Any]) -> str:
    blocks = [
        wrapped(summary["warnings"], "Warning: "),
        _answer(summary),
        _clusters(summary),
    ]
    for heading, rows in _beside.tables(summary):
        blocks += [wrapped([f"{heading}:"]), folded_table(rows)]
    blocks += [wrapped([remark]) for remark in _beside.remarks(summary) + _beside.outliers(summary)]
    blocks += _against_classes(summary)
    notes = wrapped(_headline.assumptions(summary), "Note: ")
    blocks.append([*notes, *wrapped([_model(summary)], "Model: ")])
    return "\n\n".join("\n".join(block) for block in blocks if block)
