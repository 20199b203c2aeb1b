"""Figures for whether the chains have settled."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from factormix.core import Array, Draws
from factormix.core.partitions import adjusted_rand, cross_tabulate, group_sums
from factormix.plugins.post import best_partition, groups_of

from ._convergence import convergence

MOST_RHAT, FEWEST_EFFECTIVE, LEAST_AGREEMENT = 1.1, 50, 0.9


def matched(components: Array, probabilities: Array) -> Array:
    """Each cluster gets a component of its own first, so that a small one is not swallowed."""
    from scipy.optimize import linear_sum_assignment

    overlaps = group_sums(probabilities, components)
    owners = overlaps.argmax(axis=1)
    paired, partners = linear_sum_assignment(overlaps, maximize=True)
    owners[paired] = partners
    return owners[components].astype(np.int16)


def _commonest(draws: Array, probabilities: Array) -> Array:
    """Each row's commonest cluster in these draws, once they are numbered alike."""
    clusters = np.array([matched(line, probabilities) for line in draws])
    return np.argmax([np.sum(clusters == k, axis=0) for k in range(probabilities.shape[1])], axis=0)


def chain_partitions(draws: Draws, results: Mapping[str, Array]) -> list[Array]:
    """Each chain's own point estimate. Components that were fused count as one cluster.

    The loss joins clusters that overlap, at some chains' whim, which is no disagreement. Nor is
    where it puts doubtful rows, so a chain with as many clusters as the fit goes by their votes.
    """
    groups = groups_of(results)
    probabilities = results["probabilities"]
    fused = groups[probabilities.argmax(axis=1)]
    partitions = []
    for labels in draws.by_chain(draws.labels):
        some = labels[:: 1 + len(labels) // 50]
        own_count, count = np.median(some.max(axis=1)) + 1, probabilities.shape[1]
        partition = None if own_count == count else best_partition(some, "vi", thorough=False)
        if partition is None or partition.max() + 1 < min(own_count, count):
            partition = _commonest(labels[:: 1 + len(labels) // 200], probabilities)
        if groups.max() + 1 < len(groups):
            partition = cross_tabulate(partition, fused).argmax(axis=1)[partition]
        partitions.append(partition)
    return partitions


def diagnose(draws: Draws, results: Mapping[str, Array]) -> dict[str, Any]:
    figures = {
        name: convergence(draws.by_chain(v))
        for name, v in draws.trace.items()
        if name != "n_parameters"
    }
    pairs = (
        itertools.combinations(chain_partitions(draws, results), 2) if draws.n_chains > 1 else ()
    )
    agreements = [adjusted_rand(*pair) for pair in pairs]
    return {
        "rhat": {name: pair[0] for name, pair in figures.items()},
        "ess": {name: pair[1] for name, pair in figures.items()},
        "agreement": float(np.mean(agreements)) if agreements else math.nan,
        "acceptance": dict(draws.acceptance),
    }
