"""A finite mixture: weights ~ Dir(alpha, ..., alpha) over a given number of components."""

import attrs

from factormix.core import Array, Mixing, Rngs, State, Step, kernel, option
from factormix.core.random import seat_rows

from ._finite import finite_urn, log_finite_partition, offer_components


def prior_labels(rngs: Rngs, components: int, alpha: float, labels: Array) -> None:
    seat_rows(rngs[0], labels, components * alpha, -alpha)


@kernel
def draw_weights(
    rngs: Rngs,
    sizes: Array,
    n_clusters: Array,
    components: int,
    alpha: float,
    log_weights: Array,
    levels: Array,
    n_offered: Array,
) -> None:
    offer_components(rngs[0], sizes, n_clusters[0], components, alpha, log_weights, levels)
    n_offered[0] = components


@attrs.frozen
class Dirichlet(Mixing):
    """A finite mixture with a given number of components."""

    name = "dirichlet"

    components: int = option(3, "The number of components", at_least=1)
    alpha: float = option(1.0, "The Dirichlet parameter of each", above=0)

    def most_clusters(self) -> int:
        return self.components

    def learns_count(self) -> bool:
        return False

    def prior_steps(self) -> list[Step]:
        return [Step(prior_labels, "labels")]

    def weights_step(self) -> Step:
        return Step(draw_weights, ("log_weights", "levels", "n_offered"))

    def log_partition(self, state: State, sizes: Array) -> float:
        return log_finite_partition(sizes, self.components, self.alpha)

    def urn(self, state: State, most: int) -> tuple[float, Array]:
        return finite_urn(self.components, self.alpha, most)
