"""One cluster divided in two: by the tree, or afresh where that would only peel off a few rows.

The tree joins leaves from the bottom up, so its last join in a cluster may be of a few stray rows,
whatever divides the rest. A fresh look goes from the top down, among the cluster's rows alone.
benchmarks/splitting.py scores both, and the share at which one gives way to the other.
"""

from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from factormix._choice import Splits
from factormix._components import Division, descended, divide_leaf
from factormix.core import Array, FactormixError
from factormix.core.partitions import kmeans
from factormix.core.spectrum import embed
from factormix.plugins.post import favour, numbers_by_size

from ..run._run import Run
from ._clustering import Clustering, Cut
from ._regroup import grouped_probabilities

_LEAST_SHARE = 0.15  # Of a cluster's rows, on the smaller side of a split that is more than a peel.
_TRIES = 10


@attrs.frozen(eq=False)
class Bisection:
    """``groups`` and ``below`` as in a `Cut`, with a part of one cluster as a new last one.

    ``share`` is the smaller part's, of that cluster's rows.
    """

    groups: Array
    below: Sequence[Division]
    share: float


def members(clustering: Clustering, k: int) -> Array:
    """The sampled rows of cluster k that have a value."""
    return np.flatnonzero((clustering.sampled_labels == k) & ~clustering.run.cells.blank)


def _smaller_share(goes: Array, counts: Array) -> float:
    return float(min(counts[goes].sum(), counts[~goes].sum()) / counts.sum())


def _origins(n_leaves: int, below: Sequence[Division]) -> Array:
    """(leaves,): the leaf of the tree that each one is, or is a part of."""
    origins = np.arange(n_leaves)
    for division in below:
        origins[division.leaves] = origins[division.leaves[0]]
    return origins


def by_tree(clustering: Clustering, k: int) -> Bisection | None:
    """At the first of the tree's splits that parts the rows of cluster k, if any does."""
    run, branches = clustering.run, clustering.chosen.hierarchy.branches
    groups, below = clustering.grouped
    rows = members(clustering, k)
    leaves = descended(branches.leaves[rows], run.cells.some(rows), below)
    is_inside = groups[leaves] == k
    origins = _origins(len(groups), below)
    for go in Splits.of(branches).go:
        side = go[origins] & (groups == k)
        goes = side[leaves[is_inside]]
        if goes.any() and not goes.all():
            share = _smaller_share(goes, run.counts[rows[is_inside]])
            return Bisection(np.where(side, clustering.n_clusters, groups), below, share)
    return None


def by_two_means(clustering: Clustering, k: int, points: Array) -> Bisection | None:
    """Components for the 2-means of the `members`' points, if those leave rows on both sides."""
    run = clustering.run
    groups, below = clustering.grouped
    rows = members(clustering, k)
    halves = kmeans(embed(points - points.mean(axis=0)), 2, np.random.default_rng(0), _TRIES)
    if not np.ptp(halves):
        return None
    divided = np.flatnonzero(groups == k)
    added = len(groups) + np.arange(len(divided))
    division = divide_leaf(run.cells, run.counts, rows, halves, np.array([divided, added]))
    share = _smaller_share(division.places(run.cells.some(rows)) == 1, run.counts[rows])
    if not share:
        return None
    groups = np.append(groups, np.full(len(added), clustering.n_clusters))
    return Bisection(groups, [*below, division], share)


def _views(run: Run, rows: Array) -> Iterator[Array]:
    """(rows, any) points, best first: the rivals' clusters, and the cells in the rows' own spreads.

    In the first, two rows' squared distance counts the rivals that part them.
    """
    if len(run.rivals):
        marks = [labels[:, None] == np.unique(labels) for labels in run.rivals[:, rows]]
        yield np.hstack(marks).astype(float)
    cells = run.working()[rows]
    spreads = cells.std(axis=0)
    yield cells / np.where(np.ptp(cells, axis=0) > 0, spreads, 1)


def afresh(clustering: Clustering, k: int) -> Bisection | None:
    """By the first view in which the rows of cluster k differ, with no regard to their leaves."""
    rows = members(clustering, k)
    if len(rows) < 2:
        return None
    found = (by_two_means(clustering, k, points) for points in _views(clustering.run, rows))
    return next(filter(None, found), None)


def _is_union(clustering: Clustering, k: int) -> bool:
    """Whether cluster k holds rows of several of the fit's own."""
    return len(np.unique(clustering.chosen.sampled_labels[members(clustering, k)])) > 1


def better(clustering: Clustering, k: int) -> Bisection | None:
    """The tree's, unless it is a peel within one of the fit's own and a fresh one is more even."""
    in_tree = by_tree(clustering, k)
    if in_tree and (in_tree.share >= _LEAST_SHARE or _is_union(clustering, k)):
        return in_tree
    offered = filter(None, [in_tree, afresh(clustering, k)])
    return max(offered, key=lambda bisection: bisection.share, default=None)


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


def bisected(clustering: Clustering, k: int, bisection: Bisection) -> Clustering:
    """With cluster k so divided, and all numbered afresh by size."""
    chosen, groups, below = clustering.chosen, bisection.groups, bisection.below
    probabilities = _with_rows_kept(clustering, k, grouped_probabilities(chosen, groups, below))
    numbers = numbers_by_size(probabilities.argmax(axis=1), clustering.n_clusters + 1)
    ordered = probabilities[:, np.argsort(numbers)]
    return Clustering(chosen, Cut(ordered, numbers[groups], below, clustering.is_merged))


def split(clustering: Clustering, k: int) -> Clustering:
    """With cluster k divided in the `better` way."""
    bisection = better(clustering, clustering.check_cluster(k))
    if bisection is None:
        raise FactormixError(f"Cluster {k} has no two rows that differ enough. Split another.")
    return bisected(clustering, k, bisection)
