"""The cluster tree as users see it: a fit's clusters joined up to one, and split further below."""

import functools

import attrs
import numpy as np

from factormix._choice import Splits
from factormix.core import Array, FactormixError
from factormix.core.consensus import Branches
from factormix.core.engine import percent

from ..run._run import Run, read_only
from ._hierarchy import Hierarchy, embedded


def _separation(points: Array, stay: Array, go: Array) -> float:
    line = points[stay].mean(axis=0) - points[go].mean(axis=0)
    spread = sum(np.var(points[side] @ line) * side.sum() for side in (stay, go)) / (
        stay.sum() + go.sum()
    )
    return float(min(line @ line / np.sqrt(spread + 1e-300), 999))


@attrs.frozen(eq=False, repr=False, slots=False)
class Tree:
    """Split s, counted from 0, takes s + 1 clusters to s + 2.

    Attributes
    ----------
    leaves
        (rows,): each row's leaf. Split s parts leaf s + 1 and all below it from ``parents[s]``.
    parents, sizes
        (splits,) and (splits, 2): the leaf that is split, and the rows that stay and that go.
    support
        (splits,): the probability that a row of one side and a row of the other are in different
        clusters. For a named model, that is how often they are in its draws.
    separation
        (splits,): the distance between the sides' means, in their own standard deviations along
        that line. Halving one Gaussian gives 2.7.
    chosen
        The number of clusters that the fit itself chose.
    """

    leaves: Array = attrs.field(converter=read_only)
    parents: Array = attrs.field(converter=read_only)
    sizes: Array = attrs.field(converter=read_only)
    support: Array = attrs.field(converter=read_only)
    separation: Array = attrs.field(converter=read_only)
    chosen: int
    _blank: Array
    _homes: Array

    @classmethod
    def of(
        cls, run: Run, hierarchy: Hierarchy, leaves: Array, homes: Array, blank: Array
    ) -> "Tree":
        """``leaves`` are those of all rows, sampled or not, and ``blank`` rows have no values.

        ``homes`` has the fit's own cluster of each leaf.
        """
        points = embedded(run)
        branches = hierarchy.branches
        splits = Splits.of(branches)
        sizes = np.bincount(leaves)
        separation = [
            _separation(points, stay[branches.leaves], go[branches.leaves])
            for stay, go in zip(splits.stay, splits.go, strict=True)
        ]
        sides = np.column_stack([splits.stay @ sizes, splits.go @ sizes])
        parents = branches.parents[1:]
        measures = hierarchy.support, np.array(separation)
        return cls(leaves, parents, sides, *measures, int(homes.max()) + 1, blank, homes)

    @property
    def most(self) -> int:
        """The most clusters that it can be cut into."""
        return len(self.parents) + 1

    @functools.cached_property
    def _leaf_rows(self) -> tuple[Array, Array]:
        """Each leaf's number of rows, and its first row. A blank one keeps to no leaf."""
        sizes = np.bincount(np.delete(self.leaves, self._blank), minlength=self.most)
        firsts = np.full(self.most, len(self.leaves))
        np.minimum.at(firsts, self.leaves, np.arange(len(self.leaves)))
        return sizes, firsts

    def groups(self, k: int) -> Array:
        """(most,): the cluster of each leaf when the tree is cut into k.

        The fit's own clusters have its numbers, and any others go from the largest down.
        """
        if isinstance(k, bool) or not (isinstance(k, int | np.integer) and 1 <= k <= self.most):
            raise FactormixError(f"This tree can be cut into 1 to {self.most} clusters, not {k!r}.")
        if k == self.chosen:
            return self._homes.copy()
        groups = Branches(self.leaves, np.append(0, self.parents)).groups(k)
        leaf_sizes, leaf_firsts = self._leaf_rows
        sizes = np.bincount(groups, leaf_sizes)
        firsts = np.full(k, len(self.leaves))
        np.minimum.at(firsts, groups, leaf_firsts)
        places = np.argsort(np.lexsort((firsts, -sizes)))
        return places[groups]

    def labels(self, k: int) -> Array:
        """(rows,): each row's cluster when the tree is cut into k."""
        return self.groups(k)[self.leaves]

    def __len__(self) -> int:
        return len(self.parents)

    def __repr__(self) -> str:
        lines = ["clusters  rows split        support  separation"]
        for s in range(min(len(self), self.chosen + 4)):
            sides = "{:,} | {:,}".format(*self.sizes[s])
            mark = "  <- chosen" * (s + 2 == self.chosen)
            support = percent(self.support[s])
            lines.append(f"{s + 2:>8}  {sides:<16}{support:>9}{self.separation[s]:>12.1f}{mark}")
        return "\n".join([*lines, f"It can be cut into 1 to {self.most} clusters."])
