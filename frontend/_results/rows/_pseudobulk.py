"""Sums of the recorded counts over groups of rows, from one pass over all of them."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING

import attrs
import numpy as np

from factormix._input import Blocks, dense
from factormix.core import Array, FactormixError
from factormix.core.engine import listed, require_memory

from ..run._run import Run

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_SLACK = 4  # In last places of a logarithm: how far undoing it may leave a whole number.
_MOST_COUNT = 2**53


@attrs.frozen(eq=False)
class Summed:
    """(groups, columns) ``counts``, those columns' names, and what must be said of them."""

    counts: Array
    columns: list[str]
    notes: list[str]


@attrs.frozen(eq=False)
class _Part:
    """Of one block: its groups and their sums; which columns are no counts; its missing cells."""

    groups: Array
    sums: Array
    are_other: Array
    n_missing: int


def _whole(cells: Array, is_logged: bool) -> tuple[Array, Array]:
    """The nearest counts, with 0 in gaps; and whether each cell is no count."""
    recorded = np.nan_to_num(cells).astype(float, copy=False)
    slack: Array | float = 0.0
    if is_logged:
        slack = _SLACK * np.finfo(cells.dtype).eps * recorded * np.exp(recorded)
        recorded = np.expm1(recorded)
    counts = np.rint(recorded)
    are_other = (np.abs(recorded - counts) > slack) | (counts < 0) | (counts > _MOST_COUNT)
    counts[are_other] = 0
    return counts, are_other


def _part(groups: Array, is_logged: bool, values: "Array | csr_array") -> _Part:
    from scipy.sparse import csr_array

    rows = np.flatnonzero(groups >= 0)
    present, places = np.unique(groups[rows], return_inverse=True)
    marks = csr_array((np.ones(len(rows)), (places, rows)), (len(present), len(groups)))
    if isinstance(values, np.ndarray):
        cells = values
        counts, marked = _whole(cells, is_logged)
        sums = marks @ counts
        are_other = np.asarray(marked.any(axis=0))
    else:
        cells = values.data
        counts, marked = _whole(cells, is_logged)
        sums = dense(marks @ csr_array((counts, values.indices, values.indptr), values.shape))
        are_other = np.bincount(values.indices[marked], minlength=values.shape[1]) > 0
    return _Part(present, sums.astype(np.int64), are_other, int(np.isnan(cells).sum()))


def _recorded(run: Run) -> tuple[Blocks, bool]:
    """All rows, and whether they are logged."""
    table = run.table
    if table.values is None and len(run.prepared.rows) < len(table.ids):
        raise FactormixError(
            f"This fit was saved with the values of only {len(run.prepared.rows):,} of its "
            f"{len(table.ids):,} rows, and sums need them all. Fit the data again with the same "
            "seed, and take the sums before saving."
        )
    blocks = Blocks.of(run.prepared.sample.values) if table.values is None else table.blocks
    return attrs.evolve(blocks, log1p=False), table.reading.log1p and not blocks.log1p


def _require_counts(run: Run, are_other: Array) -> None:
    """A few other columns may stand beside counts, as an age does. Scaled counts may not."""
    are_typed = np.array([part.name == "counts" for part in run.prepared.coding.parts])
    if are_other.mean() >= 0.5 or np.any(are_other & are_typed):
        names = np.array(run.table.columns, object)[are_other]
        raise FactormixError(
            f"Pseudobulk sums raw counts, which are whole numbers from 0 up, and {len(names):,} of "
            f"the {len(are_other):,} columns hold something else: {listed(names, 3)}. Fit the raw "
            "counts; an AnnData may have them in layer='counts' or layer='raw'. Round estimated "
            "counts first."
        )


def summed_counts(run: Run, groups: Array) -> Summed:
    """``groups`` are (rows,) numbers from 0 up, with -1 for a row to leave out."""
    table = run.table
    blocks, is_logged = _recorded(run)
    shape = int(groups.max()) + 1, len(table.columns)
    what = f"A table of {shape[0]:,} sums of {shape[1]:,} columns"
    require_memory(24 * shape[0] * shape[1], what, "Give fewer samples.")
    counts = np.zeros(shape, np.int64)
    are_other = np.isin(table.columns, list(table.labels)) | table.of_answers
    n_missing = 0

    def of_block(rows: slice) -> Callable[[Array], _Part]:
        return functools.partial(_part, groups[rows], is_logged)

    try:
        for part in blocks.map(of_block, "Summing counts"):
            counts[part.groups] += part.sums
            are_other |= part.are_other
            n_missing += part.n_missing
    except OSError as error:
        raise FactormixError(
            f"The fit's rows are on disk, and can no longer be read: {error}. Put the file back."
        ) from error
    _require_counts(run, are_other)
    names = np.array(table.columns, object)
    notes = []
    if are_other.any():
        notes.append(f"Columns that are not counts are left out: {listed(names[are_other])}.")
    used = {*table.columns, *(key.heading for key in table.keys)}
    if aside := [name for name in table.offered if name not in used]:
        notes.append(
            f"The fit set aside {len(aside):,} column(s), such as constant ones or copies, so "
            f"they have no sums: {listed(aside)}."
        )
    if n_missing:
        notes.append(f"{n_missing:,} missing cell(s) add nothing to the sums.")
    return Summed(counts[:, ~are_other], names[~are_other].tolist(), notes)
