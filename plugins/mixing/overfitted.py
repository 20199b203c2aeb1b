"""An overfitted mixture (Rousseau and Mengersen 2011): spare components empty themselves.

    weights ~ Dir(concentration + heat) over G components
    concentration (alpha) ~ Ga(alpha_shape, alpha_rate G), or fixed

Heat is 0 in the recorded chain. Prior parallel tempering and the overfitting initialisation are
those of Papastamoulis (2020, appendix B); swaps integrate the weights out, so nothing underflows.
"""

import math
from typing import Any, Self

import attrs

from factormix.core import (
    Array,
    Context,
    Mixing,
    Rngs,
    State,
    Step,
    Variable,
    kernel,
    option,
    tally,
)
from factormix.core.densities import log_gamma_density
from factormix.core.random import accept, seat_rows

from ._finite import finite_urn, log_finite_partition, offer_components


@kernel
def update_concentration(
    rngs: Rngs,
    sizes: Array,
    n_clusters: Array,
    components: int,
    alpha_shape: float,
    alpha_rate: float,
    heat: float,
    concentration: Array,
    concentration_moves: Array,
) -> None:
    """A random walk on log alpha, whose Jacobian turns alpha_shape - 1 into alpha_shape."""
    rng, used, old = rngs[0], sizes[: n_clusters[0]], concentration[0]
    jump = rng.standard_normal()
    new = old * math.exp(jump)
    log_ratio = alpha_shape * jump - alpha_rate * components * (new - old)
    log_ratio += log_finite_partition(used, components, new + heat)
    log_ratio -= log_finite_partition(used, components, old + heat)
    if accept(rng, log_ratio, concentration_moves):
        concentration[0] = new


@kernel
def overfit(sweep: Array, burn_in: Array, overfit_sweeps: int, level: float, boost: Array) -> None:
    """Keep every component in use for a while: at most half of burn-in."""
    boost[0] = level if sweep[0] < min(overfit_sweeps, burn_in[0] // 2) else 0.0


@kernel
def draw_weights(
    rngs: Rngs,
    sizes: Array,
    n_clusters: Array,
    components: int,
    concentration: Array,
    heat: float,
    boost: Array,
    log_weights: Array,
    levels: Array,
    n_offered: Array,
) -> None:
    alpha = concentration[0] + heat + boost[0]
    offer_components(rngs[0], sizes, n_clusters[0], components, alpha, log_weights, levels)
    n_offered[0] = components


@attrs.frozen
class Overfitted(Mixing):
    """Many components with sparse weights; those in use are the clusters."""

    name = "overfitted"
    test_options = {"components": 4, "alpha_rate": 1.0}

    components: int = option(0, "Components; 0 for min(n-1, max(25, 3 ln n))", at_least=0)
    learn_alpha: bool = option(True, "Learn the Dirichlet parameter, unless alpha is given")
    alpha: float | None = option(None, "A fixed Dirichlet parameter; 1/G if not learned", above=0)
    alpha_shape: float = option(2.0, "Gamma shape of a learned one", above=0)
    alpha_rate: float = option(4.0, "Its rate, as a multiple of G", above=0)
    rungs: int = option(1, "Tempered copies of each chain, the recorded one included", at_least=1)
    rung_step: float = option(1.0, "Each rung adds this / G to the Dirichlet parameter", above=0)
    overfit_sweeps: int = option(0, "Warm-up sweeps with all components kept in use", at_least=0)
    overfit_alpha: float | None = option(None, "The Dirichlet parameter for those", above=0)

    def resolve(self, context: Context) -> Self:
        count = self.components or self.start_clusters(context.n_rows)
        alpha = self.alpha or (None if self.learn_alpha else 1 / count)
        p = context.n_columns
        q = min(context.n_factors, context.n_columns)
        half_parameters = (2 * p + p * q - q * (q - 1) / 2) / 2
        return attrs.evolve(
            self,
            components=count,
            alpha=alpha,
            learn_alpha=alpha is None,
            overfit_alpha=self.overfit_alpha or (half_parameters if self.overfit_sweeps else None),
        )

    def _rung(self) -> int:
        return 0

    def _heat(self) -> float:
        return self._rung() * self.rung_step / self.components

    def _total(self, state: State) -> float:
        return state.concentration[0] + self._heat() + state.boost[0]

    def ladder(self) -> list[Any]:
        return [_Heated(**attrs.asdict(self), rung=rung) for rung in range(1, self.rungs)]

    def most_clusters(self) -> int | None:
        return self.components or None

    def variables(self) -> list[Variable]:
        fixed = Variable("concentration", role="derived", fill=self.alpha or 0)
        return [
            Variable("concentration") if self.learn_alpha else fixed,
            Variable("boost", role="derived"),
            tally("concentration_moves"),
        ]

    def _draw_prior(self, rngs: Rngs, concentration: Array, labels: Array) -> None:
        if self.learn_alpha:
            drawn = rngs[0].gamma(self.alpha_shape, 1 / (self.alpha_rate * self.components))
            concentration[0] = max(drawn, 1e-100)
        alpha = concentration[0] + self._heat()
        seat_rows(rngs[0], labels, self.components * alpha, -alpha)

    def prior_steps(self) -> list[Step]:
        return [Step(self._draw_prior, ("concentration", "labels"))]

    def steps(self) -> list[Step]:
        steps = []
        if self.learn_alpha:
            writes = ("concentration", "concentration_moves")
            bind = {"heat": self._heat()}
            steps.append(Step(update_concentration, writes, reads="concentration", bind=bind))
        if self.overfit_sweeps and self.overfit_alpha:
            bind = {"level": self.overfit_alpha * (1 + self._rung() / max(self.rungs - 1, 1))}
            steps.append(Step(overfit, "boost", bind=bind, exact=False, warm_up_only=True))
        return steps

    def weights_step(self) -> Step:
        writes = ("log_weights", "levels", "n_offered")
        return Step(draw_weights, writes, bind={"heat": self._heat()})

    def log_partition(self, state: State, sizes: Array) -> float:
        return log_finite_partition(sizes, self.components, self._total(state))

    def log_prior(self, state: State) -> float:
        if not self.learn_alpha:
            return 0.0
        rate = self.alpha_rate * self.components
        return log_gamma_density(state.concentration, self.alpha_shape, rate)

    def urn(self, state: State, most: int) -> tuple[float, Array]:
        return finite_urn(self.components, self._total(state), most)


@attrs.frozen
class _Heated(Overfitted):
    rung: int = 0

    def _rung(self) -> int:
        return self.rung
