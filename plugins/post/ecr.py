"""Equivalence classes representatives (Papastamoulis and Iliopoulos 2010), iterated.

The pivot is the partition of least loss. That partition joins clusters that overlap, and the doubt
between them would then be lost. So if most draws have another number of clusters, a central one of
those draws is the pivot.
"""

from collections.abc import Mapping

import numpy as np

from factormix.core import Array, Draws, Problem
from factormix.core.partitions import by_size

from ._partition import central_draw
from ._relabel import Relabelling, count_substantial, fewest_rows, is_mode


class EquivalenceClasses(Relabelling):
    """Relabel the draws by ECR, to a pivot that has their usual number of clusters."""

    name = "ecr"
    usual = True
    needs = ("partition",)

    def run(
        self, draws: Draws, problem: Problem, results: Mapping[str, Array]
    ) -> Mapping[str, Array]:
        relabelled = self._relabel(draws, problem, results["partition"], rounds=3)
        labels = relabelled["probabilities"].argmax(axis=1)
        counts = count_substantial(draws.labels, labels)
        if any(is_mode(drawn, labels.max() + 1) for drawn in (draws.n_clusters, counts)):
            return relabelled
        pivot = central_draw(draws.labels, np.flatnonzero(counts == np.bincount(counts).argmax()))
        sizes = np.bincount(pivot)
        stray = (sizes < fewest_rows(labels)) & ~np.isin(
            range(len(sizes)), pivot[problem.known >= 0]
        )
        pivot = by_size(np.where(stray[pivot], sizes.argmax(), pivot))
        return self._relabel(draws, problem, pivot, rounds=3)
