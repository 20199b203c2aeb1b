"""One cluster: plain factor analysis."""

import math

import attrs

from factormix.core import Array, Mixing, State, Step, kernel


def prior_labels(labels: Array) -> None:
    labels[:] = 0


@kernel
def offer_one(log_weights: Array, n_offered: Array) -> None:
    log_weights[0], n_offered[0] = 0.0, 1


@attrs.frozen
class Single(Mixing):
    """One cluster: plain factor analysis."""

    name = "single"

    def most_clusters(self) -> int:
        return 1

    def learns_count(self) -> bool:
        return False

    def prior_steps(self) -> list[Step]:
        return [Step(prior_labels, "labels")]

    def weights_step(self) -> Step:
        return Step(offer_one, ("log_weights", "n_offered"))

    def log_partition(self, state: State, sizes: Array) -> float:
        return 0.0 if len(sizes) == 1 else -math.inf
