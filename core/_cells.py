"""Fresh working cells, where the records give only an interval of each.

The placement sees ``data``, which are the working cells less any covariates' effects, and says what
it expects of each cell given all else. A missing cell is one whose bounds are the whole line.
"""

import math

import numpy as np

from . import _departures, _effects
from ._kernel import Array, Rngs, kernel
from ._problem import Context, Problem
from ._state import State, Variable
from ._steps import Step

OWNER = "observation"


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
    rng = rngs[0]
    cells = data.reshape(data.size)
    shifts = offsets.reshape(offsets.size)
    every = len(cell_means) == data.size
    for c in range(len(missing)):
        cell = np.uint64(missing[c])
        place = cell if every else np.uint64(c)
        mean = cell_means[place]
        root = math.sqrt(cell_precisions[place])
        centre = mean + (shifts[cell] if len(shifts) else 0.0)
        low = (cell_bounds[0, c] - centre) * root
        high = (cell_bounds[1, c] - centre) * root
        if min(-low, high) == math.inf:
            cells[cell] = mean + rng.standard_normal() / root
            continue
        now = min(max((cells[cell] - mean) * root, low), high)
        reach = math.sqrt(now * now + 2.0 * rng.standard_exponential())
        low = max(low, -reach)
        high = min(high, reach)
        cells[cell] = mean + (low + (high - low) * rng.random()) / root


def variables(context: Context) -> list[Variable]:
    problem = context.problem
    of_cells = [
        Variable("cell_places", ("places",), int, "scratch"),
        Variable("cell_means", ("places",), role="scratch"),
        Variable("cell_precisions", ("places",), role="scratch"),
        Variable("cell_bounds", (2, "cells"), role="scratch"),
    ]
    if context.effects_by_cluster:
        of_cells += _departures.variables(problem)
    return of_cells + _effects.variables(problem) if problem.covariates.size else of_cells


def given(problem: Problem) -> dict[str, Array]:
    places = np.arange(problem.data.size) if problem.covariates.size else problem.missing.copy()
    return {"cell_places": places, "cell_bounds": problem.bounds.copy()}


def steps(context: Context) -> list[Step]:
    problem = context.problem
    for_effects = [_effects.step(problem)] if problem.covariates.size else []
    if context.effects_by_cluster:
        for_effects += _departures.steps(problem)
    if len(problem.missing):
        offsets = Variable(_effects.OFFSETS) if for_effects else np.empty((0, 0))
        for_effects.append(Step(update_cells, "data", bind={"offsets": offsets}, owner=OWNER))
    return for_effects


def start(state: State, problem: Problem) -> None:
    """Put the cells, and any effects, at their first guesses."""
    state.data[:] = problem.data
    if problem.covariates.size:
        _effects.start(state, problem)
    if _departures.CLUSTER_EFFECTS in state.arrays:
        _departures.start(state, problem)


def draw_effects(state: State, context: Context) -> None:
    """From their prior."""
    _effects.draw_prior(state, context.problem)
    if context.effects_by_cluster:
        _departures.draw_prior(state, context.problem)


def log_prior_of_effects(state: State, context: Context) -> float:
    shared = _effects.log_prior(state, context.problem)
    return (
        shared + _departures.log_prior(state, context.problem)
        if context.effects_by_cluster
        else shared
    )
