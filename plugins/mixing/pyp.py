"""The Pitman-Yor process, with the hyperpriors of Murphy, Viroli and Gormley (2020).

    sticks[m] ~ Beta(1 - d, alpha + m d) for m = 1, 2, ...
    concentration (alpha) + stick_discount (d) ~ Ga(alpha_shape, alpha_rate)
    d = 0 with probability zero_discount, else ~ Beta(discount_a, discount_b)

Both are updated from the partition's probability.
"""

import math

import attrs
import numpy as np

from factormix.core import Array, Rngs, State, Step, Variable, kernel, option, tally
from factormix.core.densities import log_beta_density, log_gamma_density
from factormix.core.random import accept, seat_rows

from ._sticks import StickBreaking, log_stick_partition


@kernel
def _prior_discount(rng: np.random.Generator, zero: float, a: float, b: float) -> float:
    return 0.0 if rng.random() < zero else min(rng.beta(a, b), 1.0 - 1e-12)


@kernel
def update_concentration(
    rngs: Rngs,
    sizes: Array,
    n_clusters: Array,
    stick_discount: Array,
    alpha_shape: float,
    alpha_rate: float,
    concentration: Array,
    concentration_moves: Array,
) -> None:
    """A random walk on log(alpha + d), whose Jacobian turns alpha_shape - 1 into alpha_shape."""
    rng, used, d, old = rngs[0], sizes[: n_clusters[0]], stick_discount[0], concentration[0]
    jump = rng.standard_normal()
    new = (old + d) * math.exp(jump) - d
    log_ratio = alpha_shape * jump - alpha_rate * (new - old)
    log_ratio += log_stick_partition(used, new, d) - log_stick_partition(used, old, d)
    if accept(rng, log_ratio, concentration_moves) and new + d > 0.0:
        concentration[0] = new


@kernel
def update_discount(
    rngs: Rngs,
    sizes: Array,
    n_clusters: Array,
    zero_discount: float,
    discount_a: float,
    discount_b: float,
    learn_alpha: bool,
    concentration: Array,
    stick_discount: Array,
    discount_moves: Array,
) -> None:
    """Propose d from its prior, holding alpha + d (or a fixed alpha), so the priors cancel."""
    rng, used, alpha, d = rngs[0], sizes[: n_clusters[0]], concentration[0], stick_discount[0]
    new_d = _prior_discount(rng, zero_discount, discount_a, discount_b)
    if new_d == d:
        return
    new_alpha = alpha + d - new_d if learn_alpha else alpha
    log_ratio = log_stick_partition(used, new_alpha, new_d) - log_stick_partition(used, alpha, d)
    if accept(rng, log_ratio, discount_moves) and new_alpha + new_d > 0.0:
        concentration[0], stick_discount[0] = new_alpha, new_d


@attrs.frozen
class PitmanYor(StickBreaking):
    """Pitman-Yor process: any number of clusters, with a learned share of small ones."""

    name = "pyp"
    usual = True

    discount: float | None = option(
        None, "A fixed discount; learned by default", at_least=0, below=1
    )
    zero_discount: float = option(0.5, "Prior probability of discount 0", at_least=0, at_most=1)
    discount_a: float = option(1.0, "First beta parameter of any other discount", above=0)
    discount_b: float = option(1.0, "The second", above=0)

    def variables(self) -> list[Variable]:
        fixed = Variable("stick_discount", role="derived", fill=self.discount or 0)
        return [
            *super().variables(),
            Variable("stick_discount") if self.discount is None else fixed,
            tally("concentration_moves"),
            tally("discount_moves"),
        ]

    def _draw_prior(
        self, rngs: Rngs, concentration: Array, stick_discount: Array, labels: Array
    ) -> None:
        rng = rngs[0]
        if self.discount is None:
            prior = self.zero_discount, self.discount_a, self.discount_b
            stick_discount[0] = _prior_discount(rng, *prior)
        if not self.alpha:
            strength = max(rng.gamma(self.alpha_shape, 1 / self.alpha_rate), 1e-14)
            concentration[0] = strength - stick_discount[0]
        seat_rows(rng, labels, concentration[0], stick_discount[0])

    def prior_steps(self) -> list[Step]:
        return [Step(self._draw_prior, ("concentration", "stick_discount", "labels"))]

    def steps(self) -> list[Step]:
        steps, both = [], ("concentration", "stick_discount")
        if not self.alpha:
            writes = ("concentration", "concentration_moves")
            steps.append(Step(update_concentration, writes, reads="concentration"))
        if self.discount is None:
            bind = {"learn_alpha": not self.alpha}
            steps.append(Step(update_discount, (*both, "discount_moves"), reads=both, bind=bind))
        return steps

    def log_prior(self, state: State) -> float:
        total, d = 0.0, state.stick_discount[0]
        if not self.alpha:
            total += log_gamma_density(state.concentration + d, self.alpha_shape, self.alpha_rate)
        if self.discount is None and d == 0:
            total += math.log(self.zero_discount)
        elif self.discount is None:
            total += math.log1p(-self.zero_discount)
            total += log_beta_density(d, self.discount_a, self.discount_b)
        return total
