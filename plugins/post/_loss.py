"""A post-processor for a loss on partitions."""

from collections.abc import Mapping
from typing import Any

import attrs

from factormix.core import Array, Draws, PostProcessor, Problem, option

from ._partition import best_partition, describe


@attrs.frozen
class LeastLoss(PostProcessor):
    gives = ("partition", "expected_loss", "ball_radius", "ball_bounds")

    level: float = option(0.95, "The credible ball's probability", above=0, at_most=1)
    thorough: bool = option(True, "Search from many starts, and not only from the best draw")

    def run(self, draws: Draws, problem: Problem, results: Mapping[str, Array]) -> dict[str, Any]:
        labels = best_partition(draws.labels, self.name, thorough=self.thorough)
        estimate = describe(draws.labels, labels, self.name, self.level)
        return {
            "partition": labels,
            "expected_loss": estimate.expected_loss,
            "ball_radius": estimate.ball_radius,
            "ball_bounds": [estimate.upper, estimate.lower, estimate.horizontal],
        }
