"""The models that rivals and pilots fit, and short runs of them."""

from collections.abc import Iterator

import attrs
import numpy as np

from factormix.core import Array, Model, Problem, State, Sweep
from factormix.core.engine import OFFSETS
from factormix.core.partitions import kmeans, respect_known
from factormix.core.spectrum import embed
from factormix.registry import ModelSpec, Part
from factormix.registry.engine import assemble

_ROOM = 48  # Components that a state has room for from the start.
_SETTLING, DRAWS = 30, 20  # Sweeps of a run that fills in cells.
_STRETCH, _FEWEST_STRETCHES, _SLIGHT_FALL = 10, 4, 0.02
_FILLING_FACTORS = 6
_ROWS_A_FACTOR = 10
_ANSWERS_SHARE = 0.25


def mostly_answers(problem: Problem) -> bool:
    """Whether so many cells are known only by an interval that they shape the model."""
    intervals = np.count_nonzero(np.isfinite(problem.bounds).any(axis=0))
    return bool(intervals > _ANSWERS_SHARE * problem.data.size)


def factor_spec(
    constraint: str, factors: int, tails: str = "student", spread: float = 3.2
) -> ModelSpec:
    """Priors for standardised columns: means within a few units, noise anywhere above 5%."""
    return ModelSpec(
        placement=Part("mfa", tails=tails, mean_spread=spread, noise_shape=1.0, noise_rate=0.05),
        shrinkage=Part("gaussian", factors=factors, learn_variances=True),
        mixing="dp",
        constraint=constraint,
        moves=(),
    )


def answers_spec(constraint: str, factors: int, components: int) -> ModelSpec:
    """For cells known only by intervals, which have no outliers and say little of a far mean."""
    return bounded(factor_spec(constraint, factors, "gaussian", 1.5), components)


def latent_spec(factors: int, rotated: bool) -> ModelSpec:
    """Clusters in the space of the factors. Principal components are ``rotated`` columns."""
    degrees = 20.0 if rotated else 8.0
    options = {"mean_precision": 0.1, "extra_degrees": degrees, "scale": 0.4 * degrees}
    return attrs.evolve(
        factor_spec("CCC" if rotated else "CCU", factors),
        placement=Part("lamb", tails="student", **options),
    )


def bounded(spec: ModelSpec, components: int) -> ModelSpec:
    return attrs.evolve(spec, mixing=Part("dirichlet", components=components))


def has_settled(counts: list[int]) -> bool:
    """Whether a stretch of sweeps has just ended with hardly fewer clusters than the one before."""
    stretches, rest = divmod(len(counts), _STRETCH)
    if rest or stretches < _FEWEST_STRETCHES:
        return False
    before = sum(counts[-2 * _STRETCH : -_STRETCH])
    return sum(counts[-_STRETCH:]) >= (1 - _SLIGHT_FALL) * before


def short_run(
    model: Model, labels: Array, sweeps: int, rng: np.random.Generator, *, stops_early: bool = False
) -> State:
    state = model.new_state(rng)
    state.reserve(_ROOM)
    model.start(state, respect_known(labels, model.problem.known))
    sweep = Sweep(model.steps)
    counts = []
    for _ in range(sweeps):
        sweep(state)
        counts.append(int(state.n_clusters[0]))
        if stops_early and has_settled(counts):
            break
    return state


def drawing_run(
    problem: Problem, components: int, rng: np.random.Generator
) -> Iterator[tuple[Model, State]]:
    """A run that draws the latent cells under so many clusters, as it is after each sweep."""
    n, p = problem.data.shape
    factors = max(min(_FILLING_FACTORS, p - 1, n // _ROWS_A_FACTOR), 0)
    unlabelled = attrs.evolve(problem, known=np.full(n, -1))
    model = assemble(answers_spec("CCU", factors, components), unlabelled)
    labels = kmeans(embed(problem.data), components, rng, tries=1)
    state = short_run(model, labels, _SETTLING, rng)
    sweep = Sweep(model.steps)
    for _ in range(DRAWS):
        sweep(state)
        yield model, state


def drawn_cells(problem: Problem, rng: np.random.Generator) -> Array:
    """The table with its latent cells drawn under one cluster."""
    if not len(problem.missing):
        return problem.data
    *_, (_, state) = drawing_run(problem, 1, rng)
    return state.data + state.arrays.get(OFFSETS, 0)
