"""Lamb (Chandra, Canale and Dunson 2023): the mixture lives in the space of the scores.

    data[i]                    ~  N(scores[i] loadings, 1 / noise_precision)
    scores[i] | labels[i] = k  ~  N(latent_means[k], latent_precisions[k]^-1)
    latent_precisions (Omega)  ~  Wishart(H + extra_degrees, I / scale), for H factors
    latent_means (mu)          ~  N(0, (mean_precision Omega)^-1)
    noise_precision (1/psi)    ~  Ga(noise_shape, noise_rate); or as a noise part says

Student-t tails divide a row's noise and score variances by its weight.
"""

from collections.abc import Collection

import attrs
import numpy as np

from factormix.core import (
    Constraint,
    Partners,
    Snapshot,
    State,
    Step,
    Variable,
    count_lanes,
    option,
    tally,
)
from factormix.core.labels import closing_step, occupied_weights
from factormix.core.spectrum import principal_axes

from ._base import FactorPlacement
from ._complexity import of_latent_cluster, of_regressions
from ._lamb_labels import split_merge, update_labels
from ._lamb_scores import (
    column_squares,
    follow_scores,
    measure_fit,
    project,
    score_statistics,
    update_clusters,
    update_scores,
)

_SINGLE_CELLS, _WIDE = 1_000_000, 30
_CLUSTERS = ("latent_means", "latent_precisions")


@attrs.frozen
class Lamb(FactorPlacement):
    """One factor model for all rows, with a Gaussian mixture for its scores: for many columns."""

    name = "lamb"
    default_constraint = "CCU"
    needs_urn = True
    test_options = {
        "mean_precision": 0.5,
        "extra_degrees": 4.0,
        "scale": 3.0,
        "noise_shape": 3.0,
        "noise_rate": 3.0,
    }

    noise_shape: float = option(1.0, "Gamma shape of a noise precision", above=0)
    noise_rate: float = option(0.3, "Its rate", above=0)
    mean_precision: float = option(0.001, "kappa0: a mean's precision, in rows", above=0)
    extra_degrees: float = option(50.0, "nu0 - H: how alike the covariances are", above=1)
    scale: float = option(20.0, "xi^2: the inverse Wishart scale", above=0)
    split_merges: int = option(4, "Split or merge proposals in a sweep", at_least=0)

    def refusal(self, constraint: Constraint) -> str | None:
        if constraint.shared_loadings and constraint.shared_noise:
            return None
        return "its clusters differ only in their scores, so they must share loadings and noise"

    def scores_refusal(self) -> str:
        return "its clusters are themselves the prior on the scores"

    def score_variance(self) -> float:
        return self.scale / (self.extra_degrees - 1)

    def cell_step(self) -> Step:
        return self._cell_step(np.empty((0, 0)))

    def variables(self) -> list[Variable]:
        return [
            *super().variables(),
            Variable("latent_means", ("components", "factors")),
            Variable("latent_precisions", ("components", "factors", "factors")),
            Variable("squares", (1, "columns"), role="derived"),
            Variable("score_gram", (1, "factors", "factors"), role="scratch", follows="scores"),
            Variable("score_cross", (1, "factors", "columns"), role="scratch", follows="scores"),
            Variable("lane_cross", ("lanes", "factors", "columns"), role="scratch"),
            Variable("loading_gram", ("factors", "factors"), role="scratch"),
            Variable("projected", ("rows", "factors"), role="scratch"),
            Variable("row_norms", ("rows",), role="scratch"),
            tally("splits"),
            tally("merges"),
        ]

    def sweep(self, partners: Partners) -> list[Step]:
        problem = partners.context.problem
        large = problem.data.size >= _SINGLE_CELLS and not partners.data_changes
        bind = {
            "single": problem if large else None,
            "n_lanes": count_lanes(*problem.data.shape),
            "n_columns": problem.n_columns,
            "n_groups": np.ones(1, np.int64),
            "group_sizes": np.full(1, problem.n_rows),
            "prior": (self.mean_precision, self.extra_degrees, self.scale),
            "spread": self.score_variance() ** 0.5,
            "student": self._student,
            "mixing": partners.mixing,
        }
        rows, labels = ("data", "scores", "row_weights"), ("labels", "sizes", "n_clusters", "order")
        relabel = Step(
            update_labels,
            labels,
            reads=("labels", "scores", "row_weights", "known"),
            integrates_out=(*_CLUSTERS, "log_weights"),
            bind=bind,
        )
        moves = [relabel]
        if self.split_merges:
            writes = (*labels, "splits", "merges")
            moves.append(attrs.evolve(relabel, function=split_merge, writes=writes))
        squares = [Step(column_squares, "squares", reads=("data", "row_weights"), bind=bind)]
        return [
            *(squares if partners.data_changes else []),
            Step(
                score_statistics, ("score_gram", "score_cross", "lane_cross"), reads=rows, bind=bind
            ),
            *self._regression_steps(partners, bind, "latent_means"),
            *self._adaptation_steps(
                partners, Step(follow_scores, "scores", reads="scores", bind=bind)
            ),
            *partners.mixing_updates,
            *([] if partners.mixing.most_clusters() == 1 else moves),
            closing_step(partners),
            Step(update_clusters, (*_CLUSTERS, "order"), bind=bind),
            partners.weights,
            Step(
                project,
                ("projected", "row_norms", "loading_gram"),
                reads=("data", "loadings", "noise_precision"),
                bind=bind,
            ),
            Step(update_scores, ("scores", "row_weights"), bind=bind),
            *(squares if self._student or partners.data_changes else []),
            Step(measure_fit, "log_likelihood"),
        ]

    def start(self, state: State, partners: Partners) -> None:
        """Principal components, rescaled so that the clusters have the prior's mean covariance.

        Loadings and scores can trade any linear map, and a chain explores that ridge slowly.
        """
        data, labels, q = state.data, state.labels, state.n_factors[0]
        sample = data[:: 1 + len(data) // 5000]
        variances, axes = principal_axes(sample, q)
        left = np.mean((sample - sample @ axes.T @ axes) ** 2, axis=0)
        self._start_noise(state, partners, np.maximum(left, 0.05 * sample.var(axis=0))[None])
        blur = np.sqrt(0.01 * variances + 1e-6 * variances.max(initial=0) + 1e-100)
        scores = data @ axes.T + blur * state.rng.standard_normal((len(data), q))
        centres = np.zeros((state.n_clusters[0], q))
        np.add.at(centres, labels, scores)
        within = scores - (centres / state.sizes[: len(centres), None])[labels]
        spare = max(len(data) - len(centres), 1)
        pooled = (within.T @ within + np.diag(variances + blur**2)) / (spare + 1)
        if data.shape[1] >= _WIDE * q > 0:
            # Much of that spread is noise. Left in, it would make clusters gain by merging.
            values, vectors = np.linalg.eigh(pooled)
            pooled = vectors * np.maximum(values - 2 * left.mean(), 0.1 * values) @ vectors.T
        root = np.linalg.cholesky(pooled / self.score_variance())
        state.scores[:, :q] = np.linalg.solve(root, scores.T).T
        state.loadings[0, :q] = root.T @ axes * np.isfinite(state.precision[0, :q])
        if self._adapting(partners):
            # A factor that starts on an axis of noise would never be dropped.
            idle = slice(min(partners.context.problem.spectrum_factors, q), q)
            state.loadings[0, idle] *= 0.01
            shape = state.scores[:, idle].shape
            state.scores[:, idle] = state.rng.normal(0, self.score_variance() ** 0.5, shape)
        column_squares(state, 1)

    def draw_prior(self, state: State, partners: Partners) -> None:
        self._draw_shared_prior(state, partners)
        rng, q = state.rng, state.n_factors[0]
        for k in range(state.n_clusters[0]):
            factor = np.tril(rng.standard_normal((q, q)), -1)
            factor += np.diag(np.sqrt(rng.chisquare(q + self.extra_degrees - np.arange(q))))
            factor /= np.sqrt(self.scale)
            rows = state.labels == k
            spread = np.linalg.inv(factor)
            mean = rng.standard_normal(q) @ spread / np.sqrt(self.mean_precision)
            state.latent_precisions[k, :q, :q] = factor @ factor.T
            state.latent_means[k, :q] = mean
            deviates = rng.standard_normal((state.sizes[k], q)) @ spread
            state.scores[rows, :q] = mean + deviates / np.sqrt(state.row_weights[rows, None])

    def draw_data(self, state: State) -> None:
        q = state.n_factors[0]
        precision = state.row_weights[:, None] * state.noise_precision
        state.data[:] = state.rng.standard_normal(precision.shape) / np.sqrt(precision)
        state.data[:] += state.scores[:, :q] @ state.loadings[0, :q]
        column_squares(state, 1)

    def log_density(self, state: State, partners: Partners, without: Collection[str]) -> float:
        q, weights, noise = state.n_factors[0], state.row_weights, state.noise_precision[0]
        scores = state.scores[:, :q]
        residuals = state.data - scores @ state.loadings[0, :q]
        total = len(weights) * np.log(noise).sum() + (len(noise) + q) * np.log(weights).sum()
        total -= weights @ residuals**2 @ noise
        for k in range(state.n_clusters[0]):
            mean, precision = state.latent_means[k, :q], state.latent_precisions[k, :q, :q]
            rows = state.labels == k
            gaps = scores[rows] - mean
            total += (state.sizes[k] + self.extra_degrees) * np.linalg.slogdet(precision)[1]
            total -= (
                self.scale * np.trace(precision) + self.mean_precision * mean @ precision @ mean
            )
            total -= weights[rows] @ np.sum(gaps @ precision * gaps, axis=1)
        return 0.5 * total + self._log_shared_prior(state, partners)

    def snapshot(self, state: State) -> Snapshot:
        count, q = state.n_clusters[0], state.n_factors[0]
        loadings = state.loadings[:, :q].copy()
        values, vectors = np.linalg.eigh(state.latent_precisions[:count, :q, :q])
        values = np.maximum(values, 1e-15 * values.max(axis=1, initial=0, keepdims=True))
        return Snapshot(
            occupied_weights(state),
            state.latent_means[:count, :q] @ loadings[0],
            loadings,
            1 / state.noise_precision,
            np.resize(self._active(state), count),
            np.ascontiguousarray(vectors.transpose(0, 2, 1) / np.sqrt(values)[..., None]),
            state.tail_degrees[0],
        )

    def count_parameters(self, state: State, partners: Partners) -> float:
        p = partners.context.n_columns
        q = min(int(self._active(state)[0]), p)
        clusters = state.n_clusters[0] * q * (q + 3) / 2
        return self._count_shared(state, partners) + q * (p - q) + clusters

    def count_surplus(self, state: State, partners: Partners) -> float:
        """Beyond those of as many clusters with any means and covariances."""
        p = partners.context.n_columns
        each = 1 + p + p * (p + 1) / 2
        most = state.n_clusters[0] * each - 1 + self._learns_degrees
        return max(self.count_parameters(state, partners) - most, 0)

    def complexity(self, state: State, partners: Partners) -> float:
        q, noise = state.n_factors[0], state.noise_precision[0]
        loadings, scores = state.loadings[0, :q], state.scores[:, :q]
        score_gram = (scores.T * state.row_weights) @ scores
        total = of_regressions(loadings, noise, score_gram, state.precision[0, :q])
        gram = (loadings * noise) @ loadings.T
        prior = self.mean_precision, self.extra_degrees + q, self.scale
        for k in range(state.n_clusters[0]):
            mean, precision = state.latent_means[k, :q], state.latent_precisions[k, :q, :q]
            total += of_latent_cluster(mean, precision, gram, state.sizes[k], prior)
        freedoms = np.full((1, len(noise)), max(len(scores) - q, 0))
        return total + self._noise_complexity(state, partners, freedoms)
