"""Matching each draw's clusters to those of a pivot, within and across chains.

Clusters are paired by the assignment of greatest overlap. A draw's spare clusters count toward the
pivot cluster that they overlap most, so every draw is used, whatever its number of clusters.
"""

from collections.abc import Mapping

import numpy as np

from factormix.core import Array, Draws, PostProcessor, Problem, kernel

from ._partition import by_size


@kernel
def _overlap(labels: Array, pivot: Array, weights: Array, height: int, width: int) -> Array:
    """The contingency table. A trace of each cluster's first row settles any tie."""
    table, seen = np.zeros((height, width)), np.zeros(height, np.bool_)
    for i in range(len(labels)):
        table[labels[i], pivot[i]] += weights[i]
        if not seen[labels[i]]:
            seen[labels[i]] = True
            for k in range(width):
                table[labels[i], k] += 1e-4 * (((i + 1.0) * (k + 1.7) ** 0.5 * 61.8) % 1.0) / width
    return table


@kernel
def _vote(labels: Array, owners: Array, votes: Array) -> None:
    for i in range(len(labels)):
        votes[i, owners[labels[i]]] += 1.0


def _match(draws: Draws, pivot: Array, known: Array) -> tuple[Array, Array, Array]:
    from scipy.optimize import linear_sum_assignment

    width, total = pivot.max() + 1, len(draws.labels)
    weights = np.where(known >= 0, len(pivot), 1.0)
    votes, matching = np.zeros((len(pivot), width)), np.full((total, width), -1)
    owners, nearest = np.full((total, draws.n_clusters.max()), -1), np.empty((total, width), int)
    for t, (labels, height) in enumerate(zip(draws.labels, draws.n_clusters, strict=True)):
        table = _overlap(labels, pivot, weights, height, width)
        own, theirs = linear_sum_assignment(table, maximize=True)
        real = table[own, theirs] >= 1
        owners[t, :height], nearest[t] = table.argmax(axis=1), table.argmax(axis=0)
        owners[t, own[real]], matching[t, theirs[real]] = theirs[real], own[real]
        _vote(labels, owners[t], votes)
    stored = draws.snapshot_draws
    matching = np.where((matching[stored] < 0).all(axis=0), nearest[stored], matching[stored])
    return votes / total, matching, owners[stored]


class Relabelling(PostProcessor):
    """Gives ``probabilities`` (rows, K), whose row maxima are the clusters, largest first.

    For each stored snapshot it also gives ``matching`` (snapshots, K), the snapshot's cluster that
    is paired with each of ours or -1, and ``owners``, ours for each of the snapshot's.
    """

    gives = ("probabilities", "matching", "owners")
    by_draw = ("matching", "owners")

    def _relabel(
        self, draws: Draws, problem: Problem, pivot: Array, rounds: int
    ) -> Mapping[str, Array]:
        while True:
            probabilities, matching, owners = _match(draws, pivot, problem.known)
            labels, rounds = probabilities.argmax(axis=1), rounds - 1
            complete = len(np.unique(labels)) == probabilities.shape[1]
            if complete and (rounds <= 0 or np.array_equal(labels, pivot)):
                break
            pivot = by_size(labels)
        # A row's own cluster wins its ties, however the columns are then ordered.
        probabilities[np.arange(len(labels)), labels] += 1e-12
        place = np.empty(probabilities.shape[1], int)
        place[labels] = by_size(labels)
        order = np.argsort(place)
        return {
            "probabilities": probabilities[:, order] / (1 + 1e-12),
            "matching": matching[:, order],
            "owners": np.where(owners >= 0, place[owners], -1),
        }
