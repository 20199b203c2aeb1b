"""Fusing components into clusters, where a cluster is too skewed or curved for one component.

Each row is linked to its ln(n) nearest neighbours among the leading principal components. Two
groups are fused, the most entangled pair first, while the links between them are

- at least ``resolution`` times what chance would give, which is greedy modularity (Clauset,
  Newman and Moore 2004) on the components; and
- at least ``overlap`` of the smaller group's links, so that many distinct clusters stay apart.

Components that hold different known classes are never fused.
"""

import math
from collections.abc import Mapping

import attrs
import numpy as np

from factormix.core import Array, Draws, PostProcessor, Problem, option
from factormix.core.spectrum import embed

from ._partition import by_size

_AXES, _MOST_ROWS = 20, 20_000


def _links(data: Array, probabilities: Array) -> Array:
    """(components, components) shares of all links."""
    from sklearn.neighbors import NearestNeighbors

    stride = 1 + len(data) // _MOST_ROWS
    points, shares = embed(data[::stride], _AXES), probabilities[::stride]
    finder = NearestNeighbors(n_neighbors=max(1, round(math.log(len(points))))).fit(points)
    links = shares.T @ shares[finder.kneighbors(return_distance=False)].mean(axis=1)
    return (links + links.T) / (2 * links.sum())


@attrs.frozen
class Fuse(PostProcessor):
    """Fuse components that run into each other; the fit keeps both levels."""

    name = "fuse"
    gives = ("groups",)
    needs = ("probabilities",)

    resolution: float = option(0.7, "Lower fuses more", above=0)
    overlap: float = option(0.05, "The least share of links that two groups must have", above=0)

    def run(self, draws: Draws, problem: Problem, results: Mapping[str, Array]) -> dict[str, Array]:
        probabilities = results["probabilities"]
        count = probabilities.shape[1]
        links, groups = _links(problem.data, probabilities), np.arange(count)
        classed = np.isin(groups, probabilities[problem.known >= 0].argmax(axis=1))
        while True:
            mass = links.sum(axis=1)
            allowed = (links >= self.overlap * np.minimum.outer(mass, mass)) & ~np.outer(
                classed, classed
            )
            excess = np.triu(links * allowed / (np.outer(mass, mass) + 1e-300), 1)
            kept, gone = np.unravel_index(excess.argmax(), excess.shape)
            if excess[kept, gone] < self.resolution:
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
            groups[groups == gone], classed[kept] = kept, classed[kept] | classed[gone]
        labels, place = pooled.argmax(axis=1), np.empty(count, int)
        place[labels] = by_size(labels)
        return {"groups": place[groups]}
