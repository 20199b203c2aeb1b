"""A tree, as the two sides of each of its splits."""

import attrs
import numpy as np

from factormix.core import Array
from factormix.core.consensus import Branches


@attrs.frozen(eq=False)
class Splits:
    """A tree, from the top down: no split comes before the one above it.

    Attributes
    ----------
    leaves
        (rows,): each row's leaf.
    stay, go
        (splits, leaves): True for the leaves of each side.
    """

    leaves: Array
    stay: Array
    go: Array

    def __len__(self) -> int:
        return len(self.go)

    @classmethod
    def of(cls, branches: Branches) -> "Splits":
        count = len(branches.parents)
        stay, go = np.zeros((2, count - 1, count), bool)
        for leaf in range(1, count):
            groups = branches.groups(leaf + 1)
            stay[leaf - 1] = groups == branches.parents[leaf]
            go[leaf - 1] = groups == leaf
        return cls(branches.leaves, stay, go)

    def groups(self, count: int) -> Array:
        """Each leaf's cluster once the first splits have made so many."""
        groups = np.zeros(self.go.shape[1], int)
        for split in range(count - 1):
            groups[self.go[split]] = split + 1
        return groups

    def cut(self, count: int) -> Array:
        return self.groups(count)[self.leaves]

    def branches(self) -> Branches:
        parents = [self.groups(split + 1)[self.go[split]][0] for split in range(len(self))]
        return Branches(self.cut(len(self) + 1), np.array([0, *parents]))

    def reordered(self, order: Array) -> "Splits":
        return Splits(self.leaves, self.stay[order], self.go[order])

    def above(self) -> Array:
        """(splits,): the split that made the group that each one divides, or -1."""
        last = np.full(self.go.shape[1], -1)
        above = np.empty(len(self), int)
        for split, divided in enumerate(self.stay | self.go):
            above[split] = last[divided][0]
            last[divided] = split
        return above

    def sides(self, split: int) -> tuple[Array, Array]:
        """The rows that a split divides, and for each whether it goes."""
        rows = np.flatnonzero((self.stay[split] | self.go[split])[self.leaves])
        return rows, self.go[split][self.leaves[rows]]

    def pairs(self) -> Array:
        """(splits,): the pairs of rows that each one parts."""
        sizes = np.bincount(self.leaves).astype(float)
        return (self.stay @ sizes) * (self.go @ sizes)
