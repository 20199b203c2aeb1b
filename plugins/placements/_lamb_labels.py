"""Lamb's label steps and its split-merge move. All are given the scores alone."""

import math

import numpy as np

from factormix.core import Array, Mixing, Rngs, State, kernel
from factormix.core.labels import count_rows

from ._lamb_seating import reseat_rows
from ._niw import Prior, absorb, direction, log_gamma_ratio, log_marginal, summarise


@kernel
def _log_cluster(
    scores: Array, row_weights: Array, rows: Array, q: int, prior: Prior, discount: float
) -> float:
    """A cluster's factor in the joint: its marginal likelihood, and its size's prior weight."""
    head = np.empty(3)
    summarise(scores, row_weights, rows, prior, head, np.empty(q), np.empty((q, q)))
    seating = math.lgamma(len(rows) - discount) - math.lgamma(1.0 - discount)
    return log_marginal(head, q, prior) + seating


@kernel
def _allocate(
    rng: np.random.Generator,
    scores: Array,
    row_weights: Array,
    known: Array,
    rows: Array,
    q: int,
    prior: Prior,
    discount: float,
    draw: bool,
    sides: Array,
) -> float:
    """Deal rows to two sides in turn (Dahl 2003); the first two are the seeds.

    Returns log(joint of the two sides / probability of this deal).
    """
    heads = np.zeros((2, 3))
    centres = np.zeros((2, q))
    inverses = np.zeros((2, q, q))
    towards = np.empty((2, q))
    distances = np.empty(2)
    odds = np.empty(2)
    total = 0.0
    constants = np.full(2, log_gamma_ratio(prior[1], q))
    for side in range(2):
        heads[side, 1] = prior[0]
        heads[side, 2] = q * math.log(prior[2])
        for h in range(q):
            inverses[side, h, h] = 1.0 / prior[2]
    for b in range(len(rows)):
        point, weight = scores[rows[b], :q], row_weights[rows[b]]
        for side in range(2):
            distances[side] = direction(point, centres[side], inverses[side], towards[side])
            share = heads[side, 1] / (heads[side, 1] + weight)
            growth = math.log(1.0 + share * weight * distances[side])
            odds[side] = constants[side] + 0.5 * (
                q * math.log(share) - heads[side, 2] - (prior[1] + heads[side, 0] + 1.0) * growth
            )
        if b < 2 or known[rows[b]] >= 0:
            sides[b] = b == 1
            total += odds[sides[b]]
        else:
            both = max(odds[0], odds[1]) + math.log1p(math.exp(-abs(odds[0] - odds[1])))
            total += both
            if draw:
                sides[b] = rng.random() >= math.exp(odds[0] - both)
        s = sides[b]
        absorb(point, weight, towards[s], distances[s], heads[s], centres[s], inverses[s])
        constants[s] = log_gamma_ratio(prior[1] + heads[s, 0], q) + math.log(heads[s, 0] - discount)
    return total


@kernel
def split_or_merge(
    rngs: Rngs,
    scores: Array,
    row_weights: Array,
    known: Array,
    q: int,
    prior: Prior,
    discount: float,
    log_open: Array,
    order: Array,
    sizes: Array,
    n_clusters: Array,
    labels: Array,
    splits: Array,
    merges: Array,
) -> None:
    """One exact proposal, seeded by two random rows. Known rows stay with the first seed."""
    rng = rngs[0]
    n = len(labels)
    count_rows(labels, sizes, n_clusters)
    i = int(rng.random() * n)
    j = int(rng.random() * n)
    first, second, count = labels[i], labels[j], n_clusters[0]
    split = first == second
    if i == j or known[j] >= 0 or (split and log_open[count] == -math.inf):
        return
    order[0], order[1], size = i, j, 2
    for side in range(1 if split else 2):
        for r in range(n):
            if labels[r] == (second if side else first) and r != i and r != j:
                if side and known[r] >= 0:
                    return
                order[size] = r
                size += 1
    rows = order[:size]
    threshold = math.log(1.0 - rng.random())
    merged = _log_cluster(scores, row_weights, rows, q, prior, discount)
    merged -= log_open[count if split else count - 1]
    counts = splits if split else merges
    counts[1] += 1
    if not split:  # A deal's probability is at most 1, so most merges fail without one.
        rows[1], rows[sizes[first]] = rows[sizes[first]], rows[1]
        apart = _log_cluster(scores, row_weights, rows[: sizes[first]], q, prior, discount)
        apart += _log_cluster(scores, row_weights, rows[sizes[first] :], q, prior, discount)
        if threshold >= merged - apart:
            return
        rows[1], rows[sizes[first]] = rows[sizes[first]], rows[1]
    sides = np.empty(size, np.int64)
    for b in range(size - 1, 2, -1):
        other = 2 + int(rng.random() * (b - 1))
        rows[b], rows[other] = rows[other], rows[b]
    for b in range(size):
        sides[b] = labels[rows[b]] != first
    dealt = _allocate(rng, scores, row_weights, known, rows, q, prior, discount, split, sides)
    if threshold < (dealt - merged if split else merged - dealt):
        counts[0] += 1
        target = 0 if split else first
        while split and sizes[target]:
            target += 1
        for b in range(size):
            labels[rows[b]] = target if sides[b] else first


def _arguments(state: State, mixing: Mixing, prior: Prior) -> tuple:
    discount, log_open = mixing.urn(state, len(state.sizes) + 1)
    q = int(state.n_factors[0])
    given = state.scores, state.row_weights, state.known, q, (prior[0], prior[1] + q, prior[2])
    return (
        *given,
        float(discount),
        log_open,
        state.order,
        state.sizes,
        state.n_clusters,
        state.labels,
    )


def update_labels(state: State, mixing: Mixing, prior: Prior) -> None:
    row = 0
    while True:
        row = reseat_rows(state.rngs, row, *_arguments(state, mixing, prior))
        if row == len(state.labels):
            return
        state.reserve(len(state.sizes) + 2)


def split_merge(state: State, mixing: Mixing, prior: Prior, split_merges: int) -> None:
    count_rows(state.labels, state.sizes, state.n_clusters)
    state.reserve(state.n_clusters[0] + split_merges)
    arguments: tuple = (*_arguments(state, mixing, prior), state.splits, state.merges)
    for _ in range(split_merges):
        split_or_merge(state.rngs, *arguments)
