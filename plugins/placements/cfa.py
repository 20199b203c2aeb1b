"""Confirmatory factor analysis, and its mixtures (Lubke and Muthen 2005; Clark and others 2013).

    data[i] | labels[i] = k  ~  N(means[k] + scores[i] L[k], 1 / noise_precision[k])
    L (Lambda)               =  loadings where the spec's pattern is free, and else its values
    scores[i]                ~  N(0, latent_precisions[k]^-1)
    latent_precisions        ~  Wishart(H + extra_degrees, I / scale), for H factors
    means (mu)               ~  N(0, I / mean_precision), on centred data

With ``factor_means``, the clusters share their intercepts and loadings:

    means[k]                 =  intercepts + latent_means[k] L
    intercepts (nu)          ~  N(0, I / mean_precision)
    latent_means (alpha)     ~  N(0, factor_spread^2 scale I)

A factor with no fixed loading can trade scale with its loadings. That keeps every conditional
conjugate (Ghosh and Dunson 2009), and a snapshot gives such a factor a variance of 1. The entries
of ``loadings`` that the pattern fixes follow their prior, so a shrinkage part need know nothing of
it. With no pattern, every loading is free.
"""

import math
from collections.abc import Callable, Collection
from typing import Any, Self

import attrs
import numpy as np

from factormix.core import (
    Array,
    Constraint,
    Context,
    Partners,
    Snapshot,
    State,
    Step,
    Variable,
    count_lanes,
    option,
)
from factormix.core.labels import VARIABLES, closing_step, occupied_weights, offer_steps
from factormix.core.partitions import group_sums
from factormix.core.spectrum import principal_axes

from . import _cfa_steps as steps
from ._base import FactorPlacement
from ._cfa_steps import FIT_READS, by_cluster, factor_precisions, patterned
from ._mfa_labels import fit_offered, fresh_components, update_row_weights
from ._mfa_scores import SCORE_READS, SCORE_WRITES, update_means, update_scores, update_unseen_means
from ._regression import update_loadings, update_noise
from ._rows import rescale_rows

_PATTERNED = {"loadings": Variable("pattern_loadings")}
_BY_CLUSTER = {"loadings": Variable("cluster_loadings"), "n_factors": Variable("cluster_factors")}
_WHITENED = ("whitened", "score_roots", "log_dets", "cluster_loadings", "cluster_factors")
_STARTING_ROWS = 5000
_WEAKEST_ANCHOR = 0.1  # At the start, as a share of its factor's largest loading.


@attrs.frozen
class Confirmatory(FactorPlacement):
    """Correlated factors, whose loadings follow the spec's pattern."""

    name = "cfa"
    for_pattern = "cfa"
    fixes_factors = True
    default_constraint = "CCU"
    marginal_over = frozenset({"scores"})
    test_options = {
        "mean_precision": 1.0,
        "noise_shape": 3.0,
        "noise_rate": 3.0,
        "extra_degrees": 5.0,
        "scale": 3.0,
        "factor_spread": 0.5,
    }

    factor_means: bool = option(False, "Clusters share intercepts, and differ in factor means")
    own_covariances: bool = option(False, "Clusters that share loadings differ in covariances")
    mean_precision: float = option(None, "A mean's prior precision; from mean_spread", above=0)
    mean_spread: float = option(10.0, "Its prior spread, in typical columns' spreads", above=0)
    extra_degrees: float = option(1.0, "nu0 - H; at 1, any correlation is as likely", at_least=1)
    scale: float = option(None, "The inverse Wishart scale; half a column's variance", above=0)
    factor_spread: float = option(4.0, "A factor mean's prior spread, in roots of that", above=0)

    def resolve(self, context: Context) -> Self:
        variance = context.problem.typical_variance
        mean_precision = self.mean_precision or 1 / (self.mean_spread**2 * variance)
        return attrs.evolve(self, mean_precision=mean_precision, scale=self.scale or variance / 2)

    def refusal(self, constraint: Constraint) -> str | None:
        if self.factor_means and not constraint.shared_loadings:
            return "factor means can be compared only if the clusters share their loadings"
        return None

    @property
    def _factor_mean_precision(self) -> float:
        return 1 / (self.factor_spread**2 * self.scale)

    def variables(self) -> list[Variable]:
        square, wide = ("components", "factors", "factors"), ("components", "factors", "columns")
        covariances = "components" if self.own_covariances else "matrices"
        of_means = [Variable("means", ("components", "columns"))]
        if self.factor_means:
            of_means = [
                Variable("means", ("components", "columns"), role="derived"),
                Variable("intercepts", ("columns",)),
                Variable("latent_means", ("components", "factors")),
            ]
        return [
            *super().variables(),
            *of_means,
            Variable("latent_precisions", (covariances, "factors", "factors")),
            Variable("free_loadings", ("factors", "columns"), bool, "fixed"),
            Variable("fixed_loadings", ("factors", "columns"), role="fixed"),
            Variable("anchor_sizes", ("factors",), role="fixed"),
            Variable("pattern_loadings", ("matrices", "factors", "columns"), role="derived"),
            Variable("cluster_loadings", wide, role="derived"),
            Variable("cluster_factors", ("components",), int, "derived"),
            Variable("whitened", wide, role="derived"),
            Variable("score_roots", square, role="derived"),
            Variable("log_dets", ("components",), role="derived"),
            Variable("score_gram", square, role="scratch", follows="scores"),
            Variable("score_cross", wide, role="scratch", follows="scores"),
            Variable("squares", ("components", "columns"), role="scratch", follows="scores"),
            Variable("deviates", ("factors", "rows"), role="scratch"),
            *VARIABLES,
        ]

    # The sweep

    def cell_step(self) -> Step:
        step = self._cell_step(Variable("means"))
        return attrs.evolve(step, bind={**step.bind, **_PATTERNED})

    @property
    def _left_out_of_labels(self) -> tuple[str, ...]:
        return ("scores", "row_weights") if self._student else ("scores",)

    def fits_step(self) -> Step:
        return Step(fit_offered, "fits", integrates_out=self._left_out_of_labels, bind=_BY_CLUSTER)

    def _mean_steps(self, partners: Partners, bind: dict[str, Any]) -> list[Step]:
        if self.factor_means:
            writes = ("latent_means", "means")
            reads = ("data", "row_weights", "intercepts", "latent_precisions", *_WHITENED)
            update = steps.update_factor_means
            return [Step(update, writes, reads=reads, integrates_out="scores", bind=bind)]
        has_gaps = np.isinf(partners.context.problem.bounds).all(axis=0).any()
        unseen = Step(update_unseen_means, ("means", "data"), bind=bind, conditional=False)
        means = Step(update_means, "means", integrates_out="scores", bind=bind | _BY_CLUSTER)
        return [unseen, means] if has_gaps else [means]

    def _loadings_step(self) -> Step:
        writes = ("loadings", "pattern_loadings")
        reads = ("noise_precision", "precision")
        if self.factor_means:
            return Step(
                steps.update_loadings_and_intercepts,
                (*writes, "intercepts", "means"),
                reads=(*reads, "data", "scores", "row_weights", "latent_means"),
            )
        return Step(steps.update_free_loadings, writes, reads=(*reads, "score_gram", "score_cross"))

    def _patterned_regression(self, partners: Partners, bind: dict[str, Any]) -> list[Step]:
        """The noise comes first, since its statistics are about means that the loadings move."""
        usual = self._regression_steps(partners, bind | _PATTERNED)
        noise = [step for step in usual if step.function is update_noise]
        replaced = (update_noise, update_loadings, rescale_rows)
        rest = [step for step in usual if step.function not in replaced]
        return [*noise, self._loadings_step(), *rest]

    def _fresh_steps(self, bind: dict[str, Any]) -> list[Step]:
        drawn: dict[Callable[..., None], tuple[str, ...]] = {
            fresh_components: ("means", "loadings", "noise_precision"),
            steps.fresh_factor_precisions: ("latent_precisions",),
        }
        if self.factor_means:
            drawn[steps.fresh_factor_means] = ("latent_means",)
        return [Step(draw, writes, bind=bind, conditional=False) for draw, writes in drawn.items()]

    def sweep(self, partners: Partners) -> list[Step]:
        context, constraint = partners.context, partners.constraint
        bind = self._noise_prior(partners) | {
            "shared_loadings": constraint.shared_loadings,
            "shared_noise": constraint.shared_noise,
            "mean_centres": np.zeros(context.n_columns),
            "mean_precisions": np.full(context.n_columns, self.mean_precision, float),
            "factor_mean_precision": self._factor_mean_precision,
            "n_lanes": count_lanes(context.n_rows, context.n_columns),
            "n_groups": Variable("n_clusters"),
            "group_sizes": Variable("sizes"),
        }
        whiten = Step(
            steps.whiten,
            (*_WHITENED, "pattern_loadings", *["means"] * self.factor_means),
            reads=("loadings", "latent_precisions", "noise_precision"),
        )
        relabel = Step(
            steps.update_labels,
            ("labels", "log_likelihood"),
            reads=(*FIT_READS, "log_weights", "levels", "slices"),
            integrates_out=self._left_out_of_labels,
        )
        weights = [Step(update_row_weights, "row_weights", integrates_out="scores")]
        return [
            *self._mean_steps(partners, bind),
            Step(update_scores, SCORE_WRITES, reads=SCORE_READS, bind=bind),
            Step(steps.update_factor_precisions, "latent_precisions", reads="score_gram"),
            *self._patterned_regression(partners, bind),
            *offer_steps(partners),
            *self._fresh_steps(bind),
            whiten,
            *([self.fits_step(), *partners.seating] if partners.seating else [relabel]),
            closing_step(partners),
            *(weights if self._student else []),
        ]

    # Starting, and the prior

    def start(self, state: State, partners: Partners) -> None:
        """Each factor in turn is the principal axis of what is left of its columns."""
        _adopt_pattern(state, partners.context)
        count, q = state.n_clusters[0], state.n_factors[0]
        averages = group_sums(state.data, state.labels) / state.sizes[:count, None]
        some = slice(None, None, 1 + len(state.labels) // _STARTING_ROWS)
        residuals = state.data[some] - averages[state.labels[some]]
        variances = np.mean(residuals**2, axis=0)
        state.latent_precisions[:] = 0
        for h in range(q):
            can_load = state.free_loadings[h] | (state.fixed_loadings[h] != 0)
            loadings = _take_axis(residuals, can_load)
            stretch = _stretch(loadings, state.fixed_loadings[h])
            state.loadings[:, h] = stretch * loadings
            state.latent_precisions[:, h, h] = stretch**2
        state.loadings[~np.isfinite(state.precision)] = 0
        noises = min(count, len(state.noise_precision))
        self._start_noise(state, partners, np.tile(variances / 2, (noises, 1)))
        state.means[:count] = averages
        if self.factor_means:
            state.intercepts[:] = state.data.mean(axis=0)
            inverse = np.linalg.pinv(patterned(state, 1)[0])
            state.latent_means[:count, :q] = (averages - state.intercepts) @ inverse
        state.n_offered[0] = count
        steps.whiten(state, self.factor_means)

    def draw_prior(self, state: State, partners: Partners) -> None:
        _adopt_pattern(state, partners.context)
        self._draw_shared_prior(state, partners)
        clusters = range(state.n_clusters[0])
        steps.draw_factor_precisions(state, clusters, self.extra_degrees, self.scale)
        if self.factor_means:
            steps.draw_factor_means(state, clusters, self._factor_mean_precision)
        means = self._free_means(state)
        means[:] = state.rng.standard_normal(means.shape) / math.sqrt(self.mean_precision)
        state.n_offered[0] = len(clusters)
        steps.whiten(state, self.factor_means)

    def _free_means(self, state: State) -> Array:
        return state.intercepts if self.factor_means else state.means[: state.n_clusters[0]]

    def _means(self, state: State) -> Array:
        count = state.n_clusters[0]
        return steps.implied_means(state, count) if self.factor_means else state.means[:count]

    def draw_data(self, state: State) -> None:
        rng, labels = state.rng, state.labels
        count, q = state.n_clusters[0], state.n_factors[0]
        spread = state.row_weights[:, None] ** -0.5
        deviates = spread * rng.standard_normal((len(labels), q))
        noise = by_cluster(state.noise_precision, count)[labels]
        state.data[:] = spread * rng.standard_normal(noise.shape) / np.sqrt(noise)
        clusters = zip(self._means(state), _roots(state), patterned(state, count), strict=True)
        for k, (mean, root, loadings) in enumerate(clusters):
            rows = labels == k
            state.scores[rows, :q] = deviates[rows] @ root
            state.data[rows] += mean + state.scores[rows, :q] @ loadings

    def _log_prior(self, state: State, partners: Partners) -> float:
        count, q = state.n_clusters[0], state.n_factors[0]
        precisions = state.latent_precisions[:count, :q, :q]
        total = (self.extra_degrees - 1) * np.linalg.slogdet(precisions)[1].sum()
        total -= self.scale * np.trace(precisions, axis1=1, axis2=2).sum()
        total -= self.mean_precision * np.sum(self._free_means(state) ** 2)
        if self.factor_means:
            total -= self._factor_mean_precision * np.sum(state.latent_means[:count, :q] ** 2)
        return 0.5 * total + self._log_shared_prior(state, partners)

    def log_density(self, state: State, partners: Partners, without: Collection[str]) -> float:
        count, q, p = state.n_clusters[0], state.n_factors[0], state.data.shape[1]
        total = self._log_prior(state, partners)
        clusters = zip(
            self._means(state),
            patterned(state, count),
            factor_precisions(state, count),
            by_cluster(state.noise_precision, count),
            strict=True,
        )
        for k, (mean, loadings, precision, noise) in enumerate(clusters):
            rows = state.labels == k
            weights = state.row_weights[rows]
            residuals = state.data[rows] - mean
            if "scores" in without:
                covariance = loadings.T @ np.linalg.solve(precision, loadings) + np.diag(1 / noise)
                distances = np.sum(residuals * np.linalg.solve(covariance, residuals.T).T, axis=1)
                log_det = np.linalg.slogdet(covariance)[1] - p * np.log(weights)
            else:
                scores = state.scores[rows, :q]
                distances = (residuals - scores @ loadings) ** 2 @ noise
                distances += np.sum(scores @ precision * scores, axis=1)
                log_det = -np.log(noise).sum() - np.linalg.slogdet(precision)[1]
                log_det -= (p + q) * np.log(weights)
            total -= 0.5 * np.sum(log_det + weights * distances)
        return total

    # What is recorded

    def snapshot(self, state: State) -> Snapshot:
        """An anchored factor is in its pattern's units. Another has a variance of 1 in a cluster,
        or if clusters share their loadings, on average over them."""
        count, q, matrices = state.n_clusters[0], state.n_factors[0], state.live[1]
        weights = occupied_weights(state)
        degrees = state.tail_degrees[0]
        roots = _roots(state)
        variances = np.sum(roots**2, axis=1) / (1 - 2 / degrees)
        if matrices < count:
            variances = weights[None] @ variances
        anchors = state.anchor_sizes[:q]
        units = np.where(anchors > 0, anchors, np.sqrt(variances))
        return Snapshot(
            weights,
            state.means[:count].copy(),
            patterned(state, matrices) * units[:, :, None],
            1 / state.noise_precision[:count],
            np.full(count, q),
            np.ascontiguousarray(roots / units[:, None]),
            degrees,
        )

    def count_parameters(self, state: State, partners: Partners) -> float:
        count, q, p = int(state.n_clusters[0]), int(state.n_factors[0]), state.data.shape[1]
        scales = np.count_nonzero(state.anchor_sizes[:q] == 0)
        traded = scales if partners.context.pattern else q * q
        loadings = state.live[1] * (state.free_loadings[:q].sum() - traded)
        covariances = min(count, len(state.latent_precisions)) * q * (q + 1) / 2
        means = p + (count - 1) * (min(q, p) if self.factor_means else p)
        return self._count_shared(state, partners) + max(loadings + covariances, 0) + means

    def count_surplus(self, state: State, partners: Partners) -> float:
        """Noise variances that only set the scale of columns whose records have none."""
        constraint, problem = partners.constraint, partners.context.problem
        groups = np.asarray(constraint.noise_groups(problem.n_columns))
        has_scale = np.bincount(groups, ~problem.scale_free) > 0
        is_tied = constraint.shared_loadings or constraint.shared_noise
        return int(np.sum(~has_scale)) * (1 if is_tied else int(state.n_clusters[0]))


def _adopt_pattern(state: State, context: Context) -> None:
    """A factor's fixed loadings are held at a typical size of 1, which the priors suit."""
    if not (pattern := context.pattern):
        state.free_loadings[:] = True
        return
    q = len(pattern.names)
    counts = np.count_nonzero(pattern.values, axis=1)
    sizes = np.sqrt(np.sum(pattern.values**2, axis=1) / np.maximum(counts, 1))
    state.free_loadings[:q] = pattern.is_free
    state.fixed_loadings[:q] = pattern.values / np.where(counts, sizes, 1)[:, None]
    state.anchor_sizes[:q] = sizes


def _roots(state: State) -> Array:
    """(clusters, factors, factors) C, where the factors' covariance is C'C."""
    return np.linalg.inv(np.linalg.cholesky(factor_precisions(state, state.n_clusters[0])))


def _take_axis(residuals: Array, columns: Array) -> Array:
    """(columns,) loadings along these columns' principal axis, which leaves the residuals."""
    variances, axes = principal_axes(residuals[:, columns], 1)
    residuals[:, columns] -= residuals[:, columns] @ axes.T @ axes
    loadings = np.zeros(len(columns))
    loadings[columns] = np.sqrt(variances) @ axes
    return loadings


def _stretch(loadings: Array, fixed: Array) -> float:
    """The multiple of a factor's loadings that suits its fixed ones; 1 if it has none."""
    if not (fixed.any() and loadings.any()):
        return 1.0
    slope = loadings @ fixed / (fixed @ fixed)
    least = _WEAKEST_ANCHOR * np.abs(loadings).max()
    return math.copysign(1 / max(abs(slope), least), slope)
