"""Slice sampling of one number, by stepping out and shrinking (Neal 2003, figures 3 and 5)."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import register_jitable

_MOST_STEPS = 50


# Inlined, since a kernel that hands a function to another cannot be cached.
@register_jitable(inline="always")
def slice_draw(
    rng: np.random.Generator,
    log_density: Callable[[float, Any], float],
    x: float,
    width: float,
    given: Any,
) -> float:
    """A move from ``x`` that leaves the density exp(log_density(x, given)) invariant.

    ``given`` is whatever else the density needs, such as a tuple of arrays. ``width`` is a guess
    at its spread, which must not depend on ``x``. Outside its support, return minus infinity.
    """
    level = log_density(x, given) - rng.standard_exponential()
    low = x - width * rng.random()
    high = low + width
    steps_down = int(_MOST_STEPS * rng.random())
    steps_up = _MOST_STEPS - 1 - steps_down
    while steps_down > 0 and log_density(low, given) > level:
        low -= width
        steps_down -= 1
    while steps_up > 0 and log_density(high, given) > level:
        high += width
        steps_up -= 1
    new = low + (high - low) * rng.random()
    while new != x and not log_density(new, given) > level:
        if new < x:
            low = new
        else:
            high = new
        new = low + (high - low) * rng.random()
    return new
