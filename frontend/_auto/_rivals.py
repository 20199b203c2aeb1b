"""Rivals: short chains of nine models in turn, each on its own subset of the rows.

They start from many clusters and are stopped early, so each cuts the data finely and in its own
way. What they agree on is the structure. None of it is exact, and none of it enters a chain's
sweep.
"""

import functools

import attrs
import numpy as np

from factormix._input import NARROW
from factormix._work import crew
from factormix.core import Array, Model, Problem, Sweep, log_densities
from factormix.core.engine import compile_ahead, generator
from factormix.core.partitions import kmeans, respect_known
from factormix.core.spectrum import embed
from factormix.registry import ModelSpec, Part
from factormix.registry.engine import assemble

_MOST_ROWS, _SHARE, _SWEEPS, _AXES = 1000, 0.8, 90, 50


def factor_spec(
    constraint: str, factors: int, tails: str = "student", spread: float = 3.2
) -> ModelSpec:
    """Priors for standardised columns: means within a few units, noise anywhere above 5%."""
    return ModelSpec(
        placement=Part("mfa", tails=tails, mean_spread=spread, noise_shape=1.0, noise_rate=0.05),
        shrinkage=Part("gaussian", factors=factors, learn_variances=True),
        mixing="dp",
        constraint=constraint,
    )


def _latent_spec(factors: int, rotated: bool) -> ModelSpec:
    degrees = 20.0 if rotated else 8.0
    options = {"mean_precision": 0.1, "extra_degrees": degrees, "scale": 0.4 * degrees}
    return attrs.evolve(
        factor_spec("CCC" if rotated else "CCU", factors),
        placement=Part("lamb", tails="student", **options),
    )


def _specs(n_rows: int, n_columns: int, rotated: bool) -> list[ModelSpec]:
    most = max(min(30 if rotated else 15, n_columns, n_rows // 4), 1)
    ladder = np.geomspace(min(3, most), most, 6).round().astype(int)
    own = [("UUU", 2), ("UUU", 5), ("CCU", 0)] if rotated else [("UUU", 2), ("UUU", 4), ("CUU", 4)]
    latent = [_latent_spec(int(factors), rotated) for factors in ladder]
    return [*latent, *(factor_spec(name, min(factors, most)) for name, factors in own)]


def _softened(data: Array) -> Array:
    """Long tails drawn in: linear near the median, and logarithmic beyond two spreads from it."""
    low, middle, high = np.quantile(data, [0.25, 0.5, 0.75], axis=0)
    spread = np.maximum(np.maximum((high - low) / 1.35, 0.3 * data.std(axis=0)), 1e-300)
    soft = np.arcsinh((data - middle) / (2 * spread))
    return (soft - soft.mean(axis=0)) / np.maximum(soft.std(axis=0), 1e-300)


def leading_view(problem: Problem, count: int = _AXES) -> Problem:
    """The leading principal components, with a mean variance of 1."""
    points = np.ascontiguousarray(embed(problem.data, max(min(count, problem.n_rows // 2), 1)))
    points = points / max(np.sqrt(points.var(axis=0).mean()), 1e-300)
    return Problem(
        points, known=problem.known, covariates=problem.covariates, rivals=problem.rivals
    )


def _view(problem: Problem, rotated: bool) -> tuple[Problem, Array]:
    """Gaussian columns with only true gaps, and how far to jitter each cell so that ties part."""
    if problem.n_columns > NARROW:
        return leading_view(problem), np.zeros(1)
    gaps, data = np.isinf(problem.bounds).all(axis=0), problem.data
    widths = np.zeros(data.shape)
    widths.flat[problem.missing[~gaps]] = np.minimum(
        np.diff(problem.bounds[:, ~gaps], axis=0)[0], 1.5
    )
    data = data if rotated else np.where(widths.any(axis=0), data, _softened(data))
    return Problem(
        data, problem.missing[gaps], problem.known, covariates=problem.covariates
    ), widths / 5


def _fit_rival(model: Model, jitter: Array, seed: int, number: int) -> Array:
    rng, whole = generator(seed, 1, number), model.problem
    data = (
        whole.data + jitter * rng.standard_normal(whole.data.shape) if jitter.any() else whole.data
    )
    rows = whole.some_rows(max(min(_MOST_ROWS, round(_SHARE * whole.n_rows)), 2), rng)
    part = attrs.evolve(whole, data=data).take(rows)
    model, latent = model.with_problem(part), model.placement.score_variance() is not None
    points = embed(part.adjusted, max(model.context.n_factors, 2) if latent else 30)
    labels = kmeans(points, min(40 if latent else 16, max(len(rows) // 8, 2)), rng, tries=1)
    state, sweep = model.new_state(rng), Sweep(model.steps)
    state.reserve(48)
    model.start(state, respect_known(labels, part.known))
    for _ in range(_SWEEPS):
        sweep(state)
    if len(whole.missing):
        data = data.copy()
        data.flat[whole.missing] = np.nan
    snapshot = model.snapshot(state)
    odds = log_densities(snapshot, data, None, whole.covariates) + np.log(snapshot.weights)
    return np.argmax(odds + rng.gumbel(size=odds.shape), axis=1).astype(np.int16)


def fit_rivals(problem: Problem, count: int, seed: int, reduced: bool) -> Problem:
    """The problem, with each rival's draw of every row's cluster."""
    if not count:
        return problem
    rotated = reduced or problem.n_columns > NARROW
    view, jitter = _view(problem, rotated)
    models = [assemble(spec, view) for spec in _specs(view.n_rows, view.n_columns, rotated)]
    if warming := compile_ahead([models[0], models[-1]], crew().workers()):
        list(crew().run(warming, "Compiling, once only", threads=False))
    tasks = [
        functools.partial(_fit_rival, models[n % len(models)], jitter, seed, n)
        for n in range(count)
    ]
    return attrs.evolve(
        problem, rivals=np.array(list(crew().run(tasks, "Fitting rivals", threads=True)))
    )
