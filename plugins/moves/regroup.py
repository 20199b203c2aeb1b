"""Restarting a chain from a partition with more posterior mass, in warm-up. It is not exact.

A Gibbs sampler seldom opens or closes a large cluster. So searches come in turn from many clusters
and from one, and the chain goes on from whichever partition has the most evidence. The last search
climbs from the chain's own; or with few rows, checks it against held-out prediction.
"""

import math

import attrs

from factormix.core import Model, Move, Partners, State, Step, option
from factormix.core.evidence import FEWEST_SEARCHED, EvidenceSearch, has_few_rows
from factormix.core.partitions import adjusted_rand
from factormix.core.search import Trial, best_of, predictive_labels

_EFFORT = 1.5  # The sweeps of all the searches, over those of warm-up.
_SAME = 0.9  # An ARI: two such partitions differ only in their doubtful rows.
_LARGE = 1_000_000  # Cells. Runs on more are short, and can afford only the way down from many.


def _keep_better(state: State, model: Model, own: Trial, rival: Trial) -> None:
    """The ``own`` pilot may have lost a small cluster that the chain itself is stuck with."""
    best = best_of(own, rival)
    state.chain_searched[0] = True
    state.chain_evidence[0] = best.score
    if best is not own or own.count < state.n_clusters[0]:
        model.start(state, best.labels)
        state.chain_restarted[0] = True


def _challenge(state: State, model: Model, own: Trial, rival: Trial, origin: int) -> None:
    """By a search that began with ``origin`` clusters."""
    origins = state.chain_origins
    if rival.count == own.count:
        origins[:] = min(origins[0], origin), max(origins[1], origin)
    elif rival.score > own.score:
        origins[:] = origin
    _keep_better(state, model, own, rival)


def _check_by_prediction(state: State, model: Model) -> None:
    """Take more clusters if they predict better.

    The chain then lies away from its posterior's mode, so it has no evidence to compare with other
    chains', and has not explored.
    """
    labels = predictive_labels(model, state.rng, state.labels, model.many_clusters)
    if labels.max() + 1 > state.n_clusters[0]:
        model.start(state, labels)
        state.chain_searched[0] = state.chain_restarted[0] = True
        state.chain_evidence[0] = math.nan
        state.chain_origins[:] = 0


def _search(state: State, model: Model, round_: int, rounds: int) -> None:
    burn_in = int(state.burn_in[0])
    search = EvidenceSearch(model, state.rng, burn_in, _EFFORT * burn_in / rounds)
    many = model.many_clusters
    if state.data.size > _LARGE:
        _challenge(state, model, search.pilot(state.labels), search.from_many(), many)
        return
    is_last = round_ == rounds > 2
    if is_last and has_few_rows(model):
        _check_by_prediction(state, model)
        return
    own = search.weigh(state.labels)
    if is_last:
        best = search.climb(own)
        settled = search.settle(state.labels)  # Afresh, since a winner's score owes much to luck.
        _keep_better(state, model, settled, settled if best is own else search.settle(best.labels))
        return
    first, origin = (search.from_many(), many) if round_ % 2 else (search.from_one(), 1)
    is_own = first.count == own.count and adjusted_rand(first.labels, own.labels) > _SAME
    rival = own if is_own else search.climb(search.weigh(first.labels))
    _challenge(state, model, own, rival, origin)


def regroup(state: State, model: Model, rounds: int, most_cells: int | None) -> None:
    """The searches are evenly spaced over the first two thirds of warm-up."""
    burn_in, cells = int(state.burn_in[0]), state.data.size
    rounds = 1 if cells > _LARGE else rounds
    round_, beyond = divmod(int(state.sweep[0]), max(2 * burn_in // (3 * rounds), 1))
    is_due = beyond == 0 and 0 < round_ <= rounds and burn_in >= FEWEST_SEARCHED
    if is_due and (most_cells is None or cells <= most_cells):
        _search(state, model, round_, rounds)


@attrs.frozen
class Regroup(Move):
    """Searches in warm-up for the number of clusters that has the most posterior mass."""

    name = "regroup"
    usual = True
    point = "start"

    rounds: int = option(3, "Searches in a burn-in of 100 or more; large data get 1", at_least=1)
    most_cells: int | None = option(None, "Larger data get none; no limit by default", at_least=0)

    def steps(self, partners: Partners) -> list[Step]:
        if not partners.mixing.learns_count():
            return []
        writes = ("labels", "chain_origins", "chain_searched", "chain_evidence", "chain_restarted")
        return [Step(regroup, writes, exact=False, warm_up_only=True)]
