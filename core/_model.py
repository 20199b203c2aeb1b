"""A model: one part of each sampled kind, joined into a sweep."""

import functools
from collections.abc import Collection, Iterable
from typing import Any

import attrs
import numpy as np

from ._errors import FactormixError
from ._kernel import Array, kernel
from ._lanes import count_lanes
from ._parts import BasePart, Constraint, Mixing, Partners, Placement, Shrinkage
from ._problem import COMMON_VARIABLES, FRESH, LIVE, Context, Problem
from ._state import State, Variable
from ._steps import Step, Sweep, check_sweep

_SETTLING_SWEEPS = 10


def options_of(part: Any) -> dict[str, Any]:
    return attrs.asdict(part, recurse=False) if attrs.has(type(part)) else {}


def _own(part: BasePart, steps: Iterable[Step], **bind: Any) -> list[Step]:
    """The steps, able to reach their part's options. Steps that have an owner keep it."""
    reach = {**options_of(part), **bind}
    return [
        step if step.owner else attrs.evolve(step, owner=part.name, bind={**reach, **step.bind})
        for step in steps
    ]


@kernel
def count_active(active: Array, n_factors: Array, live: Array) -> Array:
    """The number of active columns in each matrix that is in use."""
    counts = np.zeros(live[1], np.int64)
    for m in range(live[1]):
        for h in range(n_factors[m]):
            counts[m] += active[m, h]
    return counts


@attrs.frozen(eq=False, slots=False)
class Model:
    """Resolved parts and the problem that they were resolved for."""

    context: Context
    placement: Placement
    shrinkage: Shrinkage
    mixing: Mixing
    constraint: Constraint

    def __reduce__(self) -> tuple[Any, ...]:
        # Steps stay behind: a pickled kernel would be compiled afresh by its receiver.
        return Model, attrs.astuple(self, recurse=False)

    @property
    def problem(self) -> Problem:
        return self.context.problem

    @property
    def parts(self) -> tuple[BasePart, ...]:
        return self.placement, self.shrinkage, self.mixing, self.constraint

    @functools.cached_property
    def variables(self) -> dict[str, Variable]:
        found = {variable.name: variable for variable in COMMON_VARIABLES}
        for part in self.parts:
            for variable in part.variables():
                if variable.name in found or variable.name in options_of(part):
                    raise FactormixError(
                        f"The {part.kind} part {part.name!r} declares the variable "
                        f"{variable.name!r}, a name that is already in use. Rename it."
                    )
                found[variable.name] = variable
        return found

    @functools.cached_property
    def traced(self) -> list[str]:
        return [n for n, v in self.variables.items() if v.role == "parameter" and v.dims == (1,)]

    @functools.cached_property
    def partners(self) -> Partners:
        shrinkage, mixing = self.shrinkage, self.mixing
        precision = shrinkage.precision_step()
        return Partners(
            self.context,
            self.constraint,
            mixing,
            fresh_matrices=[
                attrs.evolve(step, conditional=False)
                for step in _own(shrinkage, [*shrinkage.prior_steps(), precision], span=FRESH)
            ],
            shrinkage=_own(shrinkage, [*shrinkage.steps(), precision], span=LIVE),
            mixing_updates=[
                attrs.evolve(step, integrates_out=(*step.integrates_out, "log_weights"))
                for step in _own(mixing, mixing.steps())
            ],
            weights=_own(mixing, [mixing.weights_step()])[0],
        )

    @functools.cached_property
    def steps(self) -> list[Step]:
        steps = _own(self.placement, self.placement.sweep(self.partners))
        check_sweep(steps, self.variables)
        return steps

    @functools.cached_property
    def ladder(self) -> list["Model"]:
        """This model, then its hotter copies."""
        return [self, *(attrs.evolve(self, mixing=hot) for hot in self.mixing.ladder())]

    @functools.cached_property
    def draw_partition(self) -> Sweep:
        """Draws the mixing part's variables and the labels from the prior."""
        return Sweep(_own(self.mixing, self.mixing.prior_steps()))

    @functools.cached_property
    def _draw_shrinkage(self) -> Sweep:
        part = self.shrinkage
        steps = [*part.shared_prior_steps(), *part.prior_steps(), part.precision_step()]
        return Sweep(_own(part, steps, span=LIVE))

    @functools.cached_property
    def _settle(self) -> Sweep:
        partners = self.partners
        return Sweep(s for s in (*partners.shrinkage, *partners.mixing_updates) if s.exact)

    def new_state(self, rng: np.random.Generator, *, own_data: bool = False) -> State:
        """Empty arrays. The data are shared with the problem unless they will be written."""
        problem = self.problem
        dims: dict[str, int | str] = {
            "rows": problem.n_rows,
            "columns": problem.n_columns,
            "cells": len(problem.missing),
            "factors": max(self.shrinkage.columns()[1], 1),
            "components": 1,
            "lanes": count_lanes(problem.n_rows, problem.n_columns),
            "fresh": self.mixing.most_fresh(),
            "matrices": 1 if self.constraint.shared_loadings else "components",
            "noises": 1 if self.constraint.shared_noise else "components",
        }
        data = problem.data.copy() if own_data or len(problem.missing) else problem.data
        given = {"data": data, "missing": problem.missing.copy(), "known": problem.known.copy()}
        return State(self.variables.values(), dims, rng, given)

    def _adopt_labels(self, state: State) -> None:
        """Size everything for the labels, and draw the shrinkage variables from the prior."""
        sizes = np.bincount(state.labels)
        state.reserve(len(sizes) + count_lanes(*state.data.shape))
        state.sizes[: len(sizes)] = sizes
        state.n_clusters[0] = len(sizes)
        state.live[1] = 1 if self.constraint.shared_loadings else len(sizes)
        state.n_factors[:] = self.shrinkage.columns()[0]
        self._draw_shrinkage(state)

    def start(self, state: State, labels: Array) -> None:
        """Put the state at a fair guess for this partition."""
        self.draw_partition(state)
        state.labels[:] = labels
        self._adopt_labels(state)
        self.placement.start(state, self.partners)
        for _ in range(_SETTLING_SWEEPS):
            self._settle(state)

    def draw_prior(self, state: State) -> None:
        """Draw all parameters, then the data. The state must own its data."""
        self.draw_partition(state)
        self._adopt_labels(state)
        self.placement.draw_prior(state, self.partners)
        self.placement.draw_data(state)

    def log_mixing(self, state: State) -> float:
        sizes = state.sizes[: state.n_clusters[0]]
        return self.mixing.log_prior(state) + self.mixing.log_partition(state, sizes)

    def log_joint(self, state: State, without: Collection[str] = ()) -> float:
        """The joint log density up to a constant, with the weights integrated out."""
        self.partners.shrinkage[-1](state)
        log_density = self.placement.log_density(state, self.partners, without)
        return log_density + self.shrinkage.log_prior(state) + self.log_mixing(state)

    def mean_factors(self, state: State) -> float:
        """The active factors of a row's cluster, averaged over rows."""
        arrays = state.arrays
        counts = state.bound(count_active)()
        if len(counts) == 1:
            return counts[0]
        return counts.dot(arrays["sizes"][: len(counts)]) / len(arrays["labels"])
