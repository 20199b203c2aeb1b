"""Lamb's label moves given the scores, with weights and cluster parameters integrated out."""

import math

import numpy as np

from factormix.core import Array, Mixing, Rngs, State, kernel
from factormix.core.labels import count_rows, sort_rows
from factormix.core.linalg import take_logs
from factormix.core.random import categorical

from ._niw import Prior, absorb, direction, invert, log_gamma_ratio, log_marginal, summarise


@kernel
def _expand(
    head: Array, centre: Array, inverse: Array, prior: Prior, discount: float, terms: Array
) -> None:
    """A cluster's squared distance as coefficients of a row's monomials: one long dot product.

    Also caches, in the head, what a row's log odds owe to the cluster alone.
    """
    q = len(centre)
    place = 0
    constant = 0.0
    for h in range(q):
        along = 0.0
        for g in range(q):
            along += inverse[h, g] * centre[g]
        for g in range(h):
            terms[place + g] = 2.0 * inverse[h, g]
        terms[place + h] = inverse[h, h]
        terms[place + h + 1] = -2.0 * along
        place = place + h + 2
        constant = constant + along * centre[h]
    terms[place] = constant
    size = head[0]
    nu = prior[1] + head[0]
    head[3] = log_gamma_ratio(nu, q) - 0.5 * head[2] + (math.log(size - discount) if size else 0.0)
    if size > 1.0:
        head[4] = log_gamma_ratio(nu - 1.0, q) - 0.5 * head[2] + math.log(size - 1.0 - discount)


@kernel
def _seating_odds(
    point: Array,
    weight: float,
    own: int,
    degrees: float,
    heads: Array,
    terms: Array,
    monomials: Array,
    logs: Array,
    odds: Array,
) -> None:
    """A row's log predictive density in each place, times the weight of the place's size.

    In its ``own`` place it is left out of the cluster. The logs are taken together, for speed.
    """
    q = len(point)
    used = len(odds)
    place = 0
    for h in range(q):
        for g in range(h + 1):
            monomials[np.uint64(place + g)] = point[h] * point[g]
        monomials[place + h + 1] = point[h]
        place += h + 2
    for c in range(used):
        distance = 0.0
        for t in range(len(monomials)):
            distance += terms[c, t] * monomials[t]
        kappa = heads[c, 1]
        if c == own:
            logs[c] = max(1.0 - kappa * weight / (kappa - weight) * distance, 1e-300)
            logs[used + c] = max(1.0 - weight / kappa, 1e-300)
        else:
            share = kappa / (kappa + weight)
            logs[c] = 1.0 + share * weight * max(distance, 0.0)
            logs[used + c] = share
    take_logs(logs[: 2 * used])
    for c in range(used):
        size = heads[c, 0]
        odds[c] = 0.5 * q * logs[used + c]
        if c and size == (c == own):
            odds[c] = -math.inf
        elif c == own:
            odds[c] += heads[c, 4] + 0.5 * (degrees + size - 1.0) * logs[c]
        else:
            odds[c] += heads[c, 3] - 0.5 * (degrees + size + 1.0) * logs[c]


@kernel
def reseat_rows(
    rngs: Rngs,
    first: int,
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
) -> int:
    """A collapsed Gibbs pass from row ``first``. Returns the row where it ran out of room, or n."""
    rng = rngs[0]
    room = len(sizes)
    width = q * (q + 3) // 2 + 1
    count_rows(labels, sizes, n_clusters)
    sort_rows(labels, sizes, room, order)
    # Place 0 is the prior; cluster k is at k + 1.
    heads = np.zeros((room + 1, 5))
    centres = np.empty((room + 1, q))
    inverses = np.empty((room + 1, q, q))
    terms = np.empty((room + 1, width))
    root = np.empty((q, q))
    toward = np.empty(q)
    monomials = np.empty(width)
    monomials[-1] = 1.0
    odds = np.empty(room + 1)
    logs = np.empty(2 * room + 2)
    count = n_clusters[0]
    used = start = 0
    for c in range(room + 1):
        size = sizes[c - 1] if c else 0
        rows = order[start : start + size]
        summarise(scores, row_weights, rows, prior, heads[c], centres[c], root)
        invert(root, inverses[c])
        _expand(heads[c], centres[c], inverses[c], prior, discount, terms[c])
        start += size
        used = c + 1 if size else used
    for i in range(first, len(labels)):
        if count == room:
            return i
        if known[i] >= 0:
            continue
        point, weight = scores[i, :q], row_weights[i]
        own = labels[i] + 1
        alone = heads[own, 0] == 1.0
        _seating_odds(point, weight, own, prior[1], heads, terms, monomials, logs, odds[:used])
        odds[0] += log_open[count - alone]
        chosen = categorical(rng, odds[:used])
        if chosen == own or (chosen == 0 and alone):
            continue
        if chosen == 0:
            chosen = 1
            while heads[chosen, 0] > 0.0:
                chosen += 1
            count += 1
            used = max(used, chosen + 1)
        labels[i] = chosen - 1
        count -= alone
        for c, change in ((own, -weight), (chosen, weight)):
            if c == own and alone:
                summarise(scores, row_weights, order[:0], prior, heads[c], centres[c], root)
                invert(root, inverses[c])
            else:
                distance = direction(point, centres[c], inverses[c], toward)
                absorb(point, change, toward, distance, heads[c], centres[c], inverses[c])
            _expand(heads[c], centres[c], inverses[c], prior, discount, terms[c])
    return len(labels)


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
    while (row := reseat_rows(state.rngs, row, *_arguments(state, mixing, prior))) < len(
        state.labels
    ):
        state.reserve(len(state.sizes) + 2)


def split_merge(state: State, mixing: Mixing, prior: Prior, split_merges: int) -> None:
    count_rows(state.labels, state.sizes, state.n_clusters)
    state.reserve(state.n_clusters[0] + split_merges)
    arguments: tuple = (*_arguments(state, mixing, prior), state.splits, state.merges)
    for _ in range(split_merges):
        split_or_merge(state.rngs, *arguments)
