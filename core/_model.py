"""A model: one part of each sampled kind, joined into a sweep."""

import functools
import math
from collections.abc import Collection, Iterator
from typing import Any

import attrs
import numpy as np

from . import _cells, _effects, _membership, _noise, _scores
from ._draws import Snapshot
from ._errors import FactormixError, unknown
from ._kernel import Array, kernel
from ._lanes import count_lanes
from ._membership import Membership
from ._noise import Noise
from ._parts import (
    BasePart,
    Constraint,
    Means,
    Mixing,
    Move,
    Partners,
    Placement,
    Shrinkage,
    options_of,
    owned,
)
from ._problem import COMMON_VARIABLES, FRESH, LIVE, Context, Problem
from ._scores import Scores
from ._sparsity import is_sparse
from ._state import State, Variable
from ._steps import Step, Sweep, check_sweep

_SETTLING_SWEEPS = 10
_ROWS_A_CLUSTER = 6  # A cluster of a row or two fits them too well to let them go.
_MEAN_MOMENTS = (
    Variable("mean_centres", ("columns",), role="derived"),
    Variable("mean_precisions", ("columns",), role="derived", fill=1),
)
_ROW_GROUPS = Variable("row_groups", ("rows",), int, "scratch")


def _place(move: Move, steps: list[Step], partners: Partners) -> int:
    """Where in the placement's sweep a move's steps go."""
    places = {
        "start": [0],
        "shrinkage": [i + 1 for i, step in enumerate(steps) if step == partners.shrinkage[-1]],
        "weights": [i for i, step in enumerate(steps) if step == partners.weights],
        "labels": [i + 1 for i, step in enumerate(steps) if "labels" in step.writes],
        "end": [len(steps)],
    }
    points = {point: indices[-1] for point, indices in places.items() if indices}
    if move.point not in points:
        raise unknown(f"point of this sweep for the move {move.name!r}:", move.point, points)
    return points[move.point]


def _clear_padding(state: State, values: Array, axes: list[int], by_cluster: bool) -> None:
    """Zero a variable's entries for factors that are not in use, as the loadings' are."""
    n_factors = state.n_factors[: state.live[1]]
    is_own = by_cluster and len(values) == len(n_factors)
    blocks = zip(values, n_factors, strict=True) if is_own else [(values, n_factors.max())]
    for block, q in blocks:
        for axis in axes:
            np.moveaxis(block, axis, 0)[q:] = 0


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
    """Resolved parts and the problem that they were resolved for.

    A start or a move can run it: make a `new_state`, `start` that from some labels, and pass it
    to ``Sweep(model.steps)`` again and again.
    """

    context: Context
    placement: Placement
    shrinkage: Shrinkage
    mixing: Mixing
    constraint: Constraint
    moves: tuple[Move, ...] = ()
    membership: Membership | None = None
    means: Means | None = None
    noise: Noise | None = None
    scores: Scores | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        # Steps stay behind: a pickled kernel would be compiled afresh by its receiver.
        return Model, attrs.astuple(self, recurse=False)

    @property
    def problem(self) -> Problem:
        return self.context.problem

    @property
    def parts(self) -> tuple[BasePart, ...]:
        return self.placement, self.shrinkage, self.mixing, self.constraint, *self._optional

    @property
    def _optional(self) -> list[BasePart]:
        return [part for part in (self.membership, self.means, self.noise, self.scores) if part]

    @property
    def _hyperpriors(self) -> list[Means | Noise | Scores]:
        return [part for part in (self.means, self.noise, self.row_scores) if part]

    @property
    def row_scores(self) -> Scores | None:
        """The scores part, unless it is standard."""
        return None if self.scores is None or self.scores.is_standard else self.scores

    @functools.cached_property
    def _noise_groups(self) -> Array:
        return np.asarray(self.constraint.noise_groups(self.problem.n_columns), np.int64)

    @functools.cached_property
    def _usual_noise(self) -> dict[str, Array]:
        usual = self.placement.usual_noise()
        return _noise.group_prior(*usual, self.problem, self._noise_groups) if usual else {}

    def with_problem(self, problem: Problem) -> "Model":
        """The same parts, with the defaults that they have now, for other rows."""
        return attrs.evolve(self, context=attrs.evolve(self.context, problem=problem))

    @property
    def many_clusters(self) -> int:
        """More clusters than the data are likely to have, for a start or a search to come from."""
        n = self.problem.n_rows
        return min(self.mixing.start_clusters(n), max(n // _ROWS_A_CLUSTER, 2))

    @property
    def _n_classes(self) -> int:
        """Of a membership part."""
        return self.mixing.most_clusters() or 0

    @functools.cached_property
    def _draws_cells(self) -> bool:
        needed = len(self.problem.missing) or self.problem.covariates.size
        return bool(needed) and self.placement.cell_step() is not None

    @functools.cached_property
    def variables(self) -> dict[str, Variable]:
        by_name = {variable.name: variable for variable in COMMON_VARIABLES}
        if self._draws_cells:
            by_name |= {variable.name: variable for variable in _cells.variables(self.context)}
        if self.membership:
            by_name |= {variable.name: variable for variable in _membership.VARIABLES}
        if self.means:
            by_name |= {variable.name: variable for variable in _MEAN_MOMENTS}
        if self.placement.usual_noise():
            by_name |= {variable.name: variable for variable in _noise.GROUP_VARIABLES}
        if self.noise:
            by_name |= {variable.name: variable for variable in _noise.PART_VARIABLES}
        if self.row_scores:
            by_name |= {variable.name: variable for variable in _scores.VARIABLES}
        for part in (*self.parts, *self.moves):
            for variable in part.variables():
                if variable.name in by_name or variable.name in options_of(part):
                    raise FactormixError(
                        f"The {part.kind} part {part.name!r} declares the variable "
                        f"{variable.name!r}, a name that is already in use. Rename it."
                    )
                by_name[variable.name] = variable
        by_name.setdefault(_ROW_GROUPS.name, _ROW_GROUPS)  # An older plugin may have the name.
        return by_name

    @functools.cached_property
    def traced(self) -> list[str]:
        return [n for n, v in self.variables.items() if v.role == "parameter" and v.dims == (1,)]

    @functools.cached_property
    def partners(self) -> Partners:
        shrinkage, mixing = self.shrinkage, self.mixing
        precision = shrinkage.precision_step()
        cell_step = self.placement.cell_step()
        cells = [cell_step, *_cells.steps(self.context)] if cell_step and self._draws_cells else []
        partners = Partners(
            self.context,
            self.constraint,
            mixing,
            fresh_matrices=[
                attrs.evolve(step, conditional=False)
                for step in owned(shrinkage, [*shrinkage.prior_steps(), precision], span=FRESH)
            ],
            shrinkage=owned(shrinkage, [*shrinkage.steps(), precision], span=LIVE),
            mixing_updates=[
                attrs.evolve(step, integrates_out=(*step.integrates_out, "log_weights"))
                for step in owned(mixing, mixing.steps())
            ],
            weights=owned(mixing, [mixing.weights_step()])[0],
            cells=owned(self.placement, cells),
        )
        if part := self.membership:
            partners = attrs.evolve(
                partners,
                mixing_updates=owned(part, part.steps(self.problem)),
                weights=_membership.offer_step(part, self._n_classes),
                seating=_membership.seating_steps(part, self.problem),
            )
        if means := self.means:
            steps = owned(means, [*means.steps(), means.moments_step()])
            partners = attrs.evolve(partners, means=steps)
        if self.noise:
            shared = self.constraint.shared_noise
            steps = _noise.steps(self.noise, self.problem, self._noise_groups, shared)
            partners = attrs.evolve(partners, noise=steps)
        if scores := self.row_scores:
            partners = attrs.evolve(partners, scores=_scores.steps(scores))
        others = [*partners.shrinkage, *partners.mixing_updates, partners.weights, *partners.cells]
        others += [step for move in self.moves for step in move.steps(partners)]
        return attrs.evolve(partners, data_changes=any("data" in step.writes for step in others))

    @functools.cached_property
    def steps(self) -> list[Step]:
        partners = self.partners
        steps = owned(self.placement, self.placement.sweep(partners))
        if partners.cells and partners.cells[-1] not in steps:
            steps = [*partners.cells, *steps]
        places = [_place(move, steps, partners) for move in self.moves]
        for number in np.argsort(places, kind="stable")[::-1]:
            move, place = self.moves[number], places[number]
            steps[place:place] = owned(move, move.steps(partners), model=self)
        check_sweep(steps, self.variables)
        return steps

    @functools.cached_property
    def _rewrites_data(self) -> bool:
        """Whether a step may write more of the data than its missing cells."""
        fillers = (self.placement.name, _cells.OWNER) if len(self.problem.missing) else ()
        return any("data" in step.writes and step.owner not in fillers for step in self.steps)

    @functools.cached_property
    def ladder(self) -> list["Model"]:
        """This model, then its hotter copies."""
        return [self, *(attrs.evolve(self, mixing=hot) for hot in self.mixing.ladder())]

    @functools.cached_property
    def draw_partition(self) -> Sweep:
        """Draws the mixing or membership part's variables and the labels from the prior."""
        if self.membership:
            return Sweep(_membership.prior_steps(self.membership, self.problem))
        return Sweep(owned(self.mixing, self.mixing.prior_steps()))

    @functools.cached_property
    def _draw_shrinkage(self) -> Sweep:
        part = self.shrinkage
        steps = [*part.shared_prior_steps(), *part.prior_steps(), part.precision_step()]
        return Sweep(owned(part, steps, span=LIVE))

    @functools.cached_property
    def _draw_hyperpriors(self) -> Sweep:
        return Sweep(step for part in self._hyperpriors for step in owned(part, part.prior_steps()))

    @functools.cached_property
    def _draw_rows(self) -> Sweep:
        part = self.row_scores
        return Sweep(owned(part, part.row_steps()) if part else ())

    @functools.cached_property
    def _refresh_priors(self) -> Sweep:
        """Works out the priors of means, noise and scores from those parts' variables."""
        steps = list(self.partners.means[-1:])
        if scores := self.row_scores:
            steps += owned(scores, [scores.moments_step()])
        if self.noise:
            steps += _noise.gamma_steps(self.noise, self.problem, self._noise_groups)
        return Sweep(steps)

    @functools.cached_property
    def _settle(self) -> Sweep:
        partners = self.partners
        steps = (*partners.shrinkage, *partners.mixing_updates, *partners.noise)
        return Sweep(step for step in steps if step.exact)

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
            "fresh": self._n_classes if self.membership else self.mixing.most_fresh(),
            "classes": self._n_classes,
            "terms": 1 + problem.predictors.shape[1],
            "matrices": 1 if self.constraint.shared_loadings else "components",
            "noises": 1 if self.constraint.shared_noise else "components",
            **self.placement.dimensions(problem),
        }
        copied = own_data or len(problem.missing) or self._rewrites_data
        given = {"missing": problem.missing.copy(), "known": problem.known.copy()}
        given["data"] = problem.data.copy() if copied else problem.data
        given |= {name: values.copy() for name, values in self._usual_noise.items()}
        dims["noise_groups"] = int(self._noise_groups.max()) + 1
        if self.noise:
            given["rough_variances"] = _noise.rough_variances(problem, self._noise_groups)
            dims["variances"] = len(given["rough_variances"])
        if self.variables[_ROW_GROUPS.name] is _ROW_GROUPS:
            given[_ROW_GROUPS.name] = problem.groups.copy()
            dims["groups"] = int(problem.groups.max()) + 1
        if self._draws_cells:
            given |= _cells.given(problem)
            dims["places"] = len(given["cell_places"])
        return State(self.variables.values(), dims, rng, given, self._rewrites_data)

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
        for part in self._optional:
            for variable in part.variables():
                state[variable.name][:] = variable.fill
        self._draw_rows(state)
        self._refresh_priors(state)
        if self.membership:
            state.labels[:] = labels
            _membership.start(state)
        else:
            self.draw_partition(state)
            state.labels[:] = labels
        self._adopt_labels(state)
        if self._draws_cells:
            _cells.start(state, self.problem)
        self.placement.start(state, self.partners)
        for _ in range(_SETTLING_SWEEPS):
            self._settle(state)

    def draw_prior(self, state: State) -> None:
        """Draw all parameters, then the data. The state must own its data."""
        self.draw_partition(state)
        self._adopt_labels(state)
        self._draw_hyperpriors(state)
        self._draw_rows(state)
        self._refresh_priors(state)
        self.placement.draw_prior(state, self.partners)
        self.placement.draw_data(state)
        if _effects.EFFECTS in self.variables:
            _cells.draw_effects(state, self.context)

    def snapshot(self, state: State) -> Snapshot:
        """The placement's snapshot, with the kept variables and what it takes to align factors."""
        snapshot = self.placement.snapshot(state)
        if self.has_loadings:
            n_factors = state.n_factors[: state.live[1]]
            sparse = is_sparse(state.loadings, state.precision, n_factors)
            snapshot = attrs.evolve(snapshot, is_sparse=sparse)
        if part := self.row_scores:
            snapshot = _scores.described(snapshot, part, state)
        if not self._kept:
            return snapshot
        by_cluster = dict(snapshot.cluster_kept)
        others = dict(snapshot.kept)
        factor_axes = dict(snapshot.factor_axes)
        for name in self._kept:
            dims = self.variables[name].dims
            if dims[0] in ("components", "matrices", "noises"):
                values = by_cluster[name] = state[name][: state.n_clusters[0]].copy()
            elif dims[0] == "classes":
                values = by_cluster[name] = state[name][state.class_of[: state.n_clusters[0]]]
            else:
                values = others[name] = state[name].copy()
            if axes := [axis - len(dims) for axis, dim in enumerate(dims) if dim == "factors"]:
                factor_axes[name] = np.array(axes)
                _clear_padding(state, values, axes, name in by_cluster)
        signed = snapshot.signed | {name for name in self._kept if self.variables[name].signed}
        return attrs.evolve(
            snapshot, cluster_kept=by_cluster, kept=others, factor_axes=factor_axes, signed=signed
        )

    @functools.cached_property
    def _kept(self) -> list[str]:
        return [name for name, variable in self.variables.items() if variable.keep]

    @functools.cached_property
    def has_loadings(self) -> bool:
        return any("loadings" in step.writes for step in self.steps)

    def count_parameters(self, state: State) -> float:
        count = self.placement.count_parameters(state, self.partners)
        count -= self.placement.count_surplus(state, self.partners)
        if self.context.effects_by_cluster:
            count += (state.n_clusters[0] - 1) * state.departures[0].size
        return count + self.membership.count_parameters(state) if self.membership else count

    def log_mixing(self, state: State) -> float:
        if self.membership:
            return self.membership.log_prior(state, self.problem)
        sizes = state.sizes[: state.n_clusters[0]]
        return self.mixing.log_prior(state) + self.mixing.log_partition(state, sizes)

    def log_joint(self, state: State, without: Collection[str] = ()) -> float:
        """The joint log density up to a constant, with the weights integrated out."""
        self.partners.shrinkage[-1](state)
        self._refresh_priors(state)
        log_density = math.fsum(part.log_prior(state) for part in self._hyperpriors)
        log_density += self.placement.log_density(state, self.partners, without)
        if _effects.EFFECTS in self.variables:
            log_density += _cells.log_prior_of_effects(state, self.context)
        return log_density + self.shrinkage.log_prior(state) + self.log_mixing(state)

    def mean_factors(self, state: State) -> float:
        """The active factors of a row's cluster, averaged over rows."""
        if not self.has_loadings:
            return 0.0
        arrays = state.arrays
        counts = state.bound(count_active)()
        if len(counts) == 1:
            return counts[0]
        return counts.dot(arrays["sizes"][: len(counts)]) / len(arrays["labels"])


def mixing_states(mixing: Mixing, n_rows: int, count: int) -> Iterator[State]:
    """Draws from a mixing prior alone, in a state that has no other part's variables."""
    dims: dict[str, int | str] = dict.fromkeys(("columns", "factors", "lanes", "matrices"), 1)
    dims |= {"rows": n_rows, "components": n_rows, "noises": 1, "cells": 0, "fresh": 0}
    state = State([*COMMON_VARIABLES, *mixing.variables()], dims, np.random.default_rng(0), {})
    draw = Sweep(owned(mixing, mixing.prior_steps()))
    for _ in range(count):
        draw(state)
        yield state
