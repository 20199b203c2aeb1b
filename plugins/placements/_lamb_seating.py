"""Lamb's collapsed Gibbs pass over the labels, given the scores.

Place 0 is a new cluster, and cluster k is at place k + 1. A row's squared distance from a place is
the dot product of the row's monomials with the place's ``terms``. So one matrix product serves a
block of rows, and only the places that rows enter or leave meanwhile are measured again.
"""

import math

import numpy as np

from factormix.core import Array, Rngs, kernel
from factormix.core.labels import count_rows, sort_rows
from factormix.core.linalg import product, take_logs
from factormix.core.random import categorical

from ._niw import Prior, absorb, direction, invert, log_gamma_ratio, summarise

_BLOCK = 32
_STRIDE = 8  # Places are taken so many at a time, so that the loops over them vectorise.
# The lines of ``seats``: a place's kappa, the power of its density, and what a row's log odds owe
# to the place alone, for a row that joins it and for one that stays.
_KAPPA, _POWER, _JOINING, _STAYING = range(4)
_Places = tuple[Array, Array, Array, Array, Array]  # Heads, centres, inverses, terms and seats.


@kernel
def _fill_monomials(rows: Array, q: int, monomials: Array) -> None:
    """(monomials, rows) of some rows' scores. The last is 1."""
    scores = np.empty((q, len(rows)))
    for b in range(len(rows)):
        for h in range(q):
            scores[h, b] = rows[b, h]
    t = 0
    for h in range(q):
        for g in range(h + 1):
            for b in range(len(rows)):
                monomials[np.uint64(t + g), b] = scores[h, b] * scores[g, b]
        for b in range(len(rows)):
            monomials[np.uint64(t + h + 1), b] = scores[h, b]
        t += h + 2
    for b in range(len(rows)):
        monomials[t, b] = 1.0


@kernel
def _fill_terms(centre: Array, inverse: Array, terms: Array) -> None:
    t = 0
    constant = 0.0
    for h in range(len(centre)):
        along = 0.0
        for g in range(len(centre)):
            along += inverse[h, g] * centre[g]
        for g in range(h):
            terms[t + g] = 2.0 * inverse[h, g]
        terms[t + h] = inverse[h, h]
        terms[t + h + 1] = -2.0 * along
        t += h + 2
        constant += along * centre[h]
    terms[t] = constant


@kernel
def _fill_seat(
    c: int, heads: Array, q: int, degrees: float, discount: float, by_size: Array, seats: Array
) -> None:
    """``by_size`` keeps what the odds owe to a size alone, since lgamma is slow; 0 until needed."""
    size = int(heads[c, 0])
    for others in range(max(size - 1, 0), size + 1):
        if by_size[others] == 0.0:
            seating = math.log(others - discount) if others else 0.0
            by_size[others] = seating + log_gamma_ratio(degrees + others, q)
    height = -0.5 * heads[c, 2]
    seats[_KAPPA, c] = heads[c, 1]
    seats[_POWER, c] = 0.5 * (degrees + size + 1.0)
    seats[_JOINING, c] = height + by_size[size]
    seats[_STAYING, c] = height + by_size[size - 1] if size > 1 else -math.inf


@kernel
def _to_log_odds(odds: Array, weight: float, own: int, q: int, seats: Array, logs: Array) -> None:
    """From a row's squared distances to its log predictive densities, times the sizes' weights.

    In its ``own`` place it is left out of the cluster. The logs are taken together, for speed.
    """
    count = len(odds)
    for c in range(count):
        share = seats[_KAPPA, c] / (seats[_KAPPA, c] + weight)
        logs[c] = 1.0 + share * weight * max(odds[c], 0.0)
        logs[np.uint64(count + c)] = share
    kappa = seats[_KAPPA, own]
    logs[own] = max(1.0 - kappa * weight / (kappa - weight) * odds[own], 1e-300)
    logs[count + own] = max(1.0 - weight / kappa, 1e-300)
    take_logs(logs[: 2 * count])
    for c in range(count):
        spreading = 0.5 * q * logs[np.uint64(count + c)]
        odds[c] = seats[_JOINING, c] + spreading - seats[_POWER, c] * logs[c]
    spreading = 0.5 * q * logs[count + own]
    odds[own] = seats[_STAYING, own] + spreading + (seats[_POWER, own] - 1.0) * logs[own]


@kernel
def _measure_again(c: int, terms: Array, monomials: Array, distances: Array) -> None:
    for b in range(_BLOCK):
        distances[c, b] = 0.0
    whole = len(monomials) - len(monomials) % 4
    for t in range(0, whole, 4):  # Four terms a pass spare loads and stores.
        first, second, third, fourth = (
            terms[c, t],
            terms[c, t + 1],
            terms[c, t + 2],
            terms[c, t + 3],
        )
        for b in range(_BLOCK):
            pair = first * monomials[t, b] + second * monomials[t + 1, b]
            distances[c, b] += pair + third * monomials[t + 2, b] + fourth * monomials[t + 3, b]
    for t in range(whole, len(monomials)):
        term = terms[c, t]
        for b in range(_BLOCK):
            distances[c, b] += term * monomials[t, b]


@kernel
def _empty_places(count: int, q: int) -> _Places:
    """No row can join one until it is filled."""
    heads = np.zeros((count, 3))
    terms = np.zeros((count, q * (q + 3) // 2 + 1))
    seats = np.zeros((4, count))
    for c in range(count):
        seats[_KAPPA, c] = 1.0
        seats[_JOINING, c] = -math.inf
    return heads, np.empty((count, q)), np.empty((count, q, q)), terms, seats


@kernel
def _fill_place(
    c: int, rows: Array, scores: Array, row_weights: Array, prior: Prior, places: _Places
) -> None:
    heads, centres, inverses, _, _ = places
    q = centres.shape[1]
    root = np.empty((q, q))
    summarise(scores, row_weights, rows, prior, heads[c], centres[c], root)
    invert(root, inverses[c])


@kernel
def _whole_strides(count: int) -> int:
    return (count + _STRIDE - 1) // _STRIDE * _STRIDE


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
    """A pass from row ``first``. Returns the row where it ran out of room, or n."""
    rng = rngs[0]
    room = len(sizes)
    count_rows(labels, sizes, n_clusters)
    sort_rows(labels, sizes, room, order)
    n_places = _whole_strides(room + 1)
    places = _empty_places(n_places, q)
    heads, centres, inverses, terms, seats = places
    by_size = np.zeros(len(labels) + 1)
    used = start = 0
    for c in range(room + 1):
        size = sizes[c - 1] if c else 0
        if size or c == 0:
            _fill_place(c, order[start : start + size], scores, row_weights, prior, places)
            _fill_terms(centres[c], inverses[c], terms[c])
            _fill_seat(c, heads, q, prior[1], discount, by_size, seats)
            start += size
            used = _whole_strides(c + 1)
    monomials = np.zeros((terms.shape[1], _BLOCK))
    distances = np.zeros((n_places, _BLOCK))
    toward = np.empty(q)
    every_odds = np.zeros(n_places)
    logs = np.empty(2 * n_places)
    count = n_clusters[0]
    odds = every_odds[:used]
    for top in range(first, len(labels), _BLOCK):
        _fill_monomials(scores[top : top + _BLOCK], q, monomials)
        product(terms[:used], monomials, distances[:used])
        for i in range(top, min(top + _BLOCK, len(labels))):
            if count == room:
                return i
            if known[i] >= 0:
                continue
            weight = row_weights[i]
            own = labels[i] + 1
            alone = heads[own, 0] == 1.0
            for c in range(used):
                odds[c] = distances[c, np.uint64(i - top)]
            _to_log_odds(odds, weight, own, q, seats, logs)
            odds[0] += log_open[count - alone]
            chosen = categorical(rng, odds)
            if chosen == own or (chosen == 0 and alone):
                continue
            if chosen == 0:
                chosen = 1
                while heads[chosen, 0] > 0.0:
                    chosen += 1
                count += 1
                used = max(used, _whole_strides(chosen + 1))
                odds = every_odds[:used]
                _fill_place(chosen, order[:0], scores, row_weights, prior, places)
            labels[i] = chosen - 1
            if alone:
                count -= 1
                heads[own, 0] = 0.0
                seats[_JOINING, own] = -math.inf
            point = scores[i, :q]
            for c, change in ((own, -weight), (chosen, weight)):
                if c == own and alone:
                    continue
                distance = direction(point, centres[c], inverses[c], toward)
                absorb(point, change, toward, distance, heads[c], centres[c], inverses[c])
                _fill_terms(centres[c], inverses[c], terms[c])
                _fill_seat(c, heads, q, prior[1], discount, by_size, seats)
                _measure_again(c, terms, monomials, distances)
    return len(labels)
