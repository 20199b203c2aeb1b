"""The steps of `mfa` where a scores part gives each row its own centres c and scales s.

A row's scores then have their own posterior precision, G + diag(1 / s^2) with G = L Psi^-1 L', so
each row needs a small Cholesky factor for each cluster.
"""

import math

import numpy as np

from factormix.core import Array, Partners, Rngs, State, Step, kernel
from factormix.core.labels import draw_labels
from factormix.core.linalg import cholesky, dot, draw_gaussian


@kernel
def _loading_gram(loadings: Array, noise: Array, q: int) -> tuple[Array, Array]:
    """L Psi^-1, and G."""
    weighted = np.empty((q, len(noise)))
    gram = np.empty((q, q))
    for h in range(q):
        for j in range(len(noise)):
            weighted[h, j] = loadings[h, j] * noise[j]
        for g in range(h + 1):
            gram[h, g] = dot(weighted[h], loadings[g])
    return weighted, gram


@kernel
def _row_system(
    residual: Array,
    weighted: Array,
    gram: Array,
    centres: Array,
    scales: Array,
    system: Array,
    vector: Array,
) -> None:
    """The scores' posterior precision, and that times their mean."""
    for h in range(len(gram)):
        for g in range(h + 1):
            system[h, g] = gram[h, g]
        system[h, h] += 1.0 / scales[h] ** 2
        vector[h] = dot(weighted[h], residual) + centres[h] / scales[h] ** 2


@kernel
def update_row_scores(
    rngs: Rngs,
    data: Array,
    labels: Array,
    n_clusters: Array,
    n_factors: Array,
    means: Array,
    loadings: Array,
    noise_precision: Array,
    score_centres: Array,
    score_scales: Array,
    scores: Array,
) -> None:
    rng, most, p = rngs[0], scores.shape[1], data.shape[1]
    system = np.empty((most, most))
    vector = np.empty(most)
    residual = np.empty(p)
    for k in range(n_clusters[0]):
        m = k % len(loadings)
        q = n_factors[m]
        weighted, gram = _loading_gram(loadings[m], noise_precision[k % len(noise_precision)], q)
        for i in range(len(labels)):
            if labels[i] != k:
                continue
            for j in range(p):
                residual[j] = data[i, j] - means[k, j]
            _row_system(residual, weighted, gram, score_centres[i], score_scales[i], system, vector)
            draw_gaussian(rng, system, vector, q)
            for h in range(q, most):
                vector[h] = score_centres[i, h] + score_scales[i, h] * rng.standard_normal()
            for h in range(most):
                scores[i, h] = vector[h]


@kernel
def update_means_given_scores(
    rngs: Rngs,
    data: Array,
    labels: Array,
    sizes: Array,
    n_clusters: Array,
    n_factors: Array,
    loadings: Array,
    noise_precision: Array,
    scores: Array,
    mean_centres: Array,
    mean_precisions: Array,
    means: Array,
) -> None:
    count, p = n_clusters[0], data.shape[1]
    sums = np.zeros((count, p))
    for i in range(len(labels)):
        k = labels[i]
        m = k % len(loadings)
        for j in range(p):
            sums[k, j] += data[i, j]
        for h in range(n_factors[m]):
            for j in range(p):
                sums[k, j] -= scores[i, h] * loadings[m, h, j]
    for k in range(count):
        noise = noise_precision[k % len(noise_precision)]
        for j in range(p):
            precision = sizes[k] * noise[j] + mean_precisions[j]
            pull = noise[j] * sums[k, j] + mean_precisions[j] * mean_centres[j]
            means[k, j] = pull / precision + rngs[0].standard_normal() / math.sqrt(precision)


@kernel
def shift_scores(
    rngs: Rngs,
    labels: Array,
    n_clusters: Array,
    n_factors: Array,
    loadings: Array,
    score_centres: Array,
    score_scales: Array,
    mean_centres: Array,
    mean_precisions: Array,
    scores: Array,
    means: Array,
) -> None:
    """Add t to a cluster's scores and take t L from its mean, which the likelihood cannot see.

    Given the priors of both, t is Gaussian. Without this a mean would creep along its loadings.
    """
    p = means.shape[1]
    for k in range(n_clusters[0]):
        m = k % len(loadings)
        q = n_factors[m]
        weighted, system = _loading_gram(loadings[m], mean_precisions, q)
        shift = np.empty(q)
        for h in range(q):
            shift[h] = dot(weighted[h], means[k]) - dot(weighted[h], mean_centres)
        for i in range(len(labels)):
            for h in range(q if labels[i] == k else 0):
                system[h, h] += 1.0 / score_scales[i, h] ** 2
                shift[h] += (score_centres[i, h] - scores[i, h]) / score_scales[i, h] ** 2
        draw_gaussian(rngs[0], system, shift, q)
        for i in range(len(labels)):
            for h in range(q if labels[i] == k else 0):
                scores[i, h] += shift[h]
        for h in range(q):
            for j in range(p):
                means[k, j] -= shift[h] * loadings[m, h, j]


@kernel
def sum_scores(
    data: Array,
    labels: Array,
    n_clusters: Array,
    n_factors: Array,
    means: Array,
    scores: Array,
    score_gram: Array,
    score_cross: Array,
    squares: Array,
) -> None:
    """The statistics that the loadings and the noise are drawn from."""
    p = data.shape[1]
    residual = np.empty(p)
    for k in range(n_clusters[0]):
        score_gram[k].fill(0.0)
        score_cross[k].fill(0.0)
        squares[k].fill(0.0)
    for i in range(len(labels)):
        k = labels[i]
        for j in range(p):
            residual[j] = data[i, j] - means[k, j]
            squares[k, j] += residual[j] ** 2
        q = n_factors[k % len(n_factors)]
        for h in range(q):
            for g in range(q):
                score_gram[k, h, g] += scores[i, h] * scores[i, g]
            for j in range(p):
                score_cross[k, h, j] += scores[i, h] * residual[j]


@kernel
def fit_rows(
    fits: Array,
    data: Array,
    n_offered: Array,
    n_factors: Array,
    means: Array,
    loadings: Array,
    noise_precision: Array,
    score_centres: Array,
    score_scales: Array,
) -> None:
    """(rows, offered components) log densities, with the scores integrated out."""
    most, p = loadings.shape[1], data.shape[1]
    root = np.empty((most, most))
    vector = np.empty(most)
    residual = np.empty(p)
    for k in range(n_offered[0]):
        m = k % len(loadings)
        q = n_factors[m]
        noise = noise_precision[k % len(noise_precision)]
        weighted, gram = _loading_gram(loadings[m], noise, q)
        constant = 0.0
        for j in range(p):
            constant += math.log(2.0 * math.pi / noise[j])
        for i in range(len(data)):
            for j in range(p):
                residual[j] = data[i, j] - means[k, j]
            total = constant
            for j in range(p):
                total += noise[j] * residual[j] ** 2
            _row_system(residual, weighted, gram, score_centres[i], score_scales[i], root, vector)
            total += cholesky(root, q)
            for h in range(q):
                vector[h] = (vector[h] - dot(root[h, :h], vector)) / root[h, h]
                total += (score_centres[i, h] / score_scales[i, h]) ** 2 - vector[h] ** 2
                total += 2.0 * math.log(score_scales[i, h])
            fits[i, k] = -0.5 * total


def update_row_labels(state: State) -> None:
    fits = np.empty((len(state.labels), state.n_offered[0]))
    state.bound(fit_rows, fits)(fits)
    draw_labels(state, fits)


FITS = Step(fit_rows, "fits", integrates_out="scores")
RELABEL = Step(
    update_row_labels,
    ("labels", "log_likelihood"),
    reads=(*FITS.inputs(), "labels", "slices", "log_weights", "levels"),
    integrates_out="scores",
)


def score_steps(partners: Partners, bind: dict[str, object]) -> list[Step]:
    return [
        Step(update_row_scores, "scores"),
        Step(update_means_given_scores, "means", bind=bind),
        Step(shift_scores, ("scores", "means"), reads=("scores", "means"), bind=bind),
        *partners.scores,
        Step(sum_scores, ("score_gram", "score_cross", "squares")),
    ]
