"""The cumulative shrinkage process (Legramanti, Durante and Dunson 2020), truncated at H columns.

loadings[m, h, j] ~ N(0, variances[m, h])
variances (theta)  = spike if ranks[m, h] <= h, else ~ InvGa(slab_shape, slab_scale)
P(ranks (z) = l)   = sticks[m, l] (1 - sticks[m, 0]) ... (1 - sticks[m, l-1])
sticks (v)         ~ Beta(1, alpha), and the last is 1
"""

import math
from typing import Self

import attrs
import numpy as np

from factormix.core import Array, Context, Rngs, Shrinkage, State, Step, Variable, kernel, option
from factormix.core.densities import log_beta_density, log_inverse_gamma_density
from factormix.core.random import categorical

from ._adapt import ADAPT_DOC, CAP_DOC, Adaptation, adaptation, may_drop, most_factors
from ._noise import noise_within_clusters

_SPIKE, _SLAB_SCALE = 0.05, 2.0  # The paper's, for noise of variance 1.


@kernel
def _rank_log_weights(sticks: Array, q: int, out: Array) -> None:
    log_rest = 0.0
    for h in range(q - 1):
        out[h] = log_rest + math.log(sticks[h])
        log_rest += math.log1p(-sticks[h])
    out[q - 1] = log_rest


@kernel
def prior_shrinkage(
    rngs: Rngs,
    span: Array,
    n_factors: Array,
    alpha: float,
    slab_shape: float,
    slab_scale: float,
    spike: float,
    sticks: Array,
    ranks: Array,
    variances: Array,
) -> None:
    rng = rngs[0]
    for m in range(span[0], span[1]):
        q = n_factors[m]
        for h in range(q):
            sticks[m, h] = rng.beta(1.0, alpha) if h < q - 1 else 1.0
        for h in range(q):
            rank = 0
            while rng.random() >= sticks[m, rank]:
                rank += 1
            ranks[m, h] = rank
            variances[m, h] = slab_scale / rng.standard_gamma(slab_shape) if rank > h else spike


@kernel
def update_ranks(
    rngs: Rngs,
    span: Array,
    n_factors: Array,
    loadings: Array,
    sticks: Array,
    slab_shape: float,
    slab_scale: float,
    spike: float,
    ranks: Array,
    variances: Array,
) -> None:
    """A rank with its variance integrated out, then the variance. The slab is one p-variate t."""
    rng, p = rngs[0], loadings.shape[2]
    prior = np.empty(loadings.shape[1])
    posterior = np.empty(loadings.shape[1])
    shape = slab_shape + 0.5 * p
    constant = math.lgamma(shape) - math.lgamma(slab_shape) + slab_shape * math.log(slab_scale)
    for m in range(span[0], span[1]):
        q = n_factors[m]
        _rank_log_weights(sticks[m], q, prior)
        for h in range(q):
            squares = 0.0
            for j in range(p):
                squares += loadings[m, h, j] ** 2
            in_spike = -0.5 * (p * math.log(spike) + squares / spike)
            in_slab = constant - shape * math.log(slab_scale + 0.5 * squares)
            for rank in range(q):
                posterior[rank] = prior[rank] + (in_slab if rank > h else in_spike)
            rank = categorical(rng, posterior[:q])
            variance = spike
            if rank > h:
                variance = (slab_scale + 0.5 * squares) / rng.standard_gamma(shape)
            ranks[m, h], variances[m, h] = rank, variance


@kernel
def update_sticks(
    rngs: Rngs, span: Array, n_factors: Array, ranks: Array, alpha: float, sticks: Array
) -> None:
    rng = rngs[0]
    for m in range(span[0], span[1]):
        q = n_factors[m]
        for rank in range(q - 1):
            equal, later = 0, 0
            for h in range(q):
                equal += ranks[m, h] == rank
                later += ranks[m, h] > rank
            sticks[m, rank] = rng.beta(1.0 + equal, alpha + later)


@kernel
def adapt_columns(
    rngs: Rngs,
    span: Array,
    sweep: Array,
    burn_in: Array,
    settles: bool,
    adapt_from: int,
    sizes: Array,
    max_factors: int,
    cap_by_size: bool,
    alpha: float,
    spike: float,
    sticks: Array,
    ranks: Array,
    variances: Array,
    n_factors: Array,
    active: Array,
    column_source: Array,
    reshaped: Array,
) -> None:
    """Algorithm 2: keep the active columns and one from the spike, or else add one."""
    rng = rngs[0]
    if sweep[0] < adapt_from or rng.random() >= math.exp(-1.0 - 5e-4 * sweep[0]):
        return
    for m in range(span[0], span[1]):
        old, count = n_factors[m], 0
        for h in range(old):
            count += ranks[m, h] > h
        most = most_factors(m, span, sizes, max_factors, cap_by_size)
        grow = count == old - 1 <= most
        count = min(count, most)
        if grow and old > most:
            continue
        if not (grow or may_drop(sweep, burn_in, settles)):
            continue
        q = 0
        for h in range(old):
            if grow or (ranks[m, h] > h and q < most):
                column_source[m, q], sticks[m, q], variances[m, q] = (
                    h,
                    sticks[m, h],
                    variances[m, h],
                )
                ranks[m, q] = ranks[m, h] if grow else max(q + 1, min(ranks[m, h], count))
                q += 1
        if grow:
            sticks[m, q - 1] = rng.beta(1.0, alpha)
        column_source[m, q], sticks[m, q], variances[m, q], ranks[m, q] = -1, 1.0, spike, q
        reshaped[m] = True
        n_factors[m] = q + 1


@kernel
def set_precision(
    span: Array, n_factors: Array, ranks: Array, variances: Array, precision: Array, active: Array
) -> None:
    for m in range(span[0], span[1]):
        for h in range(n_factors[m]):
            active[m, h] = ranks[m, h] > h
            for j in range(precision.shape[2]):
                precision[m, h, j] = 1.0 / variances[m, h]


@attrs.frozen
class CumulativeShrinkage(Shrinkage):
    """Cumulative shrinkage process: a factor is in a slab or, ever more likely, in a spike."""

    name = "cusp"
    test_options = {"factors": 2, "max_factors": 3, "alpha": 2.0, "spike": 0.2}

    factors: int | None = option(None, "Factors to start with, beside a spike column", at_least=0)
    max_factors: int | None = option(None, "The most factors; twice the start", at_least=0)
    adapt: Adaptation | None = option(None, f"{ADAPT_DOC}; warm-up, or under lamb always")
    adapt_from: int = option(500, "The first sweep that may adapt", at_least=0)
    alpha: float = option(5.0, "The prior mean of the number of active factors", above=0)
    slab_shape: float = option(2.0, "Inverse gamma shape of an active factor's variance", above=0)
    slab_scale: float = option(None, "Its scale; by default from the noise", above=0)
    spike: float | None = option(None, "An inactive factor's variance; see docs", above=0)
    cap_by_size: bool = option(False, CAP_DOC)

    def resolve(self, context: Context) -> Self:
        problem, start, most = context.problem, self.factors, self.max_factors
        if start is None:
            spare = 5 if context.score_variance is None else 0  # Idle scores would hold labels.
            start = min(problem.n_columns, problem.spectrum_factors + spare)
            start = start if most is None else min(start, most)
        if most is None:
            most = (
                start if self.adapt == "off" else max(start, min(2 * start + 1, problem.n_columns))
            )
        spike, slab_scale = self._scales(context)
        adapt = self.adapt or ("warm-up" if context.score_variance is None else "always")
        return attrs.evolve(
            self, factors=start, max_factors=most, adapt=adapt, spike=spike, slab_scale=slab_scale
        )

    def _scales(self, context: Context) -> tuple[float, float]:
        """The spike and the slab's scale. A spike that is given has the paper's slab beside it."""
        if self.spike is not None:
            return self.spike, self.slab_scale or _SLAB_SCALE
        problem = context.problem
        if context.score_variance is None:
            noise = noise_within_clusters(problem)
            return _SPIKE * noise, self.slab_scale or _SLAB_SCALE * noise
        # Well under the variance of the strongest factor that noise alone shows (the
        # Marchenko-Pastur edge), at the scale at which the prior holds the scores: a factor
        # that only the clusters' means span has small loadings, and must stay in the slab.
        edge = (problem.n_rows**-0.5 + problem.n_columns**-0.5) ** 2
        spike = problem.spectrum_noise * edge / context.score_variance
        spike /= max(100, problem.n_columns)  # Among many columns, noise would grow factors.
        return spike or _SPIKE, self.slab_scale or _SLAB_SCALE

    def __attrs_post_init__(self) -> None:
        if self.max_factors is not None and (self.factors or 0) > self.max_factors:
            raise ValueError("'factors' must not exceed 'max_factors'")

    def columns(self) -> tuple[int, int]:
        return (self.factors or 0) + 1, (self.max_factors or 0) + 1

    def most_active(self) -> int:
        return self.max_factors or 0

    def variables(self) -> list[Variable]:
        dims = ("matrices", "factors")
        return [Variable("sticks", dims), Variable("ranks", dims, int), Variable("variances", dims)]

    def prior_steps(self) -> list[Step]:
        return [Step(prior_shrinkage, ("sticks", "ranks", "variances"))]

    def steps(self) -> list[Step]:
        return [
            Step(update_ranks, ("ranks", "variances")),
            Step(update_sticks, "sticks"),
            *adaptation(adapt_columns, ("sticks", "ranks", "variances"), self.adapt or "warm-up"),
        ]

    def precision_step(self) -> Step:
        return Step(set_precision, ("precision", "active"))

    def log_prior(self, state: State) -> float:
        total = 0.0
        for m, q in enumerate(state.n_factors[: state.live[1]]):
            sticks, ranks = state.sticks[m, :q], state.ranks[m, :q]
            weights = sticks * np.cumprod(np.append(1, 1 - sticks[:-1]))
            slab = state.variances[m, :q][ranks > np.arange(q)]
            total += log_beta_density(sticks[:-1], 1.0, self.alpha) + np.log(weights[ranks]).sum()
            total += log_inverse_gamma_density(slab, self.slab_shape, self.slab_scale)
        return total
