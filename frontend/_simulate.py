"""What a model's priors say, before any data."""

import attrs
import numpy as np

from factormix._fit import ModelLike, understand
from factormix._results import Simulation, frequencies
from factormix._settings import whole_number
from factormix.core import FactormixError, Model, Problem
from factormix.core.engine import require_memory
from factormix.registry import ModelSpec, Part
from factormix.registry.engine import assemble, pattern_columns


def blind_model(spec: ModelSpec, n_rows: int, n_columns: int) -> Model:
    """Defaults that depend on the data are those for independent standardised columns.

    Those that a pattern names come first.
    """
    shape = whole_number("n_rows", n_rows, 2), whole_number("n_columns", n_columns, 1)
    require_memory(40 * n_rows * n_columns, "This simulation", "Ask for fewer rows or columns.")
    rng = np.random.default_rng(0)
    data = rng.standard_normal(shape)
    predictors = rng.standard_normal((n_rows, 2 if spec.membership else 0))
    problem = Problem(data, predictors=predictors)
    names = dict.fromkeys([*pattern_columns(spec.pattern), *problem.names])
    if (named := len(pattern_columns(spec.pattern))) > n_columns:
        raise FactormixError(f"The pattern names {named} columns. Ask for at least that many.")
    return assemble(spec, attrs.evolve(problem, names=tuple(names)[:n_columns]))


def simulate(
    spec: ModelLike, n_rows: int = 100, n_columns: int = 10, *, seed: int = 0
) -> Simulation:
    """Draw parameters from a model's prior, then data from those, on the sampler's scale."""
    named = understand(spec).spec
    if named is None:
        raise FactormixError(
            "auto depends on the data, so it has no prior. Name a preset or a spec."
        )
    model = blind_model(named, n_rows, n_columns)
    state = model.new_state(np.random.default_rng(whole_number("seed", seed, 0)), own_data=True)
    model.draw_prior(state)
    model.partners.weights(state)
    return Simulation(state.data, state.labels, model.snapshot(state))


def cluster_prior(
    mixing: str | Part | ModelSpec, n_rows: int, *, draws: int = 10_000, seed: int = 0
) -> dict[int, float]:
    """The prior probability of each number of clusters among ``n_rows`` rows, by simulation."""
    part = mixing.mixing if isinstance(mixing, ModelSpec) else mixing
    model = blind_model(ModelSpec(mixing=part), n_rows, 1)
    state = model.new_state(np.random.default_rng(whole_number("seed", seed, 0)))
    counts = []
    for _ in range(whole_number("draws", draws, 1)):
        model.draw_partition(state)
        counts.append(state.labels.max() + 1)
    return frequencies(np.array(counts))
