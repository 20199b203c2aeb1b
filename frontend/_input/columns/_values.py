"""Some of a source's columns as one matrix of numbers, held or in blocks."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from factormix.core import Array, FactormixError
from factormix.core.engine import require_memory

from .._blocks import Blocks, blank_codes, dense
from .._numbers import numeric_codes
from .._reading import Reading
from .._source import Source
from ._cells import Cells

_HEAD_ROWS, _HEAD_CELLS = 2000, 2_000_000


@attrs.define(eq=False)
class Values:
    """``matrix`` has the source's columns at ``places``. Those read singly have ``cells``."""

    matrix: Any
    places: list[int]
    cells: dict[int, Cells]

    @classmethod
    def read(
        cls, source: Source, places: list[int], singly: set[int], read: Callable[[int], Cells]
    ) -> "Values":
        """Columns that are numbers already are taken at once, unless they are among ``singly``."""
        matrix = source.matrix
        singly = {*places} if matrix is None else singly | source.spelt
        if isinstance(matrix, Blocks):
            result = cls(matrix.only(np.array(places, int)), places, {})
        else:
            size = 8 * source.n_rows * len(places)
            require_memory(2 * size, "This table", "Use fewer rows or columns.")
            if matrix is None:
                values = np.empty((source.n_rows, len(places)))
            else:
                whole = places == list(range(matrix.shape[1]))
                values = np.array(matrix if whole else matrix[:, places], float, order="C")
            result = cls(values, places, {})
        for place, j in enumerate(places):
            if j in singly:
                cells = read(j)
                result.put({place: cells.values})
                result.cells[j] = attrs.evolve(cells, values=np.empty(0))
        return result

    def put(self, columns: Mapping[int, Array]) -> None:
        """New values for the columns at these places in the matrix."""
        if isinstance(self.matrix, Blocks):
            self.matrix = self.matrix.patched(columns)
            return
        for place, values in columns.items():
            self.matrix[:, place] = values

    def get(self, places: Sequence[int]) -> Array:
        if isinstance(self.matrix, Blocks):
            return self.matrix.only(np.array(places, int)).whole()
        return self.matrix[:, places]

    def head(self) -> Array:
        """The first rows, dense."""
        n, p = self.matrix.shape
        rows = min(n, _HEAD_ROWS, max(_HEAD_CELLS // max(p, 1), 50))
        if isinstance(self.matrix, Blocks):
            return dense(self.matrix.block(0, rows))
        return self.matrix[:rows]

    def keep(self, kept: Sequence[bool] | Array) -> None:
        if np.all(kept):
            return
        self.places = np.array(self.places)[kept].tolist()
        if isinstance(self.matrix, Blocks):
            self.matrix = self.matrix.only(np.flatnonzero(kept))
        else:
            self.matrix = self.matrix.compress(kept, axis=1)

    def blank(
        self,
        reading: Reading,
        names: Sequence[str],
        more: Mapping[int, Sequence[float]],
        worded: set[int],
    ) -> None:
        """Empty the cells that hold the user's codes for missing, or ``more`` of some columns.

        The ``worded`` columns hold codes of our own, which are left alone.
        """
        everywhere = numeric_codes(reading.missing)
        patches = {}
        for place, j in enumerate(self.places):
            spelt = reading.missing_in(names[j])[len(reading.missing) :]
            if j not in worded and (spelt or j in more):
                patches[place] = (*numeric_codes(spelt), *more.get(j, ()))
        if isinstance(self.matrix, Blocks):
            patched = {
                place: self.matrix.patches[self.matrix.origin(place)]
                for place, j in enumerate(self.places)
                if j in self.cells and j not in worded
            }
            for place, values in patched.items():
                blank_codes(values, (*everywhere, *patches.get(place, ())))
            own_codes = {self.matrix.origin(place): codes for place, codes in patches.items()}
            self.matrix = attrs.evolve(self.matrix, codes=everywhere, own_codes=own_codes)
            return
        for place, j in enumerate(self.places if everywhere or patches else ()):
            if j not in worded:
                blank_codes(self.matrix[:, place], (*everywhere, *patches.get(place, ())))


def stray_error(source: Source, name: str, cells: Cells) -> FactormixError:
    word = cells.example[:30]
    more = f" and {len(cells.strays) - 1} more" * (len(cells.strays) > 1)
    header = " If that line is a second header, remove it." * (cells.strays == [0])
    return FactormixError(
        f"Column {name!r} holds numbers, but {source.place(cells.strays[0])} has {word!r}{more}. "
        f"Mend it, or pass --missing {word!r} if it means missing, or --ignore the column.{header}"
    )
