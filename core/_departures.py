"""Effects that differ by cluster: each cluster's departure from the shared ones.

    working[i] | labels[i] = k  =  data[i] + covariates[i] cluster_effects[k]
    cluster_effects[k]          =  effects + departures[k]
    departures[k, a, j] (D)     ~  N(0, 1 / departure_precision[a, j])
    departure_precision[a, j]   ~  Ga(1/2, departure_scale[a])
    departure_scale[a]          ~  Ga(3, 3 / USUAL_SCALE), for covariates and columns of variance 1

So a covariate that acts alike in all clusters has its departures shrunk away, and one that does
not may still do so in most columns: a departure has Cauchy tails, so a large one is hardly shrunk.
The placement draws the departures and the labels.
"""

import math

import numpy as np

from ._draws import Snapshot
from ._effects import EFFECTS, OFFSETS, shared_precision
from ._kernel import Array, Rngs, kernel
from ._problem import Problem
from ._state import State, Variable
from ._steps import Step

CLUSTER_EFFECTS = "cluster_effects"
USUAL_SCALE = 0.1
_SCALE_SHAPE = 3.0  # With less, a few unaffected columns would shrink the others' departures too.
_OWNER = "adjust"


def effects_by_component(snapshot: Snapshot) -> Array:
    """(K, covariates, columns), whether or not the components share them."""
    count, width = snapshot.means.shape
    shared = snapshot.kept.get(EFFECTS, np.empty((0, width)))
    effects = snapshot.cluster_kept.get(CLUSTER_EFFECTS, shared)
    return np.broadcast_to(effects, (count, *effects.shape[-2:]))


def average_effects(snapshot: Snapshot) -> Array:
    """(covariates, columns): over the components, by their weights."""
    if CLUSTER_EFFECTS not in snapshot.cluster_kept:
        return effects_by_component(snapshot)[0]
    return np.tensordot(
        snapshot.weights / snapshot.weights.sum(), effects_by_component(snapshot), 1
    )


def row_offsets(snapshot: Snapshot, covariates: Array, components: Array) -> Array:
    """(rows, columns): what the covariates add to rows that are in these components."""
    effects = effects_by_component(snapshot)
    if CLUSTER_EFFECTS not in snapshot.cluster_kept:
        return covariates @ effects[0]
    offsets = np.empty((len(covariates), effects.shape[2]))
    for k in np.unique(components):
        offsets[components == k] = covariates[components == k] @ effects[k]
    return offsets


@kernel
def follow_effects(
    covariates: Array,
    labels: Array,
    n_clusters: Array,
    covariate_effects: Array,
    departures: Array,
    cluster_effects: Array,
    covariate_offsets: Array,
    data: Array,
) -> None:
    """Once effects or labels have moved, take off each row's own. The working cells stay."""
    count, p = covariate_effects.shape
    for k in range(n_clusters[0]):
        for a in range(count):
            for j in range(p):
                cluster_effects[k, a, j] = covariate_effects[a, j] + departures[k, a, j]
    for i in range(len(labels)):
        effects = cluster_effects[labels[i]]
        for j in range(p):
            data[i, j] += covariate_offsets[i, j]
            covariate_offsets[i, j] = 0.0
        for a in range(count):
            for j in range(p):
                covariate_offsets[i, j] += covariates[i, a] * effects[a, j]
        for j in range(p):
            data[i, j] -= covariate_offsets[i, j]


@kernel
def recentre_effects(
    rngs: Rngs,
    n_clusters: Array,
    effect_precision: float,
    departure_precision: Array,
    covariate_effects: Array,
    departures: Array,
) -> None:
    """The shared effects given the clusters' own, which stay (Yu and Meng 2011)."""
    count = n_clusters[0]
    for a in range(departures.shape[1]):
        for j in range(departures.shape[2]):
            pull = -effect_precision * covariate_effects[a, j]
            for k in range(count):
                pull += departure_precision[a, j] * departures[k, a, j]
            precision = effect_precision + count * departure_precision[a, j]
            step = pull / precision + rngs[0].standard_normal() / math.sqrt(precision)
            covariate_effects[a, j] += step
            for k in range(count):
                departures[k, a, j] -= step


@kernel
def update_departure_prior(
    rngs: Rngs,
    n_clusters: Array,
    scale_rate: float,
    departures: Array,
    departure_precision: Array,
    departure_scale: Array,
) -> None:
    rng, count, p = rngs[0], n_clusters[0], departures.shape[2]
    for a in range(len(departure_scale)):
        total = 0.0
        for j in range(p):
            rate = departure_scale[a]
            for k in range(count):
                rate += 0.5 * departures[k, a, j] ** 2
            departure_precision[a, j] = rng.standard_gamma(0.5 + 0.5 * count) / rate
            total += departure_precision[a, j]
        departure_scale[a] = rng.standard_gamma(_SCALE_SHAPE + 0.5 * p) / (scale_rate + total)


@kernel
def fresh_departures(
    rngs: Rngs,
    n_clusters: Array,
    n_offered: Array,
    covariate_effects: Array,
    departure_precision: Array,
    departures: Array,
    cluster_effects: Array,
) -> None:
    """Of the admitted empty components, from the prior."""
    for k in range(n_clusters[0], n_offered[0]):
        for a in range(departures.shape[1]):
            for j in range(departures.shape[2]):
                drawn = rngs[0].standard_normal() / math.sqrt(departure_precision[a, j])
                departures[k, a, j] = drawn
                cluster_effects[k, a, j] = covariate_effects[a, j] + drawn


def _scale_rate(problem: Problem) -> float:
    return _SCALE_SHAPE / (USUAL_SCALE * problem.typical_variance)


def variables(problem: Problem) -> list[Variable]:
    count = problem.covariates.shape[1]
    return [
        Variable("departures", ("components", count, "columns")),
        Variable(CLUSTER_EFFECTS, ("components", count, "columns"), role="derived", keep=True),
        Variable("departure_precision", (count, "columns")),
        Variable("departure_scale", (count,)),
    ]


def follow_step(problem: Problem) -> Step:
    """For after any step that moves the effects, the departures or the labels."""
    bind = {"covariates": np.array(problem.covariates, float, order="C")}
    writes = (CLUSTER_EFFECTS, OFFSETS, "data")
    return Step(follow_effects, writes, bind=bind, conditional=False, owner=_OWNER)


def fresh_step() -> Step:
    return Step(fresh_departures, ("departures", CLUSTER_EFFECTS), conditional=False, owner=_OWNER)


def steps(problem: Problem) -> list[Step]:
    """For after the shared effects have been drawn."""
    bind = {"effect_precision": shared_precision(problem), "scale_rate": _scale_rate(problem)}
    both, prior = (EFFECTS, "departures"), ("departure_precision", "departure_scale")
    return [
        follow_step(problem),
        Step(recentre_effects, both, reads=both, bind=bind, conditional=False, owner=_OWNER),
        Step(
            update_departure_prior, prior, reads=prior, bind=bind, conditional=False, owner=_OWNER
        ),
    ]


def start(state: State, problem: Problem) -> None:
    """At ridge regressions, within each cluster, of what the shared effects leave."""
    count = state.n_clusters[0]
    ridge = np.eye(problem.covariates.shape[1])
    for k in range(count):
        rows = state.labels == k
        centred = problem.covariates[rows] - problem.covariates[rows].mean(axis=0)
        products = centred.T @ state.data[rows]
        state.departures[k] = np.linalg.solve(centred.T @ centred + ridge, products)
    state.departure_scale[:] = _SCALE_SHAPE / _scale_rate(problem)
    squares = np.mean(state.departures[:count] ** 2, axis=0)
    state.departure_precision[:] = 1 / (squares + state.departure_scale[:, None])
    follow_step(problem)(state)


def draw_prior(state: State, problem: Problem) -> None:
    """Given the shared effects. The placement's data stay."""
    rng, scale, precision = state.rng, state.departure_scale, state.departure_precision
    scale[:] = rng.standard_gamma(_SCALE_SHAPE, scale.shape) / _scale_rate(problem)
    precision[:] = rng.standard_gamma(0.5, precision.shape) / scale[:, None]
    state.departures[:] = rng.standard_normal(state.departures.shape) / np.sqrt(precision)
    data = state.data.copy()
    follow_step(problem)(state)
    state.data[:] = data


def log_prior(state: State, problem: Problem) -> float:
    scale, precision = state.departure_scale[:, None], state.departure_precision
    departures = state.departures[: state.n_clusters[0]]
    total = 0.5 * np.sum(np.log(precision) - precision * departures**2)
    total += np.sum(0.5 * np.log(scale / precision) - scale * precision)
    return float(total + np.sum((_SCALE_SHAPE - 1) * np.log(scale) - _scale_rate(problem) * scale))
