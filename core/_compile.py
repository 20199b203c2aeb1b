"""Compiling on several cores. numba compiles on one, so processes share the work by the cache."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from ._kernel import entry_point, is_compiled, needs_compiling
from ._model import Model
from ._steps import Sweep

_WORTH_SHARING = 4  # Steps that wait to be compiled.
_ROWS, _MOST_HELPERS = 30, 3


def _run_once(model: Model) -> None:
    """This reaches the kernels that Python steps call, which nothing lists."""
    state = model.new_state(np.random.default_rng(0))
    model.start(state, np.maximum(model.problem.known, 0))
    for step in model.steps:
        Sweep([step])(state)
    model.mean_factors(state)


def _compile_backwards(model: Model, first: int, stride: int) -> None:
    state = model.new_state(np.random.default_rng(0))
    for step in [step for step in model.steps if is_compiled(step.function)][::-1][first::stride]:
        entry_point(step.function, step.arguments(state))


def _is_cold(model: Model) -> bool:
    state = model.new_state(np.random.default_rng(0))
    waiting = [needs_compiling(step.function, step.arguments(state)) for step in model.steps]
    return sum(waiting) >= _WORTH_SHARING


def compile_ahead(
    models: Sequence[Model], workers: int, other: Sequence[Callable[[], None]] = ()
) -> list[Callable[[], None]]:
    """Tasks for separate processes that leave these models compiled; none if there is no gain.

    Models share their first kernels, so the least alike goes second. Whoever is free first does the
    ``other`` work, and then takes a model's steps from the far end.
    """
    if workers < 2:
        return []
    rng = np.random.default_rng(0)
    small = [m.with_problem(m.problem.take(m.problem.some_rows(_ROWS, rng))) for m in models]
    cold = [model for model in small if _is_cold(model)]
    if not cold:
        return []
    cold[1:] = sorted(cold[1:], key=lambda model: model.placement.name == cold[0].placement.name)
    runs = [functools.partial(_run_once, model) for model in cold]
    helpers = min(max(workers // len(cold) - 1, 1), _MOST_HELPERS)
    backwards = [
        functools.partial(_compile_backwards, model, start, helpers)
        for model in cold
        for start in range(helpers)
    ]
    return [*runs[:2], *other, *runs[2:], *backwards]
