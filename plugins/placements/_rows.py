"""Student-t tails, and what a linear factor model expects of a cell.

row_weights (u) ~ Ga(degrees / 2, degrees / 2) divides a row's whole covariance
degrees (nu) - 3 ~ Ga(2, 0.1), unless it is fixed
"""

import math

import numpy as np

from factormix.core import Array, Rngs, kernel
from factormix.core.linalg import take_logs
from factormix.core.random import accept, gig

FEWEST_DEGREES, DEGREES_SHAPE, DEGREES_RATE = 3.0, 2.0, 0.1


@kernel
def log_normaliser(degrees: float, p: int) -> float:
    """Of a p-variate t with unit scale; a Gaussian if the degrees are infinite."""
    if degrees == math.inf:
        return -0.5 * p * math.log(2.0 * math.pi)
    ratio = math.lgamma(0.5 * (degrees + p)) - math.lgamma(0.5 * degrees)
    return ratio - 0.5 * p * math.log(degrees * math.pi)


@kernel
def to_log_density(distances: Array, constant: float, degrees: float, p: int) -> None:
    """Turn squared Mahalanobis distances into log densities, in place."""
    if degrees == math.inf:
        for i in range(len(distances)):
            distances[i] = constant - 0.5 * distances[i]
    else:
        for i in range(len(distances)):
            distances[i] = 1.0 + max(distances[i], 0.0) * (1.0 / degrees)
        take_logs(distances)
        for i in range(len(distances)):
            distances[i] = constant - 0.5 * (degrees + p) * distances[i]


@kernel
def update_degrees(
    rngs: Rngs, row_weights: Array, tail_degrees: Array, degree_moves: Array
) -> None:
    """A random walk on log(nu - 3). Its steps are short and cost nothing, so it takes several."""
    n = len(row_weights)
    total = 0.0
    for i in range(n):
        total += math.log(row_weights[i]) - row_weights[i]
    for _ in range(1 + min(n // 20, 15)):
        old = tail_degrees[0]
        jump = rngs[0].standard_normal() * min(1.0, 5.0 / math.sqrt(n))
        new = FEWEST_DEGREES + (old - FEWEST_DEGREES) * math.exp(jump)
        log_ratio = DEGREES_SHAPE * jump + (0.5 * total - DEGREES_RATE) * (new - old)
        log_ratio += n * (0.5 * new * math.log(0.5 * new) - math.lgamma(0.5 * new))
        log_ratio -= n * (0.5 * old * math.log(0.5 * old) - math.lgamma(0.5 * old))
        if accept(rngs[0], log_ratio, degree_moves):
            tail_degrees[0] = new


@kernel
def rescale_rows(
    rngs: Rngs,
    n_clusters: Array,
    live: Array,
    n_factors: Array,
    precision: Array,
    tail_degrees: Array,
    noise_groups: Array,
    noise_shapes: Array,
    noise_rates: Array,
    mean_precision: float,
    latent_precisions: Array,
    latent_means: Array,
    row_weights: Array,
    noise_precision: Array,
    loadings: Array,
    scores: Array,
) -> None:
    """Multiply every row weight by c, and undo that in the noise, the loadings and the scores.

    The likelihood cannot see c, and the other steps barely move along it. Its conditional, with
    the Haar measure dc / c (Liu and Sabatti 2000), is generalised inverse Gaussian. Latent means,
    if there are any, shrink with the scores.
    """
    noise = noise_precision[: n_clusters[0]]
    members = np.zeros(len(noise_rates))
    for g in noise_groups:
        members[g] += 1.0
    order = 0.5 * len(row_weights) * tail_degrees[0] - len(noise) * noise_shapes.sum()
    up = tail_degrees[0] * row_weights.sum()
    down = 0.0
    for k in range(min(n_clusters[0], len(latent_means))):
        order -= 0.5 * n_factors[0]
        for h in range(n_factors[0]):
            for g in range(n_factors[0]):
                down += (
                    mean_precision
                    * latent_means[k, h]
                    * latent_precisions[k, h, g]
                    * latent_means[k, g]
                )
    for s in range(len(noise)):
        for j, g in enumerate(noise_groups):
            down += 2.0 * noise_rates[g] * noise[s, j] / members[g]
    for m in range(live[1]):
        for h in range(n_factors[m]):
            for j in range(loadings.shape[2]):
                if precision[m, h, j] < math.inf:
                    order = order + 0.5
                    up = up + precision[m, h, j] * loadings[m, h, j] ** 2
    c = gig(rngs[0], order, up, down)
    _scale(row_weights, c)
    _scale(noise.reshape(noise.size), 1.0 / c)
    _scale(scores.reshape(scores.size), 1.0 / math.sqrt(c))
    _scale(latent_means.reshape(latent_means.size), 1.0 / math.sqrt(c))
    for m in range(live[1]):
        _scale(loadings[m].reshape(loadings[m].size), math.sqrt(c))


@kernel
def _scale(values: Array, factor: float) -> None:
    for i in range(len(values)):
        values[i] *= factor


@kernel
def expect_cells(
    cell_places: Array,
    labels: Array,
    n_factors: Array,
    offsets: Array,
    loadings: Array,
    scores: Array,
    noise_precision: Array,
    row_weights: Array,
    cell_means: Array,
    cell_precisions: Array,
) -> None:
    """A row that has many of the cells is worked out whole, which vectorises."""
    p, first = loadings.shape[2], 0
    expected = np.empty(p)
    while first < len(cell_places):
        i = cell_places[first] // p
        last = min(first + p, len(cell_places))
        k = labels[i]
        while cell_places[last - 1] >= (i + 1) * p:
            last -= 1
        m = k % len(loadings)
        s = k % len(noise_precision)
        whole = 8 * (last - first) > p
        for j in range(p if whole else 0):
            expected[j] = offsets[k, j] if len(offsets) else 0.0
        for h in range(n_factors[m] if whole else 0):
            for j in range(p):
                expected[j] += loadings[m, h, j] * scores[i, h]
        for c in range(first, last):
            at = np.uint64(cell_places[c] - i * p)
            mean = expected[at] if whole else offsets[k, at] if len(offsets) else 0.0
            for h in range(0 if whole else n_factors[m]):
                mean += loadings[m, h, at] * scores[i, h]
            cell_means[c] = mean
            cell_precisions[c] = noise_precision[s, at] * row_weights[i]
        first = last
