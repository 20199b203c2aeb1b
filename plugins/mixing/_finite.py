"""G components with symmetric Dirichlet weights."""

import math

import numpy as np

from factormix.core import Array, kernel
from factormix.core.random import dirichlet_weights

SLICE_CEILING = 0.05
"""A slice level is min(weight, this), as in Ge, Chen, Wan and Ghahramani (2015): every row weighs
all large components, and a light one is weighed only by a share of rows in line with its weight."""


@kernel
def offer_components(
    rng: np.random.Generator,
    sizes: Array,
    n_clusters: int,
    components: int,
    alpha: float,
    log_weights: Array,
    levels: Array,
) -> None:
    dirichlet_weights(rng, sizes, n_clusters, components, alpha, log_weights)
    for k in range(components):
        levels[k] = min(math.exp(log_weights[k]), SLICE_CEILING)


@kernel
def log_finite_partition(sizes: Array, components: int, alpha: float) -> float:
    if len(sizes) > components:
        return -math.inf
    total, rows = 0.0, 0
    for k in range(len(sizes)):
        total += math.log(components - k) + math.lgamma(sizes[k] + alpha) - math.lgamma(alpha)
        rows += sizes[k]
    return total + math.lgamma(components * alpha) - math.lgamma(components * alpha + rows)


def finite_urn(components: int, alpha: float, most: int) -> tuple[float, Array]:
    log_open = np.full(most, -np.inf)
    log_open[:components] = np.log(alpha * np.arange(components, 0, -1))[:most]
    return -alpha, log_open
