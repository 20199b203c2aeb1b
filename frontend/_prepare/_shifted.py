"""Sparse rows that have been centred and scaled, with no need to make them dense.

Every zero of a column goes to the same value. So the rows are X = S + 1 z', where z holds those
values and S is as sparse as the rows were.
"""

from typing import Any

import attrs
import numpy as np

from factormix.core import Array, kernel

_CACHED_ROWS = 512
_SLOWER = 30  # About how many pairs of cells BLAS multiplies while `_add_pairs` does one.


@kernel
def _add_pairs(starts: Array, columns: Array, cells: Array, gram: Array) -> None:
    """Add the lower triangle of S'S, for compressed rows whose columns rise.

    It goes column by column, so that all the sums of the moment are in one line of the triangle.
    """
    n = len(starts) - 1
    cursors = starts.copy()
    for first in range(0, n, _CACHED_ROWS):
        for j in range(len(gram)):
            line = gram[j]
            for i in range(first, min(first + _CACHED_ROWS, n)):
                at = cursors[i]
                if at == starts[i + 1] or columns[at] != j:
                    continue
                cell = cells[at]
                for other in range(np.uint64(starts[i]), np.uint64(at + 1)):
                    line[np.uint32(columns[other])] += cell * cells[other]
                cursors[i] += 1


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
        return bool(_SLOWER * counts @ counts < n * p**2 and values.has_canonical_format)

    def times(self, matrix: Array) -> Array:
        return self.offsets @ matrix + self.zeros @ matrix

    def gram(self) -> Array:
        """X'X, of which only the lower triangle is right."""
        offsets = self.offsets
        n = offsets.shape[0]
        # X'X = S'S + z m' + m z', where m = S'1 + n z / 2.
        middle = np.ones(n, np.float32) @ offsets + n / 2 * self.zeros
        gram = np.column_stack([self.zeros, middle]) @ np.vstack([middle, self.zeros])
        starts = offsets.indptr.astype(np.int64)
        _add_pairs(starts, offsets.indices.astype(np.int32, copy=False), offsets.data, gram)
        return gram
