"""Other clusters than the fit's own. They only group the same leaves in another way."""

from collections.abc import Iterator, Sequence

import numpy as np

from factormix._components import Cells, Division, descended
from factormix.core import Array
from factormix.plugins.post import favour, numbers_by_size

from ._chosen import Chosen
from ._clustering import Clustering, Cut
from ._parameters import blank_shares
from ._placing import cells_in_blocks, row_blocks


def _blocks(chosen: Chosen, reads_cells: bool) -> Iterator[tuple[slice, Cells | None]]:
    if reads_cells:
        return cells_in_blocks(chosen.run, chosen.stand_ins)
    return ((rows, None) for rows in row_blocks(len(chosen.probabilities)))


def grouped_probabilities(chosen: Chosen, groups: Array, below: Sequence[Division]) -> Array:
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
    return Clustering(chosen, Cut(grouped_probabilities(chosen, groups, ()), groups))


def sampled_cut(chosen: Chosen, k: int, known: dict[Division, Array]) -> Array:
    """(sampled rows, k): their probabilities in that `cut`, at no cost for the other rows.

    Calls that share ``known`` work out each division once.
    """
    cells = chosen.run.cells
    own = chosen.sampled_probabilities
    grouping = chosen.grouping(chosen.tree.groups(k))
    leaves = chosen.hierarchy.branches.leaves
    probabilities = grouping.probabilities(own, grouping.within(cells, known), leaves, cells.blank)
    frequencies = chosen.frequencies(probabilities, grouping)
    if (shares := blank_shares(chosen.run, frequencies)) is not None:
        probabilities[cells.blank] = shares
    return probabilities


def merged(clustering: Clustering, unions: Array) -> tuple[Clustering, Array]:
    """With cluster k in union ``unions[k]``, largest first; and the number that each union gets."""
    chosen = clustering.chosen
    groups, below = clustering.grouped
    probabilities = grouped_probabilities(chosen, unions[groups], below)
    labels = unions[clustering.labels]
    labels[chosen.blank] = probabilities[chosen.blank].argmax(axis=1)
    numbers = numbers_by_size(labels, unions.max() + 1)
    ordered = favour(probabilities, labels)[:, np.argsort(numbers)]
    return Clustering(chosen, Cut(ordered, numbers[unions[groups]], below, True)), numbers
