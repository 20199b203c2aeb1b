"""The steps that move labels, for any placement: slices, known labels, making room, closing gaps.

A placement that draws labels given its clusters' parameters declares `VARIABLES` and ends its sweep
with `offer_steps`, a step that draws the offered empty components from the prior, a step that calls
`draw_labels`, and `closing_step`. `ComponentPlacement` does all that.
"""

import abc
import math
from collections.abc import Collection, Sequence
from typing import ClassVar

import numpy as np

from ._kernel import Array, Rngs, kernel
from ._lanes import count_lanes
from ._logarithm import take_exps, take_logs
from ._parts import Constraint, Partners, Placement, owned
from ._state import State, Variable
from ._steps import Step
from .random import categorical

__all__ = [
    "VARIABLES",
    "ComponentPlacement",
    "close_gaps",
    "closing_step",
    "count_rows",
    "draw_labels",
    "log_mixture",
    "occupied_weights",
    "offer_steps",
    "sort_rows",
]

VARIABLES = (
    Variable("slices", ("rows",), role="scratch"),
    Variable("uniforms", ("rows",), role="scratch"),
)
_SETTLING_SWEEPS = 5


@kernel
def sort_rows(labels: Array, sizes: Array, count: int, order: Array) -> None:
    """The rows, cluster by cluster."""
    places = np.zeros(count, np.int64)
    for k in range(1, count):
        places[k] = places[k - 1] + sizes[k - 1]
    for i in range(len(labels)):
        order[places[labels[i]]] = i
        places[labels[i]] += 1


@kernel
def count_rows(labels: Array, sizes: Array, n_clusters: Array) -> bool:
    """Recount, and say whether some cluster below the last is empty."""
    sizes.fill(0)
    for i in range(len(labels)):
        sizes[labels[i]] += 1
    count, last = 0, 0
    for k in range(len(sizes)):
        if sizes[k]:
            count += 1
            last = k
    n_clusters[0] = count
    return last >= count


def close_gaps(state: State, shared_loadings: bool) -> None:
    """Renumber the clusters 0 to K-1 by moving the last ones into the empty places."""
    arrays = state.arrays
    labels, sizes, n_clusters = arrays["labels"], arrays["sizes"], arrays["n_clusters"]
    if state.bound(count_rows)():
        count = int(n_clusters[0])
        used = sizes.tolist()
        late = [k for k in range(count, len(used)) if used[k]]
        for source, target in zip(late, [k for k in range(count) if not used[k]], strict=True):
            state.move(source, target)
            sizes[source] = 0
            labels[labels == source] = target
    if not shared_loadings:
        arrays["live"][1] = n_clusters[0]


@kernel
def draw_slices(
    rngs: Rngs,
    labels: Array,
    known: Array,
    n_clusters: Array,
    log_weights: Array,
    levels: Array,
    n_offered: Array,
    slices: Array,
    uniforms: Array,
) -> None:
    """Slice each free row, and forget the empty components that no row admits."""
    if n_offered[0] == 1:
        slices.fill(math.inf)
        return
    rng, lowest = rngs[0], math.inf
    for i in range(len(labels)):
        level = levels[labels[i]]
        if known[i] >= 0 or level == 0.0:
            slices[i] = math.inf
        else:
            slices[i] = level * rng.random()
            uniforms[i] = rng.random()
            lowest = min(lowest, slices[i])
    count = n_clusters[0]
    for k in range(n_clusters[0], n_offered[0]):
        if levels[k] > lowest:
            log_weights[count], levels[count] = log_weights[k], levels[k]
            count += 1
    n_offered[0] = count


@kernel
def _open_matrices(
    n_clusters: Array, n_offered: Array, fresh: Array, n_factors: Array, active: Array
) -> None:
    """Fresh components get as many factors as the richest cluster has."""
    fresh[0], fresh[1] = n_clusters[0], n_offered[0]
    most = 0
    for k in range(fresh[0]):
        most = max(most, n_factors[k])
    for k in range(fresh[0], fresh[1]):
        n_factors[k] = most
        active[k].fill(True)


def make_room(state: State, n_lanes: int, shared_loadings: bool) -> None:
    state.reserve(state.arrays["n_offered"].item() + n_lanes)
    if not shared_loadings:
        state.bound(_open_matrices)()


@kernel
def log_mixture(log_densities: Array, log_weights: Array) -> float:
    """The summed log likelihood of a (clusters, rows) block, with the weights renormalised."""
    count, width = log_densities.shape
    total, weight = 0.0, 1e-300
    for k in range(count):
        weight += math.exp(log_weights[k])
    tops = np.empty(width)
    masses = np.zeros(width)
    terms = np.empty(width)
    for b in range(width):
        tops[b] = -math.inf
    for k in range(count):
        for b in range(width):
            tops[b] = max(tops[b], log_densities[k, b] + log_weights[k])
    for k in range(count):
        for b in range(width):
            terms[b] = log_densities[k, b] - tops[b]
        take_exps(terms, -log_weights[k])
        for b in range(width):
            masses[b] += terms[b]
    take_logs(masses)
    for b in range(width):
        total += tops[b] + masses[b]
    return total - width * math.log(weight)


def offer_steps(partners: Partners) -> list[Step]:
    """The mixing prior's steps, the slices, and room and prior precisions for empty components.

    After them, components ``n_clusters[0]`` up to ``n_offered[0]`` wait to be drawn from the prior.
    """
    offers, shared = ("log_weights", "levels", "n_offered"), partners.constraint.shared_loadings
    bind = {"n_lanes": count_lanes(*partners.context.problem.data.shape), "shared_loadings": shared}
    slices = Step(draw_slices, (*offers, "slices", "uniforms"), reads=offers)
    return [
        *partners.mixing_updates,
        partners.weights,
        *([] if partners.seating else [slices]),
        Step(make_room, ("fresh", "n_factors", "active"), reads="n_offered", bind=bind),
        *([] if shared else partners.fresh_matrices),
    ]


def closing_step(partners: Partners) -> Step:
    """Recounts and renumbers the clusters, once labels have moved."""
    bind = {"shared_loadings": partners.constraint.shared_loadings}
    return Step(close_gaps, ("labels", "sizes", "n_clusters", "live"), reads="labels", bind=bind)


@kernel
def _seat(
    rngs: Rngs, fits: Array, log_weights: Array, levels: Array, slices: Array, labels: Array
) -> None:
    odds = np.empty(fits.shape[1])
    for i in range(len(labels)):
        if slices[i] < math.inf:
            for k in range(len(odds)):
                admitted = slices[i] < levels[k]
                odds[k] = fits[i, k] + log_weights[k] - math.log(levels[k]) if admitted else -np.inf
            labels[i] = categorical(rngs[0], odds)


def draw_labels(state: State, fits: Array) -> None:
    """Write ``labels`` and ``log_likelihood``, given (rows, offered components) log densities."""
    fits = np.ascontiguousarray(fits[:, : state.n_offered[0]], float)
    occupied = np.ascontiguousarray(fits[:, : state.n_clusters[0]].T)
    state.log_likelihood[0] = log_mixture(occupied, state.log_weights)
    _seat(state.rngs, fits, state.log_weights, state.levels, state.slices, state.labels)


def occupied_weights(state: State) -> Array:
    """The occupied clusters' weights, summing to 1, for a snapshot."""
    weights = np.exp(state.log_weights[: state.n_clusters[0]]) + 1e-300
    return weights / weights.sum()


class ComponentPlacement(Placement):
    """A placement whose clusters have parameters of their own, and no loadings.

    Beside ``parameters`` and the abstract methods below, it needs `draw_data` and `snapshot`.
    """

    __slots__ = ()
    parameters: ClassVar[Sequence[Variable]] = ()
    """The clusters' parameters, each with ``components`` as its first dimension."""

    @abc.abstractmethod
    def draw_clusters(self, state: State, clusters: slice) -> None:
        """Draw these clusters' parameters from the prior."""

    @abc.abstractmethod
    def log_prior(self, state: State, clusters: slice) -> float:
        """The log prior density of these clusters' parameters."""

    @abc.abstractmethod
    def log_densities(self, state: State, clusters: slice) -> Array:
        """(rows, these clusters): the log density of each row of ``data``."""

    @abc.abstractmethod
    def steps(self) -> Sequence[Step]:
        """Update the occupied clusters' parameters given the labels."""

    @abc.abstractmethod
    def cell_step(self) -> Step | None:
        """See `Placement.cell_step`."""

    def refusal(self, constraint: Constraint) -> str | None:
        tied = len(set(constraint.noise_groups(4))) < 4
        if constraint.shared_loadings or constraint.shared_noise or tied:
            return "it ties no parameters"
        return None

    def variables(self) -> list[Variable]:
        return [*self.parameters, *VARIABLES]

    def _draw_offered(self, state: State) -> None:
        self.draw_clusters(state, slice(state.n_clusters[0], state.n_offered[0]))

    def _draw_labels(self, state: State) -> None:
        draw_labels(state, self.log_densities(state, slice(0, state.n_offered[0])))

    def _fit_offered(self, state: State) -> None:
        state.fits[:] = self.log_densities(state, slice(0, state.n_offered[0]))

    def fits_step(self) -> Step:
        names = [variable.name for variable in self.parameters]
        return Step(self._fit_offered, "fits", reads=("data", *names))

    def sweep(self, partners: Partners) -> list[Step]:
        names = [variable.name for variable in self.parameters]
        reads = ("data", "slices", *names)
        draw = Step(self._draw_labels, ("labels", "log_likelihood"), reads=reads)
        return [
            *self.steps(),
            *offer_steps(partners),
            Step(self._draw_offered, names, conditional=False),
            *([self.fits_step(), *partners.seating] if partners.seating else [draw]),
            closing_step(partners),
        ]

    def start(self, state: State, partners: Partners) -> None:
        self.draw_prior(state, partners)
        for step in _SETTLING_SWEEPS * owned(self, self.steps()):
            step(state)

    def draw_prior(self, state: State, partners: Partners) -> None:
        self.draw_clusters(state, slice(0, state.n_clusters[0]))

    def log_density(self, state: State, partners: Partners, without: Collection[str]) -> float:
        clusters = slice(0, state.n_clusters[0])
        fits = self.log_densities(state, clusters)[np.arange(len(state.labels)), state.labels]
        return float(fits.sum()) + self.log_prior(state, clusters)

    def count_parameters(self, state: State, partners: Partners) -> float:
        """The weights, and every entry of the clusters' parameters."""
        each = 1 + sum(state[variable.name][0].size for variable in self.parameters)
        return float(state.n_clusters[0] * each - 1)
