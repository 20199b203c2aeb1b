"""Noise that leans on its column's in the other clusters, as in Richardson and Green (1997).

    free_precision[s, v]  ~  Ga(pooling, pooling * noise_levels[v] * rough_variances[v])
    noise_levels          ~  Exponential(1)
    pooling - 1           ~  Exponential(mean_pooling - 1)

The prior counts as 2 * pooling rows at the column's common variance. That weight is learned from
how much the clusters differ.
"""

import math

import attrs
import numpy as np

from factormix.core import Array, Noise, Rngs, State, Step, Variable, kernel, option
from factormix.core.random import slice_draw


def draw_prior(rngs: Rngs, mean_pooling: float, pooling: Array, noise_levels: Array) -> None:
    pooling[0] = 1 + rngs[0].exponential(mean_pooling - 1)
    noise_levels[:] = rngs[0].standard_exponential(len(noise_levels))


@kernel
def _scaled_sums(count: int, free_precision: Array, rough_variances: Array) -> Array:
    sums = np.zeros(len(rough_variances))
    for s in range(count):
        for v in range(len(sums)):
            sums[v] += free_precision[s, v] * rough_variances[v]
    return sums


@kernel
def _log_posterior(log_excess: float, given: tuple[float, int, float, Array]) -> float:
    """Of log(pooling - 1), with the levels integrated out."""
    mean_excess, count, sum_of_logs, sums = given
    excess = math.exp(log_excess)
    shape = 1.0 + excess
    total = log_excess - excess / mean_excess + shape * sum_of_logs
    total += len(sums) * count * (shape * math.log(shape) - math.lgamma(shape))
    total += len(sums) * math.lgamma(1.0 + count * shape)
    for v in range(len(sums)):
        total -= (1.0 + count * shape) * math.log1p(shape * sums[v])
    return total


@kernel
def update_pooling(
    rngs: Rngs,
    mean_pooling: float,
    n_noises: Array,
    free_precision: Array,
    rough_variances: Array,
    pooling: Array,
) -> None:
    count, sum_of_logs = n_noises[0], 0.0
    for s in range(count):
        for v in range(len(rough_variances)):
            sum_of_logs += math.log(free_precision[s, v] * rough_variances[v])
    sums = _scaled_sums(count, free_precision, rough_variances)
    given = (mean_pooling - 1.0, count, sum_of_logs, sums)
    log_excess = slice_draw(rngs[0], _log_posterior, math.log(pooling[0] - 1.0), 1.0, given)
    pooling[0] = 1.0 + max(math.exp(log_excess), 1e-12)


@kernel
def update_levels(
    rngs: Rngs,
    n_noises: Array,
    free_precision: Array,
    rough_variances: Array,
    pooling: Array,
    noise_levels: Array,
) -> None:
    sums = _scaled_sums(n_noises[0], free_precision, rough_variances)
    shape = 1.0 + n_noises[0] * pooling[0]
    for v in range(len(noise_levels)):
        noise_levels[v] = rngs[0].standard_gamma(shape) / (1.0 + pooling[0] * sums[v])


@kernel
def set_gamma(
    pooling: Array,
    noise_levels: Array,
    rough_variances: Array,
    noise_shapes: Array,
    noise_rates: Array,
) -> None:
    for v in range(len(noise_levels)):
        noise_shapes[v] = pooling[0]
        noise_rates[v] = pooling[0] * noise_levels[v] * rough_variances[v]


@attrs.frozen
class Pooled(Noise):
    """A column's noise is alike in all clusters, as far as the data allow."""

    name = "pooled"
    test_options = {"mean_pooling": 4.0}

    mean_pooling: float = option(20.0, "The prior's weight, in pairs of rows, on average", above=1)

    def variables(self) -> list[Variable]:
        return [Variable("pooling", fill=2), Variable("noise_levels", ("variances",), fill=1)]

    def prior_steps(self) -> list[Step]:
        return [Step(draw_prior, ("pooling", "noise_levels"))]

    def steps(self) -> list[Step]:
        return [
            Step(update_pooling, "pooling", reads="pooling", integrates_out="noise_levels"),
            Step(update_levels, "noise_levels"),
        ]

    def gamma_step(self) -> Step:
        return Step(set_gamma, ("noise_shapes", "noise_rates"))

    def log_prior(self, state: State) -> float:
        return -float(state.pooling[0] / (self.mean_pooling - 1) + state.noise_levels.sum())
