"""Tiny problems, each small enough to print and repeat."""

from typing import Any

import attrs
import numpy as np

from factormix.core import Problem, State, Step
from factormix.core._model import Model
from factormix.registry import ModelSpec, Part, parts
from factormix.registry._assembly import assemble


class CheckError(AssertionError):
    """A part failed a check. The message names the step, the variable and a case."""


@attrs.frozen
class Case:
    """A model and the shape of a tiny data set.

    ``missing`` cells are unobserved. With ``known``, the first two rows share a known class and
    the third has another.
    """

    spec: ModelSpec
    rows: int = 6
    columns: int = 3
    missing: int = 0
    known: bool = False
    seed: int = 0

    def model(self) -> Model:
        rng = np.random.default_rng([self.seed, 1])
        data = rng.standard_normal((self.rows, self.columns))
        missing = np.sort(rng.permutation(data.size)[: self.missing])
        known = np.full(self.rows, -1)
        if self.known:
            known[:3] = 0, 0, 1
        return assemble(self.spec, Problem(data, missing, known))

    def state(self, model: Model) -> State:
        """Parameters and data drawn from the prior."""
        state = model.new_state(np.random.default_rng(self.seed), own_data=True)
        self.redraw(model, state)
        return state

    def redraw(self, model: Model, state: State) -> None:
        model.draw_prior(state)
        while self.known and not state.labels[0] == state.labels[1] != state.labels[2]:
            model.draw_prior(state)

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
) -> ModelSpec:
    """A spec whose parts have their ``test_options``."""
    return ModelSpec(
        placement=tiny_part("placement", placement),
        shrinkage=tiny_part("shrinkage", shrinkage),
        mixing=tiny_part("mixing", mixing),
        constraint=constraint and tiny_part("constraint", constraint),
    )


def exact_steps(model: Model) -> list[Step]:
    """The sweep after warm-up, with adaptation off."""
    return [step for step in model.steps if step.exact and not step.warm_up_only]
