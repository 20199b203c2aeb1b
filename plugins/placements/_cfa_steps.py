"""The conditionals of a confirmatory factor mixture that `mfa` has no step for.

``scores`` are measured from their cluster's factor means, and ``means`` are the clusters' means of
the columns. So the scores' statistics, the noise and the working cells are as under `mfa`.
"""

import numpy as np

from factormix.core import Array, State
from factormix.core.labels import draw_labels
from factormix.core.partitions import group_sums

from ._mfa_labels import fit_offered


def by_cluster(values: Array, count: int) -> Array:
    """(count, ...): each cluster's own, or the one that all share."""
    return values[np.arange(count) % len(values)]


def transposed(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def patterned(state: State, count: int) -> Array:
    """(count, factors, columns): the clusters' loadings, with the fixed ones in their places."""
    loadings = by_cluster(state.loadings, count)
    return np.where(state.free_loadings, loadings, state.fixed_loadings)[:, : state.n_factors[0]]


def factor_precisions(state: State, count: int) -> Array:
    """(count, factors, factors)."""
    q = state.n_factors[0]
    return by_cluster(state.latent_precisions, count)[:, :q, :q]


def implied_means(state: State, count: int) -> Array:
    """(count, columns), where the clusters differ in their factors' means."""
    (loadings,) = patterned(state, 1)
    return state.intercepts + state.latent_means[:count, : len(loadings)] @ loadings


def _draw_normals(rng: np.random.Generator, precisions: Array, pulls: Array) -> Array:
    """(any, size) draws from N(P^-1 b, P^-1), for stacks of P and b."""
    roots = np.linalg.cholesky(precisions)
    deviates = rng.standard_normal((*pulls.shape, 1))
    whitened = np.linalg.solve(roots, pulls[..., None]) + deviates
    return np.linalg.solve(transposed(roots), whitened)[..., 0]


def _draw_wishart(rng: np.random.Generator, degrees: float, inverse_scale: Array) -> Array:
    """By Bartlett's decomposition."""
    q = len(inverse_scale)
    triangle = np.zeros((q, q))
    for h in range(q):
        triangle[h, :h] = rng.standard_normal(h)
        triangle[h, h] = np.sqrt(2 * rng.standard_gamma((degrees - h) / 2))
    root = np.linalg.solve(np.linalg.cholesky(inverse_scale).T, triangle)
    return root @ root.T


def _log_dets(roots: Array) -> Array:
    return 2 * np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)


def _weighted_sums(state: State, values: Array) -> Array:
    """(clusters, any): of (rows, any) values, each row counted by its weight."""
    return group_sums(values * state.row_weights[:, None], state.labels)


def whiten(state: State, factor_means: bool) -> None:
    """What scores and labels need of each offered component.

    With factor precisions P = T T', ``score_roots`` are R, where R R' = P + L Psi^-1 L'; and
    ``cluster_loadings`` are T^-1 L, which go with standard normal scores.
    """
    count, q = state.n_offered[0], state.n_factors[0]
    loadings = patterned(state, count)
    precisions = factor_precisions(state, count)
    noise = by_cluster(state.noise_precision, count)
    weighted = loadings * noise[:, None]
    prior_roots = np.linalg.cholesky(precisions)
    roots = np.linalg.cholesky(precisions + weighted @ transposed(loadings))
    state.pattern_loadings[:count, :q] = loadings[: len(state.pattern_loadings)]
    state.cluster_factors[:] = q
    state.cluster_loadings[:count, :q] = np.linalg.solve(prior_roots, loadings)
    state.score_roots[:count, :q, :q] = roots
    state.whitened[:count, :q] = np.linalg.solve(roots, weighted)
    state.log_dets[:count] = _log_dets(roots) - _log_dets(prior_roots) - np.log(noise).sum(axis=1)
    if factor_means:
        state.means[:count] = implied_means(state, count)


def update_factor_means(state: State, factor_mean_precision: float) -> None:
    """With the scores integrated out. L Sigma^-1 is P R'^-1 W, for the ``whitened`` W."""
    count, q = state.n_clusters[0], state.n_factors[0]
    totals = np.bincount(state.labels, state.row_weights)
    gaps = _weighted_sums(state, state.data) - totals[:, None] * state.intercepts
    roots = state.score_roots[:count, :q, :q]
    slopes = np.linalg.solve(transposed(roots), state.whitened[:count, :q])
    weighted = factor_precisions(state, count) @ slopes
    information = totals[:, None, None] * weighted @ transposed(patterned(state, count))
    precisions = information + factor_mean_precision * np.eye(q)
    pulls = np.einsum("khj,kj->kh", weighted, gaps)
    state.latent_means[:count, :q] = _draw_normals(state.rng, precisions, pulls)
    state.means[:count] = implied_means(state, count)


def update_factor_precisions(state: State, extra_degrees: float, scale: float) -> None:
    count, q = state.n_clusters[0], state.n_factors[0]
    matrices = min(count, len(state.latent_precisions))
    for m in range(matrices):
        sharing = slice(m, count, matrices)
        degrees = q + extra_degrees + state.sizes[sharing].sum()
        scatter = scale * np.eye(q) + state.score_gram[sharing, :q, :q].sum(axis=0)
        state.latent_precisions[m, :q, :q] = _draw_wishart(state.rng, degrees, scatter)


def _draw_coefficients(
    rng: np.random.Generator,
    statistics: tuple[Array, Array, Array],
    precision: Array,
    is_free: Array,
    fixed: Array,
) -> Array:
    """(terms, columns): each column's regression on its free terms, given the fixed ones.

    ``statistics`` are the clusters' (K, terms, terms) grams, (K, terms, columns) cross products
    and (K, columns) noise precisions. An entry that is not free is drawn from its prior.
    """
    grams, crosses, noise = statistics
    is_drawn = np.isfinite(precision).T
    is_informed = is_free.T & is_drawn
    systems = np.einsum("kj,khg->jhg", noise, grams)
    pulls = np.einsum("kj,khj->jh", noise, crosses) - np.einsum("jhg,gj->jh", systems, fixed)
    systems *= is_informed[:, :, None] & is_informed[:, None]
    systems += np.where(is_drawn, precision.T, 1)[:, None] * np.eye(len(precision))
    return (_draw_normals(rng, systems, pulls * is_informed) * is_drawn).T


def update_free_loadings(state: State) -> None:
    count, q, matrices = state.n_clusters[0], state.n_factors[0], state.live[1]
    noise = by_cluster(state.noise_precision, count)
    pattern = state.free_loadings[:q], state.fixed_loadings[:q]
    for m in range(matrices):
        sharing = slice(m, count, matrices)
        grams, crosses = state.score_gram[sharing, :q, :q], state.score_cross[sharing, :q]
        statistics = grams, crosses, noise[sharing]
        precision = state.precision[m, :q]
        state.loadings[m, :q] = _draw_coefficients(state.rng, statistics, precision, *pattern)
    state.pattern_loadings[:matrices, :q] = patterned(state, matrices)


def update_loadings_and_intercepts(state: State, mean_precision: float) -> None:
    """Together, as a regression on the whole scores and a constant.

    The factor means can trade a shift with the intercepts, so apart these would hold each other.
    """
    count, q, p = state.n_clusters[0], state.n_factors[0], len(state.intercepts)
    scores = state.latent_means[state.labels, :q] + state.scores[:, :q]
    terms = np.column_stack([scores, np.ones(len(scores))])
    grams = np.empty((count, q + 1, q + 1))
    crosses = np.empty((count, q + 1, p))
    for k in range(count):
        weighted = terms.T * (state.row_weights * (state.labels == k))
        grams[k] = weighted @ terms
        crosses[k] = weighted @ state.data
    coefficients = _draw_coefficients(
        state.rng,
        (grams, crosses, by_cluster(state.noise_precision, count)),
        np.vstack([state.precision[0, :q], np.full(p, mean_precision)]),
        np.vstack([state.free_loadings[:q], np.ones(p, bool)]),
        np.vstack([state.fixed_loadings[:q], np.zeros(p)]),
    )
    state.loadings[0, :q] = coefficients[:q]
    state.intercepts[:] = coefficients[q]
    state.pattern_loadings[:1, :q] = patterned(state, 1)
    state.means[:count] = implied_means(state, count)


def draw_factor_precisions(
    state: State, components: range, extra_degrees: float, scale: float
) -> None:
    """From the prior, for those of the components that have their own."""
    q = state.n_factors[0]
    for k in range(components.start, min(components.stop, len(state.latent_precisions))):
        drawn = _draw_wishart(state.rng, q + extra_degrees, scale * np.eye(q))
        state.latent_precisions[k, :q, :q] = drawn


def draw_factor_means(state: State, components: range, factor_mean_precision: float) -> None:
    """From the prior."""
    deviates = state.rng.standard_normal((len(components), state.n_factors[0]))
    state.latent_means[components, : state.n_factors[0]] = deviates / factor_mean_precision**0.5


def fresh_factor_precisions(state: State, extra_degrees: float, scale: float) -> None:
    empty = range(state.n_clusters[0], state.n_offered[0])
    draw_factor_precisions(state, empty, extra_degrees, scale)


def fresh_factor_means(state: State, factor_mean_precision: float) -> None:
    draw_factor_means(state, range(state.n_clusters[0], state.n_offered[0]), factor_mean_precision)


FIT_READS = (
    "data",
    "n_offered",
    "cluster_factors",
    "means",
    "noise_precision",
    "whitened",
    "log_dets",
    "tail_degrees",
)


def update_labels(state: State) -> None:
    if state.n_offered[0] == 1 and not state.recording[0]:
        return
    fits = np.empty((len(state.labels), state.n_offered[0]))
    arguments = [*(state[name] for name in FIT_READS), fits]
    fit_offered(*arguments)
    draw_labels(state, fits)
