"""Columns' types as a user gives them, and text as numbered categories."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from factormix.core import Array, FactormixError
from factormix.core.engine import listed
from factormix.registry import ModelSpec
from factormix.registry.engine import EVERY_COLUMN, build_part

from ._columns import classes, plain_name, position
from ._source import Reading, Source

_MOST_UNASKED = 50
# Answer scales whose order needs no telling. Words that share a place are alternatives.
_SCALES = [
    scale.split(",")
    for scale in (
        "strongly disagree,disagree,somewhat disagree|slightly disagree,neutral|neither agree nor "
        "disagree,somewhat agree|slightly agree,agree,strongly agree",
        "never,rarely|seldom,sometimes,often,very often|usually,always",
        "very poor,poor,fair,good,very good,excellent",
        "none,very low,low|mild,medium|moderate,high|severe,very high",
    )
]


def given_types(source: Source, names: Sequence[str], reading: Reading) -> dict[str, Any]:
    """The user's, over the orders of a frame's categories; by the columns' true names."""
    asked = reading.types or {}
    types = (
        {}
        if EVERY_COLUMN in asked
        else {n: own for n, own in source.types.items() if isinstance(own, list)}
    )
    for name, own in asked.items():
        part_of(own)
        if name == EVERY_COLUMN or name in reading.adjust:
            types[name] = own
        else:
            types[names[position(names, name)]] = own
    return types


def part_of(given: Any) -> Any:
    """The observation part that a given type stands for."""
    spec = ModelSpec(types={EVERY_COLUMN: "ordinal" if isinstance(given, list) else given})
    return build_part("observation", spec.types[0][1])


def takes_words(given: Any) -> bool:
    return given is not None and bool(np.all(part_of(given).standard))


def is_category(words: Array) -> bool:
    count = len(set(words) - {""})
    return count <= _MOST_UNASKED and count <= max(np.count_nonzero(words != "") / 2, 2)


def _scale_order(levels: list[str]) -> list[str] | None:
    for scale in _SCALES:
        places = {word: place for place, words in enumerate(scale) for word in words.split("|")}
        if all(plain_name(level) in places for level in levels):
            return sorted(levels, key=lambda level: places[plain_name(level)])
    numbered = [re.match(r"-?\d+(?=\s*[-=:.)]?\s*[^\W\d]|$)", level) for level in levels]
    ranks = {level: int(match[0]) for level, match in zip(levels, numbered, strict=True) if match}
    return sorted(levels, key=ranks.__getitem__) if len({*ranks.values()}) == len(levels) else None


def encode(
    name: str, cells: Array, given: Any, reading: Reading
) -> tuple[Array, dict[float, str], Any]:
    """A column of text as codes, with their labels and the column's type."""
    words = classes(cells, reading)
    levels = sorted(set(words) - {""})
    order = (
        given if isinstance(given, list) else levels if len(levels) <= 2 else _scale_order(levels)
    )
    if (
        given is not None
        and not isinstance(given, list)
        and part_of(given).ordered
        and order is None
    ):
        raise FactormixError(
            f"Column {name!r} is text ({listed(levels)}), so its order is unknown. List its "
            f"levels, as in --types '{name}=low<mid<high' or types={{{name!r}: [...]}}, or make it "
            "categorical."
        )
    if given is None or isinstance(given, list):
        given = "categorical" if order is None else "ordinal"
    labels = {float(code): label for code, label in enumerate(order or levels)}
    return codes_of(name, words, labels, "which its list of levels lacks. Add it"), labels, given


def codes_of(name: str, words: Array, labels: Mapping[float, str], advice: str) -> Array:
    codes = {plain_name(label): code for code, label in labels.items()}
    codes |= {label: code for code, label in labels.items()} | {"": np.nan}
    for word in sorted(set(words) - codes.keys()):
        if plain_name(word) not in codes:
            raise FactormixError(f"Column {name!r} has the category {word!r}, {advice}.")
        codes[word] = codes[plain_name(word)]
    return np.array([codes[word] for word in words], float)
