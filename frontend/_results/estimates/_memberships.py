"""Draws of which reported cluster each sampled row is in.

A draw of the chains gives each row a component, and each component goes to the cluster that it
overlaps. Where the clusters' `frequencies` are not the chains' own, as in a cut, the fewest rows
are then redrawn that make the two agree (a maximal coupling). So the draws average to those,
and rows still move together as they do in the chains.

Where rivals chose the clusters, the doubt is mostly about whole groups of rows, which one model
puts here and another there. Drawn one by one, such rows would cancel out, and intervals would be
too narrow. So each draw follows a rival, whose components move as groups.
"""

import attrs
import numpy as np

from factormix._choice import Votes
from factormix.core import Array, Draws
from factormix.core.partitions import spaced

from ..run._diagnostics import matched

_VANISHING = 0.1  # Of a cluster's size.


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


def _in_groups(
    clusters: Array, probabilities: Array, votes: Votes, rng: np.random.Generator
) -> Array:
    """The clusters redrawn by Gumbel noise that the rows of a rival's component share.

    Each row keeps its own probabilities. But the clusters are taken as given, so one that would
    all but vanish keeps its rows.
    """
    count = probabilities.shape[1]
    log_chances = np.log(probabilities + 1e-300)
    rivals = rng.choice(len(votes.weights), len(clusters), p=votes.weights)
    for line, rival in zip(clusters, rivals, strict=True):
        groups = votes.labels[rival]
        noise = rng.gumbel(size=(groups.max() + 1, count))
        redrawn = np.argmax(log_chances + noise[groups], axis=1)
        least = _VANISHING * np.bincount(line, minlength=count)
        is_lost = np.bincount(redrawn, minlength=count) <= least
        line[:] = np.where(is_lost[line], line, redrawn)
    return clusters


def _own_order(probabilities: Array) -> Array:
    """The clusters, largest first, so that how they are numbered changes no draw."""
    sizes = np.bincount(probabilities.argmax(axis=1), minlength=probabilities.shape[1])
    return np.lexsort([probabilities.argmax(axis=0), -sizes])


def memberships(
    draws: Draws, probabilities: Array, most: int, votes: Votes | None = None
) -> Memberships:
    """At most so many draws, for these (sampled rows, clusters) probabilities."""
    snapshots = spaced(len(draws.snapshots), most)
    used = draws.snapshot_draws[snapshots]
    components = draws.labels[used]
    order = _own_order(probabilities)
    probabilities = probabilities[:, order].astype(float)
    clusters = np.array([matched(line, probabilities) for line in components])
    rng = np.random.default_rng(0)
    clusters = _coupled(clusters, probabilities, rng)
    if votes:
        clusters = _in_groups(clusters, probabilities, votes, rng)
    for k in np.setdiff1d(np.arange(probabilities.shape[1]), clusters):
        clusters[0, probabilities[:, k].argmax()] = k  # It may be one doubtful row.
    return Memberships(snapshots, used, components, order.astype(clusters.dtype)[clusters])
