"""Columns' types as a user, a spec or a file gives them."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from factormix.registry import ModelSpec, Part
from factormix.registry.engine import EVERY_COLUMN, build_part

from .._names import position
from .._reading import Reading
from .._source import Source


def part_of(given: Any) -> Any:
    """The observation part that a given type stands for."""
    spec = ModelSpec(types={EVERY_COLUMN: "ordinal" if isinstance(given, list) else given})
    return build_part("observation", spec.types[0][1])


def takes_words(given: Any) -> bool:
    return given is not None and bool(np.all(part_of(given).standard))


@attrs.frozen
class Given:
    """Each by a column's true name, with ``*`` for the other columns."""

    asked: Mapping[str, Any]
    in_spec: Mapping[str, Part]
    in_file: Mapping[str, Any]
    _taking_words: dict[str, bool] = attrs.field(factory=dict, init=False)

    @classmethod
    def of(
        cls, source: Source, names: Sequence[str], reading: Reading, in_spec: Mapping[str, Part]
    ) -> "Given":
        asked = {}
        for name, kind in (reading.types or {}).items():
            part_of(kind)
            is_clustered = name != EVERY_COLUMN and name not in reading.beside
            asked[names[position(names, name)] if is_clustered else name] = kind
        return cls(asked, in_spec, source.types)

    @property
    def all_categories(self) -> Part | None:
        """A spec's type for every column, if it is one without an order."""
        usual = self.in_spec.get(EVERY_COLUMN)
        return usual if usual is not None and not part_of(usual).ordered else None

    def for_cells(self, name: str) -> Any:
        """The type by which a column's cells are read, if they are text."""
        declared = self.in_file.get(name)
        listed = declared if isinstance(declared, list) and EVERY_COLUMN not in self.asked else None
        usual = self.asked.get(EVERY_COLUMN)
        usual = None if isinstance(usual, list) else usual
        return self.asked.get(name) or listed or self.in_spec.get(name) or usual

    def names(self, name: str) -> bool:
        """Whether the user or the spec gives this very column a type."""
        return name in self.asked or name in self.in_spec

    def is_for_words(self, name: str) -> bool:
        """Whether the column has a type that text can have."""
        given = self.for_cells(name)
        if (key := repr(given)) not in self._taking_words:
            self._taking_words[key] = takes_words(given)
        return self._taking_words[key]

    def allows_text(self, name: str) -> bool:
        return self.is_for_words(name) or name in self.in_file
