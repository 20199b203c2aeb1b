"""Sparse rows that have been centred and scaled, with no need to make them dense.

Every zero of a column goes to the same value. So the rows are X = S + 1 z', where z holds those
values and S is as sparse as the rows were.
"""

from typing import Any

import attrs
import numpy as np

from factormix.core import Array, kernel

_HEIGHT, _WIDTH = 512, 192  # Of a panel of dense cells, which stays in the cache.
_SLOWER = 30  # Rows stay sparse if they have so many times fewer pairs of cells than dense ones.


@kernel
def _offsets(
    cells: Array, columns: Array, centre: Array, scale: Array, reach: Array, zeros: Array
) -> Array:
    offsets = np.empty(len(cells), np.float32)
    for at in range(len(cells)):
        j = columns[at]
        standard = np.float32((cells[at] - centre[j]) / scale[j])
        offsets[at] = max(min(standard, reach[j]), -reach[j]) - zeros[j]
    return offsets


@kernel
def _add_rows(panel: Array, rows: Array, cells: Array, line: Array) -> None:
    """Add some of the panel's rows to the line, each times its cell."""
    whole = len(rows) - len(rows) % 4
    for b in range(0, whole, 4):  # Four rows a pass spare loads and stores.
        r, s, t, u = rows[b], rows[b + 1], rows[b + 2], rows[b + 3]
        w, x, y, z = cells[b], cells[b + 1], cells[b + 2], cells[b + 3]
        for g in range(_WIDTH):
            total = line[g] + w * panel[r, g]
            total += x * panel[s, g]
            total += y * panel[t, g]
            line[g] = total + z * panel[u, g]
    for b in range(whole, len(rows)):
        r, w = rows[b], cells[b]
        for g in range(_WIDTH):
            line[g] += w * panel[r, g]


@kernel
def _add_pairs(starts: Array, rows: Array, cells: Array, gram: Array) -> None:
    """Add at least the lower triangle of S'S, for a few rows that are compressed by columns.

    Some columns at a time are made dense. A line of the triangle takes the rows that have its cell.
    """
    p = len(gram)
    panel = np.empty((_HEIGHT, _WIDTH), cells.dtype)
    for left in range(0, p, _WIDTH):
        panel.fill(0)
        for j in range(left, min(left + _WIDTH, p)):
            for at in range(starts[j], starts[j + 1]):
                panel[rows[at], j - left] = cells[at]
        for j in range(left, p):
            held = slice(starts[j], starts[j + 1])
            _add_rows(panel, rows[held], cells[held], gram[j, left:])


@attrs.frozen(eq=False)
class Shifted:
    """``offsets`` is S, in float32 and compressed by rows, and ``zeros`` is z."""

    offsets: Any
    zeros: Array

    @staticmethod
    def pays(values: Any) -> bool:
        """Whether these compressed rows are sparse enough."""
        n, p = values.shape
        counts = np.diff(values.indptr).astype(float)
        return bool(_SLOWER * counts @ counts < n * p**2)

    @classmethod
    def of(cls, values: Any, centre: Array, scale: Array, reach: Array) -> "Shifted":
        """Compressed rows, centred and scaled, and held within each column's ``reach`` of 0."""
        zeros = np.clip((-centre / scale).astype(np.float32), -reach, reach)
        cells = np.ascontiguousarray(values.data)
        columns = values.indices.astype(np.uint32)
        centre, scale = centre.astype(cells.dtype), scale.astype(cells.dtype)
        offsets = _offsets(cells, columns, centre, scale, reach, zeros)
        return cls(type(values)((offsets, values.indices, values.indptr), values.shape), zeros)

    def times(self, matrix: Array) -> Array:
        return self.offsets @ matrix + self.zeros @ matrix

    def gram(self) -> Array:
        """X'X, of which only the lower triangle is right."""
        offsets = self.offsets
        n = offsets.shape[0]
        # X'X = S'S + z m' + m z', where m = S'1 + n z / 2.
        middle = np.ones(n, np.float32) @ offsets + n / 2 * self.zeros
        p = len(middle)
        padded = np.pad(np.vstack([middle, self.zeros]), [(0, 0), (0, _WIDTH)])
        gram = (np.column_stack([self.zeros, middle]) @ padded).astype(np.float32, copy=False)
        for first in range(0, n, _HEIGHT):
            few = offsets[first : first + _HEIGHT].tocsc()
            _add_pairs(few.indptr.astype(np.int64), few.indices.astype(np.uint32), few.data, gram)
        return gram[:, :p]
