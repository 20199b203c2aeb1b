"""Two exact slice samplers for the Pitman-Yor process, and so for the Dirichlet process.

Given the partition, (w_1, ..., w_K, rest) ~ Dir(n_1 - d, ..., n_K - d, alpha + K d), and the rest
breaks as a PYP(alpha + K d, d). Taking the atoms of that measure in size-biased order gives exactly
the posterior of the ordered sticks V_m ~ Beta(1 - d, alpha + m d), with the clusters' places
among them. The samplers differ in their slice levels:

- exchangeable: min(w, ceiling), which ignores the order;
- independent (Kalli, Griffin and Walker 2011): (1 - decay) decay^m for the m-th stick, after the
  two label moves of Papaspiliopoulos and Roberts (2008).

The cost is bounded and nothing is truncated: only the first sticks are opened in a sweep. Which
those are does not depend on the labels given the weights, so a sweep that moves rows only among
them is still a Gibbs step. The order is drawn afresh each sweep, so no cluster stays closed.
"""

import math
from typing import Literal

import attrs
import numpy as np

from factormix.core import Array, Mixing, Rngs, State, Step, Variable, kernel, option, tally
from factormix.core.random import accept, log_gamma

from ._finite import SLICE_CEILING

_OPEN_STICKS = 96
_SWAPPED_STICKS = 12


@kernel
def _log_sum(a: float, b: float) -> float:
    return max(a, b) + math.log1p(math.exp(-abs(a - b)))


@kernel
def _break_sticks(
    rng: np.random.Generator,
    sizes: Array,
    alpha: float,
    d: float,
    rows_unopened: float,
    owners: Array,
    log_sticks: Array,
    log_weights: Array,
) -> int:
    """Fill each stick's cluster (or -1) and log V, log(1 - V); return how many were opened.

    It stops once the weight left would hold ``rows_unopened`` rows. Clusters not reached by then
    get their weights here.
    """
    placed = np.zeros(len(sizes), np.bool_)
    rows_left = sizes.sum()
    clusters_left = len(sizes)
    enough = math.log(rows_unopened / rows_left) if rows_unopened else -math.inf
    m, log_rest = 0, 0.0
    while m < len(owners) and log_rest >= enough:
        target = rng.random() * (alpha + m * d + rows_left)
        size = 0
        owners[m] = -1
        for k in range(len(sizes)):
            if not placed[k]:
                target -= sizes[k] - d
                if target < 0.0:
                    owners[m], placed[k], size = k, True, sizes[k]
                    clusters_left -= 1
                    break
        rows_left -= size
        taken = log_gamma(rng, 1.0 - d + size)
        left = log_gamma(rng, max(alpha + (m + 1) * d + rows_left, 1e-300))
        total = _log_sum(taken, left)
        log_sticks[m, 0] = taken - total
        log_sticks[m, 1] = left - total
        log_rest += left - total
        m += 1
    if clusters_left:
        total = log_gamma(rng, max(alpha + (m + clusters_left) * d, 1e-300))
        for k in range(len(sizes)):
            if not placed[k]:
                log_weights[k] = log_gamma(rng, sizes[k] - d)
                total = _log_sum(total, log_weights[k])
        for k in range(len(sizes)):
            if not placed[k]:
                log_weights[k] += log_rest - total
    return m


@kernel
def _offer(
    owners: Array,
    log_sticks: Array,
    n_clusters: int,
    decay: float,
    log_weights: Array,
    levels: Array,
) -> int:
    """Weights and levels of the opened sticks, by cluster; decay 0 for exchangeable levels."""
    for k in range(n_clusters):
        levels[k] = 0.0
    count = n_clusters
    log_rest = 0.0
    level = 1.0 - decay
    for m in range(len(owners)):
        k = owners[m]
        if k < 0:
            k = count
            count += 1
        log_weights[k] = log_rest + log_sticks[m, 0]
        levels[k] = level if decay else min(math.exp(log_weights[k]), SLICE_CEILING)
        log_rest = log_rest + log_sticks[m, 1]
        level = level * decay
    return count


@kernel
def exchangeable_weights(
    rngs: Rngs,
    sizes: Array,
    n_clusters: Array,
    concentration: Array,
    stick_discount: Array,
    log_weights: Array,
    levels: Array,
    n_offered: Array,
) -> None:
    owners = np.empty(_OPEN_STICKS, np.int64)
    log_sticks = np.empty((_OPEN_STICKS, 2))
    used, alpha, d = sizes[: n_clusters[0]], concentration[0], stick_discount[0]
    opened = _break_sticks(rngs[0], used, alpha, d, 0.2, owners, log_sticks, log_weights)
    n_offered[0] = _offer(owners[:opened], log_sticks, len(used), 0.0, log_weights, levels)


@kernel
def independent_weights(
    rngs: Rngs,
    sizes: Array,
    n_clusters: Array,
    concentration: Array,
    stick_discount: Array,
    decay: float,
    log_weights: Array,
    levels: Array,
    n_offered: Array,
    label_swaps: Array,
    neighbour_swaps: Array,
) -> None:
    owners = np.empty(_OPEN_STICKS, np.int64)
    log_sticks = np.empty((_OPEN_STICKS, 2))
    rng, used, d = rngs[0], sizes[: n_clusters[0]], stick_discount[0]
    _break_sticks(rng, used, concentration[0], d, 0.0, owners, log_sticks, log_weights)

    # Two clusters exchange sticks.
    a = int(rng.random() * _SWAPPED_STICKS)
    b = int(rng.random() * _SWAPPED_STICKS)
    if a < b and owners[a] >= 0 and owners[b] >= 0:
        log_odds = log_sticks[a, 0] - log_sticks[b, 0]
        for m in range(a, b):
            log_odds -= log_sticks[m, 1]
        if accept(rng, log_odds * (used[owners[b]] - used[owners[a]]), label_swaps):
            owners[a], owners[b] = owners[b], owners[a]

    # Two neighbours exchange places, each taking its V along.
    for a in range(_SWAPPED_STICKS):
        first = used[owners[a]] if owners[a] >= 0 else 0
        second = used[owners[a + 1]] if owners[a + 1] >= 0 else 0
        log_ratio = (first - d) * log_sticks[a + 1, 1] - (second - d) * log_sticks[a, 1]
        if accept(rng, log_ratio, neighbour_swaps):
            owners[a], owners[a + 1] = owners[a + 1], owners[a]
            for c in range(2):
                log_sticks[a, c], log_sticks[a + 1, c] = log_sticks[a + 1, c], log_sticks[a, c]
    n_offered[0] = _offer(owners, log_sticks, len(used), decay, log_weights, levels)


@kernel
def log_stick_partition(sizes: Array, alpha: float, d: float) -> float:
    total, rows = 0.0, 0
    for k in range(len(sizes)):
        total += math.lgamma(sizes[k] - d) - math.lgamma(1.0 - d)
        total += math.log(alpha + k * d) if k else 0.0
        rows += sizes[k]
    return total + math.lgamma(alpha + 1.0) - math.lgamma(alpha + rows)


@attrs.frozen
class StickBreaking(Mixing):
    """The options and methods that do not depend on how alpha and d are learned."""

    alpha: float | None = option(None, "A fixed concentration; learned by default", above=0)
    alpha_shape: float = option(2.0, "Gamma shape of concentration + discount", above=0)
    alpha_rate: float = option(4.0, "Its rate", above=0)
    slice: Literal["exchangeable", "independent"] = option("exchangeable", "The slice sampler")
    decay: float = option(0.75, "The ratio of independent slice levels", above=0, below=1)

    def most_fresh(self) -> int:
        return _OPEN_STICKS

    def variables(self) -> list[Variable]:
        fixed = Variable("concentration", role="derived", fill=self.alpha or 0)
        concentration = fixed if self.alpha else Variable("concentration")
        return [concentration, tally("label_swaps"), tally("neighbour_swaps")]

    def weights_step(self) -> Step:
        writes = ("log_weights", "levels", "n_offered")
        if self.slice == "exchangeable":
            return Step(exchangeable_weights, writes)
        return Step(independent_weights, (*writes, "label_swaps", "neighbour_swaps"))

    def log_partition(self, state: State, sizes: Array) -> float:
        return log_stick_partition(sizes, state.concentration[0], state.stick_discount[0])

    def urn(self, state: State, most: int) -> tuple[float, Array]:
        opening = state.concentration[0] + state.stick_discount[0] * np.arange(most)
        opening[0] = 1
        return state.stick_discount[0], np.log(opening)
