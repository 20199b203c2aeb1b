"""The probability that a row's working cells lie in their intervals, under one cluster.

Exact cells are conditioned on in closed form. The scores are then integrated out of the other
cells' probabilities by expectation propagation (Minka 2001), which is exact with no factors or one
such cell. A t cluster's row weight is integrated out by quadrature.
"""

import math

import numpy as np

from ._draws import Snapshot
from ._kernel import Array, kernel

_PASSES = 3
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)


@kernel
def interval_moments(low: float, high: float) -> tuple[float, float, float]:
    """Of a standard normal within limits: its log probability, its mean, and 1 - its variance."""
    sign = 1.0 if -low <= high else -1.0
    near, far = max(max(low, -high), -40.0), min(max(high, -low), max(low, -high, 0.0) + 40.0)
    if far - near < 1e-6:
        return math.log(far - near) - 0.5 * near * near - _LOG_ROOT_2PI, sign * near, 1.0
    if near > 30.0:
        inside = -math.expm1(-near * (far - near))
        return math.log(inside / near) - 0.5 * near * near - _LOG_ROOT_2PI, sign * near, 1.0
    mass = 0.5 * (math.erfc(near * 0.5**0.5) - math.erfc(far * 0.5**0.5))
    first = math.exp(-0.5 * near * near - _LOG_ROOT_2PI) / mass
    second = math.exp(-0.5 * far * far - _LOG_ROOT_2PI) / mass
    mean = first - second
    return math.log(mass), sign * mean, min(max(mean * mean - near * first + far * second, 0), 1)


@kernel
def interval_means(low: Array, high: Array) -> Array:
    """The mean of a standard normal within each interval."""
    out = np.empty(len(low))
    for c in range(len(low)):
        out[c] = low[c] if low[c] == high[c] else interval_moments(low[c], high[c])[1]
    return out


@kernel
def _marginal(loading: Array, mean: Array, covariance: Array, along: Array) -> tuple[float, float]:
    """The mean and variance of loading' scores, with covariance loading left in ``along``."""
    centre, variance = 0.0, 0.0
    for h in range(len(mean)):
        total = 0.0
        for g in range(len(mean)):
            total += covariance[h, g] * loading[g]
        along[h] = total
    for h in range(len(mean)):
        centre, variance = centre + loading[h] * mean[h], variance + loading[h] * along[h]
    return centre, max(variance, 0.0)


@kernel
def _shift(along: Array, step: float, shrink: float, mean: Array, covariance: Array) -> None:
    for h in range(len(mean)):
        mean[h] += step * along[h]
        for g in range(len(mean)):
            covariance[h, g] -= shrink * along[h] * along[g]


@kernel
def _log_tilt(centre: float, variance: float, precision: float, pull: float) -> float:
    """log E exp(pull u - precision u^2 / 2), for a normal u."""
    growth = 1.0 + variance * precision
    exponent = variance * pull * pull + 2.0 * centre * pull - precision * centre * centre
    return 0.5 * (exponent / growth - math.log(growth))


@kernel
def _propagate(
    loadings: Array, noise: Array, low: Array, high: Array, mean: Array, covariance: Array
) -> float:
    """The log probability of the intervals, for scores with this mean and covariance."""
    sites, along, total = np.zeros((len(low), 3)), np.empty(len(mean)), 0.0
    for _ in range(_PASSES if len(mean) else 1):
        for j in range(len(low)):
            if low[j] == high[j] or not (low[j] > -math.inf or high[j] < math.inf):
                continue
            centre, variance = _marginal(loadings[j], mean, covariance, along)
            left = max(1.0 - variance * sites[j, 0], 1e-12)
            middle, spread = (centre - variance * sites[j, 1]) / left, variance / left
            root = math.sqrt(spread + noise[j])
            log_mass, slope, bend = interval_moments(
                (low[j] - middle) / root, (high[j] - middle) / root
            )
            slope, bend = slope / root, bend / (root * root)
            precision = bend / (1.0 - bend * spread)
            pull = (slope + middle * bend) / (1.0 - bend * spread)
            more, harder = precision - sites[j, 0], pull - sites[j, 1]
            constant = log_mass - _log_tilt(middle, spread, precision, pull)
            total += _log_tilt(centre, variance, more, harder) + constant - sites[j, 2]
            growth = 1.0 + variance * more
            _shift(along, (harder - more * centre) / growth, more / growth, mean, covariance)
            sites[j, 0], sites[j, 1], sites[j, 2] = precision, pull, constant
    return total


@kernel
def _log_row(loadings: Array, noise: Array, degrees: float, low: Array, high: Array) -> float:
    """``loadings`` is (columns, factors), and the limits are measured from the cluster's mean."""
    q = loadings.shape[1]
    mean, covariance, along = np.zeros(q), np.zeros((q, q)), np.empty(q)
    for h in range(q):
        covariance[h, h] = 1.0
    count, distance, log_det = 0, 0.0, 0.0
    for j in range(len(low)):
        if low[j] == high[j]:
            centre, variance = _marginal(loadings[j], mean, covariance, along)
            gap, variance = low[j] - centre, variance + noise[j]
            count, distance = count + 1, distance + gap * gap / variance
            log_det += math.log(variance)
            _shift(along, gap / variance, 1.0 / variance, mean, covariance)
    if degrees == math.inf:
        exact = -count * _LOG_ROOT_2PI - 0.5 * (log_det + distance)
        return exact + _propagate(loadings, noise, low, high, mean, covariance)
    shape, top, mass = 0.5 * (degrees + count), -math.inf, 0.0
    exact = math.lgamma(shape) - math.lgamma(0.5 * degrees) - 0.5 * log_det
    exact -= 0.5 * count * math.log(degrees * math.pi) + shape * math.log1p(distance / degrees)
    for node in range(len(_NODES)):  # The weight's cube root is nearly normal.
        root = max(1.0 - 1.0 / (9.0 * shape) + _NODES[node] / (3.0 * math.sqrt(shape)), 0.05)
        weight = root**3 * shape / (0.5 * (degrees + distance))
        term = _propagate(loadings, noise / weight, low, high, mean.copy(), covariance / weight)
        term += math.log(_NODE_WEIGHTS[node]) - _LOG_ROOT_2PI
        mass, top = mass * math.exp(min(top - term, 0.0)), max(top, term)
        mass += math.exp(term - top)
    return exact + top + math.log(mass)


@kernel
def _log_rows(loadings: Array, noise: Array, degrees: float, low: Array, high: Array) -> Array:
    out = np.empty(len(low))
    for i in range(len(low)):
        out[i] = _log_row(loadings, noise, degrees, low[i], high[i])
    return out


def log_probabilities(snapshot: Snapshot, low: Array, high: Array) -> Array:
    """(rows, K): densities of the exact cells, times probabilities of the others' intervals."""
    out = np.empty((len(low), len(snapshot.weights)))
    for k, mean in enumerate(snapshot.means if len(low) else ()):
        loadings, noise = (
            np.array(snapshot.cluster_loadings(k).T, order="C"),
            snapshot.cluster_noise(k),
        )
        limits = (np.ascontiguousarray(side - mean) for side in (low, high))
        out[:, k] = _log_rows(loadings, noise.copy(), snapshot.degrees, *limits)
    return out
