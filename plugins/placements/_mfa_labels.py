"""The labels of a mixture of factor analysers, with scores and row weights integrated out.

By Woodbury's identity, with R R' = I + L Psi^-1 L' (score_roots) and W = R^-1 L Psi^-1 (whitened),
a row's squared distance from a cluster is |r|^2_{Psi^-1} - |W r|^2. So two matrix products give
every cluster's likelihood, and nothing p x p is formed.
"""

import inspect
import math

import numpy as np

from factormix.core import Array, Rngs, State, in_lanes, kernel
from factormix.core.labels import log_mixture, sort_rows
from factormix.core.linalg import cholesky, dot, product, solve_lower, transposed
from factormix.core.random import NEGLIGIBLE

from ._regression import draw_noise
from ._rows import log_normaliser, to_log_density

_BLOCK = 288  # Rows at a time, which then stay in the cache.


@kernel
def fresh_components(
    rngs: Rngs,
    n_clusters: Array,
    n_offered: Array,
    n_factors: Array,
    precision: Array,
    mean_centres: Array,
    mean_precisions: Array,
    shared_loadings: bool,
    shared_noise: bool,
    noise_groups: Array,
    noise_shapes: Array,
    noise_rates: Array,
    means: Array,
    loadings: Array,
    noise_precision: Array,
) -> None:
    """Draw the admitted empty components from the prior."""
    rng, p = rngs[0], means.shape[1]
    for k in range(n_clusters[0], n_offered[0]):
        for j in range(p):
            means[k, j] = mean_centres[j] + rng.standard_normal() / math.sqrt(mean_precisions[j])
        for h in range(0 if shared_loadings else n_factors[k]):
            for j in range(p):
                loadings[k, h, j] = rng.standard_normal() / math.sqrt(precision[k, h, j])
        if not shared_noise:
            draw_noise(rng, noise_shapes, noise_rates.copy(), noise_groups, noise_precision[k])


@kernel
def _log_product(values: Array) -> float:
    """With few logs, which are slow: the product is carried until it nears overflow."""
    total, product = 0.0, 1.0
    for value in values:
        if not 1e-100 < product < 1e100:
            total += math.log(product)
            product = 1.0
        product *= value
    return total + math.log(product)


@kernel
def whiten(
    n_offered: Array,
    n_factors: Array,
    loadings: Array,
    noise_precision: Array,
    whitened: Array,
    score_roots: Array,
    log_dets: Array,
) -> None:
    p = loadings.shape[2]
    noise_log_det = 0.0
    for k in range(n_offered[0]):
        m = k % len(loadings)
        s = k % len(noise_precision)
        q = n_factors[m]
        for h in range(q):
            for j in range(p):
                whitened[k, h, j] = loadings[m, h, j] * noise_precision[s, j]
            for g in range(h + 1):
                score_roots[k, h, g] = dot(whitened[k, h], loadings[m, g]) + (g == h)
        log_det = cholesky(score_roots[k], q)
        solve_lower(score_roots[k], whitened[k], q)
        if k == s:
            noise_log_det = _log_product(noise_precision[s])
        log_dets[k] = log_det - noise_log_det


@kernel
def _stack(
    count: int, n_factors: Array, means: Array, noise_precision: Array, whitened: Array
) -> tuple[Array, Array, Array, Array]:
    """The left side of the first product: Psi^-1 mu of each cluster, then each distinct W.

    Also returns where each cluster's W starts, W mu, and mu' Psi^-1 mu.
    """
    p = means.shape[1]
    starts = np.empty(count, np.int64)
    same = len(n_factors) == 1 and len(noise_precision) == 1
    height = count
    for k in range(count):
        starts[k] = count if same else height
        if k == 0 or not same:
            height += n_factors[k % len(n_factors)]
    stacked = np.empty((height, p))
    centres = np.empty((count, whitened.shape[1]))
    norms = np.empty(count)
    for k in range(count):
        s = k % len(noise_precision)
        for j in range(p):
            stacked[k, j] = means[k, j] * noise_precision[s, j]
        norms[k] = dot(stacked[k], means[k])
        for h in range(n_factors[k % len(n_factors)]):
            row = starts[k] + h
            centres[k, h] = dot(whitened[k, h], means[k])
            for j in range(p):
                stacked[row, j] = whitened[k, h, j]
    return stacked, starts, centres, norms


@kernel
def _distances(data: Array, rows: Array, mean: Array, noise: Array, whitened: Array) -> Array:
    """The squared distances of some rows from one cluster."""
    residuals = np.empty((len(rows), len(mean)))
    for b in range(len(rows)):
        i = np.uint64(rows[b])
        for j in range(len(mean)):
            residuals[b, j] = data[i, j] - mean[j]
    columns = transposed(residuals)
    along = np.empty((len(whitened), len(rows)))
    product(whitened, columns, along)
    distances = np.zeros(len(rows))
    for j in range(len(mean)):
        precision = noise[j]
        for b in range(len(rows)):
            distances[b] += precision * columns[j, b] ** 2
    for h in range(len(whitened)):
        for b in range(len(rows)):
            distances[b] -= along[h, b] ** 2
    for b in range(len(rows)):
        distances[b] = max(distances[b], 0.0)
    return distances


@kernel
def _block_fits(
    rows: Array,
    stack: tuple[Array, Array, Array, Array],
    n_factors: Array,
    noise_precision: Array,
    log_dets: Array,
    degrees: float,
) -> Array:
    """(stacked components, rows) log densities."""
    stacked, starts, centres, norms = stack
    width, p = rows.shape
    noises = noise_precision[: len(norms)]
    normaliser = log_normaliser(degrees, p)
    linear = np.empty((len(stacked), width))
    quadratic = np.empty((len(noises), width))
    columns = transposed(rows)
    product(stacked, columns, linear)
    for j in range(p):
        for b in range(width):
            columns[j, b] *= columns[j, b]
    product(noises, columns, quadratic)
    fits = np.empty((len(norms), width))
    for k in range(len(norms)):
        s = k % len(noises)
        norm = norms[k]
        for b in range(width):
            fits[k, b] = quadratic[s, b] - 2.0 * linear[k, b] + norm
        for h in range(n_factors[k % len(n_factors)]):
            line = starts[k] + h
            centre = centres[k, h]
            for b in range(width):
                fits[k, b] -= (linear[line, b] - centre) ** 2
        to_log_density(fits[k], normaliser - 0.5 * log_dets[k], degrees, p)
    return fits


@kernel
def fit_offered(
    data: Array,
    n_offered: Array,
    n_factors: Array,
    means: Array,
    noise_precision: Array,
    whitened: Array,
    log_dets: Array,
    tail_degrees: Array,
    fits: Array,
) -> None:
    stack = _stack(n_offered[0], n_factors, means, noise_precision, whitened)
    for first in range(0, len(data), _BLOCK):
        rows = data[first : first + _BLOCK]
        block = _block_fits(rows, stack, n_factors, noise_precision, log_dets, tail_degrees[0])
        for b in range(len(rows)):
            for k in range(len(block)):
                fits[first + b, k] = block[k, b]


@kernel
def _admitted_odds(
    fits: Array, offered: int, log_weights: Array, levels: Array, slices: Array
) -> Array:
    """(offered, rows) log odds, or -inf where a row's slice does not admit a component.

    Those of the empty components still lack their fits.
    """
    odds = np.empty((offered, len(slices)))
    for k in range(offered):
        level = levels[k]
        prior = log_weights[k] - math.log(level)
        for b in range(len(slices)):
            fit = fits[k, b] if k < len(fits) else 0.0
            odds[k, b] = prior + fit if slices[b] < level else -math.inf
    return odds


@kernel
def _add_fresh_fits(
    rows: Array,
    mean: Array,
    noise: Array,
    whitened: Array,
    constant: float,
    degrees: float,
    odds: Array,
) -> None:
    """An empty component's, for the few rows that admit it."""
    admitted = np.empty(len(odds), np.int64)
    count = 0
    for b in range(len(odds)):
        admitted[count] = b
        count += odds[b] > -math.inf
    if count:
        fits = _distances(rows, admitted[:count], mean, noise, whitened)
        to_log_density(fits, constant, degrees, len(mean))
        for c in range(count):
            odds[admitted[c]] += fits[c]


@kernel
def _choose(odds: Array, uniforms: Array, labels: Array) -> None:
    """Each row's label by inverting its uniform, unless it admits no component.

    The likeliest comes first, so a bound on the others mostly settles it with no exp.
    """
    count, width = odds.shape
    tops = np.empty(width)
    seconds = np.empty(width)
    totals = np.empty(count)
    bests = np.zeros(width, np.int64)
    for b in range(width):
        tops[b] = seconds[b] = -math.inf
    for k in range(count):
        for b in range(width):
            term, top = odds[k, b], tops[b]
            seconds[b] = max(seconds[b], min(top, term))
            bests[b] = k if term > top else bests[b]
            tops[b] = max(top, term)
    for b in range(width):
        if tops[b] == -math.inf:
            continue
        labels[b] = bests[b]
        gap = seconds[b] - tops[b]
        if uniforms[b] * (1.0 + count / (1.0 + gap**4 / 24.0)) < 1.0:
            continue
        total = 0.0
        for k in range(count):
            gap = odds[k, b] - tops[b]
            total += math.exp(gap) if gap > NEGLIGIBLE and k != bests[b] else 0.0
            totals[k] = total
        target = uniforms[b] * (1.0 + total) - 1.0
        for k in range(count if target >= 0.0 else 0):
            if target < totals[k]:
                labels[b] = k
                break


@kernel
def label_lane(
    lane: int,
    n_lanes: int,
    data: Array,
    n_clusters: Array,
    n_offered: Array,
    n_factors: Array,
    means: Array,
    noise_precision: Array,
    whitened: Array,
    log_dets: Array,
    tail_degrees: Array,
    log_weights: Array,
    levels: Array,
    slices: Array,
    uniforms: Array,
    recording: Array,
    labels: Array,
    lane_fits: Array,
) -> None:
    n, p = data.shape
    count, offered, degrees = n_clusters[0], n_offered[0], tail_degrees[0]
    lane_fits[lane] = 0.0
    if offered == 1 and not recording[0]:
        return
    stack = _stack(count, n_factors, means, noise_precision, whitened)
    normaliser = log_normaliser(degrees, p)
    last = (lane + 1) * n // n_lanes
    for first in range(lane * n // n_lanes, last, _BLOCK):
        block = slice(first, min(first + _BLOCK, last))
        rows = data[block]
        fits = _block_fits(rows, stack, n_factors, noise_precision, log_dets, degrees)
        if recording[0]:
            lane_fits[lane] += log_mixture(fits, log_weights)
        odds = _admitted_odds(fits, offered, log_weights, levels, slices[block])
        for k in range(count, offered):
            noise = noise_precision[k % len(noise_precision)]
            whitening = whitened[k, : n_factors[k % len(n_factors)]]
            constant = normaliser - 0.5 * log_dets[k]
            _add_fresh_fits(rows, means[k], noise, whitening, constant, degrees, odds[k])
        _choose(odds, uniforms[block], labels[block])


LABEL_READS = tuple(inspect.signature(label_lane).parameters)[2:-1]


def update_labels(state: State, n_lanes: int) -> None:
    arrays = state.arrays
    in_lanes(state.bound(label_lane, 0, 1), n_lanes)
    if arrays["recording"][0]:
        arrays["log_likelihood"][0] = sum(arrays["lane_fits"].tolist())


@kernel
def update_row_weights(
    rngs: Rngs,
    data: Array,
    labels: Array,
    sizes: Array,
    n_clusters: Array,
    n_factors: Array,
    means: Array,
    noise_precision: Array,
    whitened: Array,
    tail_degrees: Array,
    row_weights: Array,
) -> None:
    rng, degrees = rngs[0], tail_degrees[0]
    order = np.empty(len(labels), np.int64)
    sort_rows(labels, sizes, n_clusters[0], order)
    rates = np.empty(len(labels))
    end = 0
    for k in range(n_clusters[0]):
        noise = noise_precision[k % len(noise_precision)]
        whitening = whitened[k, : n_factors[k % len(n_factors)]]
        end += sizes[k]
        for first in range(end - sizes[k], end, _BLOCK):
            rows = order[first : min(first + _BLOCK, end)]
            distances = _distances(data, rows, means[k], noise, whitening)
            for b in range(len(rows)):
                rates[rows[b]] = 0.5 * (degrees + distances[b])
    shape = 0.5 * (degrees + data.shape[1])
    for i in range(len(labels)):
        row_weights[i] = rng.standard_gamma(shape) / rates[i]
