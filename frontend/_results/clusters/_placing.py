"""From the sampled rows to all rows."""

import functools
from collections.abc import Iterator

import attrs
import numpy as np

from factormix._components import Cells, Components, Grouping
from factormix._input import Rows
from factormix._prepare import Prepared
from factormix.core import Array

from ..run._run import Run, adjusted
from ._chosen import Chosen

_BLOCK_ROWS = 100_000
_HUGE = 2_000_000  # So many rows get float32, and 0 for what that cannot add to 1.
_COMPARED_PAIRS = 4_000_000

Held = tuple[Array, Array]
"""Rows whose class is given, and the cluster of each."""


def row_blocks(count: int) -> Iterator[slice]:
    return (slice(first, first + _BLOCK_ROWS) for first in range(0, count, _BLOCK_ROWS))


def cells_in_blocks(run: Run, stand_ins: Array | None) -> Iterator[tuple[slice, Cells]]:
    """Of all rows. In a fit that was saved without its data, a row has its stand-in's."""
    if stand_ins is None:
        yield slice(None), run.cells
    elif not run.is_subset or run.table.values is None:
        for rows in row_blocks(len(stand_ins)):
            yield rows, run.cells.some(stand_ins[rows])
    else:
        first = 0
        job = functools.partial(Cells.of, run.prepared.without_rows())
        for cells in run.table.map(job, "Classifying rows"):
            yield slice(first, first + len(cells)), cells
            first += len(cells)


@attrs.frozen(eq=False)
class _Placer:
    """Gives a row its probabilities, and as its stand-in the nearest sampled row of its leaf."""

    prepared: Prepared
    components: Components
    grouping: Grouping
    effects: Array
    sampled_points: Array
    sampled_leaves: Array

    def stand_ins(self, cells: Cells, labels: Array) -> Array:
        leaves = self.grouping.leaves(labels, cells)
        points = adjusted(cells, self.effects).astype(np.float32)
        nearest = np.empty(len(cells), np.int32)
        for leaf in np.unique(leaves):
            members = np.flatnonzero(leaves == leaf)
            near = np.flatnonzero(self.sampled_leaves == leaf)
            sampled = self.sampled_points[near]
            norms = 0.5 * np.sum(sampled**2, axis=1)
            for some in np.array_split(members, 1 + len(members) * len(near) // _COMPARED_PAIRS):
                nearest[some] = near[np.argmax(points[some] @ sampled.T - norms, axis=1)]
        return nearest

    def __call__(self, rows: Rows) -> tuple[Array, Array, Array]:
        """Their probabilities, their stand-ins, and which are blank."""
        cells = Cells.of(self.prepared, rows)
        probabilities = self.components.of_fitted_rows(cells)
        return probabilities, self.stand_ins(cells, probabilities.argmax(axis=1)), cells.blank


def _classified(chosen: Chosen) -> tuple[Array, Array, Array]:
    """As a `_Placer` gives them, for all rows and with no second copy."""
    run = chosen.run
    effects = run.effects.mean(axis=0)
    placer = _Placer(
        run.prepared.without_rows(),
        chosen.components,
        chosen.grouping(chosen.homes),
        effects,
        adjusted(run.cells, effects).astype(np.float32),
        chosen.hierarchy.branches.leaves,
    )
    n = len(run.table.ids)
    probabilities = np.empty((n, chosen.n_clusters), np.float32 if n > _HUGE else float)
    stand_ins = np.empty(n, np.int32)
    blank = np.empty(n, bool)
    first = 0
    for block, nearest, is_blank in run.table.map(placer, "Classifying rows"):
        rows = slice(first, first + len(block))
        probabilities[rows] = np.where(block < 1e-8, 0, block) if n > _HUGE else block
        stand_ins[rows], blank[rows] = nearest, is_blank
        first = rows.stop
    return probabilities, stand_ins, blank


def _hold(chosen: Chosen, probabilities: Array, stand_ins: Array, held: Held) -> None:
    """Rows that were not sampled go to their class's cluster, whatever their values."""
    rows, homes = held
    labels = chosen.sampled_labels
    is_astray = labels[stand_ins[rows]] != homes
    examples = np.unique(labels, return_index=True)[1]
    stand_ins[rows[is_astray]] = examples[homes[is_astray]]
    probabilities[rows] = np.eye(chosen.n_clusters)[homes]


def _known_rows(chosen: Chosen) -> Held:
    """Where the chains held them. The rivals' choice comes before any class is taught."""
    known = chosen.run.table.known_codes
    sampled = chosen.run.prepared.rows
    rows = np.setdiff1d(np.flatnonzero((known >= 0) & (chosen.votes is None)), sampled)
    examples = [np.argmax(known[sampled] == code) for code in range(known.max() + 1)]
    return rows, chosen.sampled_labels[examples][known[rows]]


def with_all_rows(chosen: Chosen, stand_ins: Array | None, held: Held | None = None) -> Chosen:
    """From clusters whose probabilities are the sampled rows' only.

    The other rows are classified, unless they are copies or the data are gone. Then ``stand_ins``
    says which sampled row each is like.
    """
    run, sampled = chosen.run, chosen.probabilities
    blank = run.cells.blank
    if run.is_subset and run.table.values is not None:
        probabilities, stand_ins, blank = _classified(chosen)
        probabilities[run.prepared.rows] = sampled
        stand_ins[run.prepared.rows] = np.arange(len(sampled))
        chosen = attrs.evolve(chosen, grown=chosen.hierarchy)
    elif stand_ins is not None:
        probabilities, blank = sampled[stand_ins], blank[stand_ins]
    else:
        probabilities = sampled
    if stand_ins is not None:
        stand_ins = stand_ins.copy()
        _hold(chosen, probabilities, stand_ins, held or _known_rows(chosen))
    return attrs.evolve(
        chosen, probabilities=probabilities, stand_ins=stand_ins, blank=np.flatnonzero(blank)
    )
