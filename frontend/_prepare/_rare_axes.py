"""Axes for rare groups, which the leading principal components show only in part.

A group adds to the variance along its own direction in proportion to its share of the rows. So a
rare one is lost in the noise there, though its rows lie far out in that direction.
"""

from collections.abc import Sequence

import attrs
import numpy as np

from factormix._input import Table
from factormix.core import Array
from factormix.core.partitions import spaced

from ._reduce import Reduction

_MOST_AXES, _MOST_MEMBERS = 5, 300
_CLEARLY_SHARED = 5  # Standard errors.
_LARGEST_COLUMN = 0.25  # Of an axis. Rows that happen to have one rare gene are no group.


@attrs.frozen(eq=False)
class Rests:
    """What a lens leaves of some ``rows``: (rows, columns) ``cells``."""

    rows: Array
    cells: Array

    @property
    def _length(self) -> float:
        return max(float(np.linalg.norm(self.cells.sum(axis=0))), 1e-30)

    @property
    def axis(self) -> Array:
        return self.cells.sum(axis=0) / self._length

    def own_parts(self) -> Array:
        """(rows,): how far each lies along the axis just for having helped to set it."""
        return np.einsum("ij,ij->i", self.cells, self.cells) / self._length

    def likeness(self) -> float:
        """The sum of their products over all pairs, in standard errors under random signs."""
        products = np.triu(self.cells @ self.cells.T, 1).astype(float)
        return products.sum() / max(np.linalg.norm(products), 1e-30)


def _rests(table: Table, lens: Reduction, claims: Sequence[Array]) -> list[Rests]:
    claims = [rows[spaced(len(rows), _MOST_MEMBERS)] for rows in claims]
    taken = np.unique(np.concatenate(claims))
    claimed = table.take(taken)
    blocks = (lens.filled(claimed.some(np.searchsorted(taken, rows))) for rows in claims)
    rests = (block - block @ lens.axes.T @ lens.axes for block in blocks)
    return list(map(Rests, claims, rests))


def shared_rests(table: Table, lens: Reduction, claims: Sequence[Array]) -> list[Rests]:
    """Of the claims whose rows most clearly share a direction beyond the lens.

    The claims were made within the lens, so by chance their rows share nothing beyond it.
    """
    n_spare = min(len(lens.centre) - len(lens.axes) - 1, _MOST_AXES)
    if n_spare < 1 or not claims:
        return []
    spread_out = [r for r in _rests(table, lens, claims) if np.max(r.axis**2) < _LARGEST_COLUMN]
    likenesses = np.array([rests.likeness() for rests in spread_out])
    clearest = np.argsort(-likenesses, kind="stable")[:n_spare]
    return [spread_out[i] for i in clearest if likenesses[i] > _CLEARLY_SHARED]
