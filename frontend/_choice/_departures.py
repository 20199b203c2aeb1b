"""Whether the covariates' effects differ by cluster, and a guess at how, for the rivals.

A batch may move one kind of row so far that it looks like two, and no chain would join those. But
a coarse clustering has both halves in one group, where a regression brings them together. So the
guess goes from a few k-means clusters to many, and each level corrects what the last one left.
"""

from collections.abc import Iterator

import attrs
import numpy as np

from factormix._components import Estimator, Form, shrunken_departures
from factormix.core import Array, Problem, Snapshot, log_densities
from factormix.core.engine import EFFECTS
from factormix.core.partitions import group_sums, kmeans
from factormix.core.spectrum import embed

_LEVELS = (2, 2, 3, 3, 4, 5, 6, 8, 12)
_ROWS_A_CLUSTER = 20
_TESTED_ROWS, _FOLDS, _FACTORS, _ROUNDS = 1500, 2, 5, 5
_SETTLING_LEVELS, _SETTLING_ROUNDS = (2, 4, 8), 15
_LEAST_WEIGHT = 0.002
_SLIGHT_GAIN, _CLEAR_GAIN = 1.0, 3.0  # In standard errors.


def _departures(points: Array, covariates: Array, labels: Array) -> Array:
    """(rows, columns): what the covariates add within each cluster, about its own average row."""
    sizes = np.bincount(labels)[:, None]
    centred = covariates - (group_sums(covariates, labels) / sizes)[labels]
    residuals = points - (group_sums(points, labels) / sizes)[labels]
    members = [labels == k for k in range(len(sizes))]
    grams = np.array([centred[rows].T @ centred[rows] for rows in members])
    products = np.array([centred[rows].T @ residuals[rows] for rows in members])
    slopes = shrunken_departures(grams, products, residuals.var(axis=0) + 1e-12)
    offsets = np.empty(points.shape)
    for rows, slope in zip(members, slopes, strict=True):
        offsets[rows] = centred[rows] @ slope
    return offsets


def _clusters(points: Array, count: int, rng: np.random.Generator) -> Array:
    count = min(count, max(len(points) // _ROWS_A_CLUSTER, 1))
    return np.unique(kmeans(embed(points), count, rng), return_inverse=True)[1]


def _log_weights(covariates: Array, shares: Array, at: Array) -> Array:
    """(rows, components) ``at`` some covariates, by a linear regression of the shares on others."""
    centre = covariates.mean(axis=0)
    centred = covariates - centre
    slopes = np.linalg.solve(centred.T @ centred + np.eye(len(centre)), centred.T @ shares)
    weights = np.maximum(shares.mean(axis=0) + (at - centre) @ slopes, _LEAST_WEIGHT)
    return np.log(weights / weights.sum(axis=1, keepdims=True))


def _mixture(
    problem: Problem, labels: Array, by_cluster: bool, rounds: int
) -> tuple[Snapshot, Array]:
    """By EM from these labels, with the rows' (rows, components) shares.

    Its weights follow the covariates. Otherwise effects by cluster would gain by pairing off any
    two kinds of row that are in different batches.
    """
    from scipy.special import softmax

    covariates = problem.covariates
    counts, blurs = np.ones(problem.n_rows), np.zeros(problem.data.shape)
    estimator = Estimator(problem.data, covariates, counts, blurs, by_cluster)
    model = estimator.fitted(labels, Form(_FACTORS), 2)
    shares = np.eye(len(model.weights))[labels]
    for _ in range(rounds):
        odds = estimator.log_densities(model) + _log_weights(covariates, shares, covariates)
        shares = softmax(odds, axis=1)
        model = estimator.step(model, shares, Form(_FACTORS))
    return model, shares


def settled(problem: Problem, rng: np.random.Generator) -> Problem:
    """With a better guess at the shared effects.

    Where a batch holds one kind of row, k-means takes part of that kind's mean for its effect, and
    departures would then complete the mistake.
    """
    some = problem.take(problem.some_rows(_TESTED_ROWS, rng))
    for count in _SETTLING_LEVELS:
        labels = _clusters(some.adjusted, count, rng)
        model = _mixture(some, labels, False, _SETTLING_ROUNDS)[0]
        some = attrs.evolve(some, guessed_effects=model.kept[EFFECTS])
    return attrs.evolve(problem, guessed_effects=some.rough_effects)


def _descent(problem: Problem, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
    """Each level's labels, and the rows' departures so far."""
    offsets = np.zeros(problem.data.shape)
    for count in _LEVELS:
        left = problem.adjusted - offsets
        labels = _clusters(left, count, rng)
        offsets = offsets + _departures(left, problem.covariates, labels)
        yield labels, offsets


def guessed_departures(problem: Problem, rng: np.random.Generator) -> Array:
    """(rows, columns): what the covariates add to each row, beyond their shared effects."""
    *_, (_, offsets) = _descent(problem, rng)
    return offsets


def _held_out(fitted: Problem, labels: Array, held: Problem, by_cluster: bool) -> Array:
    """(held rows,): their log densities under the `_mixture` from these labels."""
    from scipy.special import logsumexp

    model, shares = _mixture(fitted, labels, by_cluster, _ROUNDS)
    densities = log_densities(model, held.data, None, held.covariates)
    odds = densities + _log_weights(fitted.covariates, shares, held.covariates)
    return np.asarray(logsumexp(odds, axis=1))


def _scores(fitted: Problem, held: Problem, rng: np.random.Generator) -> Array:
    """(levels, 3, held rows): with effects by cluster, and with shared ones in two ways.

    Those start from the same clusters and also from their own, so that luck counts for less.
    """
    levels = dict(zip(_LEVELS, _descent(fitted, rng), strict=True))
    scores = []
    for count, (labels, _) in levels.items():
        plain = _clusters(fitted.adjusted, count, rng)
        models = (labels, True), (labels, False), (plain, False)
        scores.append([_held_out(fitted, start, held, by_cluster) for start, by_cluster in models])
    return np.array(scores)


def _cross_validated(problem: Problem, rng: np.random.Generator) -> Array:
    """The `_scores` of some rows, each from the folds that lack it."""
    tested = problem.take(problem.some_rows(_TESTED_ROWS, rng))
    folds = rng.permutation(tested.n_rows) % _FOLDS
    by_fold = []
    for fold in range(_FOLDS):
        fitted, held = (
            tested.take(np.flatnonzero(rows)) for rows in (folds != fold, folds == fold)
        )
        by_fold.append(_scores(fitted, held, rng))
    return np.concatenate(by_fold, axis=2)


def _beats(scores: Array, others: Array, errors: float) -> bool:
    """By so many standard errors, row for row."""
    gains = scores - others
    return bool(gains.mean() > errors * gains.std() / np.sqrt(len(gains)))


def effects_differ(problem: Problem, rng: np.random.Generator) -> bool:
    """Whether cross-validation clearly favours effects by cluster. No cell may be missing.

    With a cluster for each batch's part of a kind, shared effects would predict as well. So they
    may have only as many clusters as effects by cluster need.
    """
    if not problem.covariates.size or problem.n_rows < _FOLDS * 2 * _ROWS_A_CLUSTER:
        return False
    scores = _cross_validated(settled(problem, rng), rng)
    by_cluster = scores[:, 0]
    best = max(by_cluster, key=np.sum)
    level = next(i for i, line in enumerate(by_cluster) if not _beats(best, line, _SLIGHT_GAIN))
    shared = max(scores[: level + 1, 1:].reshape(-1, len(best)), key=np.sum)
    return _beats(by_cluster[level], shared, _CLEAR_GAIN)
