"""Gaussian loadings with a fixed number of factors.

    loadings[m, h, j] ~ N(0, 1 / column_precision[h])
    column_precision[h] = 1, or ~ Ga(shape, rate) and shared by all clusters (Papastamoulis 2020)

Lower-triangular loadings have loadings[m, h, j] = 0 for j < h.
"""

import math
from typing import Self

import attrs

from factormix.core import Array, Context, Rngs, Shrinkage, State, Step, Variable, kernel, option
from factormix.core.densities import log_gamma_density


@kernel
def prior_column_precision(rngs: Rngs, shape: float, rate: float, column_precision: Array) -> None:
    for h in range(len(column_precision)):
        column_precision[h] = max(rngs[0].gamma(shape, 1.0 / rate), 1e-100)


@kernel
def update_column_precision(
    rngs: Rngs,
    span: Array,
    loadings: Array,
    factors: int,
    shape: float,
    rate: float,
    triangular: bool,
    column_precision: Array,
) -> None:
    p = loadings.shape[2]
    for h in range(factors):
        free = max(p - h, 0) if triangular else p
        squares = 0.0
        for m in range(span[0], span[1]):
            for j in range(p):
                squares += loadings[m, h, j] ** 2
        count = free * (span[1] - span[0])
        drawn = rngs[0].gamma(shape + 0.5 * count, 1.0 / (rate + 0.5 * squares))
        column_precision[h] = max(drawn, 1e-100)


@kernel
def set_precision(span: Array, column_precision: Array, triangular: bool, precision: Array) -> None:
    for m in range(span[0], span[1]):
        for h in range(precision.shape[1]):
            for j in range(precision.shape[2]):
                precision[m, h, j] = math.inf if triangular and j < h else column_precision[h]


@attrs.frozen
class Gaussian(Shrinkage):
    """Gaussian loadings with a fixed number of factors."""

    name = "gaussian"
    test_options = {"factors": 2, "learn_variances": True, "shape": 3.0, "rate": 2.0}

    factors: int | None = option(None, "Factors; by default from the spectrum", at_least=0)
    learn_variances: bool = option(False, "Learn a variance for each factor's loadings")
    shape: float = option(0.5, "Gamma shape of those precisions", above=0)
    rate: float = option(0.5, "Gamma rate of those precisions", above=0)
    triangular: bool = option(False, "Make the loadings lower-triangular")
    full: bool | None = option(None, "Use enough factors for any covariance: the columns less one")

    def resolve(self, context: Context) -> Self:
        if self.full:
            return attrs.evolve(self, factors=context.n_columns - 1, full=None)
        if self.factors is not None:
            return self
        return attrs.evolve(self, factors=context.suggested_factors)

    def columns(self) -> tuple[int, int]:
        return self.factors or 0, self.factors or 0

    def variables(self) -> list[Variable]:
        if self.learn_variances:
            return [Variable("column_precision", ("factors",))]
        return [Variable("column_precision", ("factors",), role="derived", fill=1)]

    def shared_prior_steps(self) -> list[Step]:
        return [Step(prior_column_precision, "column_precision")] if self.learn_variances else []

    def prior_steps(self) -> list[Step]:
        return []

    def steps(self) -> list[Step]:
        return [Step(update_column_precision, "column_precision")] if self.learn_variances else []

    def precision_step(self) -> Step:
        return Step(set_precision, "precision")

    def log_prior(self, state: State) -> float:
        if not self.learn_variances:
            return 0.0
        return log_gamma_density(state.column_precision[: self.factors], self.shape, self.rate)
