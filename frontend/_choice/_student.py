"""A mixture of Student's t in a few dimensions, fitted by EM (Peel and McLachlan 2000).

A component's moments, and a row's distance from it, are both linear in the products of the row's
coordinates and 1. So each takes one matrix product.
"""

import math

import numpy as np

from factormix.core import Array, kernel
from factormix.core.linalg import cholesky, product, solve_lower, take_exps, take_logs, transposed

_ROUNDS_A_TAIL = 5
_DEGREES = (2.5, 3.5, 5.0, 8.0, 14.0, 30.0, 200.0)
_RIDGE = 1e-3  # The coordinates have unit variance.


def monomials_of(points: Array) -> Array:
    """(monomials, rows): the products of coordinates h and g <= h, where the last is 1."""
    with_one = np.vstack([points.T, np.ones(len(points))])
    first, second = np.tril_indices(len(with_one))
    return with_one[first] * with_one[second]


@kernel
def _scatter(moments: Array, width: int) -> tuple[Array, Array]:
    """Each component's mean, and the lower triangle of its sums of squares about that."""
    count = len(moments)
    means = np.empty((count, width))
    scatter = np.zeros((count, width, width))
    linear = width * (width + 1) // 2
    for k in range(count):
        total = moments[k, linear + width]
        for h in range(width):
            means[k, h] = moments[k, linear + h] / total
            for g in range(h + 1):
                raw = moments[k, h * (h + 1) // 2 + g]
                scatter[k, h, g] = raw - total * means[k, h] * means[k, g]
    return means, scatter


@kernel
def _fill_terms(mean: Array, covariance: Array, terms: Array) -> float:
    """What each monomial adds to a squared distance. Returns the covariance's log determinant."""
    width = len(mean)
    log_det = cholesky(covariance, width)
    whitening = np.zeros((width, width + 1))
    for h in range(width):
        whitening[h, h] = 1.0
        whitening[h, width] = -mean[h]
    solve_lower(covariance, whitening, width)
    for h in range(width + 1):
        for g in range(h + 1):
            total = 0.0
            for i in range(width):
                total += whitening[i, h] * whitening[i, g]
            terms[h * (h + 1) // 2 + g] = total if g == h else 2.0 * total
    return log_det


@kernel
def _maximise(moments: Array, sizes: Array, width: int, is_tied: bool) -> tuple[Array, Array]:
    """The components' terms, and their log heights."""
    means, scatter = _scatter(moments, width)
    n = 0.0
    for size in sizes:
        n += size
    terms = np.empty(moments.shape)
    heights = np.empty(len(sizes))
    covariance = np.empty((width, width))
    for k in range(len(sizes)):
        for h in range(width):
            for g in range(h + 1):
                pooled = _RIDGE if g == h else 0.0
                for other in range(len(sizes)):
                    pooled += scatter[other, h, g] / n
                # A cluster's own covariance leans on the pooled one, as if that were a few rows.
                own = (scatter[k, h, g] + (width + 2) * pooled) / (sizes[k] + width + 2)
                covariance[h, g] = pooled if is_tied else own
        log_det = _fill_terms(means[k], covariance, terms[k])
        heights[k] = math.log(sizes[k] / n) - 0.5 * log_det
    return terms, heights


@kernel
def _expect(distances: Array, heights: Array, nu: float, width: int, shares: Array) -> float:
    """Fill the (components, rows) shares. Returns the log likelihood, less a constant."""
    count, n = distances.shape
    half = (nu + width) / 2
    constant = math.lgamma(half) - math.lgamma(nu / 2) + nu / 2 * math.log(nu)
    cells = shares.reshape(count * n)
    for k in range(count):
        for i in range(n):
            shares[k, i] = nu + distances[k, i]
    take_logs(cells)
    tops = np.full(n, -math.inf)
    for k in range(count):
        height = heights[k] + constant
        for i in range(n):
            shares[k, i] = height - half * shares[k, i]
            tops[i] = max(tops[i], shares[k, i])
    for k in range(count):
        for i in range(n):
            shares[k, i] -= tops[i]
    take_exps(cells, 0.0)
    masses = np.zeros(n)
    for k in range(count):
        for i in range(n):
            masses[i] += shares[k, i]
    for k in range(count):
        for i in range(n):
            shares[k, i] /= masses[i]
    take_logs(masses)
    total = 0.0
    for i in range(n):
        total += tops[i] + masses[i]
    return total


@kernel
def _likeliest_degrees(distances: Array, heights: Array, width: int, shares: Array) -> float:
    best, highest = _DEGREES[0], -math.inf
    for degrees in _DEGREES:
        fit = _expect(distances, heights, degrees, width, shares)
        if fit > highest:
            best, highest = degrees, fit
    return best


@kernel
def fitted_likelihood(
    monomials: Array, width: int, shares: Array, is_tied: bool, rounds: int
) -> float:
    """After so many rounds from these (components, rows) shares, which it overwrites.

    If ``is_tied``, the components share one covariance.
    """
    count, n = shares.shape
    by_row = transposed(monomials)
    moments = np.empty((count, len(monomials)))
    sizes = np.empty(count)
    weights = np.empty((count, n))
    distances = np.full((count, n), float(width))
    nu, fit = _DEGREES[-1], -math.inf
    for round_ in range(rounds):
        for k in range(count):
            size = 1e-9
            for i in range(n):
                size += shares[k, i]
            sizes[k] = size
            for i in range(n):
                weights[k, i] = shares[k, i] * (nu + width) / (nu + distances[k, i]) + 1e-12
        product(weights, by_row, moments)
        terms, heights = _maximise(moments, sizes, width, is_tied)
        product(terms, monomials, distances)
        if round_ % _ROUNDS_A_TAIL == 0:
            nu = _likeliest_degrees(distances, heights, width, shares)
        fit = _expect(distances, heights, nu, width, shares)
    return fit
