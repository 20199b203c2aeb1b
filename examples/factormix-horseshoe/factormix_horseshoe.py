"""The horseshoe (Carvalho, Polson and Scott 2010), with a scale for each factor, sampled through
the auxiliary variables of Makalic and Schmidt (2016).

    loadings[m, h, j] ~ N(0, 1 / (local[m, h, j] column[m, h]))
    local  ~ Ga(1/2, local_rate),   local_rate  ~ Ga(1/2, 1)            a half-Cauchy(1) scale
    column ~ Ga(1/2, column_rate),  column_rate ~ Ga(1/2, 1 / scale^2)  a half-Cauchy(scale) one

It is plain NumPy throughout: slower than a compiled part, and checked by the same kit.
"""

from collections.abc import Iterator
from typing import Self

import attrs

from factormix import hookimpl
from factormix.core import Array, Context, Rngs, Shrinkage, State, Step, Variable, option
from factormix.core.densities import log_gamma_density

_OWN = ("local", "local_rate", "column", "column_rate")


def _views(state: State, span: Array, factors: int, *names: str) -> Iterator[Array]:
    return (state[name][span[0] : span[1], :factors] for name in names)


def draw_prior(rngs: Rngs, state: State, span: Array, factors: int, scale: float) -> None:
    local, local_rate, column, column_rate = _views(state, span, factors, *_OWN)
    local_rate[:] = rngs[0].gamma(0.5, 1.0, local.shape)
    local[:] = rngs[0].gamma(0.5, 1 / local_rate)
    column_rate[:] = rngs[0].gamma(0.5, scale**2, column.shape)
    column[:] = rngs[0].gamma(0.5, 1 / column_rate)


def update_scales(rngs: Rngs, state: State, span: Array, factors: int, scale: float) -> None:
    local, local_rate, column, column_rate, loadings = _views(
        state, span, factors, *_OWN, "loadings"
    )
    local[:] = rngs[0].gamma(1.0, 1 / (local_rate + column[..., None] * loadings**2 / 2))
    local_rate[:] = rngs[0].gamma(1.0, 1 / (1 + local))
    squares = (local * loadings**2).sum(axis=2)
    column[:] = rngs[0].gamma((loadings.shape[2] + 1) / 2, 1 / (column_rate + squares / 2))
    column_rate[:] = rngs[0].gamma(1.0, 1 / (scale**-2 + column))


def set_precision(state: State, span: Array, factors: int) -> None:
    local, column, precision = _views(state, span, factors, "local", "column", "precision")
    precision[:] = local * column[..., None]


@attrs.frozen
class Horseshoe(Shrinkage):
    """The horseshoe: most loadings near zero, and a few left alone."""

    name = "horseshoe"
    test_options = {"factors": 2}

    factors: int | None = option(None, "Factors; by default from the spectrum", at_least=0)
    scale: float = option(0.3, "The median scale of a factor's loadings", above=0)

    def resolve(self, context: Context) -> Self:
        found = context.problem.spectrum_factors if self.factors is None else self.factors
        return attrs.evolve(self, factors=found)

    def columns(self) -> tuple[int, int]:
        return self.factors or 0, self.factors or 0

    def variables(self) -> list[Variable]:
        dims = ("matrices", "factors", "columns")
        return [Variable(name, dims if "local" in name else dims[:2]) for name in _OWN]

    def prior_steps(self) -> list[Step]:
        return [Step(draw_prior, _OWN)]

    def steps(self) -> list[Step]:
        return [Step(update_scales, _OWN, reads=("loadings", *_OWN))]

    def precision_step(self) -> Step:
        return Step(set_precision, "precision", reads=("local", "column"))

    def log_prior(self, state: State) -> float:
        local, local_rate, column, column_rate = _views(state, state.live, self.factors or 0, *_OWN)
        return (
            log_gamma_density(local, 0.5, local_rate)
            + log_gamma_density(local_rate, 0.5, 1.0)
            + log_gamma_density(column, 0.5, column_rate)
            + log_gamma_density(column_rate, 0.5, self.scale**-2)
        )


@hookimpl
def factormix_shrinkage() -> list[type[Shrinkage]]:
    return [Horseshoe]
