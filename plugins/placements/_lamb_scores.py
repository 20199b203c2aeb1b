"""Lamb's cluster parameters and scores, and its two passes over the data.

With b = L Psi^-1 x (projected) and M = L Psi^-1 L', all else is H x H: a row's score in cluster k
has precision M + Omega_k = R R' and mean (R R')^-1 (b + Omega_k mu_k).
"""

import math
import weakref

import numpy as np

from factormix.core import Array, Problem, Rngs, State, in_lanes, kernel
from factormix.core.labels import log_mixture, sort_rows
from factormix.core.linalg import cholesky, dot, product_nt, solve_lower, solve_upper
from factormix.core.random import fill_normal

from ._niw import Prior, summarise
from ._rows import log_normaliser, to_log_density

_BLOCK = 128
_CLEAR = 1e3
_singles: weakref.WeakKeyDictionary[Problem, Array] = weakref.WeakKeyDictionary()


@kernel
def update_clusters(
    rngs: Rngs,
    labels: Array,
    sizes: Array,
    n_clusters: Array,
    n_factors: Array,
    scores: Array,
    row_weights: Array,
    prior: Prior,
    order: Array,
    latent_means: Array,
    latent_precisions: Array,
) -> None:
    """Omega ~ Wishart(nu, S^-1) by Bartlett's method, then mu ~ N(centre, (kappa Omega)^-1)."""
    rng, q, start = rngs[0], n_factors[0], 0
    sort_rows(labels, sizes, n_clusters[0], order)
    head = np.empty(3)
    centre = np.empty(q)
    root = np.empty((q, q))
    factor = np.empty((q, q))
    precision = np.empty((q, q))
    shift = np.empty((q, 1))
    for k in range(n_clusters[0]):
        summarise(scores, row_weights, order[start : start + sizes[k]], prior, head, centre, root)
        start += sizes[k]
        factor.fill(0.0)
        for h in range(q):
            shape = 0.5 * (prior[1] + q + sizes[k] - h)
            factor[h, h] = math.sqrt(2.0 * rng.standard_gamma(shape))
            for g in range(h):
                factor[h, g] = rng.standard_normal()
            shift[h, 0] = rng.standard_normal() / math.sqrt(head[1])
        # With S = R R' and Bartlett's factor A, Omega^-1 has the root R A'^-1.
        solve_upper(factor, shift, q)
        solve_upper(root, factor, q)
        product_nt(factor, factor, precision)
        for h in range(q):
            for g in range(q):
                latent_precisions[k, h, g] = precision[h, g]
            mean = centre[h]
            for g in range(h + 1):
                mean += root[h, g] * shift[g, 0]
            latent_means[k, h] = mean


@kernel
def _weighted_row_squares(rows: Array, weights: Array, out: Array) -> None:
    for i in range(len(rows)):
        total = 0.0
        for j in range(len(weights)):
            total += weights[j] * rows[i, j] ** 2
        out[i] = total


@kernel
def _weighted_column_squares(rows: Array, weights: Array, out: Array) -> None:
    for i in range(len(rows)):
        weight = weights[i]
        for j in range(len(out)):
            out[j] += weight * rows[i, j] ** 2


def _lane_rows(lane: int, n_lanes: int, n: int) -> slice:
    return slice(lane * n // n_lanes, (lane + 1) * n // n_lanes)


def _rounded(state: State, single: Problem | None) -> Array:
    """The data for the two products, in float32 if that is safe, which halves their time.

    It is not where some column's noise is so small that rounding could show in its residuals.
    """
    if single is None or np.max(state.squares * state.noise_precision) > _CLEAR * len(state.data):
        return state.data
    if single not in _singles:
        _singles[single] = single.data.astype(np.float32)
    return _singles[single]


def _project_lane(
    lane: int, n_lanes: int, state: State, data: Array, weighted: Array, norms: bool
) -> None:
    rows = _lane_rows(lane, n_lanes, len(data))
    noise = state.noise_precision[0]
    step = max(96, 100_000 // len(noise))
    for first in range(rows.start, rows.stop, step):
        block = slice(first, min(first + step, rows.stop))
        # This way round, BLAS packs the data faster.
        state.projected[block, : len(weighted)] = (weighted @ data[block].T).T
        if norms:
            _weighted_row_squares(data[block], noise, state.row_norms[block])


def project(state: State, n_lanes: int, student: bool, single: Problem | None) -> None:
    """The first product. Only t tails need each row's norm; a Gaussian fit needs just their sum."""
    q = state.n_factors[0]
    data = _rounded(state, single)
    weighted = state.loadings[0, :q] * state.noise_precision[0]
    state.loading_gram[:q, :q] = weighted @ state.loadings[0, :q].T
    in_lanes(_project_lane, n_lanes, state, data, weighted.astype(data.dtype, copy=False), student)


def _cross_lane(lane: int, n_lanes: int, data: Array, weighted: Array, shares: Array) -> None:
    rows = _lane_rows(lane, n_lanes, len(data))
    shares[lane] = weighted[rows].T @ data[rows]


def score_statistics(state: State, n_lanes: int, single: Problem | None) -> None:
    """The second product."""
    q = state.n_factors[0]
    data = _rounded(state, single)
    weighted = state.scores[:, :q] * state.row_weights[:, None]
    shares = state.lane_cross[:n_lanes, :q]
    in_lanes(_cross_lane, n_lanes, data, weighted.astype(data.dtype, copy=False), shares)
    np.sum(shares, axis=0, out=state.score_cross[0, :q])
    state.score_gram[0, :q, :q] = weighted.T @ state.scores[:, :q]


def _square_lane(lane: int, n_lanes: int, state: State, shares: Array) -> None:
    rows = _lane_rows(lane, n_lanes, len(state.data))
    _weighted_column_squares(state.data[rows], state.row_weights[rows], shares[lane])


def column_squares(state: State, n_lanes: int) -> None:
    shares = np.zeros((n_lanes, state.data.shape[1]))
    in_lanes(_square_lane, n_lanes, state, shares)
    state.squares[0] = shares.sum(axis=0)


@kernel
def _system(
    gram: Array, mean: Array, precision: Array, root: Array, pull: Array
) -> tuple[float, float]:
    """Fill R and Omega mu; return log det(R R') and mu' Omega mu."""
    q = len(pull)
    norm = 0.0
    for h in range(q):
        for g in range(q):
            root[h, g] = gram[h, g] + precision[h, g]
        pull[h] = dot(mean[:q], precision[h])
        norm += pull[h] * mean[h]
    return cholesky(root, q), norm


@kernel
def _whiten_rows(
    rows: Array, projected: Array, root: Array, pull: Array, distances: Array
) -> Array:
    """R^-1 (b + Omega mu) for some rows; its squared length is taken off their distances."""
    block = np.empty((len(pull), len(rows)))
    for b in range(len(rows)):
        for h in range(len(pull)):
            block[h, b] = projected[rows[b], h] + pull[h]
    solve_lower(root, block, len(pull))
    for h in range(len(pull)):
        for b in range(len(rows)):
            distances[b] -= block[h, b] ** 2
    return block


@kernel
def update_scores(
    rngs: Rngs,
    sizes: Array,
    n_clusters: Array,
    n_factors: Array,
    order: Array,
    projected: Array,
    row_norms: Array,
    loading_gram: Array,
    latent_means: Array,
    latent_precisions: Array,
    tail_degrees: Array,
    n_columns: int,
    scores: Array,
    row_weights: Array,
) -> None:
    """A row's weight with its score integrated out, then the score."""
    rng, q, degrees, end = rngs[0], n_factors[0], tail_degrees[0], 0
    root = np.empty((q, q))
    pull = np.empty(q)
    distances = np.empty(_BLOCK)
    spreads = np.ones(_BLOCK)
    deviates = np.empty(_BLOCK)
    for k in range(n_clusters[0]):
        _, norm = _system(loading_gram, latent_means[k], latent_precisions[k], root, pull)
        end += sizes[k]
        for first in range(end - sizes[k], end, _BLOCK):
            rows = order[first : min(first + _BLOCK, end)]
            distances.fill(norm)
            block = _whiten_rows(rows, projected, root, pull, distances)
            for b in range(len(rows) if degrees < math.inf else 0):
                rate = 0.5 * (degrees + max(distances[b] + row_norms[rows[b]], 0.0))
                weight = rng.standard_gamma(0.5 * (degrees + n_columns)) / rate
                row_weights[rows[b]] = weight
                spreads[b] = 1.0 / math.sqrt(weight)
            for h in range(q):
                fill_normal(rng, deviates[: len(rows)])
                for b in range(len(rows)):
                    block[h, b] += spreads[b] * deviates[b]
            solve_upper(root, block, q)
            for b in range(len(rows)):
                for h in range(q):
                    scores[rows[b], h] = block[h, b]


@kernel
def measure_fit(
    recording: Array,
    n_clusters: Array,
    n_factors: Array,
    log_weights: Array,
    projected: Array,
    row_norms: Array,
    squares: Array,
    loading_gram: Array,
    latent_means: Array,
    latent_precisions: Array,
    noise_precision: Array,
    tail_degrees: Array,
    log_likelihood: Array,
) -> None:
    """The log likelihood with labels and scores integrated out, on recorded sweeps only."""
    if not recording[0]:
        return
    count, q, degrees = n_clusters[0], n_factors[0], tail_degrees[0]
    n = len(projected)
    p = noise_precision.shape[1]
    roots = np.empty((count, q, q))
    pulls = np.empty((count, q))
    constants = np.empty(count)
    norms = np.empty(count)
    total = 0.0
    for j in range(p):
        total += 0.5 * n * math.log(noise_precision[0, j])
        if degrees == math.inf:
            total -= 0.5 * noise_precision[0, j] * squares[0, j]
    for k in range(count):
        log_det, norms[k] = _system(
            loading_gram, latent_means[k], latent_precisions[k], roots[k], pulls[k]
        )
        log_det -= cholesky(latent_precisions[k].copy(), q)
        constants[k] = log_normaliser(degrees, p) - 0.5 * log_det
    for first in range(0, n, _BLOCK):
        rows = np.arange(first, min(first + _BLOCK, n))
        fits = np.empty((count, len(rows)))
        for k in range(count):
            for b in range(len(rows)):
                fits[k, b] = norms[k] + row_norms[rows[b]]
            _whiten_rows(rows, projected, roots[k], pulls[k], fits[k])
            to_log_density(fits[k], constants[k], degrees, p)
        total += log_mixture(fits, log_weights)
    log_likelihood[0] = total


def follow_scores(
    rngs: Rngs,
    n_factors: Array,
    column_source: Array,
    reshaped: Array,
    spread: float,
    scores: Array,
) -> None:
    """After adaptation: keep the kept columns' scores, and make up those of a new one."""
    for h in range(n_factors[0] if reshaped[0] else 0):
        source = column_source[0, h]
        if source != h:
            scores[:, h] = (
                scores[:, source] if source >= 0 else rngs[0].normal(0, spread, len(scores))
            )
