"""A merge and split search for a good partition. It is not exact, so it belongs in warm-up.

A partition is judged by a short pilot run from it, and by that run's BIC.
"""

import functools
import math
from collections.abc import Mapping

import attrs
import numpy as np

from ._density import log_densities
from ._departures import CLUSTER_EFFECTS
from ._draws import Snapshot
from ._effects import EFFECTS
from ._kernel import Array
from ._model import Model
from ._problem import Problem
from ._steps import Sweep
from .partitions import kmeans, respect_known
from .spectrum import embed

__all__ = ["Search", "Trial", "best_of", "improved_labels", "predictive_labels", "searched_labels"]

_MOST_ROWS = 2500
_SETTLING, _MEASURED = 14, 10
_LONGER = 4  # The length of a pilot that decides, beside one that only screens.
_MOST_ROUNDS, _FEWEST_ROWS = 30, 12
_WORST_SHARE = 0.02  # Of the rows: those that fit worst may be a small cluster of their own.


@attrs.frozen(eq=False)
class Trial:
    """Where a pilot run ended. ``score`` is the log likelihood less the BIC penalty."""

    score: float
    labels: Array
    snapshot: Snapshot
    n_parameters: float

    @property
    def count(self) -> int:
        return len(self.snapshot.weights)


def best_of(*trials: Trial) -> Trial:
    return max(trials, key=lambda trial: trial.score)


def _log_odds(snapshot: Snapshot, problem: Problem) -> Array:
    densities = log_densities(snapshot, *problem.limits(), problem.covariates, rough=True)
    return densities + np.log(snapshot.weights)


def _mean_of(name: str, kept: list[Mapping[str, Array]]) -> dict[str, Array]:
    return {name: np.mean([one[name] for one in kept], axis=0)} if name in kept[0] else {}


class Search:
    """Pilot runs of one model. ``penalty`` is the price of a free parameter."""

    def __init__(self, model: Model, rng: np.random.Generator) -> None:
        model = attrs.evolve(model, moves=()) if model.moves else model
        self.model, self.rng, self.problem = model, rng, model.problem
        self.state = model.new_state(rng)
        self.state.reserve(24)
        self.sweep = Sweep(model.steps)
        # A posterior draw's log likelihood lies about half a unit a parameter below the maximum.
        self.penalty = 0.5 * max(math.log(self.problem.n_rows) - 1, 1)

    @functools.cached_property
    def points(self) -> Array:
        return embed(self.problem.adjusted)

    @functools.cached_property
    def _alternate_rows(self) -> list[Problem]:
        rows = np.arange(self.problem.n_rows)
        return [self.problem.take(rows[first::2]) for first in range(2)]

    def _fit_of_half(self, which: int) -> float:
        """Twice the log likelihood of every other row's records."""
        from scipy.special import logsumexp

        odds = _log_odds(self.model.snapshot(self.state), self._alternate_rows[which])
        return 2 * float(logsumexp(odds, axis=1).sum())

    @functools.cached_property
    def _has_latent_cells(self) -> bool:
        """The sweep's likelihood is then not the records', which takes longer.

        The same holds if it is given each row's own prior on the scores.
        """
        has_many_gaps = len(self.problem.missing) > self.problem.data.size / 50
        return self.problem.has_intervals or has_many_gaps or bool(self.model.row_scores)

    def pilot(self, labels: Array, length: int = 1) -> Trial:
        model, state, fits = self.model, self.state, []
        model.start(state, respect_known(labels, self.problem.known))
        recorded = self._has_latent_cells
        for sweep in range(length * (_SETTLING + _MEASURED)):
            state.recording[0] = sweep >= length * _SETTLING
            self.sweep(state)
            if state.recording[0] and not recorded:
                fits.append(state.log_likelihood[0])
            elif state.recording[0] and (sweep + 1) % (6 * length) == 0:
                fits.append(self._fit_of_half(len(fits) % 2))
        free = model.placement.count_parameters(state, model.partners)
        score = np.nan_to_num(np.mean(fits) - self.penalty * free, nan=-np.inf)
        return Trial(float(score), state.labels.copy(), model.snapshot(state), free)

    def average(self) -> Snapshot:
        """Gaussians with the predictive means and covariances of the next few draws."""
        snapshots = [self.model.snapshot(self.state)]
        for _ in range(_MEASURED):
            self.sweep(self.state)
            snapshots.append(self.model.snapshot(self.state))
        clusters = range(len(snapshots[0].weights))
        snapshots = [snapshot for snapshot in snapshots if len(snapshot.weights) == len(clusters)]
        means = np.array([snapshot.means for snapshot in snapshots])
        blocks = [
            np.vstack(
                [means[:, k] - means[:, k].mean(0), *(s.cluster_loadings(k) for s in snapshots)]
            )
            for k in clusters
        ]
        most = max(map(len, blocks))
        loadings = np.array([np.pad(block, ((0, most - len(block)), (0, 0))) for block in blocks])
        noise = np.mean([snapshot.noise for snapshot in snapshots], axis=0)
        counts = np.full(len(blocks), most)
        loadings = loadings / math.sqrt(len(snapshots))
        moments = means.mean(axis=0), loadings, noise, counts
        kept = _mean_of(EFFECTS, [snapshot.kept for snapshot in snapshots])
        own = _mean_of(CLUSTER_EFFECTS, [snapshot.cluster_kept for snapshot in snapshots])
        return Snapshot(snapshots[0].weights, *moments, kept=kept, cluster_kept=own)

    def _removals(self, trial: Trial, most: int) -> list[Array]:
        """Partitions without one cluster, its rows rehoused; the least missed cluster first."""
        from scipy.special import logsumexp

        weights = trial.snapshot.weights
        odds = _log_odds(trial.snapshot, self.problem)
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
        partitions = []
        for k in np.flatnonzero(np.bincount(trial.labels) >= 4):
            labels = trial.labels.copy()
            rows = np.flatnonzero(trial.labels == k)
            labels[rows[_bisect(self.points[rows], self.rng)]] = trial.count
            partitions.append(labels)
        densities = _log_odds(trial.snapshot, self.problem) - np.log(trial.snapshot.weights)
        fits = densities.max(axis=1)
        is_worst = fits <= np.quantile(fits, _WORST_SHARE)
        return [*partitions, np.where(is_worst, trial.count, trial.labels)]

    def descend(self, most: int = 16) -> Trial:
        """The best on the way down from many clusters, or of k-means at about its count."""
        n = self.problem.n_rows
        count = min(self.model.many_clusters, most, n)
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

    def thin_out(self, start: Trial) -> Trial:
        """The best on the way down from here, a cluster at a time, until two in turn are worse."""
        best = trial = start
        while trial.count > max(best.count - 2, 1) and (fewer := self._removals(trial, 3)):
            likeliest = best_of(*map(self.pilot, fewer))
            before = trial
            trial = self.pilot(likeliest.labels, _LONGER)
            best = best_of(best, trial)
            if trial.count >= before.count:  # The pilot made another.
                break
        return best

    def refine(self, start: Trial) -> Trial:
        """Try removals and splits, the likeliest with a longer pilot, until none helps."""
        best = self.pilot(start.labels, _LONGER)
        for _ in range(_MOST_ROUNDS):
            moves = [*(self._removals(best, 4) if best.count > 1 else []), *self._splits(best)]
            trials = sorted(map(self.pilot, moves), key=lambda trial: -trial.score)
            longer = [self.pilot(trial.labels, _LONGER) for trial in trials[:2]]
            if trials and (grown := best_of(*longer)).count > best.count:
                longer += [self.pilot(labels, _LONGER) for labels in self._removals(grown, 1)]
            before = best
            best = best_of(best, *longer)
            if best.score < before.score + 10 and best.count == before.count:
                break
        return best


def _bisect(points: Array, rng: np.random.Generator) -> Array:
    """Lloyd's 2-means from a random cut, as a mask."""
    centred = points - points.mean(axis=0)
    side = centred @ centred[rng.integers(len(points))] > 0
    for _ in range(8):
        if side.all() or not side.any():
            break
        first = centred[side].mean(axis=0)
        second = centred[~side].mean(axis=0)
        side = (centred - (first + second) / 2) @ (first - second) > 0
    return side


def _sphered(problem: Problem) -> Array:
    """The directions that stand above the noise, each with unit variance."""
    points = embed(problem.adjusted, problem.spectrum_factors)
    return points / np.maximum(points.std(axis=0), 1e-150)


def _of_all_rows(trial: Trial, problem: Problem) -> Array:
    if len(trial.labels) == problem.n_rows:
        return trial.labels
    return respect_known(_log_odds(trial.snapshot, problem).argmax(axis=1), problem.known)


def searched_labels(model: Model, rng: np.random.Generator, rival: Array | None = None) -> Array:
    """The best partition that the search finds, on at most 2,500 rows. A ``rival`` competes."""
    problem = model.problem
    if not model.mixing.learns_count():
        count = model.mixing.start_clusters(problem.n_rows)
        search = Search(model, rng)
        starts = [kmeans(search.points, count, rng, tries=1) for _ in range(8 if count > 1 else 1)]
        if count > 1:  # Factors that are wider than the clusters are apart would mislead those.
            sphered = _sphered(problem)
            starts += [kmeans(sphered, count, rng) for _ in range(4)]
        return best_of(*map(search.pilot, starts if rival is None else [*starts, rival])).labels
    rows = problem.some_rows(_MOST_ROWS, rng)
    search = Search(model.with_problem(problem.take(rows)), rng)
    first = search.descend()
    descents = [first, search.descend(first.count + 3)]
    best = search.refine(best_of(*descents))
    if rival is not None:  # Longer pilots, so that chance seldom undoes an earlier search.
        finalists = best.labels, search.refine(search.pilot(rival[rows])).labels
        best = best_of(*(search.pilot(labels, 12) for labels in finalists))
    return _of_all_rows(best, problem)


def improved_labels(model: Model, rng: np.random.Generator, labels: Array, grow: bool) -> Array:
    """A better partition near this one, if there is any: a fraction of the work of a search.

    It tries fewer clusters; or if it is to ``grow``, splits as well.
    """
    problem = model.problem
    rows = problem.some_rows(_MOST_ROWS, rng)
    search = Search(model.with_problem(problem.take(rows)), rng)
    start = search.pilot(labels[rows], _LONGER)
    best = search.refine(start) if grow else search.thin_out(start)
    return _of_all_rows(best, problem)


def predictive_labels(model: Model, rng: np.random.Generator, rival: Array, most: int = 0) -> Array:
    """Of k-means with ever more clusters, and the rival, the one that best predicts other rows.

    It tries up to ``most`` clusters, or by default as many as the rival has.
    """
    from scipy.special import logsumexp

    problem, n = model.problem, model.problem.n_rows
    if n < _FEWEST_ROWS:
        return rival
    n_folds = min(max(500 // n, 6), n)  # A small cluster cannot spare more than a row or two.
    folds = rng.permutation(n) % n_folds
    points = embed(problem.adjusted)
    searches = [
        Search(model.with_problem(problem.take(np.flatnonzero(folds != fold))), rng)
        for fold in range(n_folds)
    ]

    held = [problem.take(np.flatnonzero(folds == fold)) for fold in range(n_folds)]

    def score(labels: Array) -> float:
        total = 0.0
        for fold, search in enumerate(searches):
            search.pilot(labels[folds != fold])
            odds = _log_odds(search.average(), held[fold])
            total += logsumexp(odds, axis=1).sum()
        return total

    scored: list[tuple[float, Array]] = []
    for count in range(1, (most or rival.max() + 1) + 1):
        scored.append((score(labels := kmeans(points, count, rng, tries=10)), labels))
        if count > 3 + np.argmax([gain for gain, _ in scored]):
            break
    return max([*scored, (score(rival), rival.copy())], key=lambda pair: pair[0])[1]
