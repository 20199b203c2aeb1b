"""A mixture of factor analysers: the mixture lives in the space of the data.

    data[i] | labels[i] = k  ~  N(means[k] + scores[i] loadings[k], 1 / noise_precision[k])
    scores (eta)             ~  N(0, I); or as a scores part says
    means (mu)               ~  N(0, I / mean_precision), on centred data; or as a means part says
    noise_precision (1/psi)  ~  Ga(noise_shape, noise_rate); or as a noise part says

Student-t tails divide a row's noise and score variances by its weight.
"""

from collections.abc import Collection
from typing import Any, Self

import attrs
import numpy as np

from factormix.core import (
    Array,
    Context,
    Partners,
    Snapshot,
    State,
    Step,
    Variable,
    count_lanes,
    option,
)
from factormix.core.engine import count_loadings, surplus_parameters
from factormix.core.labels import VARIABLES, closing_step, occupied_weights, offer_steps
from factormix.core.partitions import group_sums
from factormix.core.spectrum import principal_axes

from . import _mfa_row_priors
from ._base import FactorPlacement
from ._complexity import Analyser, of_loadings, of_mean
from ._mfa_effects import of_departures, with_departures
from ._mfa_labels import (
    LABEL_READS,
    fit_offered,
    fresh_components,
    update_labels,
    update_row_weights,
    whiten,
)
from ._mfa_scores import SCORE_READS, SCORE_WRITES, update_means, update_scores, update_unseen_means

_WHITEN = Step(whiten, ("whitened", "score_roots", "log_dets"))


@attrs.frozen
class MixtureOfFactorAnalysers(FactorPlacement):
    """Each cluster is a factor analyser, with its own mean and, unless tied, loadings and noise."""

    name = "mfa"
    usual = True
    default_constraint = "UUU"
    for_pattern = "cfa"
    marginal_over = frozenset({"scores"})
    takes_means = True
    takes_cluster_effects = True
    test_options = {"mean_precision": 1.0, "noise_shape": 3.0, "noise_rate": 3.0}

    mean_precision: float = option(None, "A mean's prior precision; from mean_spread", above=0)
    mean_spread: float = option(10.0, "Its prior spread, in typical columns' spreads", above=0)

    def resolve(self, context: Context) -> Self:
        usual = 1 / (self.mean_spread**2 * context.problem.typical_variance)
        return attrs.evolve(self, mean_precision=self.mean_precision or usual)

    def scores_refusal(self) -> str | None:
        return "Student tails rescale each row's scores already" if self._student else None

    def regression_prior(self, partners: Partners, state: State | None = None) -> dict[str, Any]:
        """The priors and ties of a cluster's regression on its scores, for moves."""
        return self._noise_prior(partners, state) | {
            "mean_precision": self.mean_precision,
            "shared_loadings": partners.constraint.shared_loadings,
            "shared_noise": partners.constraint.shared_noise,
        }

    def cell_step(self) -> Step:
        return self._cell_step(Variable("means"))

    @property
    def _left_out_of_labels(self) -> tuple[str, ...]:
        return ("scores", "row_weights") if self._student else ("scores",)

    def fits_step(self) -> Step:
        return Step(fit_offered, "fits", integrates_out=self._left_out_of_labels)

    def _flat_moments(self, n_columns: int) -> dict[str, Array]:
        """The means' prior, where no part gives one."""
        precisions = np.full(n_columns, self.mean_precision, float)
        return {"mean_centres": np.zeros(n_columns), "mean_precisions": precisions}

    def _mean_moments(self, state: State, partners: Partners) -> tuple[Array, Array]:
        moments = state.arrays if partners.means else self._flat_moments(state.data.shape[1])
        return moments["mean_centres"], moments["mean_precisions"]

    def variables(self) -> list[Variable]:
        square, wide = ("components", "factors", "factors"), ("components", "factors", "columns")
        return [
            *super().variables(),
            Variable("means", ("components", "columns")),
            Variable("whitened", wide, role="derived"),
            Variable("score_roots", square, role="derived"),
            Variable("log_dets", ("components",), role="derived"),
            Variable("score_gram", square, role="scratch", follows="scores"),
            Variable("score_cross", wide, role="scratch", follows="scores"),
            Variable("squares", ("components", "columns"), role="scratch", follows="scores"),
            Variable("deviates", ("factors", "rows"), role="scratch"),
            *VARIABLES,
            Variable("lane_fits", ("lanes",), role="scratch"),
        ]

    def sweep(self, partners: Partners) -> list[Step]:
        context = partners.context
        bind = self.regression_prior(partners) | {
            "n_lanes": count_lanes(context.n_rows, context.n_columns),
            "n_groups": Variable("n_clusters"),
            "group_sizes": Variable("sizes"),
            "latent_means": np.empty((0, 0)),
            "latent_precisions": np.empty((0, 0, 0)),
        }
        if not partners.means:
            bind |= self._flat_moments(context.n_columns)
        parameters = ("loadings", "noise_precision")
        gaps = np.isinf(context.problem.bounds)
        weights = [Step(update_row_weights, "row_weights", integrates_out="scores")]
        unseen = [Step(update_unseen_means, ("means", "data"), bind=bind, conditional=False)]
        relabel = Step(
            update_labels,
            ("labels", "log_likelihood", "lane_fits"),
            reads=LABEL_READS,
            integrates_out=self._left_out_of_labels,
            bind=bind,
        )
        fits = self.fits_step()
        score_steps = [
            Step(update_means, "means", integrates_out="scores", bind=bind),
            Step(update_scores, SCORE_WRITES, reads=SCORE_READS, bind=bind),
        ]
        if partners.scores:
            score_steps = _mfa_row_priors.score_steps(partners, bind)
            fits, relabel = _mfa_row_priors.FITS, _mfa_row_priors.RELABEL
        steps = [
            *(unseen if gaps.all(axis=0).any() else []),
            *score_steps,
            *partners.means,
            *self._regression_steps(partners, bind),
            *self._adaptation_steps(partners),
            *offer_steps(partners),
            Step(fresh_components, ("means", *parameters), bind=bind, conditional=False),
            _WHITEN,
            *([fits, *partners.seating] if partners.seating else [relabel]),
            closing_step(partners),
            *(weights if self._student else []),
        ]
        return with_departures(steps, partners, bind) if context.effects_by_cluster else steps

    def start(self, state: State, partners: Partners) -> None:
        """Probabilistic PCA (Tipping and Bishop 1999) on what the clusters' averages leave."""
        count, q, constraint = state.n_clusters[0], state.n_factors[0], partners.constraint
        residuals = []
        variances = np.empty((count, state.data.shape[1]))
        for k in range(count):
            rows = np.flatnonzero(state.labels == k)
            rows = rows[:: 1 + len(state.labels) // 5000] if len(rows) > 500 else rows
            state.means[k] = state.data[rows].mean(axis=0)
            residuals.append(state.data[rows] - state.means[k])
            variances[k] = np.mean(residuals[k] ** 2, axis=0)
        for m, block in enumerate(
            [np.vstack(residuals)] if constraint.shared_loadings else residuals
        ):
            state.loadings[m, :q] = _principal_loadings(block, q) * np.isfinite(
                state.precision[m, :q]
            )
        explained = np.sum(state.loadings[: state.live[1], :q] ** 2, axis=1)
        variances = np.maximum(variances - explained, 0.1 * variances)
        if constraint.shared_noise:
            variances = np.average(variances, axis=0, weights=state.sizes[:count])[None]
        self._start_noise(state, partners, variances)
        state.n_offered[0] = count
        _WHITEN(state)

    def draw_prior(self, state: State, partners: Partners) -> None:
        self._draw_shared_prior(state, partners)
        means = state.means[: state.n_clusters[0]]
        centres, precisions = self._mean_moments(state, partners)
        means[:] = centres + state.rng.standard_normal(means.shape) / np.sqrt(precisions)
        state.n_offered[0] = len(means)
        _WHITEN(state)

    def draw_data(self, state: State) -> None:
        rng = state.rng
        labels = state.labels
        spread = state.row_weights[:, None] ** -0.5
        centres, scales = _score_moments(state)
        state.scores[:] = centres + scales * rng.standard_normal(state.scores.shape)
        noise = state.noise_precision[labels % len(state.noise_precision)]
        state.data[:] = spread * rng.standard_normal(noise.shape) / np.sqrt(noise)
        for k in range(state.n_clusters[0]):
            rows = labels == k
            loadings = _loadings(state, k)
            state.data[rows] += state.means[k] + state.scores[rows, : len(loadings)] @ loadings

    def log_density(self, state: State, partners: Partners, without: Collection[str]) -> float:
        count = state.n_clusters[0]
        total = self._log_shared_prior(state, partners)
        centres, precisions = self._mean_moments(state, partners)
        total -= 0.5 * np.sum(precisions * (state.means[:count] - centres) ** 2)
        if partners.means:
            total += 0.5 * count * np.log(precisions).sum()
        if "scores" in without:
            return total + sum(_log_marginal(state, k) for k in range(count))
        centres, scales = _score_moments(state)
        of_scores = np.log(scales) + 0.5 * ((state.scores - centres) / scales) ** 2
        for k in range(count):
            rows = state.labels == k
            loadings = _loadings(state, k)
            q = len(loadings)
            residuals = state.data[rows] - state.means[k] - state.scores[rows, :q] @ loadings
            noise = state.noise_precision[k % len(state.noise_precision)]
            precisions = state.row_weights[rows, None] * noise
            total += 0.5 * np.sum(np.log(precisions) - precisions * residuals**2)
            total -= of_scores[rows, : None if partners.scores else q].sum()
        return total

    def snapshot(self, state: State) -> Snapshot:
        count, factors = state.n_clusters[0], state.n_factors[: state.live[1]]
        used = np.arange(factors.max())[:, None] < factors[:, None, None]
        return Snapshot(
            occupied_weights(state),
            state.means[:count].copy(),
            np.where(used, state.loadings[: len(factors), : used.shape[1]], 0.0),
            1 / state.noise_precision[:count],
            np.resize(self._active(state), count),
            degrees=state.tail_degrees[0],
        )

    def count_parameters(self, state: State, partners: Partners) -> float:
        p = partners.context.n_columns
        loadings = sum(count_loadings(p, q) for q in self._active(state).tolist())
        return self._count_shared(state, partners) + p * state.arrays["n_clusters"][0] + loadings

    def count_surplus(self, state: State, partners: Partners) -> float:
        scale_free = partners.context.problem.scale_free
        return surplus_parameters(partners.constraint, self._active(state).tolist(), scale_free)

    def complexity(self, state: State, partners: Partners) -> float:
        count, constraint = state.n_clusters[0], partners.constraint
        sizes = state.sizes[:count]
        noises = np.resize(state.noise_precision[:count], state.means[:count].shape)
        centres, precisions = self._mean_moments(state, partners)
        averages = group_sums(state.data, state.labels) / sizes[:, None]
        residuals = (state.data - averages[state.labels]) * np.sqrt(state.row_weights[:, None])
        analysers = [Analyser.of(_loadings(state, k), noises[k]) for k in range(count)]
        total = sum(
            of_mean(analyser, sizes[k], state.means[k] - centres, precisions)
            for k, analyser in enumerate(analysers)
        )
        total += of_departures(state, partners, analysers)
        freedoms = np.array([a.noise_freedom(sizes[k] - 1) for k, a in enumerate(analysers)])
        if constraint.shared_noise:
            freedoms = freedoms.sum(axis=0, keepdims=True)
        if constraint.shared_loadings:
            noise = np.average(noises, axis=0, weights=sizes)
            analysers = [Analyser.of(_loadings(state, 0), noise)]
        for m, analyser in enumerate(analysers):
            gram = analyser.score_gram(residuals[state.labels % len(analysers) == m])
            total += of_loadings(analyser, gram, state.precision[m, : state.n_factors[m]])
        return total + self._noise_complexity(state, partners, freedoms)


def _loadings(state: State, k: int) -> Array:
    m = k % len(state.loadings)
    return state.loadings[m, : state.n_factors[m]]


def _score_moments(state: State) -> tuple[Array, Array]:
    """(rows, factors) twice: the centres and scales of the scores' prior."""
    if "score_centres" in state.arrays:
        return state.score_centres, state.score_scales
    centres = np.zeros(state.scores.shape)
    return centres, centres + state.row_weights[:, None] ** -0.5


def _log_marginal(state: State, k: int) -> float:
    """The log density of cluster k's rows, with their scores integrated out."""
    rows = state.labels == k
    loadings = _loadings(state, k)
    centres, scales = (moment[rows, : len(loadings)] for moment in _score_moments(state))
    residuals = state.data[rows] - state.means[k] - centres @ loadings
    precisions = (
        state.row_weights[rows, None] * state.noise_precision[k % len(state.noise_precision)]
    )
    scaled = scales[..., None] * loadings
    systems = np.eye(len(loadings)) + (scaled * precisions[:, None]) @ scaled.transpose(0, 2, 1)
    pulls = scaled @ (precisions * residuals)[..., None]
    distance = np.sum(precisions * residuals**2) - np.sum(pulls * np.linalg.solve(systems, pulls))
    log_det = np.linalg.slogdet(systems)[1].sum() - np.log(precisions).sum()
    return -0.5 * float(log_det + distance)


def _principal_loadings(residuals: Array, q: int) -> Array:
    variances, axes = principal_axes(residuals, q)
    n, p = residuals.shape
    left = max(np.sum(residuals**2) / n - variances.sum(), 0) / max(p - q, 1)
    return np.sqrt(np.maximum(variances - left, 0.01 * variances))[:, None] * axes
