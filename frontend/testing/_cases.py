"""Tiny problems, each small enough to print and repeat."""

import functools
from typing import Any

import attrs
import numpy as np

from factormix.core import Model, Problem, State, Step
from factormix.registry import ModelSpec, Part, parts
from factormix.registry.engine import assemble

from ._errors import CheckError
from ._records import Recorder


@attrs.frozen(slots=False)
class Case:
    """A model and the shape of a tiny data set.

    ``missing`` cells are unobserved. With ``known``, the first two rows share a known class and
    the third has another. Every column but the last is recorded by the part ``observation``, if
    one is named, and there are so many ``covariates``. A membership part gets two predictors.
    The columns are named ``x1``, ``x2`` and so on, and the rows are in two groups by turns.
    """

    spec: ModelSpec
    rows: int = 6
    columns: int = 3
    missing: int = 0
    known: bool = False
    seed: int = 0
    observation: Part | None = None
    covariates: int = 0

    @functools.cached_property
    def _recorder(self) -> Recorder | None:
        if self.observation is None:
            return None
        return Recorder(self.observation, self.rows, self.columns, self.seed)

    def model(self) -> Model:
        rng = np.random.default_rng([self.seed, 1])
        data = rng.standard_normal((self.rows, self.columns))
        missing = np.sort(rng.permutation(data.size)[: self.missing])
        known = np.full(self.rows, -1)
        if self.known:
            known[:3] = 0, 0, 1
        covariates = rng.normal(size=(self.rows, self.covariates))
        groups = np.arange(self.rows) % 2
        problem = Problem(data, missing, known, covariates=covariates, groups=groups)
        if self.spec.membership:
            problem = attrs.evolve(problem, predictors=rng.normal(size=(self.rows, 2)))
        return assemble(self.spec, self._recorder.problem(problem) if self._recorder else problem)

    def state(self, model: Model) -> State:
        """Parameters and data drawn from the prior."""
        state = model.new_state(np.random.default_rng(self.seed), own_data=True)
        self.redraw(model, state)
        return state

    def redraw(self, model: Model, state: State) -> None:
        model.draw_prior(state)
        while self.known and not state.labels[0] == state.labels[1] != state.labels[2]:
            model.draw_prior(state)
        self._record(model, state)

    def redraw_data(self, model: Model, state: State) -> None:
        model.placement.draw_data(state)
        self._record(model, state)

    def _record(self, model: Model, state: State) -> None:
        if self._recorder:
            self._recorder.record(model.problem, state)

    def failure(self, check: str, reason: str, **options: Any) -> CheckError:
        extra = "".join(f", {key}={value!r}" for key, value in options.items() if value is not None)
        return CheckError(f"{reason}\nTo repeat it: {check}({self!r}{extra})")


def tiny_part(kind: str, part: str | Part) -> Part:
    """The part with its class's ``test_options``, under any that are given."""
    part = Part(part) if isinstance(part, str) else part
    known = parts()[kind].get(part.name)
    return Part(part.name, **{**(known.test_options if known else {}), **part.options})


def tiny_spec(
    placement: str | Part = "mfa",
    shrinkage: str | Part = "gaussian",
    mixing: str | Part = "dirichlet",
    constraint: str | Part | None = None,
    move: str | Part | None = None,
    membership: str | Part | None = None,
    means: str | Part | None = None,
    noise: str | Part | None = None,
    scores: str | Part | None = None,
) -> ModelSpec:
    """A spec whose parts have their ``test_options``."""
    return ModelSpec(
        placement=tiny_part("placement", placement),
        shrinkage=tiny_part("shrinkage", shrinkage),
        mixing=tiny_part("mixing", mixing),
        constraint=constraint and tiny_part("constraint", constraint),
        moves=[tiny_part("move", move)] if move else [],
        membership=membership and tiny_part("membership", membership),
        means=means and tiny_part("means", means),
        noise=noise and tiny_part("noise", noise),
        scores=scores and tiny_part("scores", scores),
    )


def exact_steps(model: Model) -> list[Step]:
    """The sweep after warm-up, with adaptation off."""
    return [step for step in model.steps if step.exact and not step.warm_up_only]
