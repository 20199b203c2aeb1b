"""PG(1, tilt) draws, by Devroye's alternating series (Polson, Scott and Windle 2013, section 4).

A draw is J / 4, where J has the Jacobi law tilted by z = |tilt| / 2. The proposal for J is inverse
Gaussian below a joint, and exponential above it.
"""

import math

import numpy as np

from ._kernel import kernel

_JOINT = 0.64
_FAR_TILT = 12.0  # Beyond this z, the exponential piece has under 1e-16 of the proposal's mass.


@kernel
def _normal_below(x: float) -> float:
    return 0.5 * math.erfc(-x / math.sqrt(2.0))


@kernel
def _share_above(z: float, rate: float) -> float:
    """The proposal's mass above the joint."""
    if z > _FAR_TILT:
        return 0.0
    root = math.sqrt(_JOINT)
    above = 0.5 * math.pi * math.exp(-rate * _JOINT) / rate
    below = math.exp(-z) * _normal_below((_JOINT * z - 1.0) / root)
    below += math.exp(z) * _normal_below(-(_JOINT * z + 1.0) / root)
    return above / (above + 2.0 * below)


@kernel
def _draw_below(rng: np.random.Generator, z: float) -> float:
    """IG(1 / z, 1), given that it is below the joint."""
    while z * _JOINT >= 1.0:
        x = rng.wald(1.0 / z, 1.0)
        if x < _JOINT:
            return x
    while True:  # The mean is above the joint, so tilt the law that has z = 0.
        jump = rng.standard_exponential()
        if jump * jump * _JOINT <= 2.0 * rng.standard_exponential():
            x = _JOINT / (1.0 + _JOINT * jump) ** 2
            if rng.standard_exponential() >= 0.5 * z * z * x:
                return x


@kernel
def _relative_term(n: int, x: float) -> float:
    """The series's term n at x, over its term 0."""
    decay = 0.5 * math.pi**2 * x if x > _JOINT else 2.0 / x
    return (2 * n + 1) * math.exp(-n * (n + 1) * decay)


@kernel
def polya_gamma(rng: np.random.Generator, tilt: float) -> float:
    """A PG(1, tilt) draw. The sum of b of them is PG(b, tilt)."""
    z = 0.5 * abs(tilt)
    rate = 0.125 * math.pi**2 + 0.5 * z * z
    share_above = _share_above(z, rate)
    while True:
        if rng.random() < share_above:
            x = _JOINT + rng.standard_exponential() / rate
        else:
            x = _draw_below(rng, z)
        height = rng.random()
        bound = 1.0
        n = 0
        while height <= bound:
            bound -= _relative_term(n + 1, x)
            if height <= bound:
                return 0.25 * x
            bound += _relative_term(n + 2, x)
            n += 2
