"""Fusing components into clusters, where a cluster is too skewed or curved for one component.

Each row is linked to its ln(n) nearest neighbours among the leading principal components. Two
groups are fused, the most entangled pair first, while the links between them are

- at least ``resolution`` times what chance would give, which is greedy modularity (Clauset,
  Newman and Moore 2004) on the components; and
- at least ``overlap`` of the smaller group's links, so that many distinct clusters stay apart.

Components that hold different known classes are never fused. ``groups_stability`` is the least
ARI with the clusters that a resolution 20% higher or lower gives.
"""

import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from factormix.core import Array, Draws, PostProcessor, Problem, option
from factormix.core.partitions import adjusted_rand, by_size
from factormix.core.spectrum import embed

_AXES, _MOST_ROWS = 20, 20_000
_NUDGE = 1.2


def _links(data: Array, probabilities: Array) -> Array:
    """(components, components) shares of all links."""
    from scipy.spatial import KDTree

    stride = 1 + len(data) // _MOST_ROWS
    points = embed(data[::stride], _AXES)
    shares = probabilities[::stride]
    ranks = 2 + np.arange(round(math.log(len(points))))  # A row's nearest is itself.
    links = shares.T @ shares[KDTree(points).query(points, ranks)[1]].mean(axis=1)
    return (links + links.T) / (2 * links.sum())


def _fuse(
    links: Array, probabilities: Array, classed: Array, resolution: float, overlap: float
) -> Array:
    """Each component's cluster, with the largest cluster first."""
    count = len(links)
    classed = classed.copy()
    links = links.copy()
    groups = np.arange(count)
    while True:
        mass = links.sum(axis=1)
        allowed = (links >= overlap * np.minimum.outer(mass, mass)) & ~np.outer(classed, classed)
        excess = np.triu(links * allowed / (np.outer(mass, mass) + 1e-300), 1)
        kept, gone = np.unravel_index(excess.argmax(), excess.shape)
        if excess[kept, gone] < resolution:
            # A sliver of a component can lose all its rows to a fused neighbour; it joins that.
            pooled = probabilities @ np.eye(count)[groups]
            lost = np.setdiff1d(groups, pooled.argmax(axis=1))
            if not len(lost):
                break
            gone = lost[0]
            kept = pooled[pooled[:, gone].argmax()].argmax()
        for lines in (links, links.T):
            lines[kept] += lines[gone]
            lines[gone] = 0
        groups[groups == gone] = kept
        classed[kept] = classed[kept] | classed[gone]
    labels = pooled.argmax(axis=1)
    place = np.empty(count, int)
    place[labels] = by_size(labels)
    return place[groups]


@attrs.frozen
class Fuse(PostProcessor):
    """Fuse components that run into each other; the fit keeps both levels."""

    name = "fuse"
    gives = ("groups", "groups_stability")
    needs = ("probabilities",)

    resolution: float = option(0.7, "Lower fuses more", above=0)
    overlap: float = option(0.05, "The least share of links that two groups must have", above=0)

    def run(self, draws: Draws, problem: Problem, results: Mapping[str, Array]) -> dict[str, Any]:
        probabilities, data = results["probabilities"], problem.adjusted
        if len(problem.missing):
            data = data.copy()
            data.reshape(-1)[problem.missing] += (
                draws.imputed[0] - problem.data.flat[problem.missing]
            )
        links = _links(data, probabilities)
        components = probabilities.argmax(axis=1)
        classed = np.isin(np.arange(len(links)), components[problem.known >= 0])
        groups, *nearby = (
            _fuse(links, probabilities, classed, self.resolution * nudge, self.overlap)
            for nudge in (1, _NUDGE, 1 / _NUDGE)
        )
        scores = [adjusted_rand(groups[components], other[components]) for other in nearby]
        return {"groups": groups, "groups_stability": min(scores)}
