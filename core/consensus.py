"""A tree of clusters from many partitions of the same rows (Fred and Jain 2005).

Two rows' *association* is the share of the partitions that put them together. Average linkage on it
joins up to 2,000 anchor rows into a tree, and every other row goes to the leaf that it associates
with most. A branch of under 0.4% of the anchors is no split: it stays with its sibling.
"""

import functools
import math

import attrs
import numpy as np

from ._kernel import Array
from .partitions import cross_tabulate, group_sums, spaced

__all__ = ["Branches", "Consensus"]

_MOST_LEAVES, _SMALLEST, _AXES = 60, 0.004, 30
_TIE_BREAK = 0.01


@attrs.frozen(eq=False)
class Branches:
    """``leaves`` has each row's leaf. Split l takes leaf l > 0 from ``parents[l]``."""

    leaves: Array
    parents: Array

    def groups(self, count: int) -> Array:
        """Each leaf's cluster, when the tree is cut into so many."""
        groups = np.arange(len(self.parents))
        for leaf in range(count, len(groups)):
            groups[leaf] = groups[self.parents[leaf]]
        return groups

    def cut(self, count: int) -> Array:
        """Each row's cluster, when the tree is cut into so many, or as many as it has."""
        return self.groups(count)[self.leaves]


class Consensus:
    """The tree of (partitions, rows) labels. ``points`` are the rows, as principal components.

    With ``clusters``, those are one of its levels: they are joined above it and split below.
    """

    def __init__(
        self,
        partitions: Array,
        points: Array,
        clusters: Array | None = None,
        anchors: Array | None = None,
    ) -> None:
        self._partitions = partitions
        self._points = points[:, :_AXES].astype(np.float32)
        self._clusters = np.zeros(len(points), int) if clusters is None else clusters
        firsts = np.unique(self._clusters, return_index=True)[1]
        self._anchors = np.union1d(
            spaced(len(points), 2000) if anchors is None else anchors, firsts
        )

    @functools.cached_property
    def _association(self) -> Array:
        numbered = [
            np.unique(line, return_inverse=True)[1] for line in self._partitions[:, self._anchors]
        ]
        members = np.hstack([line[:, None] == np.arange(line.max() + 1) for line in numbered])
        members = members.astype(np.float32)
        return members @ members.T / len(numbered)

    @functools.cached_property
    def _distances(self) -> Array:
        points = self._points[self._anchors]
        norms = np.sum(points**2, axis=1)
        distances = np.sqrt(np.maximum(norms[:, None] + norms - 2 * points @ points.T, 0))
        np.fill_diagonal(distances, 0)
        return distances / max(distances.max(), 1e-30)

    @functools.cached_property
    def _anchor_branches(self) -> Branches:
        from scipy.cluster.hierarchy import leaves_list, linkage
        from scipy.spatial.distance import squareform

        n = len(self._anchors)
        clusters = self._clusters[self._anchors]
        leaves = np.zeros(n, int)
        parents = [0]
        if n < 2:
            return Branches(leaves, np.array(parents))
        apart = 1 - self._association + _TIE_BREAK * self._distances
        apart += np.float32(4) * (clusters[:, None] != clusters)
        joins = linkage(squareform(np.maximum(apart, 0), checks=False), "average")
        order = leaves_list(joins)
        sizes = np.append(np.ones(n, int), joins[:, 3].astype(int))
        most = max(_MOST_LEAVES, 2 * (clusters.max() + 1))
        starts = {2 * n - 2: 0}  # Where each node's anchors begin in the order.
        for node in range(2 * n - 2, n - 1, -1):
            if node in starts and len(parents) < most:
                left, right = joins[node - n, :2].astype(int)
                starts |= {left: starts[node], right: starts[node] + sizes[left]}
                small = left if sizes[left] < sizes[right] else right
                if sizes[small] >= max(2, _SMALLEST * n) or joins[node - n, 2] > 3:
                    members = order[starts[small] : starts[small] + sizes[small]]
                    parents.append(leaves[members[0]])
                    leaves[members] = len(parents) - 1
                else:
                    del starts[small]
        return Branches(leaves, np.array(parents))

    @functools.cached_property
    def branches(self) -> Branches:
        of_anchors = self._anchor_branches
        n = len(self._points)
        if len(self._anchors) == n:
            return of_anchors
        sizes = np.bincount(of_anchors.leaves)
        centres = group_sums(self._points[self._anchors], of_anchors.leaves) / sizes[:, None]
        nearness = 2 * self._points @ centres.T - np.sum(centres**2, axis=1)
        ties = _TIE_BREAK * nearness / (np.ptp(nearness, axis=1, keepdims=True) + 1e-30)
        for line in self._partitions:
            table = cross_tabulate(of_anchors.leaves, line[self._anchors], int(line.max()) + 1)
            ties += (table / sizes[:, None] / len(self._partitions)).T[line]
        homes = np.empty(len(sizes), int)
        homes[of_anchors.leaves] = self._clusters[self._anchors]
        leaves = np.argmax(ties - 4 * (self._clusters[:, None] != homes), axis=1)
        leaves[self._anchors] = of_anchors.leaves
        return Branches(leaves, of_anchors.parents)

    def _merits(self) -> Array:
        """Measures of each level of the tree, from two clusters on, among the anchors."""
        branches = self._anchor_branches
        n = len(self._anchors)
        member = np.eye(len(branches.parents), dtype=np.float32)[branches.leaves]
        reach = min(max(round(math.log(n)), 1), n - 1)
        nearest = np.argpartition(self._distances + 2 * np.eye(n, dtype=np.float32), reach - 1)
        neighbours = member[nearest[:, :reach]].mean(axis=1)
        together = self._association @ member - member
        far = self._distances @ member
        merits = []
        for count in range(2, len(branches.parents) + 1):
            groups = branches.groups(count)
            pool = np.eye(count, dtype=np.float32)[groups]
            labels = groups[branches.leaves]
            sizes = np.bincount(labels)
            mine = (np.arange(n), labels)
            near = together @ pool
            merits.append(
                [
                    _silhouette(far @ pool, labels, sizes),
                    _silhouette(sizes - pool[branches.leaves] - near, labels, sizes),
                    np.mean(near[mine] / np.maximum(near.sum(axis=1), 1e-12)),
                    np.mean((neighbours @ pool)[mine]),
                    sizes @ (sizes - 1) / (n * (n - 1)),
                ]
            )
        return np.array(merits)

    def best_count(self) -> int:
        """The median of five views of where to cut.

        Three are silhouettes: of distances, of associations, and their sum. Two are modularities at
        a resolution of a half (Reichardt and Bornholdt 2006): of associations, and of neighbours.
        """
        if not len(merit := self._merits()):
            return 1
        width, consensus_width, loyalty, neighbours, pairs = np.transpose(merit)
        views = (
            width,
            consensus_width,
            width + consensus_width,
            loyalty - pairs / 2,
            neighbours - pairs / 2,
        )
        return 2 + int(np.median([view.argmax() for view in views]))


def _silhouette(sums: Array, labels: Array, sizes: Array) -> float:
    """Rousseeuw's (1987) mean width, from each row's summed distance to each cluster."""
    mine = np.arange(len(labels)), labels
    inside = sums[mine] / np.maximum(sizes[labels] - 1, 1)
    outside = sums / sizes
    outside[mine] = np.inf
    nearest = outside.min(axis=1)
    return float(np.mean((nearest - inside) / np.maximum(np.maximum(inside, nearest), 1e-12)))
