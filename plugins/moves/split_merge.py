"""An exact split-merge move for mixtures of factor analysers.

Given the scores, a cluster is one Gaussian regression for each column, so its mean and loadings can
be integrated out. Two random rows seed the proposal. If they share a cluster, its rows are dealt to
two sides in turn (Dahl 2003), and the new side's shrinkage variables come from the prior. Otherwise
the second row's cluster joins the first's. Noise precisions are proposed from gammas that match
each side's residuals. An accepted move then draws means and loadings from their conditional.

A merge must explain one cluster's rows with scores that were drawn under another's loadings, so
merges of large clusters are seldom accepted unless the loadings are shared.
"""

import math
from typing import Any

import attrs
import numpy as np

from factormix.core import (
    Array,
    Model,
    Move,
    Partners,
    Placement,
    Rngs,
    State,
    Step,
    Variable,
    kernel,
    option,
    tally,
)
from factormix.core.densities import log_gamma_density
from factormix.core.labels import close_gaps
from factormix.core.random import accept


@kernel
def _deal(
    rngs: Rngs,
    design: Array,
    targets: Array,
    variances: Array,
    noise: Array,
    draw: bool,
    sides: Array,
) -> float:
    """Deal rows to two sides by their predictive densities; return the deal's log probability."""
    (n, r), p = design.shape, targets.shape[1]
    covariances = np.zeros((2, r, r, p))
    centres = np.zeros((2, r, p))
    along = np.empty((2, r, p))
    spreads = np.empty((2, p))
    gaps = np.empty((2, p))
    odds = np.empty(2)
    sizes = np.zeros(2)
    total = 0.0
    for s in range(2):
        for h in range(r):
            for j in range(p):
                covariances[s, h, h, j] = variances[h, j]
    for i in range(n):
        along.fill(0.0)
        for s in range(2):
            for j in range(p):
                spreads[s, j] = 1.0 / noise[j]
                gaps[s, j] = targets[i, j]
            for h in range(r):
                for g in range(r):
                    for j in range(p):
                        along[s, h, j] += covariances[s, h, g, j] * design[i, g]
                for j in range(p):
                    spreads[s, j] += along[s, h, j] * design[i, h]
                    gaps[s, j] -= centres[s, h, j] * design[i, h]
            misfit = 0.0
            for j in range(p):
                misfit += math.log(spreads[s, j]) + gaps[s, j] ** 2 / spreads[s, j]
            odds[s] = math.log(max(sizes[s], 1.0)) - 0.5 * misfit
        if i >= 2:
            both = max(odds[0], odds[1]) + math.log1p(math.exp(-abs(odds[0] - odds[1])))
            if draw:
                sides[i] = rngs[0].random() >= math.exp(odds[0] - both)
            total += odds[sides[i]] - both
        s = sides[i]
        sizes[s] += 1.0
        for h in range(r):
            for j in range(p):
                centres[s, h, j] += along[s, h, j] * gaps[s, j] / spreads[s, j]
            for g in range(r):
                for j in range(p):
                    covariances[s, h, g, j] -= along[s, h, j] * along[s, g, j] / spreads[s, j]
    return total


class _Side:
    """Some rows' regressions, under the shrinkage variables of the component in place ``k``."""

    def __init__(self, state: State, prior: dict[str, Any], k: int, design: Array, targets: Array):
        self.state = state
        self.prior = prior
        self.k = k
        self.size = len(design)
        factors = 0 if prior["shared_loadings"] else state.n_factors[k]
        spreads = [np.full((1, targets.shape[1]), prior["mean_precision"] ** -0.5)]
        self.spreads = np.vstack(
            [*spreads, state.precision[k % len(state.precision), :factors] ** -0.5]
        )
        design = design[:, : 1 + factors]
        self.design, scale = design, self.spreads.T
        self.gram = design.T @ design * scale[:, :, None] * scale[:, None]
        self.cross = targets.T @ design * scale
        self.squares = np.sum(targets**2, axis=0)
        self.noise = state.noise_precision[k % len(state.noise_precision)].copy()

    def _solve(self, noise: Array) -> tuple[Array, Array]:
        """Each column's posterior precision and mean, in units of the prior's spreads."""
        systems = np.eye(len(self.spreads)) + noise[:, None, None] * self.gram
        return systems, np.linalg.solve(systems, (noise[:, None] * self.cross)[..., None])[..., 0]

    def _noise_proposal(self) -> tuple[Array, Array]:
        groups, shapes, rates = (self.prior[f"noise_{n}"] for n in ("groups", "shapes", "rates"))
        left = self.squares - np.sum(self.cross * self._solve((shapes / rates)[groups])[1], axis=1)
        spare = max(self.size - len(self.spreads), 0)
        return (
            shapes + 0.5 * spare * np.bincount(groups),
            rates + 0.5 * spare / self.size * np.bincount(groups, np.maximum(left, 0)),
        )

    def propose_noise(self) -> None:
        if not self.prior["shared_noise"]:
            shapes, rates = self._noise_proposal()
            drawn = np.maximum(self.state.rng.standard_gamma(shapes), 1e-100) / rates
            self.noise = drawn[self.prior["noise_groups"]]

    def log_weight(self) -> float:
        """The side's factor in the joint density, over the density of proposing its noise."""
        noise = self.noise
        systems, centres = self._solve(self.noise)
        total = self.size * np.log(noise) - np.linalg.slogdet(systems)[1]
        total = 0.5 * np.sum(total - noise * (self.squares - np.sum(self.cross * centres, axis=1)))
        if not self.prior["shared_noise"]:
            by_group = noise[np.unique(self.prior["noise_groups"], return_index=True)[1]]
            total += log_gamma_density(
                by_group, self.prior["noise_shapes"], self.prior["noise_rates"]
            )
            total -= log_gamma_density(by_group, *self._noise_proposal())
        return total

    def settle(self) -> None:
        state = self.state
        k = self.k
        systems, centres = self._solve(self.noise)
        roots = np.linalg.cholesky(systems).transpose(0, 2, 1)
        deviates = np.linalg.solve(roots, state.rng.standard_normal((*centres.shape, 1)))[..., 0]
        drawn = (centres + deviates).T * self.spreads
        state.means[k], state.noise_precision[k % len(state.noise_precision)] = drawn[0], self.noise
        state.loadings[k % len(state.loadings), : len(drawn) - 1] = drawn[1:]


def _regressions(state: State, rows: Array, shared_loadings: bool) -> tuple[Array, Array]:
    """Draw the rows' scores, and return designs and targets, weighted by the rows' weights."""
    roots = np.sqrt(state.row_weights[rows, None])
    targets = state.data[rows]
    scores = state.rng.standard_normal((len(rows), state.loadings.shape[1])) / roots
    for k in np.unique(state.labels[rows]):
        inside = state.labels[rows] == k
        m = k % len(state.loadings)
        loadings = state.loadings[m, : state.n_factors[m]]
        weighted = loadings * state.noise_precision[k % len(state.noise_precision)]
        q = len(loadings)
        inverse = np.linalg.inv(np.linalg.cholesky(np.eye(q) + weighted @ loadings.T))
        whitened = (targets[inside] - state.means[k]) @ weighted.T @ inverse.T
        scores[inside, :q] = (whitened + scores[inside, :q]) @ inverse
        if shared_loadings:
            targets[inside] -= scores[inside, :q] @ loadings
    return np.hstack([roots, roots * scores]), roots * targets


def _propose(state: State, model: Model, prior: dict[str, Any]) -> None:
    rng = state.rng
    labels = state.labels
    count = int(state.n_clusters[0])
    seeds = rng.integers(len(labels), size=2)
    first, second = labels[seeds]
    split = first == second
    others = np.flatnonzero((labels == first) | (labels == second))
    rows = np.append(seeds, rng.permutation(np.setdiff1d(others, seeds)))
    full = split and count == model.mixing.most_clusters()
    if seeds[0] == seeds[1] or full or state.known[rows].max() >= 0:
        return
    if split:
        second = count
        state.reserve(count + 1 + len(state.lane_fits))
        if not prior["shared_loadings"]:
            state.fresh[:] = (count, count + 1)
            state.active[count] = True
            state.n_factors[count] = state.n_factors[first]
            for step in model.partners.fresh_matrices:
                step(state)
    design, targets = _regressions(state, rows, prior["shared_loadings"])
    whole = _Side(state, prior, first, design, targets)
    if not split:
        whole.propose_noise()
    sides = np.append([0, 1], labels[rows[2:]] == second).astype(np.int64)
    dealt = np.ascontiguousarray(whole.design), targets, whole.spreads**2, whole.noise
    log_ratio = -_deal(state.rngs, *dealt, bool(split), sides)
    halves = [
        _Side(state, prior, k, design[sides == s], targets[sides == s])
        for s, k in enumerate((first, second))
    ]
    for half in halves if split else ():
        half.propose_noise()
    rest = [size for k, size in enumerate(state.sizes[:count]) if k not in (first, second)]
    for sign, clusters in ((1, halves), (-1, [whole])):
        sizes = np.array([*rest, *(side.size for side in clusters)])
        log_ratio += sign * model.mixing.log_partition(state, sizes)
        log_ratio += sign * sum(side.log_weight() for side in clusters)
    counts = state.cluster_splits if split else state.cluster_merges
    if accept(rng, float(log_ratio if split else -log_ratio), counts):
        labels[rows] = np.where(sides * split, second, first)
        for side in halves if split else [whole]:
            side.settle()
        close_gaps(state, prior["shared_loadings"])


def split_or_merge(state: State, model: Model, every: int) -> None:
    if state.sweep[0] % every == 0:
        placement: Any = model.placement
        _propose(state, model, placement.regression_prior(model.partners, state))


@attrs.frozen
class SplitMerge(Move):
    """Exact proposals to split one cluster or merge two, where clusters are factor analysers."""

    name = "split-merge"
    point = "weights"

    every: int = option(1, "Sweeps between proposals", at_least=1)

    def refusal(self, placement: Placement) -> str | None:
        names = {variable.name for variable in placement.variables()}
        if hasattr(placement, "regression_prior") and "means" in names:
            return None
        return "its clusters are not factor analysers with means of their own"

    def variables(self) -> list[Variable]:
        return [tally("cluster_splits"), tally("cluster_merges")]

    def steps(self, partners: Partners) -> list[Step]:
        changed = ("labels", "sizes", "n_clusters", "live", "means", "loadings", "noise_precision")
        step = Step(
            split_or_merge,
            (*changed, "fresh", "cluster_splits", "cluster_merges"),
            reads=("data", "row_weights", "precision", *changed),
            integrates_out=("scores", "log_weights"),
            conditional=False,
        )
        return [step]
