"""The conditionals of a growth mixture. `factormix.core.curves` has its likelihood."""

import math

import numpy as np

from factormix.core import Array, Rngs, kernel
from factormix.core.linalg import cholesky, draw_gaussian, solve_upper

DEGREES = 2.0
"""Huang and Wand's nu: each correlation of the departures is then uniform."""


@kernel
def fill_stacks(
    class_curves: Array, visit_effects: Array, curve_places: Array, effect_places: Array, count: int
) -> Array:
    """(count, size): the stacks of the first components."""
    stacks = np.full((count, len(curve_places) + len(effect_places) + 1), -1.0)
    for k in range(count):
        for a in range(len(curve_places)):
            stacks[k, curve_places[a]] = class_curves[k, a]
        for a in range(len(effect_places)):
            stacks[k, effect_places[a]] = visit_effects[a]
    return stacks


@kernel
def pool_information(labels: Array, information: Array, count: int) -> Array:
    """(count, size, size): summed over each class's subjects."""
    size = information.shape[1]
    pooled = np.zeros((count, size, size))
    for i in range(len(labels)):
        for a in range(size):
            for b in range(size):
                pooled[labels[i], a, b] += information[i, a, b]
    return pooled


@kernel
def _conditional(pooled: Array, stacks: Array, places: Array, spread: float) -> tuple[Array, Array]:
    """The precision, and that times the mean, of the entries that these stacks share."""
    count = len(places)
    precision = np.zeros((count, count))
    vector = np.zeros(count)
    for a in range(count):
        precision[a, a] = 1 / spread**2
        for k in range(len(stacks)):
            total = 0.0
            for b in range(stacks.shape[1]):
                total -= pooled[k, places[a], b] * stacks[k, b]
            for b in range(count):
                total += pooled[k, places[a], places[b]] * stacks[k, places[b]]
                precision[a, b] += pooled[k, places[a], places[b]]
            vector[a] += total
    return precision, vector


@kernel
def update_curves(
    rngs: Rngs,
    labels: Array,
    n_clusters: Array,
    information: Array,
    curve_places: Array,
    effect_places: Array,
    curve_spread: float,
    visit_effects: Array,
    class_curves: Array,
) -> None:
    pooled = pool_information(labels, information, n_clusters[0])
    stacks = fill_stacks(class_curves, visit_effects, curve_places, effect_places, n_clusters[0])
    for k in range(n_clusters[0]):
        own = slice(k, k + 1)
        precision, vector = _conditional(pooled[own], stacks[own], curve_places, curve_spread)
        draw_gaussian(rngs[0], precision, vector, len(vector))
        for a in range(len(vector)):
            class_curves[k, a] = vector[a]


@kernel
def update_effects(
    rngs: Rngs,
    labels: Array,
    n_clusters: Array,
    information: Array,
    curve_places: Array,
    effect_places: Array,
    curve_spread: float,
    class_curves: Array,
    visit_effects: Array,
) -> None:
    if not len(visit_effects):
        return
    pooled = pool_information(labels, information, n_clusters[0])
    stacks = fill_stacks(class_curves, visit_effects, curve_places, effect_places, n_clusters[0])
    precision, vector = _conditional(pooled, stacks, effect_places, curve_spread)
    draw_gaussian(rngs[0], precision, vector, len(vector))
    for a in range(len(vector)):
        visit_effects[a] = vector[a]


@kernel
def fresh_curves(
    rngs: Rngs, n_clusters: Array, n_offered: Array, curve_spread: float, class_curves: Array
) -> None:
    for k in range(n_clusters[0], n_offered[0]):
        for a in range(class_curves.shape[1]):
            class_curves[k, a] = curve_spread * rngs[0].standard_normal()


@kernel
def update_departures(
    rngs: Rngs,
    labels: Array,
    n_clusters: Array,
    class_curves: Array,
    visit_effects: Array,
    curve_places: Array,
    effect_places: Array,
    gains: Array,
    gain_roots: Array,
    departure_root: Array,
    departures: Array,
) -> None:
    rng = rngs[0]
    stacks = fill_stacks(class_curves, visit_effects, curve_places, effect_places, n_clusters[0])
    q = departures.shape[1]
    scores = np.empty(q)
    for i in range(len(labels)):
        for h in range(q - 1, -1, -1):
            total = rng.standard_normal()
            for b in range(stacks.shape[1]):
                total -= gains[i, h, b] * stacks[labels[i], b]
            for g in range(h + 1, q):
                total -= gain_roots[i, g, h] * scores[g]
            scores[h] = total / gain_roots[i, h, h]
        for g in range(q):
            total = 0.0
            for h in range(q):
                total += departure_root[g, h] * scores[h]
            departures[i, g] = total


@kernel
def own_stacks(
    labels: Array,
    n_clusters: Array,
    class_curves: Array,
    visit_effects: Array,
    departures: Array,
    curve_places: Array,
    effect_places: Array,
    random_places: Array,
) -> Array:
    """(subjects, size - 1): each one's class's curves with its departures, and the effects."""
    stacks = fill_stacks(class_curves, visit_effects, curve_places, effect_places, n_clusters[0])
    own = np.empty((len(labels), stacks.shape[1] - 1))
    for i in range(len(labels)):
        for a in range(own.shape[1]):
            own[i, a] = stacks[labels[i], a]
        for g in range(len(random_places)):
            own[i, random_places[g]] += departures[i, g]
    return own


@kernel
def residual_squares(visit_sums: Array, own: Array) -> Array:
    """(outcomes,): about the subjects' `own_stacks`."""
    n, n_outcomes, width, _ = visit_sums.shape
    last = width - 1
    squares = np.zeros(n_outcomes)
    for o in range(n_outcomes):
        total = 0.0
        for i in range(n):
            total += visit_sums[i, o, last, last]
            for a in range(last):
                fitted = -2 * visit_sums[i, o, a, last]
                for b in range(last):
                    fitted += visit_sums[i, o, a, b] * own[i, o * last + b]
                total += own[i, o * last + a] * fitted
        squares[o] = max(total, 0.0)
    return squares


@kernel
def update_noise(
    rngs: Rngs,
    visit_sums: Array,
    visit_counts: Array,
    labels: Array,
    n_clusters: Array,
    class_curves: Array,
    visit_effects: Array,
    departures: Array,
    curve_places: Array,
    effect_places: Array,
    random_places: Array,
    noise_shape: float,
    noise_rate: float,
    visit_precisions: Array,
) -> None:
    places = curve_places, effect_places, random_places
    own = own_stacks(labels, n_clusters, class_curves, visit_effects, departures, *places)
    squares = residual_squares(visit_sums, own)
    for o in range(len(squares)):
        shape = noise_shape + visit_counts[:, o].sum() / 2
        visit_precisions[o] = rngs[0].standard_gamma(shape) / (noise_rate + squares[o] / 2)


@kernel
def update_covariance(
    rngs: Rngs, departures: Array, departure_rates: Array, departure_precision: Array
) -> None:
    """A Wishart draw by Bartlett's decomposition. With no departures, it is of the prior."""
    rng = rngs[0]
    n, q = departures.shape
    scatter = np.zeros((q, q))
    for h in range(q):
        for g in range(h + 1):
            total = 2 * DEGREES * departure_rates[h] if g == h else 0.0
            for i in range(n):
                total += departures[i, h] * departures[i, g]
            scatter[h, g] = total
    cholesky(scatter, q)
    factor = np.zeros((q, q))
    for h in range(q):
        factor[h, h] = math.sqrt(2 * rng.standard_gamma((DEGREES + q - 1 + n - h) / 2))
        for g in range(h):
            factor[h, g] = rng.standard_normal()
    solve_upper(scatter, factor, q)
    for h in range(q):
        for g in range(q):
            total = 0.0
            for f in range(q):
                total += factor[h, f] * factor[g, f]
            departure_precision[h, g] = total


@kernel
def update_rates(
    rngs: Rngs, departure_precision: Array, departure_spread: float, departure_rates: Array
) -> None:
    q = len(departure_rates)
    for h in range(q):
        rate = DEGREES * departure_precision[h, h] + 1 / departure_spread**2
        departure_rates[h] = rngs[0].standard_gamma((DEGREES + q) / 2) / rate


@kernel
def set_root(departure_precision: Array, departure_root: Array) -> None:
    q = len(departure_root)
    factor = departure_precision.copy()
    cholesky(factor, q)
    for h in range(q):
        for g in range(q):
            departure_root[h, g] = h == g
    solve_upper(factor, departure_root, q)


@kernel
def impute_occasions(
    rngs: Rngs,
    missing: Array,
    covariates: Array,
    occasion_terms: Array,
    labels: Array,
    class_curves: Array,
    visit_effects: Array,
    departures: Array,
    visit_precisions: Array,
    data: Array,
) -> None:
    """What a visit would have shown. No other step reads these cells."""
    rng = rngs[0]
    n_occasions, n_terms = occasion_terms.shape
    n_random = departures.shape[1] // len(visit_precisions)
    n_covariates = covariates.shape[1]
    spreads = 1 / np.sqrt(visit_precisions)
    for cell in missing:
        i, j = divmod(cell, data.shape[1])
        o, t = divmod(j, n_occasions)
        total = spreads[o] * rng.standard_normal()
        for a in range(n_terms):
            total += occasion_terms[t, a] * class_curves[labels[i], o * n_terms + a]
        for a in range(n_random):
            total += occasion_terms[t, a] * departures[i, o * n_random + a]
        for a in range(n_covariates):
            total += covariates[i, a] * visit_effects[o * n_covariates + a]
        data[i, j] = total
