"""Compiling on several cores. numba compiles on one, so processes share the work by the cache."""

import functools
from collections.abc import Sequence

import numpy as np

from ._kernel import entry_point, is_compiled, needs_compiling
from ._model import Model
from ._steps import Sweep

_WORTH_SHARING, _ROWS = 4, 30


def _run_once(model: Model) -> None:
    """This reaches the kernels that Python steps call, which nothing lists."""
    state = model.new_state(np.random.default_rng(0))
    model.start(state, np.maximum(model.problem.known, 0))
    for step in model.steps:
        Sweep([step])(state)


def _compile_backwards(model: Model, first: int, stride: int) -> None:
    state = model.new_state(np.random.default_rng(0))
    for step in [step for step in model.steps if is_compiled(step.function)][::-1][first::stride]:
        entry_point(step.function, step.arguments(state))


def _is_cold(model: Model) -> bool:
    state = model.new_state(np.random.default_rng(0))
    waiting = [needs_compiling(step.function, step.arguments(state)) for step in model.steps]
    return sum(waiting) >= _WORTH_SHARING


def compile_ahead(models: Sequence[Model], workers: int) -> list[functools.partial[None]]:
    """Tasks for separate processes that leave these models compiled; none if there is no gain."""
    if workers < 2:
        return []
    rng = np.random.default_rng(0)
    small = [m.with_problem(m.problem.take(m.problem.some_rows(_ROWS, rng))) for m in models]
    cold = [model for model in small if _is_cold(model)]
    helpers = min(workers // max(len(cold), 1), 4) - 1
    return [functools.partial(_run_once, model) for model in cold] + [
        functools.partial(_compile_backwards, model, first, helpers)
        for model in cold
        for first in range(helpers)
    ]
