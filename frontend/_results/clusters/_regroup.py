"""Other clusters than the fit's own. They only group the same leaves in another way."""

from collections.abc import Iterator, Sequence

import numpy as np

from factormix._choice import Splits
from factormix._components import Cells, Division, descended, divide_leaf
from factormix.core import Array, FactormixError
from factormix.core.consensus import Branches
from factormix.core.partitions import kmeans
from factormix.core.spectrum import embed
from factormix.plugins.post import favour, numbers_by_size

from ._chosen import Chosen
from ._clustering import Clustering, Cut
from ._parameters import blank_shares
from ._placing import cells_in_blocks, row_blocks


def _blocks(chosen: Chosen, reads_cells: bool) -> Iterator[tuple[slice, Cells | None]]:
    if reads_cells:
        return cells_in_blocks(chosen.run, chosen.stand_ins)
    return ((rows, None) for rows in row_blocks(len(chosen.probabilities)))


def _probabilities(chosen: Chosen, groups: Array, below: Sequence[Division]) -> Array:
    """(rows, clusters): the `Classifier`'s, given the rows' own probabilities and leaves."""
    grouping = chosen.grouping(groups, below)
    own = chosen.probabilities
    blank = np.zeros(len(own), bool)
    blank[chosen.blank] = True
    probabilities = np.empty((len(own), groups.max() + 1), own.dtype)
    for rows, cells in _blocks(chosen, bool(grouping.needed)):
        leaves = descended(chosen.leaves[rows], cells, below) if cells else chosen.leaves[rows]
        within = grouping.within(cells)
        probabilities[rows] = grouping.probabilities(own[rows], within, leaves, blank[rows])
    frequencies = chosen.frequencies(probabilities[chosen.run.prepared.rows], grouping)
    if (shares := blank_shares(chosen.run, frequencies)) is not None:
        probabilities[blank] = shares
    return probabilities


def cut(chosen: Chosen, k: int) -> Clustering:
    """The level of the tree that has k clusters."""
    groups = chosen.tree.groups(k)
    if k == chosen.n_clusters:
        return Clustering(chosen)
    return Clustering(chosen, Cut(_probabilities(chosen, groups, ()), groups))


def sampled_cut(chosen: Chosen, k: int) -> Array:
    """(sampled rows, k): their probabilities in that `cut`, at no cost for the other rows."""
    cells = chosen.run.cells
    own = chosen.sampled_probabilities
    grouping = chosen.grouping(chosen.tree.groups(k))
    leaves = chosen.hierarchy.branches.leaves
    probabilities = grouping.probabilities(own, grouping.within(cells), leaves, cells.blank)
    frequencies = chosen.frequencies(probabilities, grouping)
    if (shares := blank_shares(chosen.run, frequencies)) is not None:
        probabilities[cells.blank] = shares
    return probabilities


def _first_side(chosen: Chosen, below: Sequence[Division], inside: Array) -> Array | None:
    """(leaves,): one side of the first split among these leaves, if there is one."""
    added = [division.leaves[0] for division in below]
    parents = np.append(chosen.hierarchy.branches.parents, added).astype(int)
    for go in Splits.of(Branches(np.arange(len(parents)), parents)).go:
        if 0 < np.count_nonzero(go & inside) < np.count_nonzero(inside):
            return go & inside
    return None


def _halved(clustering: Clustering, k: int, leaves: Array) -> Division | None:
    """A cluster that is a single leaf, divided by 2-means; None if its rows do not differ."""
    run = clustering.run
    rows = np.flatnonzero((clustering.sampled_labels == k) & ~run.cells.blank)
    if len(rows) < 2:
        return None
    halves = kmeans(embed(run.working()[rows]), 2, np.random.default_rng(0))
    if not np.ptp(halves):
        return None
    division = divide_leaf(run.cells, run.counts, rows, halves, leaves)
    return division if np.ptp(division.descend(run.cells.some(rows))) else None


def _with_rows_kept(clustering: Clustering, k: int, probabilities: Array) -> Array:
    """Only rows of cluster k go to the last one, though a cut's labels may stray from its leaves.

    They do where its divisions were fitted to them afterwards.
    """
    new = clustering.n_clusters
    goes = (clustering.labels == k) & (probabilities[:, new] > probabilities[:, k])
    labels = np.where(goes, new, clustering.labels)
    blank = clustering.chosen.blank
    labels[blank] = probabilities[blank].argmax(axis=1)
    return favour(probabilities, labels)


def split(clustering: Clustering, k: int) -> Clustering:
    """With cluster k divided by its likeliest split, and all numbered afresh by size."""
    clustering.check_cluster(k)
    chosen, new = clustering.chosen, clustering.n_clusters
    groups, below = clustering.grouped
    side = _first_side(chosen, below, groups == k)
    if side is not None:
        groups = np.where(side, new, groups)
    elif division := _halved(clustering, k, np.array([np.argmax(groups == k), len(groups)])):
        groups, below = np.append(groups, new), [*below, division]
    else:
        raise FactormixError(f"Cluster {k} has no two rows that differ enough. Split another.")
    probabilities = _with_rows_kept(clustering, k, _probabilities(chosen, groups, below))
    numbers = numbers_by_size(probabilities.argmax(axis=1), new + 1)
    ordered = probabilities[:, np.argsort(numbers)]
    return Clustering(chosen, Cut(ordered, numbers[groups], below, clustering.is_merged))


def merged(clustering: Clustering, unions: Array) -> tuple[Clustering, Array]:
    """With cluster k in union ``unions[k]``, largest first; and the number that each union gets."""
    chosen = clustering.chosen
    groups, below = clustering.grouped
    probabilities = _probabilities(chosen, unions[groups], below)
    labels = unions[clustering.labels]
    labels[chosen.blank] = probabilities[chosen.blank].argmax(axis=1)
    numbers = numbers_by_size(labels, unions.max() + 1)
    ordered = favour(probabilities, labels)[:, np.argsort(numbers)]
    return Clustering(chosen, Cut(ordered, numbers[unions[groups]], below, True)), numbers
