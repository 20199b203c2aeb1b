"""The rivals of a spec whose ``choice`` is ``"draws"``: nine free models, all on one view."""

import functools

import attrs
import numpy as np

from factormix._input import NARROW
from factormix.core import Array, Model, Problem
from factormix.core.engine import generator
from factormix.core.spectrum import embed
from factormix.registry import ModelSpec
from factormix.registry.engine import assemble

from ._models import factor_spec
from ._rivals import Rival, draw_labels, latent_specs, most_factors, run_rivals
from ._views import MOST_AXES, softened


def leading_view(problem: Problem) -> Problem:
    """The leading principal components, with a mean variance of 1."""
    count = max(min(MOST_AXES, problem.n_rows // 2), 1)
    points = np.ascontiguousarray(embed(problem.data, count))
    points = points / max(np.sqrt(points.var(axis=0).mean()), 1e-300)
    return Problem(points, known=problem.known, covariates=problem.covariates)


def _view(problem: Problem, rotated: bool) -> tuple[Problem, Array]:
    """Gaussian columns with only true gaps, and how far to jitter each cell so that ties part."""
    if problem.n_columns > NARROW:
        return leading_view(problem), np.zeros(1)
    gaps = np.isinf(problem.bounds).all(axis=0)
    spans = np.diff(problem.bounds[:, ~gaps], axis=0)[0]
    widths = np.zeros(problem.data.shape)
    widths.flat[problem.missing[~gaps]] = np.minimum(spans, 1.5)
    data = problem.data
    if not rotated:
        data = np.where(widths.any(axis=0), data, softened(data))
    view = Problem(data, problem.missing[gaps], problem.known, covariates=problem.covariates)
    return view, widths / 5


def _specs(view: Problem, rotated: bool) -> list[ModelSpec]:
    most = most_factors(view.n_rows, view.n_columns, rotated)
    forms = (
        [("UUU", 2), ("UUU", 5), ("CCU", 0)] if rotated else [("UUU", 2), ("UUU", 4), ("CUU", 4)]
    )
    others = [factor_spec(name, min(factors, most)) for name, factors in forms]
    return [*latent_specs(most, 6, rotated), *others]


def _fit_rival(spec: ModelSpec, model: Model, jitter: Array, seed: int, number: int) -> Array:
    rng = generator(seed, 1, number)
    if jitter.any():
        data = model.problem.data + jitter * rng.standard_normal(jitter.shape)
        model = model.with_problem(attrs.evolve(model.problem, data=data))
    data = model.problem.data.copy()
    data.flat[model.problem.missing] = np.nan
    return draw_labels(Rival.free(spec), model, data, rng)


def one_view_rivals(problem: Problem, count: int, seed: int, reduced: bool) -> Array:
    """(rivals, rows): each one's draw of every row's cluster."""
    rotated = reduced or problem.n_columns > NARROW
    view, jitter = _view(problem, rotated)
    pairs = [(spec, assemble(spec, view)) for spec in _specs(view, rotated)]
    tasks = [
        functools.partial(_fit_rival, *pairs[number % len(pairs)], jitter, seed, number)
        for number in range(count)
    ]
    return run_rivals(tasks, [pairs[0][1], pairs[-1][1]])
