"""Equivalence classes representatives (Papastamoulis and Iliopoulos 2010), iterated."""

from collections.abc import Mapping

from factormix.core import Array, Draws, Problem

from ._relabel import Relabelling


class EquivalenceClasses(Relabelling):
    """Relabel the draws by ECR, starting from the partition of least loss."""

    name = "ecr"
    usual = True
    needs = ("partition",)

    def run(
        self, draws: Draws, problem: Problem, results: Mapping[str, Array]
    ) -> Mapping[str, Array]:
        return self._relabel(draws, problem, results["partition"], rounds=3)
