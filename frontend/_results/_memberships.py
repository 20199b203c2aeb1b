"""Draws of which reported cluster each sampled row is in.

A draw of the chains gives each row a component, and each component goes to the cluster that it
overlaps. Where the reported probabilities are not the chains' own, as under ``auto`` or in a cut,
the fewest rows are then redrawn that make the two agree (a maximal coupling). So the draws average
to `probabilities`, and rows still move together as they do in the chains.
"""

import attrs
import numpy as np

from factormix.core import Array, Draws
from factormix.core.partitions import group_sums, spaced


@attrs.frozen(eq=False)
class Memberships:
    """Some of the stored draws.

    Attributes
    ----------
    snapshots, draws
        (draws,): each one's place among the stored snapshots, and among all draws.
    components, clusters
        (draws, sampled rows): the chains' labels, and the reported clusters.
    """

    snapshots: Array
    draws: Array
    components: Array
    clusters: Array


def matched(components: Array, probabilities: Array) -> Array:
    """Each cluster gets a component of its own first, so that a small one is not swallowed."""
    from scipy.optimize import linear_sum_assignment

    overlaps = group_sums(probabilities, components)
    owners = overlaps.argmax(axis=1)
    paired, partners = linear_sum_assignment(overlaps, maximize=True)
    owners[paired] = partners
    return owners[components].astype(np.int16)


def _coupled(clusters: Array, probabilities: Array, rng: np.random.Generator) -> Array:
    rows = np.arange(len(probabilities))
    frequencies = np.zeros(probabilities.shape)
    for line in clusters:
        frequencies[rows, line] += 1 / len(clusters)
    owed = np.cumsum(np.maximum(probabilities - frequencies, 0), axis=1)
    for line in clusters:
        kept = rng.random(len(rows)) * frequencies[rows, line] <= probabilities[rows, line]
        moved = np.flatnonzero(~kept & (owed[:, -1] > 0))
        marks = rng.random(len(moved)) * owed[moved, -1]
        line[moved] = np.argmax(owed[moved] > marks[:, None], axis=1)
    return clusters


def memberships(draws: Draws, probabilities: Array, most: int) -> Memberships:
    """At most so many draws, for these (sampled rows, clusters) probabilities."""
    snapshots = spaced(len(draws.snapshots), most)
    used = draws.snapshot_draws[snapshots]
    components = draws.labels[used]
    probabilities = probabilities.astype(float)
    clusters = np.array([matched(line, probabilities) for line in components])
    clusters = _coupled(clusters, probabilities, np.random.default_rng(0))
    for k in np.setdiff1d(np.arange(probabilities.shape[1]), clusters):
        clusters[0, probabilities[:, k].argmax()] = k  # It may be one doubtful row.
    return Memberships(snapshots, used, components, clusters)
