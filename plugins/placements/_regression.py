"""Loadings and noise given the scores: a Gaussian regression for each column.

The steps see only sufficient statistics of groups of rows. With residuals r (a row less its
group's mean), scores eta and row weights u:

    score_gram[k] = sum u eta eta',   score_cross[k] = sum u eta r',   squares[k] = sum u r^2
"""

import math

import numpy as np

from factormix.core import Array, Rngs, kernel
from factormix.core.random import fill_normal

_WIDTH = 112  # Not a power of two, whose rows would collide in the cache.


@kernel
def _solve_columns(systems: Array, vectors: Array, deviates: Array, q: int, width: int) -> None:
    """Draw from N(A^-1 b, A^-1) for many columns at once, the column index innermost.

    The factor's diagonal holds reciprocals, so that an infinite precision gives exactly 0.
    """
    total = np.empty(width)
    for h in range(q):
        for g in range(h + 1):
            for j in range(width):
                total[j] = systems[h, g, j]
            for i in range(0, g - 3, 4):  # Four terms a pass spare loads and stores.
                for j in range(width):
                    total[j] -= (
                        systems[h, i, j] * systems[g, i, j]
                        + systems[h, i + 1, j] * systems[g, i + 1, j]
                        + systems[h, i + 2, j] * systems[g, i + 2, j]
                        + systems[h, i + 3, j] * systems[g, i + 3, j]
                    )
            for i in range(g - g % 4, g):
                for j in range(width):
                    total[j] -= systems[h, i, j] * systems[g, i, j]
            if g < h:
                for j in range(width):
                    systems[h, g, j] = total[j] * systems[g, g, j]
            else:
                for j in range(width):
                    systems[h, h, j] = 1.0 / math.sqrt(max(total[j], 1e-15 * systems[h, h, j]))
        for g in range(h):
            for j in range(width):
                vectors[h, j] -= systems[h, g, j] * vectors[g, j]
        for j in range(width):
            vectors[h, j] *= systems[h, h, j]
    for h in range(q - 1, -1, -1):
        for g in range(h + 1, q):
            for j in range(width):
                vectors[h, j] -= systems[g, h, j] * vectors[g, j]
        for j in range(width):
            vectors[h, j] = (vectors[h, j] + deviates[h, j]) * systems[h, h, j]


@kernel
def update_loadings(
    rngs: Rngs,
    n_groups: Array,
    live: Array,
    n_factors: Array,
    score_gram: Array,
    score_cross: Array,
    noise_precision: Array,
    precision: Array,
    loadings: Array,
) -> None:
    """A matrix that several groups share pools them, each weighted by its own noise precision."""
    rng = rngs[0]
    most = 0
    for m in range(live[1]):  # An array's own max takes a second to compile.
        most = max(most, n_factors[m])
    p = loadings.shape[2]
    room = min(p, _WIDTH)
    systems = np.empty((most, most, room))
    vectors = np.empty((most, room))
    deviates = np.empty((most, room))
    for m in range(live[1]):
        q = n_factors[m]
        for first in range(0, p, room):
            width = min(room, p - first)
            for h in range(q):
                prior = precision[m, h, first : first + width]
                for g in range(h):
                    for j in range(width):
                        systems[h, g, j] = 0.0
                for j in range(width):
                    systems[h, h, j], vectors[h, j] = prior[j], 0.0
                fill_normal(rng, deviates[h, :width])
            for k in range(m, n_groups[0], live[1]):
                noise = noise_precision[k % len(noise_precision), first : first + width]
                for h in range(q):
                    cross = score_cross[k, h, first : first + width]
                    for j in range(width):
                        vectors[h, j] += cross[j] * noise[j]
                    for g in range(h + 1):
                        entry = score_gram[k, h, g]
                        for j in range(width):
                            systems[h, g, j] += entry * noise[j]
            _solve_columns(systems, vectors, deviates, q, width)
            for h in range(q):
                drawn = loadings[m, h, first : first + width]
                for j in range(width):
                    drawn[j] = vectors[h, j]


@kernel
def draw_noise(
    rng: np.random.Generator, shapes: Array, rates: Array, noise_groups: Array, out: Array
) -> None:
    """One precision for each group of columns. Overwrites ``rates``."""
    for g in range(len(rates)):
        rates[g] = max(rng.standard_gamma(shapes[g]), 1e-100) / rates[g]
    for j in range(len(out)):
        out[j] = rates[noise_groups[j]]


@kernel
def update_noise(
    rngs: Rngs,
    n_groups: Array,
    group_sizes: Array,
    n_factors: Array,
    score_gram: Array,
    score_cross: Array,
    squares: Array,
    loadings: Array,
    shared_noise: bool,
    noise_groups: Array,
    noise_shapes: Array,
    noise_rates: Array,
    noise_precision: Array,
) -> None:
    p = loadings.shape[2]
    n_noises = 1 if shared_noise else n_groups[0]
    shapes = np.empty(len(noise_rates))
    rates = np.empty(len(noise_rates))
    residual = np.empty(p)
    term = np.empty(p)
    for s in range(n_noises):
        for g in range(len(rates)):
            shapes[g], rates[g] = noise_shapes[g], noise_rates[g]
        for k in range(s, n_groups[0], n_noises):
            m = k % len(loadings)
            for j in range(p):
                residual[j] = squares[k, j]
            for h in range(n_factors[m]):
                for j in range(p):
                    term[j] = 0.5 * score_gram[k, h, h] * loadings[m, h, j] - score_cross[k, h, j]
                for g in range(h):
                    entry = score_gram[k, h, g]
                    for j in range(p):
                        term[j] += entry * loadings[m, g, j]
                for j in range(p):
                    residual[j] += 2.0 * term[j] * loadings[m, h, j]
            for j in range(p):
                shapes[noise_groups[j]] += 0.5 * group_sizes[k]
                rates[noise_groups[j]] += 0.5 * max(residual[j], 1e-15 * squares[k, j])
        draw_noise(rngs[0], shapes, rates, noise_groups, noise_precision[s])


@kernel
def follow_columns(
    rngs: Rngs,
    live: Array,
    n_factors: Array,
    column_source: Array,
    precision: Array,
    loadings: Array,
    reshaped: Array,
) -> None:
    """After adaptation: close up the loadings' kept columns, and draw new ones from the prior."""
    rng = rngs[0]
    for m in range(live[1]):
        for h in range(n_factors[m] if reshaped[m] else 0):
            source = column_source[m, h]
            for j in range(loadings.shape[2]):
                if source >= 0:
                    loadings[m, h, j] = loadings[m, source, j]
                else:
                    loadings[m, h, j] = rng.standard_normal() / math.sqrt(precision[m, h, j])
        reshaped[m] = False
