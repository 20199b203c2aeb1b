"""The tree of the sampled rows, and how one is grown around clusters that came without it."""

from collections.abc import Sequence

import attrs
import numpy as np

from factormix._choice import CLEAR_DIP, Splits, dips
from factormix._components import Division, Fitter, nest
from factormix.core import Array
from factormix.core.consensus import Branches, Consensus
from factormix.core.partitions import cross_tabulate, group_sums, kmeans, spaced
from factormix.core.spectrum import embed
from factormix.plugins.post import canonical

from ..run._run import Run

_DRAWS, _SUPPORTING_DRAWS, _MOST_ROWS = 6, 100, 5000


@attrs.frozen(eq=False)
class Hierarchy:
    """The fit's own clusters are one of its levels.

    Attributes
    ----------
    support
        (splits,): the chance that a row of one side and a row of the other differ in cluster.
    valleys
        For each split between the fit's own clusters at least, whether few rows lie at it.
    divisions
        The components that put rows in their leaves, or None if something else did.
    """

    branches: Branches
    support: Array
    valleys: Array
    divisions: Sequence[Division] | None = None


def embedded(run: Run, most_axes: int = 30) -> Array:
    working = run.working()
    return embed(working - working.mean(axis=0), most_axes)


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


def partitions_of(run: Run, points: Array, count: int) -> Array:
    """The rivals', or those of k-means on the `embedded` points in their place, and a few draws."""
    draws = run.draws.labels
    others = list(run.rivals) or _by_kmeans(points, count)
    return np.array([*others, *canonical(draws[spaced(len(draws), _DRAWS)])], np.int16)


def _support(run: Run, branches: Branches) -> Array:
    """How often the refits part each split's sides; or if there are none, the chains' draws."""
    draws = run.draws.labels
    refits = run.post.get("refits", draws[:0])
    answers = refits if len(refits) else draws[spaced(len(draws), _SUPPORTING_DRAWS)]
    tables = [cross_tabulate(branches.leaves, line).astype(float) for line in answers]
    together = np.mean([table @ table.T for table in tables], axis=0)
    splits = Splits.of(branches)
    joined = np.sum(splits.stay @ together * splits.go, axis=1)
    return np.clip(1 - joined / splits.pairs(), 0, 1)


def _valleys(run: Run, branches: Branches, count: int) -> Array:
    rng = np.random.default_rng(0)
    cells = run.working()
    latent = run.problem.missing  # Their means alone would tie, and a tie is no valley.
    cells.flat[latent] += np.sqrt(run.draws.imputed[1]) * rng.standard_normal(len(latent))
    splits = Splits.of(branches).reordered(np.arange(count - 1))
    return dips(splits, embed(cells - cells.mean(axis=0)), rng) >= CLEAR_DIP


def consensus(run: Run, labels: Array) -> Branches:
    points = embedded(run)
    partitions = partitions_of(run, points, int(labels.max()) + 1)
    return Consensus(partitions, points, labels).branches


def measured(run: Run, branches: Branches, count: int) -> Hierarchy:
    """For a fit that has ``count`` clusters of its own."""
    return Hierarchy(branches, _support(run, branches), _valleys(run, branches, count))


def grow(run: Run, labels: Array) -> Hierarchy:
    """The `consensus`, with each row in the leaf that the leaves' components give it."""
    first = consensus(run, labels)
    fitter = Fitter(run.cells, run.counts, first.leaves)
    nested = nest(fitter, first.parents, fitter.homes(labels), labels)
    hierarchy = measured(run, nested.branches, int(labels.max()) + 1)
    return attrs.evolve(hierarchy, divisions=nested.divisions)
