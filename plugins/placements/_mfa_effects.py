"""The steps of a mixture of factor analysers whose clusters have effects of their own.

``data`` are the working cells less the effects of each row's present cluster, so the steps for the
other parameters need know nothing of this. Only the labels weigh a row as each cluster sees it.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from factormix.core import Array, Partners, Rngs, State, Step, kernel
from factormix.core.engine import OFFSETS, follow_step, fresh_step
from factormix.core.labels import draw_labels
from factormix.core.linalg import dot, draw_gaussian, product, product_nt

from ._complexity import Analyser, of_mean
from ._rows import log_normaliser, to_log_density

_BLOCK = 256  # Rows at a time, which then stay in the cache.


@kernel
def _cluster_sums(
    covariates: Array, data: Array, labels: Array, row_weights: Array, count: int
) -> tuple[Array, Array, Array]:
    """Each cluster's mean covariates, and their centred products with themselves and the data."""
    n, width = covariates.shape
    sizes = np.zeros(count)
    centres = np.zeros((count, width))
    grams = np.zeros((count, width, width))
    products = np.zeros((count, width, data.shape[1]))
    for i in range(n):
        sizes[labels[i]] += row_weights[i]
    for i in range(n):
        for a in range(width):
            centres[labels[i], a] += row_weights[i] * covariates[i, a] / sizes[labels[i]]
    for i in range(n):
        k = labels[i]
        for a in range(width):
            weighted = row_weights[i] * (covariates[i, a] - centres[k, a])
            for b in range(width):
                grams[k, a, b] += weighted * (covariates[i, b] - centres[k, b])
            for j in range(data.shape[1]):
                products[k, a, j] += weighted * data[i, j]
    return centres, grams, products


@kernel
def update_departures(
    rngs: Rngs,
    covariates: Array,
    data: Array,
    labels: Array,
    row_weights: Array,
    n_clusters: Array,
    n_factors: Array,
    loadings: Array,
    noise_precision: Array,
    mean_centres: Array,
    mean_precisions: Array,
    departure_precision: Array,
    departures: Array,
    means: Array,
) -> None:
    """One covariate's at a time, with the scores integrated out, as for the means.

    The mean moves too, so that the cluster's average row stays. Otherwise the two would hold each
    other fast in a cluster that has mostly one batch. The rows' slope on the covariate, times the
    root of its sum of squares, is that root times the step, plus L'c + noise for c ~ N(0, I).
    Draw c with the step integrated out, then the step given c.
    """
    rng, p, most = rngs[0], data.shape[1], loadings.shape[1]
    centres, grams, products = _cluster_sums(covariates, data, labels, row_weights, n_clusters[0])
    system = np.empty((most, most))
    score = np.empty(most)
    expected = np.empty(p)
    precision = np.empty(p)
    surprise = np.empty(p)
    weighted = np.empty(p)
    for k in range(n_clusters[0]):
        m = k % len(loadings)
        noise = noise_precision[k % len(noise_precision)]
        q = n_factors[m]
        for a in range(covariates.shape[1]):
            centre, squares = centres[k, a], grams[k, a, a]
            root = math.sqrt(squares)
            for j in range(p):
                precision[j] = departure_precision[a, j] + centre**2 * mean_precisions[j]
                pull = centre * mean_precisions[j] * (means[k, j] - mean_centres[j])
                pull -= departure_precision[a, j] * departures[k, a, j]
                expected[j] = pull / precision[j]
                surprise[j] = products[k, a, j] / max(root, 1e-6) - root * expected[j]
            for h in range(q):
                for j in range(p):
                    weighted[j] = loadings[m, h, j] / (squares / precision[j] + 1.0 / noise[j])
                score[h] = dot(weighted, surprise)
                for g in range(h + 1):
                    system[h, g] = dot(weighted, loadings[m, g]) + (1.0 if g == h else 0.0)
            draw_gaussian(rng, system, score, q)
            for j in range(p):
                for h in range(q):
                    surprise[j] -= loadings[m, h, j] * score[h]
                total = precision[j] + squares * noise[j]
                step = expected[j] + root * noise[j] * surprise[j] / total
                step += rng.standard_normal() / math.sqrt(total)
                departures[k, a, j] += step
                means[k, j] -= centre * step
                for b in range(a + 1, covariates.shape[1]):
                    products[k, b, j] -= grams[k, b, a] * step


@kernel
def fit_with_own_effects(
    covariates: Array,
    data: Array,
    covariate_offsets: Array,
    cluster_effects: Array,
    n_offered: Array,
    n_factors: Array,
    means: Array,
    noise_precision: Array,
    whitened: Array,
    log_dets: Array,
    tail_degrees: Array,
    fits: Array,
) -> None:
    """(rows, offered components) log densities of the working cells."""
    n, p = data.shape
    normaliser = log_normaliser(tail_degrees[0], p)
    for first in range(0, n, _BLOCK):
        width = min(_BLOCK, n - first)
        residuals = np.empty((width, p))
        distances = np.empty(width)
        for k in range(n_offered[0]):
            noise = noise_precision[k % len(noise_precision)]
            q = n_factors[k % len(n_factors)]
            product(covariates[first : first + width], cluster_effects[k], residuals)
            for b in range(width):
                total = 0.0
                for j in range(p):
                    working = data[first + b, j] + covariate_offsets[first + b, j]
                    residuals[b, j] = working - residuals[b, j] - means[k, j]
                    total += noise[j] * residuals[b, j] ** 2
                distances[b] = total
            along = np.empty((q, width))
            product_nt(whitened[k, :q], residuals, along)
            for h in range(q):
                for b in range(width):
                    distances[b] -= along[h, b] ** 2
            to_log_density(distances, normaliser - 0.5 * log_dets[k], tail_degrees[0], p)
            for b in range(width):
                fits[first + b, k] = distances[b]


_FIT_READS = (
    "data",
    OFFSETS,
    "cluster_effects",
    "n_offered",
    "n_factors",
    "means",
    "noise_precision",
    "whitened",
    "log_dets",
    "tail_degrees",
)


def relabel_with_own_effects(state: State, covariates: Array) -> None:
    fits = np.empty((len(covariates), state.n_offered[0]))
    arguments = [covariates, *(state[name] for name in _FIT_READS), fits]
    fit_with_own_effects(*arguments)
    draw_labels(state, fits)


def with_departures(
    steps: Sequence[Step], partners: Partners, bind: Mapping[str, Any]
) -> list[Step]:
    """The placement's sweep, with the departures before it and another way to weigh the rows."""
    problem = partners.context.problem
    bind = {**bind, "covariates": np.array(problem.covariates, float, order="C")}
    place = next(i for i, step in enumerate(steps) if {"fits", "lane_fits"} & set(step.writes))
    closed = 1 + max(i for i, step in enumerate(steps) if "labels" in step.writes)
    left_out = steps[place].integrates_out
    if partners.seating:
        weigh = Step(fit_with_own_effects, "fits", integrates_out=left_out, bind=bind)
    else:
        writes, reads = ("labels", "log_likelihood"), (*_FIT_READS, "slices")
        weigh = Step(
            relabel_with_own_effects, writes, reads=reads, integrates_out=left_out, bind=bind
        )
    moved = ("departures", "means")
    depart = Step(
        update_departures, moved, reads=moved, integrates_out="scores", bind=bind, conditional=False
    )
    follow = follow_step(problem)
    labelling = [fresh_step(), weigh, *steps[place + 1 : closed], follow]
    return [depart, follow, *steps[:place], *labelling, *steps[closed:]]


def of_departures(state: State, partners: Partners, analysers: Sequence[Analyser]) -> float:
    """How far the data have moved them from their prior, in nats; 0 if effects are shared."""
    if not partners.context.effects_by_cluster:
        return 0.0
    total = 0.0
    for k, analyser in enumerate(analysers):
        covariates = partners.context.problem.covariates[state.labels == k]
        for a, squares in enumerate(len(covariates) * covariates.var(axis=0)):
            total += of_mean(
                analyser, squares, state.departures[k, a], state.departure_precision[a]
            )
    return total
