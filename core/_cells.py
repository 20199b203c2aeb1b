"""Between the recorded table and the placement: covariates' effects, and fresh working cells.

    working[i, j] = data[i, j] + covariates[i] effects[:, j],  which lies within the cell's bounds
    effects (B)   ~ N(0, 1 / EFFECT_PRECISION), for covariates and columns of unit variance

The placement sees ``data``, and says what it expects of each cell given all else. A missing cell is
one whose bounds are the whole line.
"""

import math

import numpy as np

from ._kernel import Array, Rngs, kernel
from ._problem import Problem
from ._state import State, Variable
from ._steps import Step
from .linalg import draw_gaussian, product
from .partitions import effects_within

OWNER = "observation"
EFFECTS, OFFSETS = "covariate_effects", "covariate_offsets"
EFFECT_PRECISION = 0.25


@kernel
def update_effects(
    rngs: Rngs,
    covariates: Array,
    effect_precision: float,
    cell_means: Array,
    cell_precisions: Array,
    covariate_effects: Array,
    covariate_offsets: Array,
    data: Array,
) -> None:
    """A weighted regression for each column. The working cells stay as they are."""
    (n, p), d = data.shape, covariates.shape[1]
    systems, vectors, pull = np.zeros((d, d, p)), np.zeros((d, p)), np.empty(p)
    for i in range(n):
        weights, means = cell_precisions[i * p : (i + 1) * p], cell_means[i * p : (i + 1) * p]
        for j in range(p):
            data[i, j] += covariate_offsets[i, j]
            pull[j] = weights[j] * (data[i, j] - means[j])
        for a in range(d):
            for j in range(p):
                vectors[a, j] += covariates[i, a] * pull[j]
            for b in range(a + 1):
                both = covariates[i, a] * covariates[i, b]
                for j in range(p):
                    systems[a, b, j] += both * weights[j]
    system, vector = np.empty((d, d)), np.empty(d)
    for j in range(p):
        for a in range(d):
            for b in range(a + 1):
                system[a, b] = systems[a, b, j] + (effect_precision if a == b else 0.0)
            vector[a] = vectors[a, j]
        draw_gaussian(rngs[0], system, vector, d)
        for a in range(d):
            covariate_effects[a, j] = vector[a]
    product(covariates, covariate_effects, covariate_offsets)
    for i in range(n):
        for j in range(p):
            data[i, j] -= covariate_offsets[i, j]


@kernel
def update_cells(
    rngs: Rngs,
    missing: Array,
    cell_bounds: Array,
    offsets: Array,
    cell_means: Array,
    cell_precisions: Array,
    data: Array,
) -> None:
    """Each cell from its normal conditional, or if that is truncated, by a slice step (Neal 2003).

    That step is as exact as a rejection sampler, and far quicker, since it has no branch.
    """
    rng, cells, shifts = rngs[0], data.reshape(data.size), offsets.reshape(offsets.size)
    every = len(cell_means) == data.size
    for c in range(len(missing)):
        cell = np.uint64(missing[c])
        place = cell if every else np.uint64(c)
        mean, root = cell_means[place], math.sqrt(cell_precisions[place])
        centre = mean + (shifts[cell] if len(shifts) else 0.0)
        low, high = (cell_bounds[0, c] - centre) * root, (cell_bounds[1, c] - centre) * root
        if low == -math.inf and high == math.inf:
            cells[cell] = mean + rng.standard_normal() / root
            continue
        now = min(max((cells[cell] - mean) * root, low), high)
        reach = math.sqrt(now * now + 2.0 * rng.standard_exponential())
        low, high = max(low, -reach), min(high, reach)
        cells[cell] = mean + (low + (high - low) * rng.random()) / root


def _effect_precision(problem: Problem) -> float:
    return EFFECT_PRECISION / problem.typical_variance


def variables(problem: Problem) -> list[Variable]:
    found = [
        Variable("cell_places", ("places",), int, "scratch"),
        Variable("cell_means", ("places",), role="scratch"),
        Variable("cell_precisions", ("places",), role="scratch"),
        Variable("cell_bounds", (2, "cells"), role="scratch"),
    ]
    if count := problem.covariates.shape[1]:
        found.append(Variable(EFFECTS, (count, "columns"), keep=True))
        found.append(Variable(OFFSETS, ("rows", "columns"), role="derived"))
    return found


def given(problem: Problem) -> dict[str, Array]:
    places = np.arange(problem.data.size) if problem.covariates.size else problem.missing.copy()
    return {"cell_places": places, "cell_bounds": problem.bounds.copy()}


def steps(problem: Problem) -> list[Step]:
    found = []
    if problem.covariates.size:
        covariates = np.array(problem.covariates, float, order="C")
        bind = {"covariates": covariates, "effect_precision": _effect_precision(problem)}
        writes = (EFFECTS, OFFSETS, "data")
        found.append(Step(update_effects, writes, bind=bind, conditional=False, owner="adjust"))
    if len(problem.missing):
        offsets = Variable(OFFSETS) if found else np.empty((0, 0))
        found.append(Step(update_cells, "data", bind={"offsets": offsets}, owner=OWNER))
    return found


def start(state: State, problem: Problem) -> None:
    """Put the cells at their first guesses, and the effects at a regression within clusters."""
    state.data[:] = problem.data
    if problem.covariates.size:
        covariates = problem.covariates
        state[EFFECTS][:] = problem.rough_effects
        state[EFFECTS][:] += effects_within(problem.adjusted, covariates, state.labels)
        state[OFFSETS][:] = covariates @ state[EFFECTS]
        state.data[:] -= state[OFFSETS]


def draw_effects(state: State, problem: Problem) -> None:
    effects = state[EFFECTS]
    effects[:] = state.rng.standard_normal(effects.shape) / math.sqrt(_effect_precision(problem))
    state[OFFSETS][:] = problem.covariates @ effects


def log_prior(state: State, problem: Problem) -> float:
    return -0.5 * _effect_precision(problem) * float(np.sum(state[EFFECTS] ** 2))
