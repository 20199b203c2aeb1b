"""The probability that a row's working cells lie in their intervals, under one cluster.

Exact cells are conditioned on in closed form. The scores are then integrated out of the other
cells' probabilities by expectation propagation (Minka 2001), which is exact with no factors or one
such cell. Where a cell pins the scores sharply, that normal approximation is poor, and importance
sampling from it, at fixed points, corrects the result. A t cluster's row weight is integrated out
by quadrature.
"""

import functools
import math

import numpy as np

from ._draws import Snapshot
from ._kernel import Array, kernel

# Passes of propagation, and (2, nodes) of the quadrature with their weights.
_FINE = 3, np.array(np.polynomial.hermite_e.hermegauss(7))
_ROUGH = 2, np.array(np.polynomial.hermite_e.hermegauss(3))
_GLANCE = 1, np.array(np.polynomial.hermite_e.hermegauss(1))
_FAR = 15.0  # In log density, behind a row's best cluster.
_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
_SHARP = 0.25  # What the other cells leave of a cell's variance from the scores, over its noise.
_POINTS, _POINTS_FOR_ONE_FACTOR = 256, 32
_POINT_DEGREES = 5.0  # The points are Student's t: the scores' posterior can have a long tail.


@kernel
def interval_moments(low: float, high: float) -> tuple[float, float, float]:
    """Of a standard normal within limits: its log probability, its mean, and 1 - its variance."""
    sign = 1.0 if -low <= high else -1.0
    near = max(max(low, -high), -40.0)
    far = min(max(high, -low), max(low, -high, 0.0) + 40.0)
    if far - near < 1e-6:
        return math.log(far - near) - 0.5 * near * near - _LOG_ROOT_2PI, sign * near, 1.0
    if near > 30.0:
        inside = -math.expm1(-near * (far - near))
        return math.log(inside / near) - 0.5 * near * near - _LOG_ROOT_2PI, sign * near, 1.0
    is_open = far >= 40.0  # Nothing lies beyond, and the library is slow to say so.
    mass = 0.5 * (math.erfc(near * 0.5**0.5) - (0.0 if is_open else math.erfc(far * 0.5**0.5)))
    first = math.exp(-0.5 * near * near - _LOG_ROOT_2PI) / mass
    second = 0.0 if is_open else math.exp(-0.5 * far * far - _LOG_ROOT_2PI) / mass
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
def _marginal(
    loadings: Array, j: int, mean: Array, covariance: Array, along: Array
) -> tuple[float, float]:
    """The mean and variance of loadings[j]' scores, with their covariances left in ``along``."""
    centre, variance = 0.0, 0.0
    for h in range(len(mean)):
        total = 0.0
        for g in range(len(mean)):
            total += covariance[h, g] * loadings[j, g]
        along[h] = total
        centre = centre + loadings[j, h] * mean[h]
        variance = variance + loadings[j, h] * total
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
def _is_interval(low: float, high: float) -> bool:
    return low != high and (low > -math.inf or high < math.inf)


@kernel
def _propagate(
    loadings: Array,
    noise: Array,
    low: Array,
    high: Array,
    passes: int,
    mean: Array,
    covariance: Array,
) -> tuple[float, float]:
    """The log probability of the intervals, and the sharpest cell's sharpness.

    The scores' prior mean and covariance become their posterior's.
    """
    sites = np.zeros((len(low), 3))
    along = np.empty(len(mean))
    total = sharpest = 0.0
    for _ in range(passes if len(mean) else 1):
        sharpest = 0.0
        for j in range(len(low)):
            if not _is_interval(low[j], high[j]):
                continue
            centre, variance = _marginal(loadings, j, mean, covariance, along)
            left = max(1.0 - variance * sites[j, 0], 1e-12)
            middle = (centre - variance * sites[j, 1]) / left
            spread = variance / left
            sharpest = max(sharpest, spread / noise[j])
            root = math.sqrt(spread + noise[j])
            log_mass, slope, bend = interval_moments(
                (low[j] - middle) / root, (high[j] - middle) / root
            )
            slope = slope / root
            bend = bend / (root * root)
            precision = bend / (1.0 - bend * spread)
            pull = (slope + middle * bend) / (1.0 - bend * spread)
            more = precision - sites[j, 0]
            harder = pull - sites[j, 1]
            constant = log_mass - _log_tilt(middle, spread, precision, pull)
            total += _log_tilt(centre, variance, more, harder) + constant - sites[j, 2]
            growth = 1.0 + variance * more
            _shift(along, (harder - more * centre) / growth, more / growth, mean, covariance)
            sites[j, 0], sites[j, 1], sites[j, 2] = precision, pull, constant
    return total, sharpest


@kernel
def _lower_root(matrix: Array) -> Array:
    root = np.zeros(matrix.shape)
    for h in range(len(matrix)):
        for g in range(h + 1):
            left = matrix[h, g]
            for i in range(g):
                left -= root[h, i] * root[g, i]
            root[h, g] = math.sqrt(max(left, 1e-30)) if g == h else left / root[g, g]
    return root


@kernel
def _log_mass(low: float, high: float) -> float:
    """As `interval_moments` gives it, but quicker where nothing can underflow."""
    near = max(low, -high)
    far = max(high, -low)
    if near > 30.0 or far - near < 1e-6:
        return interval_moments(low, high)[0]
    beyond = math.erfc(far * 0.5**0.5) if far < math.inf else 0.0
    return math.log(0.5 * (math.erfc(near * 0.5**0.5) - beyond))


@kernel
def _sampled(
    loadings: Array,
    noise: Array,
    low: Array,
    high: Array,
    prior: tuple[Array, Array],
    posterior: tuple[Array, Array],
    points: Array,
) -> float:
    """The log probability of the intervals, by importance sampling from about the posterior.

    A line of ``points`` has standardised scores, and then their log weight.
    """
    q = loadings.shape[1]
    prior_root = _lower_root(prior[1])
    root = _lower_root(posterior[1])
    scores = np.empty(q)
    whitened = np.empty(q)
    top, mass, log_volume = -math.inf, 0.0, 0.0
    for h in range(q):
        log_volume += math.log(root[h, h] / prior_root[h, h])
    for point in points:
        term = point[q]
        for h in range(q):
            scores[h] = posterior[0][h]
            for g in range(h + 1):
                scores[h] += root[h, g] * point[g]
            whitened[h] = scores[h] - prior[0][h]
            for g in range(h):
                whitened[h] -= prior_root[h, g] * whitened[g]
            whitened[h] /= prior_root[h, h]
            term -= 0.5 * whitened[h] ** 2
        for j in range(len(low)):
            if _is_interval(low[j], high[j]):
                centre = 0.0
                spread = math.sqrt(noise[j])
                for h in range(q):
                    centre += loadings[j, h] * scores[h]
                term += _log_mass((low[j] - centre) / spread, (high[j] - centre) / spread)
        mass = mass * math.exp(min(top - term, 0.0))
        top = max(top, term)
        mass += math.exp(term - top)
    return log_volume + top + math.log(mass)


@kernel
def _integrate(
    loadings: Array,
    noise: Array,
    low: Array,
    high: Array,
    prior: tuple[Array, Array],
    passes: int,
    points: Array,
) -> tuple[float, float]:
    """The log probability by propagation, and what sampling at any ``points`` adds to it."""
    posterior = prior[0].copy(), prior[1].copy()
    total, sharpest = _propagate(loadings, noise, low, high, passes, posterior[0], posterior[1])
    count = 0
    for j in range(len(low)):
        count += _is_interval(low[j], high[j])
    if sharpest < _SHARP or count < 2 or not len(points):
        return total, 0.0
    return total, _sampled(loadings, noise, low, high, prior, posterior, points) - total


@kernel
def _log_row(
    loadings: Array,
    noise: Array,
    degrees: float,
    low: Array,
    high: Array,
    effort: tuple[int, Array],
    points: Array,
) -> float:
    """``loadings`` is (columns, factors), and the limits are measured from the cluster's mean."""
    q = loadings.shape[1]
    passes, nodes = effort
    mean = np.zeros(q)
    covariance = np.zeros((q, q))
    along = np.empty(q)
    for h in range(q):
        covariance[h, h] = 1.0
    count, distance, log_det = 0, 0.0, 0.0
    for j in range(len(low)):
        if low[j] == high[j]:
            centre, variance = _marginal(loadings, j, mean, covariance, along)
            gap = low[j] - centre
            variance = variance + noise[j]
            count += 1
            distance = distance + gap * gap / variance
            log_det += math.log(variance)
            _shift(along, gap / variance, 1.0 / variance, mean, covariance)
    if degrees == math.inf:
        exact = -count * _LOG_ROOT_2PI - 0.5 * (log_det + distance)
        term, correction = _integrate(
            loadings, noise, low, high, (mean, covariance), passes, points
        )
        return exact + term + correction
    shape = 0.5 * (degrees + count)
    top = -math.inf
    mass = 0.0
    exact = math.lgamma(shape) - math.lgamma(0.5 * degrees) - 0.5 * log_det
    exact -= 0.5 * count * math.log(degrees * math.pi) + shape * math.log1p(distance / degrees)
    for node in range(nodes.shape[1]):  # The weight's cube root is nearly normal.
        root = max(1.0 - 1.0 / (9.0 * shape) + nodes[0, node] / (3.0 * math.sqrt(shape)), 0.05)
        weight = root**3 * shape / (0.5 * (degrees + distance))
        used = points[: len(points) * (node == nodes.shape[1] // 2)]  # One correction serves all.
        prior = mean, covariance / weight
        term, correction = _integrate(loadings, noise / weight, low, high, prior, passes, used)
        exact += correction
        term += math.log(nodes[1, node]) - _LOG_ROOT_2PI
        mass = mass * math.exp(min(top - term, 0.0))
        top = max(top, term)
        mass += math.exp(term - top)
    return exact + top + math.log(mass)


@kernel
def _log_rows(
    loadings: Array,
    noise: Array,
    degrees: float,
    low: Array,
    high: Array,
    effort: tuple[int, Array],
    points: Array,
) -> Array:
    out = np.empty(len(low))
    for i in range(len(low)):
        out[i] = _log_row(loadings, noise, degrees, low[i], high[i], effort, points)
    return out


@functools.cache
def _points(q: int) -> Array:
    """Evenly spread points, with log weights that integrate exp(-x'x / 2) to just 1."""
    from scipy.special import logsumexp, stdtrit

    if q < 2:
        count = _POINTS_FOR_ONE_FACTOR
        shares = np.tile(np.arange(count)[:, None] + 0.5, q) / count
    else:
        from scipy.stats.qmc import Sobol

        shares = Sobol(q, seed=0).random(_POINTS)
    points = stdtrit(_POINT_DEGREES, shares)
    weights = 0.5 * (_POINT_DEGREES + 1) * np.log1p(points**2 / _POINT_DEGREES).sum(axis=1)
    weights -= logsumexp(weights - 0.5 * np.sum(points**2, axis=1))
    return np.column_stack([points, weights])


def _of_cluster(
    snapshot: Snapshot, k: int, low: Array, high: Array, effort: tuple[int, Array]
) -> Array:
    loadings = np.array(snapshot.cluster_loadings(k).T, order="C")
    noise = snapshot.cluster_noise(k).copy()
    below = np.ascontiguousarray(low - snapshot.means[k])
    above = np.ascontiguousarray(high - snapshot.means[k])
    points = _points(loadings.shape[1]) if effort is _FINE else np.empty((0, 0))
    return _log_rows(loadings, noise, snapshot.degrees, below, above, effort, points)


def log_probabilities(snapshot: Snapshot, low: Array, high: Array, rough: bool) -> Array:
    """(rows, K): densities of the exact cells, times probabilities of the others' intervals.

    If ``rough``, a t cluster that is plainly far from a row is spared the quadrature.
    """
    out = np.zeros((len(low), len(snapshot.weights)))
    clusters = range(out.shape[1] if len(low) else 0)
    if rough and len(clusters) > 2 and math.isfinite(snapshot.degrees):
        out = np.column_stack([_of_cluster(snapshot, k, low, high, _GLANCE) for k in clusters])
    near = ~(out < out.max(axis=1, keepdims=True) - _FAR)
    for k in clusters:
        rows = near[:, k]
        out[rows, k] = _of_cluster(snapshot, k, low[rows], high[rows], _ROUGH if rough else _FINE)
    return out
