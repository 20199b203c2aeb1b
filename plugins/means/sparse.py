"""A spike and a slab on how far each column's means lie apart (George and McCulloch 1993).

    means[k, j]             ~  N(column_centres[j], slab^2 if relevance[j] else spike^2)
    column_centres (b)      ~  N(0, slab^2)
    relevance (gamma)       ~  Bernoulli(relevant_share)
    relevant_share (omega)  ~  Beta(1, 1)

The share is learned, so that a column needs more evidence where most others are noise. A chain
starts with every column in the spike: k-means parts its clusters in noise too, and a start that
believed it would seldom recover.
"""

import math
from typing import Self

import attrs
import numpy as np

from factormix.core import Array, Context, Means, Rngs, State, Step, Variable, kernel, option
from factormix.core.random import bernoulli

_SPIKE, _SLAB = 0.1, 1.0  # In a typical column's spreads.


def draw_prior(
    rngs: Rngs, slab: float, relevant_share: Array, relevance: Array, column_centres: Array
) -> None:
    relevant_share[0] = rngs[0].beta(1.0, 1.0)
    relevance[:] = rngs[0].random(len(relevance)) < relevant_share[0]
    column_centres[:] = rngs[0].normal(0.0, slab, len(column_centres))


@kernel
def _log_evidence(count: int, total: float, squares: float, spread: float, slab: float) -> float:
    """Of a column's means, with this sum and sum of squares, and their centre integrated out."""
    precision = count / spread**2 + 1.0 / slab**2
    explained = (total / spread**2) ** 2 / precision
    distance = squares / spread**2 - explained
    return -count * math.log(spread) - 0.5 * (math.log(precision) + distance)


@kernel
def update_columns(
    rngs: Rngs,
    means: Array,
    n_clusters: Array,
    spike: float,
    slab: float,
    relevant_share: Array,
    relevance: Array,
    column_centres: Array,
) -> None:
    """Whether each column is relevant, and then its centre."""
    rng, count = rngs[0], n_clusters[0]
    prior_odds = math.log(relevant_share[0]) - math.log1p(-relevant_share[0])
    for j in range(len(relevance)):
        total, squares = 0.0, 0.0
        for k in range(count):
            total += means[k, j]
            squares += means[k, j] ** 2
        in_slab = _log_evidence(count, total, squares, slab, slab)
        in_spike = _log_evidence(count, total, squares, spike, slab)
        relevant = bernoulli(rng, prior_odds + in_slab - in_spike)
        spread = slab if relevant else spike
        precision = count / spread**2 + 1.0 / slab**2
        deviate = rng.standard_normal() / math.sqrt(precision)
        column_centres[j] = total / spread**2 / precision + deviate
        relevance[j] = relevant


@kernel
def update_share(rngs: Rngs, relevance: Array, relevant_share: Array) -> None:
    count = relevance.sum()
    relevant_share[0] = rngs[0].beta(1.0 + count, 1.0 + len(relevance) - count)


@kernel
def set_moments(
    spike: float,
    slab: float,
    relevance: Array,
    column_centres: Array,
    mean_centres: Array,
    mean_precisions: Array,
) -> None:
    for j in range(len(relevance)):
        mean_centres[j] = column_centres[j]
        mean_precisions[j] = 1.0 / (slab if relevance[j] else spike) ** 2


@attrs.frozen
class Sparse(Means):
    """Only some columns separate the clusters; in the rest, their means are nearly equal."""

    name = "sparse"
    test_options = {"spike": 0.4, "slab": 1.5}

    spike: float = option(None, "The means' spread in other columns; 0.1 of a column's", above=0)
    slab: float = option(None, "Their spread in a relevant one; a column's own", above=0)

    def __attrs_post_init__(self) -> None:
        if self.spike and self.slab and self.spike >= self.slab:
            raise ValueError(f"'spike' must be below 'slab', which is {self.slab:.3g}")

    def resolve(self, context: Context) -> Self:
        typical = math.sqrt(context.problem.typical_variance)
        slab = self.slab or max(_SLAB * typical, 2 * (self.spike or 0))
        return attrs.evolve(self, spike=self.spike or min(_SPIKE * typical, slab / 2), slab=slab)

    def variables(self) -> list[Variable]:
        return [
            Variable("relevance", ("columns",), int, keep=True),
            Variable("column_centres", ("columns",)),
            Variable("relevant_share", fill=0.5),
        ]

    def prior_steps(self) -> list[Step]:
        return [Step(draw_prior, ("relevant_share", "relevance", "column_centres"))]

    def steps(self) -> list[Step]:
        return [
            Step(update_columns, ("relevance", "column_centres")),
            Step(update_share, "relevant_share"),
        ]

    def moments_step(self) -> Step:
        return Step(set_moments, ("mean_centres", "mean_precisions"))

    def log_prior(self, state: State) -> float:
        share = state.relevant_share[0]
        of_columns = np.log(np.where(state.relevance, share, 1 - share)).sum()
        return float(of_columns - 0.5 * np.sum(state.column_centres**2) / self.slab**2)
