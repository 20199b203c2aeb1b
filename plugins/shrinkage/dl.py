"""The Dirichlet-Laplace prior (Bhattacharya, Pati, Pillai and Dunson 2015), in independent form.

    loadings[m, h, j] ~ N(0, mixers[m, h, j] scales[m, h, j]^2)
    mixers (psi)       ~ Exp(rate 1/2)
    scales (d)         ~ Ga(a, 1/2), which is phi tau for phi ~ Dir(a) and tau ~ Ga(p H a, 1/2)

The scale is drawn with the mixer integrated out, so the mixer must come second. The other order,
though usual, does not sample this prior.
"""

import math
from typing import Self

import attrs
import numpy as np

from factormix.core import Array, Context, Rngs, Shrinkage, State, Step, Variable, kernel, option
from factormix.core.densities import log_gamma_density
from factormix.core.random import fill_inverse_gaussian, gig

_TINY = 1e-100  # Keeps the square of a scale, and its inverse, representable.


@kernel
def prior_shrinkage(
    rngs: Rngs, span: Array, factors: int, a: float, scales: Array, mixers: Array
) -> None:
    rng = rngs[0]
    for m in range(span[0], span[1]):
        for h in range(factors):
            for j in range(scales.shape[2]):
                scales[m, h, j] = max(2.0 * rng.standard_gamma(a), _TINY)
                mixers[m, h, j] = 2.0 * rng.standard_exponential()


@kernel
def update_scales(
    rngs: Rngs, span: Array, factors: int, loadings: Array, a: float, scales: Array, mixers: Array
) -> None:
    """d ~ GIG(a - 1, 1, 2 |loading|), then 1 / psi ~ InvGaussian(d / |loading|, 1)."""
    rng, p = rngs[0], scales.shape[2]
    doubled = np.empty(p)
    means = np.empty(p)
    ones = np.ones(p)
    drawn = np.empty(p)
    inverses = np.empty(p)
    for m in range(span[0], span[1]):
        for h in range(factors):
            for j in range(p):
                doubled[j] = 2.0 * max(abs(loadings[m, h, j]), _TINY)
                means[j] = math.sqrt(doubled[j])
            if a == 0.5:  # This GIG is an inverse Gaussian, which needs no rejection.
                fill_inverse_gaussian(rng, means, doubled, drawn)
            else:
                for j in range(p):
                    drawn[j] = max(gig(rng, a - 1.0, 1.0, doubled[j]), _TINY)
            for j in range(p):
                means[j] = 2.0 * drawn[j] / doubled[j]
            fill_inverse_gaussian(rng, means, ones, inverses)
            for j in range(p):
                scales[m, h, j] = drawn[j]
                mixers[m, h, j] = 1.0 / inverses[j]


@kernel
def set_precision(
    span: Array, factors: int, scales: Array, mixers: Array, precision: Array
) -> None:
    for m in range(span[0], span[1]):
        for h in range(factors):
            for j in range(scales.shape[2]):
                precision[m, h, j] = 1.0 / (mixers[m, h, j] * scales[m, h, j] ** 2)


@attrs.frozen
class DirichletLaplace(Shrinkage):
    """Dirichlet-Laplace: sparse loadings, with a fixed number of factors."""

    name = "dl"
    test_options = {"factors": 2}

    factors: int | None = option(None, "Factors; by default from the spectrum", at_least=0)
    a: float = option(0.5, "Concentration; smaller is sparser", above=0)

    def resolve(self, context: Context) -> Self:
        if self.factors is not None:
            return self
        return attrs.evolve(self, factors=context.suggested_factors)

    def columns(self) -> tuple[int, int]:
        return self.factors or 0, self.factors or 0

    def variables(self) -> list[Variable]:
        dims = ("matrices", "factors", "columns")
        return [Variable("scales", dims), Variable("mixers", dims)]

    def prior_steps(self) -> list[Step]:
        return [Step(prior_shrinkage, ("scales", "mixers"))]

    def steps(self) -> list[Step]:
        return [Step(update_scales, ("scales", "mixers"))]

    def precision_step(self) -> Step:
        return Step(set_precision, "precision")

    def log_prior(self, state: State) -> float:
        used = slice(state.live[1]), slice(self.factors)
        scales, mixers = state.scales[used], state.mixers[used]
        return log_gamma_density(scales, self.a, 0.5) + log_gamma_density(mixers, 1.0, 0.5)
