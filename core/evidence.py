"""A search for the partition that has the most posterior mass. It belongs in warm-up.

A partition is judged by its log evidence under the model's own priors, from a pilot run:

    log p(data, partition)  =  mean log likelihood  -  KL(posterior || prior)  +  log p(partition)

The placement estimates that divergence for its parameters, and `_ScalePrior` for the shrinkage's.
"""

import math

import numpy as np

from ._kernel import Array
from ._model import Model
from ._steps import Sweep
from .partitions import kmeans, respect_known
from .search import Search, Trial, best_of

__all__ = ["FEWEST_SEARCHED", "EvidenceSearch", "has_few_rows"]

FEWEST_SEARCHED = 100
"""The shortest burn-in that is worth a search."""

_SETTLING, _MEASURED = 12, 8
_STARTING = 16  # What a pilot's start and measures cost, in sweeps.
_LONGER, _LONGEST = 4, 12
_PRIOR_DRAWS = 100
_CLEAR_GAIN = 30.0  # In nats. A short pilot's score is seldom out by so much.


def has_few_rows(model: Model) -> bool:
    """Whether even two clusters would have fewer rows than their means have entries.

    A vague prior on those means then costs so much that the evidence merges real clusters. Known
    classes hold them apart, and means in the space of the scores are short.
    """
    problem = model.problem
    has_long_means = model.placement.score_variance() is None
    return has_long_means and problem.n_rows < 2 * problem.n_columns and not problem.n_classes


def _scales(precision: Array) -> Array:
    """(..., factors): each factor's mean log precision, over its free loadings."""
    is_free = np.isfinite(precision)
    logs = np.log(np.where(is_free, precision, 1))
    return logs.sum(axis=-1) / np.maximum(is_free.sum(axis=-1), 1)


class _ScalePrior:
    """The prior of a loadings matrix's `_scales`, as the normal that matches draws from it."""

    def __init__(self, model: Model, rng: np.random.Generator) -> None:
        state = model.new_state(rng)
        model.start(state, np.zeros(model.problem.n_rows, int))
        state.n_factors[0] = model.shrinkage.columns()[1]
        state.fresh[:] = 0, 1
        draw = Sweep(model.partners.fresh_matrices)
        scales = []
        for _ in range(_PRIOR_DRAWS):
            draw(state)
            scales.append(_scales(state.precision[0]))
        self.centre = np.mean(scales, axis=0)
        self.covariance = np.atleast_2d(np.cov(np.transpose(scales)))

    def complexity(self, precision: Array, active: Array) -> float:
        """Of a matrix's ``active`` factors. A scale that all matrices share costs nothing."""
        variances, axes = np.linalg.eigh(self.covariance[np.ix_(active, active)])
        varies = variances > 1e-9
        offsets = (_scales(precision[active]) - self.centre[active]) @ axes[:, varies]
        narrowing = np.log1p(variances[varies] * precision.shape[1] / 2)
        return float(np.sum(narrowing + offsets**2 / variances[varies] - 1)) / 2


class EvidenceSearch(Search):
    """Pilot runs of a model that learns its number of clusters, scored by log evidence.

    They run as at the end of a warm-up of ``burn_in`` sweeps. A search stops early once they have
    used up ``budget`` sweeps.
    """

    def __init__(
        self, model: Model, rng: np.random.Generator, burn_in: int, budget: float = math.inf
    ) -> None:
        super().__init__(model, rng)
        self.budget = budget
        self.state.sweep[0] = self.state.burn_in[0] = burn_in
        self._exact = Sweep(step for step in self.model.steps if step.exact)
        self._scale_prior = _ScalePrior(self.model, rng) if self.model.has_loadings else None

    def _complexity(self) -> float:
        """With the mixing prior's probability of the partition, in place of the weights'."""
        model, state = self.model, self.state
        total = model.placement.complexity(state, model.partners)
        if scale_prior := self._scale_prior:
            for m, q in enumerate(state.n_factors[: state.live[1]]):
                active = np.flatnonzero(state.active[m, :q])
                total += scale_prior.complexity(state.precision[m], active)
        sizes = state.sizes[: state.n_clusters[0]]
        by_weights = sizes @ np.log(sizes / sizes.sum()) - (len(sizes) - 1) / 2
        return total + by_weights - model.mixing.log_partition(state, sizes)

    def _measure(self) -> float:
        """The log evidence, from a few more sweeps."""
        state, fits = self.state, []
        for _ in range(_MEASURED):
            self._exact(state)
            fits.append(state.log_likelihood[0])
        if self._has_latent_cells:
            return (self._fit_of_half(0) + self._fit_of_half(1)) / 2 - self._complexity()
        return float(np.mean(fits)) - self._complexity()

    def pilot(self, labels: Array, length: int = 1) -> Trial:
        model, state = self.model, self.state
        self.budget -= _STARTING + length * (_SETTLING + _MEASURED)
        model.start(state, respect_known(labels, self.problem.known))
        state.recording[0] = False
        for _ in range(length * _SETTLING):
            self.sweep(state)
        state.recording[0] = True
        scores = [self._measure() for _ in range(length)]
        score = np.nan_to_num(np.mean(scores), nan=-np.inf)
        free = model.count_parameters(state)
        return Trial(float(score), state.labels.copy(), model.snapshot(state), free)

    def weigh(self, labels: Array) -> Trial:
        """A pilot that is long enough to decide by."""
        return self.pilot(labels, _LONGER)

    def settle(self, labels: Array) -> Trial:
        """A pilot that is long enough for a close call."""
        return self.pilot(labels, _LONGEST)

    def _fewer(self, trial: Trial) -> Array | None:
        """Without a quarter of the clusters, the least missed first."""
        labels = None
        for _ in range(max(trial.count // 4, 1)):
            if trial.count == 1 or not (removals := self._removals(trial, 1)):
                break
            kept, labels = np.unique(removals[0], return_inverse=True)
            trial = Trial(trial.score, labels, trial.snapshot.reordered(kept), trial.n_parameters)
        return labels

    def from_many(self) -> Trial:
        """The best on the way down from k-means with many clusters, until two steps are worse."""
        many = self.model.many_clusters
        best = trial = self.pilot(kmeans(self.points, many, self.rng, tries=1))
        worse = 0
        for _ in range(many):
            if worse == 2 or (labels := self._fewer(trial)) is None:
                break
            trial = self.pilot(labels)
            best = best_of(best, trial)
            worse = 0 if best is trial else worse + 1
        return best

    def from_one(self) -> Trial:
        """The best on the way up through k-means with ever more clusters."""
        best = self.pilot(np.zeros(self.problem.n_rows, int))
        count, many = 1, self.model.many_clusters
        while count < min(2 * best.count + 1, many):
            count += max(count // 4, 1)
            labels = kmeans(self.points, min(count, many), self.rng, tries=2)
            best = best_of(best, self.pilot(labels))
        return best

    def climb(self, best: Trial) -> Trial:
        """From a trial that `weigh` gave, by removals and splits, while one helps."""
        while self.budget > 0:
            removals = self._removals(best, 3) if best.count > 1 else []
            trials = []
            for labels in [*removals, *self.rng.permutation(self._splits(best))]:
                trials.append(self.pilot(labels))
                if trials[-1].score > best.score + _CLEAR_GAIN or self.budget <= 0:
                    break
            if not trials:
                break
            challenger = self.weigh(best_of(*trials).labels)
            if challenger.score <= best.score:
                break
            best = challenger
        return best
