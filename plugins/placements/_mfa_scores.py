"""Means and scores of a mixture of factor analysers, and the statistics that follow from them."""

import inspect
import math

import numpy as np

from factormix.core import Array, Rngs, State, in_lanes, kernel
from factormix.core.labels import sort_rows
from factormix.core.linalg import dot, draw_gaussian, product, product_nt, solve_upper
from factormix.core.random import fill_normal


@kernel
def update_means(
    rngs: Rngs,
    data: Array,
    labels: Array,
    row_weights: Array,
    n_clusters: Array,
    n_factors: Array,
    loadings: Array,
    noise_precision: Array,
    mean_centres: Array,
    mean_precisions: Array,
    means: Array,
) -> None:
    """With the scores integrated out, or a mean would creep along its loadings.

    A cluster's average row is mean + L'c + noise, for an average score c ~ N(0, I / size).
    Draw c with the mean integrated out, then the mean given c.
    """
    rng, count, p = rngs[0], n_clusters[0], data.shape[1]
    averages = np.zeros((count, p))
    sizes = np.zeros(count)
    for i in range(len(labels)):
        k, weight = labels[i], row_weights[i]
        sizes[k] += weight
        for j in range(p):
            averages[k, j] += weight * data[i, j]
    most = loadings.shape[1]
    system = np.empty((most, most))
    score = np.empty(most)
    spread = np.empty(p)
    weighted = np.empty(p)
    for k in range(count):
        m = k % len(loadings)
        s = k % len(noise_precision)
        q = n_factors[m]
        for j in range(p):
            averages[k, j] = averages[k, j] / sizes[k] - mean_centres[j]
            spread[j] = 1.0 / (1.0 / mean_precisions[j] + 1.0 / (sizes[k] * noise_precision[s, j]))
        for h in range(q):
            for j in range(p):
                weighted[j] = loadings[m, h, j] * spread[j]
            score[h] = dot(weighted, averages[k])
            for g in range(h + 1):
                system[h, g] = dot(weighted, loadings[m, g]) + (sizes[k] if g == h else 0.0)
        draw_gaussian(rng, system, score, q)
        for h in range(q):
            for j in range(p):
                averages[k, j] -= loadings[m, h, j] * score[h]
        for j in range(p):
            seen = sizes[k] * noise_precision[s, j]
            total = seen + mean_precisions[j]
            shift = seen * averages[k, j] / total + rng.standard_normal() / math.sqrt(total)
            means[k, j] = mean_centres[j] + shift


@kernel
def update_unseen_means(
    rngs: Rngs,
    missing: Array,
    cell_bounds: Array,
    labels: Array,
    sizes: Array,
    n_clusters: Array,
    mean_centres: Array,
    mean_precisions: Array,
    means: Array,
    data: Array,
) -> None:
    """Where no row of a cluster has a column, draw its mean from the prior; the cells move along.

    Drawn in turn, the mean and the cells would hold each other far out, and trap their rows there.
    """
    rng, p = rngs[0], data.shape[1]
    gaps = np.zeros((n_clusters[0], p), np.int64)
    shifts = np.zeros((n_clusters[0], p))
    is_shifted = False
    for c in range(len(missing)):
        if min(-cell_bounds[0, c], cell_bounds[1, c]) < math.inf:  # One test, seldom mispredicted.
            continue
        k = labels[missing[c] // p]
        j = missing[c] % p
        gaps[k, j] += 1
        if gaps[k, j] == sizes[k]:
            fresh = mean_centres[j] + rng.standard_normal() / math.sqrt(mean_precisions[j])
            shifts[k, j] = fresh - means[k, j]
            means[k, j] += shifts[k, j]
            is_shifted = True
    if not is_shifted:
        return
    for cell in missing:
        data[cell // p, cell % p] += shifts[labels[cell // p], cell % p]


@kernel
def score_deviates(
    rngs: Rngs,
    labels: Array,
    sizes: Array,
    n_clusters: Array,
    n_factors: Array,
    order: Array,
    deviates: Array,
) -> None:
    """Sort the rows, and draw their normals in that order, so that lanes need no generator."""
    rng, place = rngs[0], 0
    sort_rows(labels, sizes, n_clusters[0], order)
    for k in range(n_clusters[0]):
        for h in range(n_factors[k % len(n_factors)]):
            fill_normal(rng, deviates[h, place : place + sizes[k]])
        place += sizes[k]


@kernel
def score_lane(
    lane: int,
    n_lanes: int,
    data: Array,
    sizes: Array,
    n_clusters: Array,
    n_factors: Array,
    row_weights: Array,
    means: Array,
    whitened: Array,
    score_roots: Array,
    order: Array,
    deviates: Array,
    scores: Array,
    score_gram: Array,
    score_cross: Array,
    squares: Array,
) -> None:
    """Scores and their statistics for a run of the sorted rows, a cache-sized block at a time.

    Cluster k's share goes to place k + lane, which no other lane uses.
    """
    n, p = data.shape
    step = max(64, min(512, 32768 // p))
    end = 0
    for k in range(n_clusters[0]):
        begin = max(end, lane * n // n_lanes)
        end = end + sizes[k]
        stop = min(end, (lane + 1) * n // n_lanes)
        q = n_factors[k % len(n_factors)]
        slot = k + lane
        if begin >= stop:
            continue
        score_gram[slot].fill(0.0)
        score_cross[slot, :q].fill(0.0)
        gram = np.empty((q, q))
        cross = np.empty((q, p))
        mean = means[k]
        sums = squares[slot]
        sums.fill(0.0)
        for first in range(begin, stop, step):
            rows = order[first : min(first + step, stop)]
            residuals = np.empty((len(rows), p))
            block = np.empty((q, len(rows)))
            roots = np.empty(len(rows))
            for b in range(len(rows)):
                roots[b] = row_weights[np.uint64(rows[b])]
            for b in range(len(rows)):
                roots[b] = math.sqrt(roots[b])
            for b in range(len(rows)):
                i = np.uint64(rows[b])
                root = roots[b]
                for j in range(p):
                    residual = root * (data[i, j] - mean[j])
                    residuals[b, j] = residual
                    sums[j] += residual * residual
            product_nt(whitened[k, :q], residuals, block)
            for h in range(q):
                normals = deviates[h, first : first + len(rows)]
                for b in range(len(rows)):
                    block[h, b] += normals[b]
            solve_upper(score_roots[k], block, q)
            for b in range(len(rows)):
                roots[b] = 1.0 / roots[b]
            for h in range(q):
                for b in range(len(rows)):
                    scores[np.uint64(rows[b]), h] = block[h, b] * roots[b]
            product_nt(block, block, gram)
            product(block, residuals, cross)
            for h in range(q):
                for g in range(q):
                    score_gram[slot, h, g] += gram[h, g]
                for j in range(p):
                    score_cross[slot, h, j] += cross[h, j]


def _pool_lanes(state: State, n_lanes: int) -> None:
    n = len(state.labels)
    bounds = np.arange(n_lanes + 1) * n // n_lanes
    ends = np.cumsum(state.sizes[: state.n_clusters[0]])
    firsts = np.searchsorted(bounds, np.append(0, ends[:-1]), side="right") - 1
    lasts = np.searchsorted(bounds, ends, side="left")
    for k, (first, last) in enumerate(zip(firsts, lasts, strict=True)):
        for shares in (state.score_gram, state.score_cross, state.squares):
            shares[k] = shares[k + first : k + last].sum(axis=0)


_LANE_ARRAYS = tuple(inspect.signature(score_lane).parameters)[2:]
SCORE_READS, SCORE_WRITES = ("labels", *_LANE_ARRAYS[:-6]), _LANE_ARRAYS[-6:]


def update_scores(state: State, n_lanes: int) -> None:
    state.bound(score_deviates)()
    in_lanes(state.bound(score_lane, 0, 1), n_lanes)
    if n_lanes > 1:
        _pool_lanes(state, n_lanes)
