"""The Dirichlet process.

sticks ~ Beta(1, concentration),   concentration (alpha) ~ Ga(alpha_shape, alpha_rate)
"""

import math

import attrs

from factormix.core import Array, Rngs, State, Step, Variable, kernel
from factormix.core.densities import log_gamma_density
from factormix.core.random import seat_rows

from ._sticks import StickBreaking


@kernel
def update_concentration(
    rngs: Rngs,
    sizes: Array,
    n_clusters: Array,
    alpha_shape: float,
    alpha_rate: float,
    concentration: Array,
) -> None:
    """Escobar and West (1995). It holds given the partition alone, so the sticks come after."""
    rng, count = rngs[0], n_clusters[0]
    rows = sizes[:count].sum()
    rate = alpha_rate - math.log(rng.beta(concentration[0] + 1.0, float(rows)))
    shape = alpha_shape + count - 1.0
    if rng.random() * (shape + rows * rate) < shape:
        shape += 1.0
    concentration[0] = max(rng.standard_gamma(shape) / rate, 1e-300)


@attrs.frozen
class DirichletProcess(StickBreaking):
    """Dirichlet process: any number of clusters."""

    name = "dp"
    test_options = {"alpha_rate": 2.0}

    def variables(self) -> list[Variable]:
        return [*super().variables(), Variable("stick_discount", role="derived")]

    def _draw_prior(self, rngs: Rngs, concentration: Array, labels: Array) -> None:
        if not self.alpha:
            concentration[0] = max(rngs[0].gamma(self.alpha_shape, 1 / self.alpha_rate), 1e-300)
        seat_rows(rngs[0], labels, concentration[0], 0.0)

    def prior_steps(self) -> list[Step]:
        return [Step(self._draw_prior, ("concentration", "labels"))]

    def steps(self) -> list[Step]:
        if self.alpha:
            return []
        return [Step(update_concentration, "concentration", reads="concentration")]

    def log_prior(self, state: State) -> float:
        if self.alpha:
            return 0.0
        return log_gamma_density(state.concentration, self.alpha_shape, self.alpha_rate)
