"""A merge and split search for a good partition. It runs before the chain, and is not exact.

A partition is judged by a short pilot run from it, and by that run's BIC.
"""

import math

import attrs
import numpy as np
from scipy.special import logsumexp

from factormix.core import Array, Problem, Snapshot, log_densities
from factormix.core._model import Model
from factormix.core._steps import Sweep
from factormix.core.spectrum import embed

from ._starts import kmeans, respect_known

MOST_ROWS = 2500
_SETTLING, _MEASURED = 14, 10
_MOST_ROUNDS = 30


@attrs.frozen(eq=False)
class Trial:
    """Where a pilot run ended. ``score`` is the log likelihood less the BIC penalty."""

    score: float
    labels: Array
    snapshot: Snapshot

    @property
    def count(self) -> int:
        return len(self.snapshot.weights)


def best_of(*trials: Trial) -> Trial:
    return max(trials, key=lambda trial: trial.score)


def subsample(problem: Problem, rng: np.random.Generator) -> Problem:
    """At most MOST_ROWS random rows, beside one of each known class."""
    if problem.n_rows <= MOST_ROWS:
        return problem
    each_class = np.unique(problem.known, return_index=True)[1]
    rows = np.union1d(rng.choice(problem.n_rows, MOST_ROWS, replace=False), each_class)
    cell_rows, cell_columns = np.divmod(problem.missing, problem.n_columns)
    kept = np.isin(cell_rows, rows)
    missing = np.searchsorted(rows, cell_rows[kept]) * problem.n_columns + cell_columns[kept]
    return Problem(problem.data[rows], missing, problem.known[rows])


class Search:
    def __init__(self, model: Model, rng: np.random.Generator) -> None:
        self.model, self.rng, self.problem = model, rng, model.problem
        self.state = model.new_state(rng)
        self.state.reserve(24)
        self.sweep = Sweep(model.steps)
        self.points = embed(self.problem.data)

    def pilot(self, labels: Array, length: int = 1) -> Trial:
        model, state = self.model, self.state
        model.start(state, respect_known(labels, self.problem))
        fits = []
        for sweep in range(length * (_SETTLING + _MEASURED)):
            state.recording[0] = sweep >= length * _SETTLING
            self.sweep(state)
            if state.recording[0]:
                fits.append(state.log_likelihood[0])
        # A posterior draw's log likelihood lies about half a unit a parameter below the maximum.
        free = model.placement.count_parameters(state, model.partners)
        score = np.mean(fits) - 0.5 * free * max(math.log(self.problem.n_rows) - 1, 1)
        return Trial(
            float(np.nan_to_num(score, nan=-np.inf)),
            state.labels.copy(),
            model.placement.snapshot(state),
        )

    def _removals(self, trial: Trial, most: int) -> list[Array]:
        """Partitions without one cluster, its rows rehoused; the least missed cluster first."""
        weights = trial.snapshot.weights
        odds = log_densities(trial.snapshot, self.problem.data) + np.log(weights)
        ranked = np.argsort(-odds, axis=1)[:, :2]
        total = logsumexp(odds, axis=1)
        shares = np.exp(odds - total[:, None])
        rest = np.log(np.maximum(1 - shares, 1e-300))
        rows = np.arange(len(odds))
        rest[rows, ranked[:, 0]] = np.maximum(
            rest[rows, ranked[:, 0]], odds[rows, ranked[:, 1]] - total
        )
        cost = len(odds) * np.log(np.maximum(1 - weights, 1e-300)) - rest.sum(axis=0)
        cost[trial.labels[self.problem.known >= 0]] = np.inf
        return [
            np.where(ranked[:, 0] == k, ranked[:, 1], ranked[:, 0])
            for k in np.argsort(cost)[:most]
            if cost[k] < np.inf
        ]

    def _splits(self, trial: Trial) -> list[Array]:
        """Each cluster cut by 2-means, and the rows that fit worst put together."""
        if trial.count >= (self.model.mixing.most_clusters() or self.problem.n_rows):
            return []
        found = []
        for k in np.flatnonzero(np.bincount(trial.labels) >= 4):
            labels, rows = trial.labels.copy(), np.flatnonzero(trial.labels == k)
            labels[rows[_halves(self.points[rows], self.rng)]] = trial.count
            found.append(labels)
        fits = log_densities(trial.snapshot, self.problem.data).max(axis=1)
        return [*found, np.where(fits <= np.quantile(fits, 0.02), trial.count, trial.labels)]

    def descend(self, most: int = 16) -> Trial:
        """The best on the way down from many clusters, or of k-means at about its count."""
        n = self.problem.n_rows
        count = min(self.model.mixing.start_clusters(n), most, max(n // 6, 2), n)
        best = trial = self.pilot(kmeans(self.points, count, self.rng, tries=1))
        for _ in range(2 * count):
            fewer = self._removals(trial, 1) if trial.count > max(best.count - 3, 1) else []
            if not fewer:
                break
            trial = self.pilot(fewer[0])
            best = best_of(best, trial)
        nearby = {1, *range(max(best.count - 1, 1), min(best.count + 1, count) + 1)}
        return best_of(
            best, *(self.pilot(kmeans(self.points, k, self.rng, 2)) for k in sorted(nearby))
        )

    def refine(self, start: Trial) -> Trial:
        """Try removals and splits, the likeliest with a longer pilot, until none helps."""
        best = self.pilot(start.labels, 4)
        for _ in range(_MOST_ROUNDS):
            moves = [*(self._removals(best, 4) if best.count > 1 else []), *self._splits(best)]
            trials = sorted(map(self.pilot, moves), key=lambda trial: -trial.score)
            longer = [self.pilot(trial.labels, 4) for trial in trials[:2]]
            if trials and (grown := best_of(*longer)).count > best.count:
                longer += [self.pilot(labels, 4) for labels in self._removals(grown, 1)]
            before, best = best, best_of(best, *longer)
            if best.score < before.score + 10 and best.count == before.count:
                break
        return best


def _halves(points: Array, rng: np.random.Generator) -> Array:
    """Lloyd's 2-means from a random cut, as a mask."""
    centred = points - points.mean(axis=0)
    side = centred @ centred[rng.integers(len(points))] > 0
    for _ in range(8):
        if side.all() or not side.any():
            break
        first, second = centred[side].mean(axis=0), centred[~side].mean(axis=0)
        side = (centred - (first + second) / 2) @ (first - second) > 0
    return side


def search_start(model: Model, rng: np.random.Generator) -> Array:
    problem = model.problem
    if not model.mixing.learns_count():
        count = model.mixing.start_clusters(problem.n_rows)
        search = Search(model, rng)
        starts = [kmeans(search.points, count, rng, tries=1) for _ in range(8 if count > 1 else 1)]
        return best_of(*map(search.pilot, starts)).labels
    part = subsample(problem, rng)
    search = Search(attrs.evolve(model, context=attrs.evolve(model.context, problem=part)), rng)
    first = search.descend()
    best = search.refine(best_of(first, search.descend(first.count + 3)))
    if part is problem:
        return best.labels
    odds = log_densities(best.snapshot, problem.data) + np.log(best.snapshot.weights)
    return respect_known(odds.argmax(axis=1), problem)
