"""Weights that depend on predictors, by a multinomial logit (Dayton and Macready 1988).

    P(classes[i] = c)            ~  exp(design[i] class_coefficients[c]),  design[i] = (1, x[i])
    class_coefficients (beta)    ~  N(0, spread^2), for predictors of unit spread

No class is the reference, so the prior is the same whichever one a fit numbers 0. Given the other
classes' coefficients, one class's are those of a binary logit with an offset, and are normal given
Polya-Gamma variables (Polson, Scott and Windle 2013).
"""

import math
from typing import Any

import attrs
import numpy as np

from factormix.core import Array, Membership, Problem, Rngs, State, Step, Variable, kernel, option
from factormix.core.linalg import dot, draw_gaussian
from factormix.core.random import polya_gamma


def draw_prior(
    rngs: Rngs, design: Array, precisions: Array, class_coefficients: Array, classes: Array
) -> None:
    class_coefficients[:] = rngs[0].standard_normal(class_coefficients.shape) / np.sqrt(precisions)
    odds = design @ class_coefficients.T
    classes[:] = np.argmax(odds + rngs[0].gumbel(size=odds.shape), axis=1)


@kernel
def _log_others(odds: Array, left_out: int) -> float:
    """The log of the summed weights of all classes but one."""
    top, total = -math.inf, 0.0
    for c in range(len(odds)):
        if c != left_out:
            top = max(top, odds[c])
    for c in range(len(odds)):
        if c != left_out:
            total += math.exp(odds[c] - top)
    return top + math.log(total)


@kernel
def update_coefficients(
    rngs: Rngs, design: Array, precisions: Array, classes: Array, class_coefficients: Array
) -> None:
    rng = rngs[0]
    count, terms = class_coefficients.shape
    odds = np.empty((len(design), count))
    for i in range(len(design)):
        for c in range(count):
            odds[i, c] = dot(design[i], class_coefficients[c])
    for c in range(count):
        system = np.zeros((terms, terms))
        vector = np.zeros(terms)
        for i in range(len(design) if count > 1 else 0):
            offset = _log_others(odds[i], c)
            weight = polya_gamma(rng, odds[i, c] - offset)
            pull = (classes[i] == c) - 0.5 + weight * offset
            for a in range(terms):
                vector[a] += design[i, a] * pull
                for b in range(a + 1):
                    system[a, b] += weight * design[i, a] * design[i, b]
        for a in range(terms):
            system[a, a] += precisions[a]
        draw_gaussian(rng, system, vector, terms)
        for a in range(terms):
            class_coefficients[c, a] = vector[a]
        for i in range(len(design)):
            odds[i, c] = dot(design[i], vector)


@kernel
def set_odds(turn: Array, design: Array, class_coefficients: Array, class_odds: Array) -> None:
    for i in turn:
        for c in range(len(class_coefficients)):
            class_odds[i, c] = dot(design[i], class_coefficients[c])


def _unit(values: Array) -> float:
    """A standard deviation; or half the step of a yes or no, however rare one of them is."""
    distinct = np.unique(values)
    is_indicator = len(distinct) == 2 or (len(distinct) == 3 and distinct[1] == 0)
    return float(np.ptp(distinct) / 2 if is_indicator else values.std()) or 1.0


@attrs.frozen
class Logistic(Membership):
    """Each row's weights follow from its predictors, by a multinomial logit."""

    name = "logistic"
    usual = True
    test_options = {"spread": 1.5}

    spread: float = option(2.0, "A class's prior spread of log odds, per spread of x", above=0)

    def _constants(self, problem: Problem) -> dict[str, Any]:
        units = np.array([1.0, *map(_unit, problem.predictors.T)])
        design = np.column_stack([np.ones(problem.n_rows), problem.predictors])
        return {"design": np.ascontiguousarray(design), "precisions": (units / self.spread) ** 2}

    def variables(self) -> list[Variable]:
        return [Variable("class_coefficients", ("classes", "terms"), keep=True)]

    def prior_steps(self, problem: Problem) -> list[Step]:
        return [Step(draw_prior, ("class_coefficients", "classes"), bind=self._constants(problem))]

    def steps(self, problem: Problem) -> list[Step]:
        bind = self._constants(problem)
        return [Step(update_coefficients, "class_coefficients", bind=bind, conditional=False)]

    def odds_step(self, problem: Problem) -> Step:
        return Step(set_odds, "class_odds", bind=self._constants(problem))

    def log_prior(self, state: State, problem: Problem) -> float:
        from scipy.special import log_softmax

        constants = self._constants(problem)
        coefficients = state.class_coefficients
        logs = log_softmax(constants["design"] @ coefficients.T, axis=1)
        of_classes = logs[np.arange(len(logs)), state.classes].sum()
        return float(of_classes - 0.5 * np.sum(constants["precisions"] * coefficients**2))

    def count_parameters(self, state: State) -> float:
        return float((state.n_clusters[0] - 1) * (state.class_coefficients.shape[1] - 1))
