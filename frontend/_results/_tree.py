"""The cluster tree: a fit's clusters joined up to one, and split further below."""

import functools

import attrs
import numpy as np

from factormix._choice import Splits
from factormix.core import Array, FactormixError
from factormix.core.consensus import Branches, Consensus
from factormix.core.engine import percent
from factormix.core.partitions import cross_tabulate, group_sums, kmeans, spaced
from factormix.core.spectrum import embed
from factormix.plugins.post import canonical

from ._run import Run

_DRAWS, _SUPPORTING_DRAWS, _MOST_ROWS = 6, 100, 5000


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

    leaves: Array
    parents: Array
    sizes: Array
    support: Array
    separation: Array
    chosen: int
    _partitions: Array = attrs.field(repr=False)

    @property
    def most(self) -> int:
        """The most clusters that it can be cut into."""
        return len(self.parents) + 1

    def _splits(self, rows: Array) -> Splits:
        return Splits.of(Branches(self.leaves[rows], np.append(0, self.parents)))

    @functools.cached_property
    def _leaf_rows(self) -> tuple[Array, Array]:
        """Each leaf's number of rows, and its first row."""
        sizes = np.bincount(self.leaves, minlength=self.most)
        firsts = np.full(self.most, len(self.leaves))
        np.minimum.at(firsts, self.leaves, np.arange(len(self.leaves)))
        return sizes, firsts

    def groups(self, k: int) -> Array:
        """(most,): the cluster of each leaf when the tree is cut into k, largest first."""
        if isinstance(k, bool) or not (isinstance(k, int | np.integer) and 1 <= k <= self.most):
            raise FactormixError(f"This tree can be cut into 1 to {self.most} clusters, not {k!r}.")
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


def _by_kmeans(points: Array, count: int) -> list[Array]:
    """Stand-ins for rivals: k-means at many levels, on subsets of the rows."""
    from scipy.cluster.vq import vq

    rng = np.random.default_rng(0)
    partitions = []
    for k in np.geomspace(2, max(30, 3 * count), 16).round().astype(int):
        some = points[
            rng.permutation(len(points))[: max(min(int(0.8 * len(points)), _MOST_ROWS), 1)]
        ]
        labels = np.unique(
            kmeans(some, min(k, max(len(some) // 3, 2)), rng, tries=1), return_inverse=True
        )[1]
        partitions.append(vq(points, group_sums(some, labels) / np.bincount(labels)[:, None])[0])
    return partitions


def _separation(points: Array, stay: Array, go: Array) -> float:
    line = points[stay].mean(axis=0) - points[go].mean(axis=0)
    spread = sum(np.var(points[side] @ line) * side.sum() for side in (stay, go)) / (
        stay.sum() + go.sum()
    )
    return float(min(line @ line / np.sqrt(spread + 1e-300), 999))


def _from_draws(run: Run, points: Array) -> tuple[Branches, Array, Array]:
    """A tree that has the fit's clusters as a level, its support, and the partitions behind it."""
    draws = run._draws.labels
    labels = run._uncut[run._prepared.rows].argmax(axis=1)
    others = list(run._rivals) or _by_kmeans(points, labels.max() + 1)
    partitions = np.array([*others, *canonical(draws[spaced(len(draws), _DRAWS)])], np.int16)
    branches = Consensus(partitions, points, labels).branches
    refits = run.post.get("refits", draws[:0])
    answers = refits if len(refits) else draws[spaced(len(draws), _SUPPORTING_DRAWS)]
    tables = [cross_tabulate(branches.leaves, line).astype(float) for line in answers]
    together = np.mean([table @ table.T for table in tables], axis=0)
    splits = Splits.of(branches)
    joined = np.sum(splits.stay @ together * splits.go, axis=1)
    return branches, np.clip(1 - joined / splits.pairs(), 0, 1), partitions[: len(others)]


def grow(run: Run) -> Tree:
    working = run._working()
    points = embed(working - working.mean(axis=0))
    if judgement := run._judgement:
        branches = judgement.splits.branches()
        support = judgement.support
        partitions = run._rivals
    else:
        branches, support, partitions = _from_draws(run, points)
    splits = Splits.of(branches)
    leaves = branches.leaves[run._twins]
    sizes = np.bincount(leaves)
    separation = [
        _separation(points, stay[branches.leaves], go[branches.leaves])
        for stay, go in zip(splits.stay, splits.go, strict=True)
    ]
    return Tree(
        leaves,
        branches.parents[1:],
        np.column_stack([splits.stay @ sizes, splits.go @ sizes]),
        support,
        np.array(separation),
        run._uncut.shape[1],
        partitions,
    )
