"""Priors on the noise precisions, and the steps that the engine adds for them.

A constraint ties the columns into *groups*, each with one precision. A group whose scale the
records cannot tell is held near a fixed variance. The others are a cluster's free *variances*, and
only those are a noise part's concern.
"""

import abc
import weakref
from collections.abc import Sequence

import numpy as np

from ._kernel import Array, kernel
from ._parts import BasePart, owned
from ._problem import Problem
from ._state import State, Variable
from ._steps import Step

# This prior holds a noise variance near a half.
_HELD_SHAPE, _HELD_RATE = 50.0, 25.0
_residuals: weakref.WeakKeyDictionary[Problem, Array] = weakref.WeakKeyDictionary()

GROUP_VARIABLES = (
    Variable("noise_group_shapes", ("noise_groups",), role="derived"),
    Variable("noise_group_rates", ("noise_groups",), role="derived"),
)
PART_VARIABLES = (
    Variable("n_noises", (1,), int, "derived"),
    Variable("free_precision", ("noises", "variances"), role="scratch"),
    Variable("rough_variances", ("variances",), role="derived"),
    Variable("noise_shapes", ("variances",), role="derived"),
    Variable("noise_rates", ("variances",), role="derived"),
)


class Noise(BasePart):
    """A gamma prior on the noise precisions, with a shape and a rate for each free variance.

    Its steps may read ``free_precision[s, v]`` for ``s < n_noises[0]``, which is each cluster's
    precisions, or one set if the clusters share them; and ``rough_variances[v]``, a guess from the
    data. Its variables may have the dimension ``variances``, and a chain starts with each at its
    ``fill``.
    """

    __slots__ = ()
    kind = "noise"

    def prior_steps(self) -> Sequence[Step]:
        """Draw the variables from the prior."""
        return ()

    def steps(self) -> Sequence[Step]:
        """Update the variables given the precisions."""
        return ()

    @abc.abstractmethod
    def gamma_step(self) -> Step:
        """Write ``noise_shapes[v]`` and ``noise_rates[v]`` from the variables."""

    @abc.abstractmethod
    def log_prior(self, state: State) -> float:
        """The log density of the variables."""


def residual_variances(problem: Problem) -> Array:
    """1 / W_jj for an estimate W of the inverse covariance (Murphy, Viroli and Gormley 2020).

    W is the sample's where that exists, and otherwise a ridge estimate, worked out on whichever
    side of the data is smaller. Gaps would pass for noise, so rows that have them are left out
    if enough others remain.
    """
    if problem not in _residuals:
        data, p = problem.adjusted, problem.n_columns
        gappy = np.unique(problem.missing[np.isinf(problem.bounds).all(axis=0)] // p)
        if 0 < len(gappy) < len(data) - 3 * p:
            whole = np.delete(data, gappy, axis=0)
            data = whole - whole.mean(axis=0) if np.ptp(whole, axis=0).all() else data
        n = len(data)
        spread = np.maximum(np.einsum("ij,ij->j", data, data) / max(n - 1, 1), 1e-300)
        if n > p:
            values, vectors = np.linalg.eigh(data.T @ data / np.outer(spread**0.5, spread**0.5))
            regular = values[0] > 1e-8 * values[-1]
            inverse = vectors**2 @ ((n - 1) / values if regular else (3 + n / 2) / (3 + values / 2))
        else:
            unit = data / np.sqrt(spread)
            solved = np.linalg.solve(6 * np.eye(n) + unit @ unit.T, unit)
            inverse = (3 + n / 2) * (1 - np.einsum("ij,ij->j", unit, solved)) / 3
        _residuals[problem] = spread / inverse
    return _residuals[problem]


def _by_group(groups: Array, values: Array) -> Array:
    return np.bincount(groups, values) / np.bincount(groups)


def group_prior(
    shape: float, rate: float | None, problem: Problem, groups: Array
) -> dict[str, Array]:
    """The `GROUP_VARIABLES`, until a part changes those of the free variances."""
    rates = (shape - 1) * residual_variances(problem) if rate is None else rate
    shapes = np.where(problem.scale_free, _HELD_SHAPE, shape)
    rates = np.where(problem.scale_free, _HELD_RATE, rates)
    return {
        "noise_group_shapes": _by_group(groups, shapes),
        "noise_group_rates": _by_group(groups, rates),
    }


def free_groups(problem: Problem, groups: Array) -> Array:
    """The group of each free variance."""
    return np.setdiff1d(groups, groups[problem.scale_free])


def rough_variances(problem: Problem, groups: Array) -> Array:
    return _by_group(groups, residual_variances(problem))[free_groups(problem, groups)]


@kernel
def gather_precisions(
    shared_noise: bool,
    firsts: Array,
    n_clusters: Array,
    noise_precision: Array,
    n_noises: Array,
    free_precision: Array,
) -> None:
    n_noises[0] = 1 if shared_noise else n_clusters[0]
    for s in range(n_noises[0]):
        for v in range(len(firsts)):
            free_precision[s, v] = noise_precision[s, firsts[v]]


@kernel
def spread_gamma(
    free: Array,
    noise_shapes: Array,
    noise_rates: Array,
    noise_group_shapes: Array,
    noise_group_rates: Array,
) -> None:
    for v in range(len(free)):
        noise_group_shapes[free[v]] = noise_shapes[v]
        noise_group_rates[free[v]] = noise_rates[v]


def gamma_steps(part: Noise, problem: Problem, groups: Array) -> list[Step]:
    """From the part's variables to the `GROUP_VARIABLES`."""
    writes = [variable.name for variable in GROUP_VARIABLES]
    spread = Step(spread_gamma, writes, bind={"free": free_groups(problem, groups)})
    return owned(part, [part.gamma_step(), spread])


def steps(part: Noise, problem: Problem, groups: Array, shared_noise: bool) -> list[Step]:
    firsts = np.unique(groups, return_index=True)[1][free_groups(problem, groups)]
    bind = {"shared_noise": shared_noise, "firsts": firsts}
    gather = Step(gather_precisions, ("n_noises", "free_precision"), bind=bind)
    return [*owned(part, [gather, *part.steps()]), *gamma_steps(part, problem, groups)]
