"""The covariates' effects on the working cells.

    working[i, j] = data[i, j] + covariates[i] effects[:, j]
    effects (B)   ~ N(0, 1 / EFFECT_PRECISION), for covariates and columns of unit variance

Each column's effects are drawn from their conditional along one direction at a time. The directions
are nearly orthogonal in the data, so that is about as good as a joint draw. Along a batch's own
direction only its rows differ from the rest, so many batches cost little more than few.
"""

import math

import numpy as np

from ._kernel import Array, Rngs, kernel
from ._problem import Problem
from ._state import State, Variable
from ._steps import Step
from .linalg import product
from .partitions import effects_within

EFFECTS, OFFSETS = "covariate_effects", "covariate_offsets"
EFFECT_PRECISION = 0.25
_FEW_COVARIATES = 12  # So many are all turned to their principal axes.
_RARE = 0.25  # The share of the rows in which a sparse covariate differs from its usual value.


@kernel
def update_effects(
    rngs: Rngs,
    covariates: Array,
    directions: Array,
    usual: Array,
    starts: Array,
    rows: Array,
    excesses: Array,
    effect_precision: float,
    cell_means: Array,
    cell_precisions: Array,
    covariate_effects: Array,
    covariate_offsets: Array,
    data: Array,
) -> None:
    """The working cells stay as they are.

    Along direction t, which has unit length, a row's covariates come to ``usual[t]``; but for
    ``rows[starts[t] : starts[t + 1]]``, to their ``excesses`` more. A step moves all rows by one
    ``common`` amount, which is only noted, and those rows further.
    """
    n, p = data.shape
    weights = cell_precisions.reshape(n, p)
    residuals = cell_means.reshape(n, p).copy()
    total_weight = np.zeros(p)
    total_pull = np.zeros(p)
    common = np.zeros(p)
    for i in range(n):
        for j in range(p):
            residuals[i, j] = data[i, j] - residuals[i, j]
            data[i, j] += covariate_offsets[i, j]
            total_weight[j] += weights[i, j]
            total_pull[j] += weights[i, j] * residuals[i, j]
    pull = np.empty(p)
    first = np.empty(p)
    second = np.empty(p)
    step = np.empty(p)
    for t in range(len(directions)):
        for j in range(p):
            pull[j] = usual[t] * total_pull[j]
            first[j] = 0.0
            second[j] = 0.0
        for place in range(starts[t], starts[t + 1]):
            i, excess = rows[place], excesses[place]
            for j in range(p):
                weighted = weights[i, j] * excess
                pull[j] += weighted * (residuals[i, j] - common[j])
                first[j] += weighted
                second[j] += weighted * excess
        for a in range(directions.shape[1]):
            for j in range(p if directions[t, a] else 0):
                pull[j] -= effect_precision * directions[t, a] * covariate_effects[a, j]
        for j in range(p):
            reach = usual[t] * total_weight[j] + first[j]
            precision = max(usual[t] * (reach + first[j]) + second[j], 0.0) + effect_precision
            step[j] = pull[j] / precision + rngs[0].standard_normal() / math.sqrt(precision)
            common[j] += usual[t] * step[j]
            total_pull[j] -= reach * step[j]
        for a in range(directions.shape[1]):
            for j in range(p if directions[t, a] else 0):
                covariate_effects[a, j] += directions[t, a] * step[j]
        for place in range(starts[t], starts[t + 1]):
            i, excess = rows[place], excesses[place]
            for j in range(p):
                residuals[i, j] -= excess * step[j]
    product(covariates, covariate_effects, covariate_offsets)
    for i in range(n):
        for j in range(p):
            data[i, j] -= covariate_offsets[i, j]


def _level_sums(covariates: Array, sparse: Array) -> list[Array]:
    """A direction for each run of sparse covariates that mark different rows, as levels do.

    It moves the level that has no covariate against all the others.
    """
    marks = covariates > covariates.max(axis=0) / 2
    runs: list[list[int]] = []
    taken = np.ones(len(covariates), bool)
    for a in np.flatnonzero(sparse).tolist():
        if not runs or np.any(taken & marks[:, a]):
            runs.append([])
            taken[:] = False
        runs[-1].append(a)
        taken |= marks[:, a]
    return [np.isin(range(len(sparse)), run) / math.sqrt(len(run)) for run in runs if len(run) > 1]


def _directions(covariates: Array) -> Array:
    """(directions, covariates), which span the effects."""
    count = covariates.shape[1]
    sparse = np.mean(covariates != np.median(covariates, axis=0), axis=0) < _RARE
    sparse &= count > _FEW_COVARIATES
    dense = covariates[:, ~sparse]
    axes = np.linalg.eigh(dense.T @ dense)[1].T @ np.eye(count)[~sparse]
    return np.vstack([axes, np.eye(count)[sparse], *_level_sums(covariates, sparse)])


def shared_precision(problem: Problem) -> float:
    return EFFECT_PRECISION / problem.typical_variance


def variables(problem: Problem) -> list[Variable]:
    return [
        Variable(EFFECTS, (problem.covariates.shape[1], "columns"), keep=True),
        Variable(OFFSETS, ("rows", "columns"), role="derived"),
    ]


def step(problem: Problem) -> Step:
    covariates = np.array(problem.covariates, float, order="C")
    directions = _directions(covariates)
    along = directions @ covariates.T
    usual = np.median(along, axis=1)
    excesses = along - usual[:, None]
    which, rows = np.nonzero(np.abs(excesses) > 1e-12)
    bind = {
        "covariates": covariates,
        "directions": directions,
        "usual": usual,
        "starts": np.searchsorted(which, np.arange(len(directions) + 1)),
        "rows": np.ascontiguousarray(rows),
        "excesses": excesses[which, rows],
        "effect_precision": shared_precision(problem),
    }
    writes = (EFFECTS, OFFSETS, "data")
    return Step(update_effects, writes, reads=EFFECTS, bind=bind, conditional=False, owner="adjust")


def start(state: State, problem: Problem) -> None:
    """At a regression within the clusters."""
    covariates = problem.covariates
    state[EFFECTS][:] = problem.rough_effects
    state[EFFECTS][:] += effects_within(problem.adjusted, covariates, state.labels)
    state[OFFSETS][:] = covariates @ state[EFFECTS]
    state.data[:] -= state[OFFSETS]


def draw_prior(state: State, problem: Problem) -> None:
    effects = state[EFFECTS]
    effects[:] = state.rng.standard_normal(effects.shape) / math.sqrt(shared_precision(problem))
    state[OFFSETS][:] = problem.covariates @ effects


def log_prior(state: State, problem: Problem) -> float:
    return -0.5 * shared_precision(problem) * float(np.sum(state[EFFECTS] ** 2))
