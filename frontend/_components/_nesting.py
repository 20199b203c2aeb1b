"""Finer components within each cluster, and the tree that they leave."""

import attrs
import numpy as np

from factormix.core import Array
from factormix.core.consensus import Branches
from factormix.core.partitions import cross_tabulate

from ._cells import Cells
from ._classifier import Division, Grouping
from ._components import FittedComponents
from ._fitting import Fitter

_USUAL_SHARPNESS = 0.4  # Where no rivals say how sure to be. This is about the mean of theirs.


@attrs.frozen(eq=False)
class Nested:
    """A tree whose leaves are those that its ``divisions`` give the rows.

    ``kept`` (first leaves,) is False where the split that made a leaf was dropped.
    """

    branches: Branches
    divisions: list[Division]
    kept: Array


def _pruned(parents: Array, held: Array) -> tuple[Array, Array, Array]:
    """The tree of the leaves that are ``held``: its parents, each one's old number, and the splits
    that are kept. An empty leaf's place goes to the last one that was split from it."""
    parents, sources = parents.copy(), np.arange(len(parents))
    kept = np.ones(len(parents), bool)
    for leaf in np.flatnonzero(~held)[::-1]:
        children = np.flatnonzero(kept & (parents == leaf) & (np.arange(len(kept)) > leaf))
        heir = children[-1] if len(children) else leaf
        sources[leaf] = sources[heir]
        parents[parents == heir] = leaf
        kept[heir] = False
    numbers = np.cumsum(kept) - 1
    return numbers[parents[kept]], sources[kept], kept


def _divisions(
    fitter: Fitter, parents: Array, sources: Array, homes: Array, labels: Array, sharpness: float
) -> list[Division]:
    """For the leaves of a tree, which have these ``sources`` among the fitter's and these homes."""
    divisions = []
    for cluster in np.flatnonzero(np.bincount(homes) > 1):
        leaves = np.flatnonzero(homes == cluster)
        rows = np.flatnonzero(labels == cluster)
        within = np.searchsorted(leaves, parents[leaves])
        divisions.append(
            Division(leaves, fitter.dividing(sources[leaves], within, rows, sharpness))
        )
    return divisions


def nest(
    fitter: Fitter,
    parents: Array,
    homes: Array,
    labels: Array,
    sharpness: float = _USUAL_SHARPNESS,
) -> Nested:
    """Divide each cluster among its leaves. A leaf that is left with too few rows is dropped.

    ``homes`` has the cluster of each of the fitter's leaves, or -1 for one that is in none.
    """
    held = homes >= 0
    while True:
        tree, sources, kept = _pruned(parents, held)
        divisions = _divisions(fitter, tree, sources, homes[sources], labels, sharpness)
        leaves = Grouping(homes[sources], homes[sources], divisions).leaves(labels, fitter.cells)
        is_starved = fitter.starved(fitter.leaves, sources[leaves])[sources]
        is_starved[cross_tabulate(labels, leaves).argmax(axis=1)] = False  # Each cluster's largest.
        if not is_starved.any():
            return Nested(Branches(leaves, tree), divisions, kept)
        held[sources[is_starved]] = False


def divide_as_given(fitter: Fitter, parents: Array, labels: Array) -> list[Division]:
    """Divisions for a tree whose rows must stay in their leaves."""
    homes = fitter.homes(labels)
    return _divisions(fitter, parents, np.arange(len(homes)), homes, labels, _USUAL_SHARPNESS)


def carry_as_given(fitter: Fitter, probabilities: Array) -> FittedComponents:
    """Components for clusters whose rows must keep these probabilities."""
    clusters = np.arange(probabilities.shape[1])
    return fitter.carrying(probabilities.argmax(axis=1), fitter.sharpness(probabilities), clusters)


def divide_leaf(cells: Cells, counts: Array, rows: Array, halves: Array, leaves: Array) -> Division:
    """Of the first of two ``leaves``, or of two lines of them, whose rows are in these halves."""
    fitter = Fitter(cells.some(rows), counts[rows], halves)
    every = np.arange(len(rows))
    return Division(
        leaves, fitter.dividing(np.arange(2), np.zeros(2, int), every, _USUAL_SHARPNESS)
    )


def group_as_labelled(
    cells: Cells, counts: Array, leaves: Array, labels: Array
) -> tuple[Array, list[Division]]:
    """Each leaf's cluster, and a division for each further cluster that a leaf holds."""
    table = cross_tabulate(leaves, labels)
    groups = table.argmax(axis=1)
    below = []
    for leaf, cluster in np.argwhere(table):
        if cluster != groups[leaf]:
            rows = np.flatnonzero((leaves == leaf) & np.isin(labels, [groups[leaf], cluster]))
            halves = (labels[rows] == cluster).astype(int)
            below.append(divide_leaf(cells, counts, rows, halves, np.array([leaf, len(groups)])))
            groups = np.append(groups, cluster)
    return groups, below
