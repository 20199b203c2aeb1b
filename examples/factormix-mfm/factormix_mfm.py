"""A dynamic mixture of finite mixtures, with the telescoping sampler of Fruehwirth-Schnatter,
Malsiner-Walli and Gruen (2021).

    components (K) - 1    ~ beta negative binomial (1, 4, 3), up to max_components
    concentration (alpha) ~ Ga(alpha_shape, alpha_rate)
    weights               ~ Dir(alpha / K) over the K components
"""

import math

import attrs
import numpy as np

from factormix import hookimpl
from factormix.core import Array, Mixing, Rngs, State, Step, Variable, kernel, option, tally
from factormix.core.densities import log_gamma_density
from factormix.core.random import accept, categorical, dirichlet_weights, seat_rows

_READS = ("sizes", "n_clusters", "components", "concentration")


@kernel
def log_count_prior(k: int) -> float:
    return math.lgamma(k + 2.0) - math.lgamma(k + 7.0)


@kernel
def log_partition(sizes: Array, k: int, alpha: float) -> float:
    if len(sizes) > k:
        return -math.inf
    total = math.lgamma(alpha) - math.lgamma(alpha + sizes.sum())
    for used, size in enumerate(sizes):
        total += math.log(k - used) + math.lgamma(size + alpha / k) - math.lgamma(alpha / k)
    return total


@kernel
def count_odds(sizes: Array, alpha: float, most: int) -> Array:
    return np.array(
        [log_count_prior(k) + log_partition(sizes, k, alpha) for k in range(1, most + 1)]
    )


def update_components(rngs: Rngs, state: State, max_components: int) -> None:
    """The telescoping step: K given the partition."""
    odds = count_odds(state.sizes[: state.n_clusters[0]], state.concentration[0], max_components)
    state.components[0] = 1 + categorical(rngs[0], odds)


def draw_weights(rngs: Rngs, state: State) -> None:
    k = state.n_offered[0] = state.components[0]
    alpha = state.concentration[0] / k
    dirichlet_weights(rngs[0], state.sizes, state.n_clusters[0], k, alpha, state.log_weights)


@attrs.frozen
class FiniteMixtures(Mixing):
    """A mixture of finite mixtures: a prior on the number of components."""

    name = "mfm"
    test_options = {"max_components": 6}

    max_components: int = option(50, "Where the prior on the number of components ends", at_least=1)
    alpha_shape: float = option(2.0, "Gamma shape of the concentration", above=0)
    alpha_rate: float = option(1.0, "Its rate", above=0)

    def most_clusters(self) -> int:
        return self.max_components

    def variables(self) -> list[Variable]:
        return [Variable("components", dtype=int), Variable("concentration"), tally("alpha_moves")]

    def draw_prior(
        self, rngs: Rngs, components: Array, concentration: Array, labels: Array
    ) -> None:
        odds = np.array([log_count_prior(k + 1) for k in range(self.max_components)])
        k = components[0] = 1 + categorical(rngs[0], odds)
        alpha = concentration[0] = rngs[0].gamma(self.alpha_shape, 1 / self.alpha_rate)
        seat_rows(rngs[0], labels, alpha, -alpha / k)

    def update_concentration(self, rngs: Rngs, state: State, concentration: Array) -> None:
        """A random walk on log alpha, in plain Python."""
        sizes, k, old = state.sizes[: state.n_clusters[0]], state.components[0], concentration[0]
        jump = rngs[0].standard_normal()
        new = old * math.exp(jump)
        log_ratio = self.alpha_shape * jump - self.alpha_rate * (new - old)
        log_ratio += log_partition(sizes, k, new) - log_partition(sizes, k, old)
        if accept(rngs[0], log_ratio, state.alpha_moves):
            concentration[0] = new

    def prior_steps(self) -> list[Step]:
        return [Step(self.draw_prior, ("components", "concentration", "labels"))]

    def steps(self) -> list[Step]:
        return [
            Step(update_components, "components", reads=_READS),
            Step(self.update_concentration, ("concentration", "alpha_moves"), reads=_READS),
        ]

    def weights_step(self) -> Step:
        return Step(draw_weights, ("log_weights", "n_offered"), reads=_READS)

    def log_partition(self, state: State, sizes: Array) -> float:
        return log_partition(sizes, state.components[0], state.concentration[0])

    def log_prior(self, state: State) -> float:
        alpha = log_gamma_density(state.concentration, self.alpha_shape, self.alpha_rate)
        return alpha + log_count_prior(state.components[0])


@hookimpl
def factormix_mixing() -> list[type[Mixing]]:
    return [FiniteMixtures]
