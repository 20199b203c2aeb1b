"""The multiplicative gamma process (Bhattacharya and Dunson 2011), with the cluster shrinkage of
Murphy, Viroli and Gormley (2020).

    loadings[m, h, j] ~ N(0, 1 / (local[m, h, j] tau[m, h] overall[m]))
    local (phi)        ~ Ga(local_shape, local_rate)
    tau[m, h]          = multipliers[m, 0] ... multipliers[m, h]
    multipliers (delta) ~ Ga(first_shape, 1) for h = 0, then Ga(later_shape, 1)
    overall (sigma)    ~ Ga(overall_shape, overall_rate), or 1
"""

import math
from typing import Self

import attrs
import numpy as np

from factormix.core import Array, Context, Rngs, Shrinkage, State, Step, Variable, kernel, option
from factormix.core.densities import log_gamma_density

from ._adapt import ADAPT_DOC, CAP_DOC, Adaptation, adaptation, may_drop, most_factors


@kernel
def prior_shrinkage(
    rngs: Rngs,
    span: Array,
    n_factors: Array,
    local_shape: float,
    local_rate: float,
    first_shape: float,
    later_shape: float,
    cluster_shrinkage: bool,
    overall_shape: float,
    overall_rate: float,
    local: Array,
    multipliers: Array,
    overall: Array,
) -> None:
    rng = rngs[0]
    for m in range(span[0], span[1]):
        overall[m] = rng.standard_gamma(overall_shape) / overall_rate if cluster_shrinkage else 1.0
        for h in range(n_factors[m]):
            multipliers[m, h] = rng.standard_gamma(later_shape if h else first_shape)
            for j in range(local.shape[2]):
                local[m, h, j] = rng.standard_gamma(local_shape) / local_rate


@kernel
def update_local(
    rngs: Rngs,
    span: Array,
    n_factors: Array,
    loadings: Array,
    multipliers: Array,
    overall: Array,
    local_shape: float,
    local_rate: float,
    local: Array,
) -> None:
    rng = rngs[0]
    for m in range(span[0], span[1]):
        scale = overall[m]
        for h in range(n_factors[m]):
            scale *= multipliers[m, h]
            for j in range(local.shape[2]):
                rate = local_rate + 0.5 * scale * loadings[m, h, j] ** 2
                local[m, h, j] = rng.standard_gamma(local_shape + 0.5) / rate


@kernel
def update_multipliers(
    rngs: Rngs,
    span: Array,
    n_factors: Array,
    loadings: Array,
    local: Array,
    first_shape: float,
    later_shape: float,
    cluster_shrinkage: bool,
    overall_shape: float,
    overall_rate: float,
    multipliers: Array,
    overall: Array,
) -> None:
    """Each multiplier in turn, then the overall shrinkage, which multiplies every column."""
    rng, p = rngs[0], loadings.shape[2]
    squares = np.empty(loadings.shape[1])
    for m in range(span[0], span[1]):
        q, scale = n_factors[m], overall[m]
        for h in range(q):
            scale *= multipliers[m, h]
            total = 0.0
            for j in range(p):
                total += local[m, h, j] * loadings[m, h, j] ** 2
            squares[h] = scale * total
        for h in range(q):
            total, old = 0.0, multipliers[m, h]
            for g in range(h, q):
                total += squares[g] / old
            shape = (later_shape if h else first_shape) + 0.5 * p * (q - h)
            multipliers[m, h] = rng.standard_gamma(shape) / (1.0 + 0.5 * total)
            for g in range(h, q):
                squares[g] *= multipliers[m, h] / old
        if cluster_shrinkage:
            total = 0.0
            for h in range(q):
                total += squares[h] / overall[m]
            shape = overall_shape + 0.5 * p * q
            overall[m] = rng.standard_gamma(shape) / (overall_rate + 0.5 * total)


@kernel
def mark_active(
    span: Array, n_factors: Array, loadings: Array, small: float, redundant: float, active: Array
) -> None:
    p = loadings.shape[2]
    for m in range(span[0], span[1]):
        for h in range(n_factors[m]):
            count = 0
            for j in range(p):
                count += abs(loadings[m, h, j]) < small
            active[m, h] = count < redundant * p


@kernel
def adapt_columns(
    rngs: Rngs,
    span: Array,
    sweep: Array,
    burn_in: Array,
    settles: bool,
    sizes: Array,
    max_factors: int,
    cap_by_size: bool,
    local_shape: float,
    local_rate: float,
    first_shape: float,
    later_shape: float,
    local: Array,
    multipliers: Array,
    n_factors: Array,
    active: Array,
    column_source: Array,
    reshaped: Array,
) -> None:
    """Drop the redundant columns; if there is none, add one from the prior."""
    rng = rngs[0]
    drops = may_drop(sweep, burn_in, settles)
    if rng.random() >= math.exp(-0.1 - 5e-5 * sweep[0]):
        return
    for m in range(span[0], span[1]):
        q, has_spare = 0, False
        most = most_factors(m, span, sizes, max_factors, cap_by_size)
        for h in range(n_factors[m]):
            has_spare |= not active[m, h]
            if (active[m, h] or not drops) and q < most:
                column_source[m, q], multipliers[m, q] = h, multipliers[m, h]
                active[m, q] = active[m, h]
                for j in range(local.shape[2]):
                    local[m, q, j] = local[m, h, j]
                q += 1
        if not has_spare and q < most:
            column_source[m, q], active[m, q] = -1, False
            multipliers[m, q] = rng.standard_gamma(later_shape if q else first_shape)
            for j in range(local.shape[2]):
                local[m, q, j] = rng.standard_gamma(local_shape) / local_rate
            q += 1
        reshaped[m] = q != n_factors[m]
        n_factors[m] = q


@kernel
def set_precision(
    span: Array,
    n_factors: Array,
    local: Array,
    multipliers: Array,
    overall: Array,
    precision: Array,
) -> None:
    for m in range(span[0], span[1]):
        scale = overall[m]
        for h in range(n_factors[m]):
            scale *= multipliers[m, h]
            for j in range(local.shape[2]):
                precision[m, h, j] = scale * local[m, h, j]


@attrs.frozen
class MultiplicativeGamma(Shrinkage):
    """Multiplicative gamma process: later factors shrink more, and their number adapts."""

    name = "mgp"
    usual = True
    test_options = {"factors": 2, "max_factors": 3}

    factors: int | None = option(None, "Factors to start with; min(3 ln p, n-1, p-1)", at_least=0)
    max_factors: int | None = option(None, "The most factors; twice the start", at_least=0)
    adapt: Adaptation = option("warm-up", ADAPT_DOC)
    small: float = option(0.1, "A loading under this is small", above=0)
    redundant: float = option(0.7, "The share of small loadings that drops a factor", above=0)
    local_shape: float = option(3.0, "Gamma shape of each loading's shrinkage", above=0)
    local_rate: float = option(2.0, "Its rate", above=0)
    first_shape: float = option(2.1, "Gamma shape of the first multiplier", above=0)
    later_shape: float = option(3.1, "Gamma shape of the later ones", above=0)
    cluster_shrinkage: bool = option(True, "Give each matrix an overall shrinkage")
    overall_shape: float = option(3.0, "Its gamma shape", above=0)
    overall_rate: float = option(2.0, "Its rate", above=0)
    cap_by_size: bool = option(False, CAP_DOC)

    def resolve(self, context: Context) -> Self:
        rank = min(context.n_rows, context.n_columns) - 1
        start, most = self.factors, self.max_factors
        if start is None:
            start = min(int(3 * math.log(context.n_columns)), rank if most is None else most, rank)
        if most is None:
            most = start if self.adapt == "off" else max(start, min(2 * start + 1, rank))
        return attrs.evolve(self, factors=start, max_factors=most)

    def __attrs_post_init__(self) -> None:
        if self.max_factors is not None and (self.factors or 0) > self.max_factors:
            raise ValueError("'factors' must not exceed 'max_factors'")

    def columns(self) -> tuple[int, int]:
        return self.factors or 0, self.max_factors or 0

    def variables(self) -> list[Variable]:
        return [
            Variable("local", ("matrices", "factors", "columns")),
            Variable("multipliers", ("matrices", "factors")),
            Variable("overall", ("matrices",)),
        ]

    def prior_steps(self) -> list[Step]:
        return [Step(prior_shrinkage, ("local", "multipliers", "overall"))]

    def steps(self) -> list[Step]:
        both = ("multipliers", "overall")
        return [
            Step(update_local, "local"),
            Step(update_multipliers, both, reads=both),
            Step(mark_active, "active"),
            *adaptation(adapt_columns, ("local", "multipliers"), self.adapt),
        ]

    def precision_step(self) -> Step:
        return Step(set_precision, "precision")

    def log_prior(self, state: State) -> float:
        total = 0.0
        for m, q in enumerate(state.n_factors[: state.live[1]]):
            shapes = np.where(np.arange(q), self.later_shape, self.first_shape)
            total += log_gamma_density(state.local[m, :q], self.local_shape, self.local_rate)
            total += log_gamma_density(state.multipliers[m, :q], shapes, 1.0)
            if self.cluster_shrinkage:
                total += log_gamma_density(state.overall[m], self.overall_shape, self.overall_rate)
        return total
