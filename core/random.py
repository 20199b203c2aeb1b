"""Draws that `numpy.random.Generator` lacks, for kernels and plain Python alike.

The testing kit knows the laws of `accept`, `bernoulli`, `categorical`, `gig`, `slice_draw` and the
two `fill` functions, so it can check a conditional that is built on them.
"""

import math

import numpy as np

from ._kernel import Array, kernel
from ._logarithm import NEGLIGIBLE, take_exps
from ._polya_gamma import polya_gamma
from ._slice import slice_draw

__all__ = [
    "NEGLIGIBLE",
    "accept",
    "bernoulli",
    "categorical",
    "dirichlet_weights",
    "fill_inverse_gaussian",
    "fill_normal",
    "gig",
    "log_gamma",
    "polya_gamma",
    "seat_rows",
    "slice_draw",
]

_LAYERS = 1024  # With so many, one draw in 230 needs more than a comparison.
_BASE_EDGE = 4.038849846109505  # The one at which the top layer has the same area as the others.


def _ziggurat() -> Array:
    """The right edges of layers of equal area under exp(-x^2 / 2), the base first."""
    base_height = math.exp(-0.5 * _BASE_EDGE**2)
    tail = math.sqrt(math.pi / 2) * math.erfc(_BASE_EDGE / math.sqrt(2))
    area = _BASE_EDGE * base_height + tail
    edges = [area / base_height, _BASE_EDGE]
    while len(edges) < _LAYERS:
        height = area / edges[-1] + math.exp(-0.5 * edges[-1] ** 2)
        edges.append(math.sqrt(-2 * math.log(height)))
    return np.array([*edges, 0.0])


_EDGES = _ziggurat()
_HEIGHTS = np.exp(-0.5 * _EDGES**2)
# SplitMix64 (Steele, Lea and Flood 2014): a counter's step, and what scrambles its value.
_STEP = np.uint64(0x9E3779B97F4A7C15)
_FIRST_MIX, _SECOND_MIX = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


@kernel
def fill_normal(rng: np.random.Generator, out: Array) -> None:
    """Fill a vector with standard normals, by the ziggurat of Marsaglia and Tsang (2000).

    A call to the generator costs more than all the rest, so it only seeds a counter here. Of each
    64 bits that the counter gives, the lowest 10 choose a layer and the highest 53 a place in it.
    """
    counter = np.uint64(rng.random() * 2.0**53)
    i = 0
    while i < len(out):
        counter += _STEP
        bits = (counter ^ (counter >> np.uint64(30))) * _FIRST_MIX
        bits = (bits ^ (bits >> np.uint64(27))) * _SECOND_MIX
        bits ^= bits >> np.uint64(31)
        layer = np.uint16(bits % np.uint64(_LAYERS))
        place = (np.int64(bits) >> 11) * 2.0**-52  # From -1 to 1.
        x = place * _EDGES[layer]
        if abs(x) >= _EDGES[layer + 1]:
            if layer == 0:
                beyond = rng.standard_exponential() / _EDGES[1]
                while beyond * beyond > 2.0 * rng.standard_exponential():
                    beyond = rng.standard_exponential() / _EDGES[1]
                x = math.copysign(_EDGES[1] + beyond, x)
            else:
                low = _HEIGHTS[layer]
                high = _HEIGHTS[layer + 1]
                if low + rng.random() * (high - low) > math.exp(-0.5 * x * x):
                    continue
        out[i] = x
        i += 1


@kernel
def accept(rng: np.random.Generator, log_ratio: float, tally: Array) -> bool:
    """The Metropolis-Hastings decision, counted in a `tally`."""
    accepted = math.log(1.0 - rng.random()) < log_ratio
    tally[0] += accepted
    tally[1] += 1
    return accepted


@kernel
def bernoulli(rng: np.random.Generator, log_odds: float) -> bool:
    """True with probability 1 / (1 + exp(-log_odds))."""
    return rng.random() * (1.0 + math.exp(min(-log_odds, 700.0))) < 1.0


@kernel
def categorical(rng: np.random.Generator, log_weights: Array) -> int:
    """An index, with probability proportional to exp(log_weights). Overwrites its argument."""
    best, top = 0, log_weights[0]
    for k in range(1, len(log_weights)):
        best = k if log_weights[k] > top else best
        top = log_weights[k] if log_weights[k] > top else top
    take_exps(log_weights, top)
    total = 0.0
    for k in range(len(log_weights)):
        total += log_weights[k]
        log_weights[k] = total
    target = rng.random() * total
    for k in range(len(log_weights)):
        if target < log_weights[k]:
            return k
    return best


@kernel
def log_gamma(rng: np.random.Generator, shape: float) -> float:
    """The log of a Ga(shape, 1) draw, finite even where the draw itself would underflow."""
    if shape >= 1.0:
        return math.log(rng.standard_gamma(shape))
    return math.log(rng.standard_gamma(shape + 1.0)) - rng.standard_exponential() / shape


@kernel
def dirichlet_weights(
    rng: np.random.Generator,
    sizes: Array,
    n_clusters: int,
    n_components: int,
    alpha: float,
    log_weights: Array,
) -> None:
    """Log weights from Dir(alpha + sizes): the clusters first, then the empty components."""
    top = -math.inf
    for k in range(n_components):
        log_weights[k] = log_gamma(rng, alpha + (sizes[k] if k < n_clusters else 0))
        top = max(top, log_weights[k])
    total = 0.0
    for k in range(n_components):
        total += math.exp(log_weights[k] - top)
    for k in range(n_components):
        log_weights[k] -= top + math.log(total)


@kernel
def seat_rows(rng: np.random.Generator, labels: Array, strength: float, discount: float) -> None:
    """A partition from the Pitman-Yor urn, numbered from 0 with no gaps.

    G components with Dir(alpha) weights are the case strength = G alpha, discount = -alpha.
    """
    sizes = np.zeros(len(labels), np.int64)
    count = 0
    for i in range(len(labels)):
        target = rng.random() * (strength + i)
        chosen = count
        for k in range(count):
            target -= sizes[k] - discount
            if target < 0.0:
                chosen = k
                break
        labels[i] = chosen
        sizes[chosen] += 1
        count = max(count, chosen + 1)


@kernel
def _choose_root(normal: float, uniform: float, mean: float, shape: float) -> float:
    """Michael, Schucany and Haas (1976), written so that a huge mean cancels nothing."""
    half = min(0.5 * normal * normal * (mean / shape), 1e150)
    ratio = 1.0 + half + math.sqrt(half * (half + 2.0))
    return mean * (1.0 / ratio if uniform * (1.0 + ratio) <= ratio else ratio)


@kernel
def fill_inverse_gaussian(
    rng: np.random.Generator, means: Array, shapes: Array, out: Array
) -> None:
    """Fill a vector with inverse Gaussian draws. The arithmetic is kept apart, so it vectorises."""
    uniforms = np.empty(len(out))
    fill_normal(rng, out)
    for i in range(len(out)):
        uniforms[i] = rng.random()
    for i in range(len(out)):
        out[i] = _choose_root(out[i], uniforms[i], means[i], shapes[i])


@kernel
def _gig_log_density(x: float, alpha: float, order: float) -> float:
    return -2.0 * alpha * math.sinh(0.5 * x) ** 2 - order * (math.expm1(x) - x)


@kernel
def gig(rng: np.random.Generator, order: float, a: float, b: float) -> float:
    """A generalised inverse Gaussian draw, with density ~ x^(order-1) exp(-(a x + b / x) / 2).

    Its log is log-concave, so Devroye's (2014) hat of a flat top and two exponential tails
    rejects a bounded share of proposals whatever the parameters.
    """
    omega = math.sqrt(a) * math.sqrt(b)
    lam = abs(order)
    mode = lam + math.hypot(omega, lam)
    alpha = omega * (omega / mode)
    drop = -_gig_log_density(1.0, alpha, lam)
    right = 1.0
    if drop > 2.0:
        right = math.sqrt(2.0 / (alpha + lam))
    elif drop < 0.5:
        right = math.log(4.0 / (alpha + 2.0 * lam))
    drop = -_gig_log_density(-1.0, alpha, lam)
    left = 1.0
    if drop > 2.0:
        left = math.sqrt(4.0 / (alpha * math.cosh(1.0) + lam))
    elif drop < 0.5:
        left = math.log(1.0 + alpha + math.sqrt(1.0 + 2.0 * alpha)) - math.log(alpha + 1e-305)
        if lam * left > 1.0:
            left = 1.0 / lam
    right_tail = 1.0 / (alpha * math.sinh(right) + lam * math.expm1(right))
    left_tail = 1.0 / (alpha * math.sinh(left) - lam * math.expm1(-left))
    high = right + right_tail * _gig_log_density(right, alpha, lam)
    low = -left - left_tail * _gig_log_density(-left, alpha, lam)
    while True:
        x = low + rng.random() * (high - low + right_tail + left_tail)
        below = 0.0 if x <= high else rng.standard_exponential()
        if x > high + right_tail:
            x = low - left_tail * below
        elif x > high:
            x = high + right_tail * below
        if not below + _gig_log_density(x, alpha, lam) < -rng.standard_exponential():
            return mode * math.exp(x) / a if order >= 0.0 else b / (mode * math.exp(x))
