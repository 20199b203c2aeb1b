"""Restarting a chain from a better partition, once, early in warm-up. It is not exact."""

import attrs

from factormix.core import Model, Move, Partners, State, Step, option
from factormix.core.search import searched_labels


def regroup(state: State, model: Model, fewest_sweeps: int) -> None:
    if state.burn_in[0] >= fewest_sweeps and state.sweep[0] == state.burn_in[0] // 10:
        model.start(state, searched_labels(model, state.rng, state.labels))


@attrs.frozen
class Regroup(Move):
    """A merge and split search in warm-up, so that chains from different starts meet."""

    name = "regroup"
    point = "start"

    fewest_sweeps: int = option(100, "A shorter burn-in gets no search", at_least=1)

    def steps(self, partners: Partners) -> list[Step]:
        return [Step(regroup, "labels", exact=False, warm_up_only=True)]
