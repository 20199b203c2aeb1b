"""Restarting a chain from a better partition, a few times, early in warm-up. It is not exact.

With many rows for each column, partitions are judged by BIC. With few, BIC would merge them all,
so they are judged by how well they predict rows that were held out.
"""

import attrs

from factormix.core import Model, Move, Partners, State, Step, option
from factormix.core.search import improved_labels, predictive_labels

_FEWEST_SWEEPS, _ROWS_A_COLUMN = 100, 10


def regroup(state: State, model: Model, rounds: int, most_cells: int) -> None:
    (n, p), burn_in = state.data.shape, state.burn_in[0]
    if burn_in < _FEWEST_SWEEPS or n * p > most_cells or not model.mixing.learns_count():
        return
    done, beyond = divmod(state.sweep[0], max(burn_in // (2 * rounds), 1))
    if beyond == 0 and 0 < done <= rounds:
        if n >= _ROWS_A_COLUMN * p:
            model.start(state, improved_labels(model, state.rng, state.labels, done == rounds))
        elif done == 1 and not model.problem.n_classes:
            model.start(state, predictive_labels(model, state.rng, state.labels))


@attrs.frozen
class Regroup(Move):
    """A merge and split search in warm-up, so that chains from different starts meet."""

    name = "regroup"
    point = "start"

    rounds: int = option(3, "Searches in the first half of a burn-in of 100 or more", at_least=1)
    most_cells: int = option(100_000, "Larger data get none, since it would be slow", at_least=0)

    def steps(self, partners: Partners) -> list[Step]:
        return [Step(regroup, "labels", exact=False, warm_up_only=True)]
