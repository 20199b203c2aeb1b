"""What the rivals say of each row, and so its probabilities given a cut of the tree."""

import functools
from typing import Any

import attrs
import numpy as np

from factormix.core import Array, Problem
from factormix.core.partitions import cross_tabulate, group_sums, spaced

from ._splits import Splits

NO_AGREEMENT = 0.01  # Added before a log is taken: anything less is as good as none.
_COMPARED_ROWS = 1600
_STEADINESS_POWER = 4
_PRIOR_ROWS = 0.1  # Of each cluster, in each of a rival's components.
_SIZE_POWER = 0.5  # Between counting a cluster by its rows and counting all clusters alike.


def _steadiness(labels: Array) -> float:
    """Fleiss's (1971) kappa of some partitions, on whether two rows are together."""
    if len(labels) < 2:
        return 1.0
    some = labels[:, spaced(labels.shape[1], _COMPARED_ROWS)]
    members = np.hstack([line[:, None] == np.unique(line) for line in some]).astype(np.float32)
    overlaps = (members.T @ members).astype(float)
    pairs = some.shape[1] ** 2
    share = np.sum(np.diag(overlaps) ** 2) / (len(labels) * pairs)
    variance = np.sum(overlaps**2) / (len(labels) ** 2 * pairs) - share**2
    spread = variance / max(share * (1 - share), 1e-9)
    by_chance = 1 / len(labels)
    return max(float(spread - by_chance) / (1 - by_chance), 0.01)


def _records(problem: Problem) -> Array:
    numbers: dict[int, int] = {}
    records = np.empty(problem.n_rows, int)
    for row, parts in enumerate(zip(*problem.limits(), problem.covariates, strict=True)):
        key = hash((problem.known[row], *(part.tobytes() for part in parts)))
        records[row] = numbers.setdefault(key, len(numbers))
    return records


@attrs.frozen(eq=False, slots=False)
class Votes:
    """The rivals' (rivals, rows) ``labels``, and their ``weights``, which add up to 1.

    ``records`` (rows,) gives identical rows one number, so that they get one answer.
    """

    labels: Array
    weights: Array
    records: Array

    @classmethod
    def of(cls, labels: Array, n_views: int, problem: Problem) -> "Votes":
        """A view counts for more if its own rivals agree with each other."""
        steadiness = [_steadiness(labels[view::n_views]) for view in range(n_views)]
        weights = np.resize(steadiness, len(labels)) ** _STEADINESS_POWER
        return cls(labels, weights / weights.sum(), _records(problem))

    def agreement(self, splits: Splits) -> Array:
        """(splits,): the rivals' mean log chance of putting a row of each side together.

        A rival that lumps these rows with many others has not looked at them, and counts for less.
        Otherwise small clusters, however clear, would always seem to belong together.
        """
        pairs = splits.pairs()
        total, say = np.zeros((2, len(splits)))
        for line, weight in zip(self.labels, self.weights, strict=True):
            table = cross_tabulate(splits.leaves, line).astype(float)
            stay = splits.stay @ table
            go = splits.go @ table
            chance = np.sum(stay * go, axis=1) / pairs
            both = stay + go
            lumping = both @ table.sum(axis=0) / both.sum(axis=1) ** 2
            counted = weight / np.maximum(lumping, 1) ** 2
            total += counted * np.log(chance + NO_AGREEMENT)
            say += counted
        return total / say

    @functools.cached_property
    def _components(self) -> tuple[Array, Any]:
        """(rows, rivals) components, numbered across all rivals; and those as weights in a row."""
        from scipy.sparse import csr_array

        counts = self.labels.max(axis=1).astype(int) + 1
        components = np.ascontiguousarray(self.labels.T + (np.cumsum(counts) - counts))
        n, rivals = components.shape
        entries = np.tile(self.weights, n), components.ravel(), np.arange(n + 1) * rivals
        return components, csr_array(entries, (n, counts.sum()))

    def affinities(self, clusters: Array) -> Array:
        """(rows, clusters): the rivals' mean log count of other rows that a row is put with."""
        components, weighted = self._components
        sizes = np.bincount(clusters)
        own_cells = components * len(sizes) + clusters[:, None]
        company = np.bincount(own_cells.ravel(), minlength=weighted.shape[1] * len(sizes))
        total = weighted @ np.log(company + _PRIOR_ROWS).reshape(-1, len(sizes))
        without_itself = np.log(np.maximum(company - 1, 0) + _PRIOR_ROWS)
        total[np.arange(len(clusters)), clusters] = without_itself[own_cells] @ self.weights
        if self.records.max() + 1 < len(self.records):
            means = group_sums(total, self.records) / np.bincount(self.records)[:, None]
            total = means[self.records]
        return total - _SIZE_POWER * np.log(sizes)

    def settled(self, splits: Splits, count: int) -> Splits:
        """With each row moved to the cluster that it has most affinity for, in one cut.

        No leaf is emptied, and a cluster that would lose most of its rows keeps them all.
        """
        clusters = splits.cut(count)
        homes = self.affinities(clusters).argmax(axis=1)
        moving = homes != clusters
        moving &= (np.bincount(clusters, moving) <= np.bincount(clusters) / 2)[clusters]
        moving &= (np.bincount(splits.leaves, ~moving) > 0)[splits.leaves]
        allowed = splits.groups(count) == homes[moving, None]
        to_leaves = np.where(allowed, self.affinities(splits.leaves)[moving], -np.inf)
        leaves = splits.leaves.copy()
        leaves[moving] = to_leaves.argmax(axis=1)
        return attrs.evolve(splits, leaves=leaves)
