"""Diagonal Gaussian clusters beside a uniform noise component (Banfield and Raftery 1993).

data[i] | labels[i] = k  ~  N(means[k], 1 / taus[k]),  or uniform on a box if noisy[i]
noisy                    ~  Bernoulli(noise_share),    noise_share ~ Beta(1, 9)
means ~ N(0, 3^2),  taus ~ Ga(2, 0.2)
"""

import attrs
import numpy as np
from scipy.special import expit, logit

from factormix import hookimpl
from factormix.core import Snapshot, Step, Variable, option
from factormix.core.labels import ComponentPlacement, occupied_weights

TAU_SHAPE, TAU_RATE = 2.0, 0.2
NOISY_ROWS, CLEAN_ROWS = 1.0, 9.0  # The prior of the noise's share.


def log_gaussian(data, means, taus):
    return 0.5 * np.sum(np.log(taus / (2 * np.pi)) - taus * (data - means) ** 2, axis=-1)


def log_uniform(data, reach):
    inside = np.all(np.abs(data) <= reach, axis=1)
    return np.where(inside, -data.shape[1] * np.log(2 * reach), -np.inf)


def draw_cells(rng, labels, noisy, means, taus, reach):
    clean = rng.normal(means[labels], taus[labels] ** -0.5)
    return np.where(noisy[:, None], rng.uniform(-reach, reach, clean.shape), clean)


def update_gaps(rngs, missing, labels, noisy, means, taus, reach, data):
    if len(missing):
        data.flat[missing] = draw_cells(rngs[0], labels, noisy, means, taus, reach).flat[missing]


def update_clusters(rngs, data, labels, noisy, n_clusters, means, taus):
    for k in range(n_clusters[0]):
        rows = data[(labels == k) & ~noisy]
        total = 1 / 9 + len(rows) * taus[k]
        means[k] = rngs[0].normal(taus[k] * rows.sum(axis=0) / total, total**-0.5)
        squares = np.sum((rows - means[k]) ** 2, axis=0)
        taus[k] = rngs[0].gamma(TAU_SHAPE + len(rows) / 2, 1 / (TAU_RATE + squares / 2))


def update_noisy(rngs, data, labels, means, taus, reach, noise_share, noisy):
    evidence = log_uniform(data, reach) - log_gaussian(data, means[labels], taus[labels])
    noisy[:] = rngs[0].random(len(noisy)) < expit(logit(noise_share[0]) + evidence)


def update_share(rngs, noisy, noise_share):
    noise_share[0] = rngs[0].beta(NOISY_ROWS + noisy.sum(), CLEAN_ROWS + np.sum(~noisy))


@attrs.frozen
class Noise(ComponentPlacement):
    """Diagonal Gaussian clusters, and a share of rows that are noise."""

    name = "noise"
    parameters = tuple(Variable(name, ("components", "columns")) for name in ("means", "taus"))
    test_options = {"reach": 4.0}

    reach: float = option(None, "Half the box's width; by default it holds the data", above=0)

    def resolve(self, context):
        return attrs.evolve(self, reach=self.reach or 1.05 * np.abs(context.problem.data).max())

    def variables(self):
        own = Variable("noisy", ("rows",), bool, keep=True), Variable("noise_share")
        return [*super().variables(), *own]

    def draw_clusters(self, state, own):
        state.means[own] = state.rng.normal(0, 3, state.means[own].shape)
        state.taus[own] = state.rng.gamma(TAU_SHAPE, 1 / TAU_RATE, state.taus[own].shape)

    def draw_prior(self, state, partners):
        super().draw_prior(state, partners)
        state.noise_share[0] = state.rng.beta(NOISY_ROWS, CLEAN_ROWS)
        state.noisy[:] = state.rng.random(len(state.noisy)) < state.noise_share[0]

    def start(self, state, partners):
        """From clusters with no noise; or every row could be noise before they had found it."""
        state.means[:], state.taus[:], state.noisy[:] = 0, 1, False
        state.noise_share[0] = NOISY_ROWS / (NOISY_ROWS + CLEAN_ROWS)
        Step(update_clusters, ("means", "taus"))(state)

    def log_prior(self, state, own):
        taus, share, count = state.taus[own], state.noise_share[0], state.noisy.sum()
        total = np.sum((TAU_SHAPE - 1) * np.log(taus) - TAU_RATE * taus)
        total -= np.sum(state.means[own] ** 2) / 18
        total += (NOISY_ROWS - 1 + count) * np.log(share)
        return total + (CLEAN_ROWS - 1 + len(state.noisy) - count) * np.log1p(-share)

    def log_densities(self, state, own):
        clean = log_gaussian(state.data[:, None], state.means[own], state.taus[own])
        return np.where(state.noisy[:, None], log_uniform(state.data, self.reach)[:, None], clean)

    def steps(self):
        return [
            Step(update_gaps, "data", conditional=False),
            Step(update_clusters, ("means", "taus"), reads="taus"),
            Step(update_noisy, "noisy"),
            Step(update_share, "noise_share"),
        ]

    def cell_step(self):
        return None  # A noisy row's cells are not normal, so it draws the gaps itself.

    def draw_data(self, state):
        given = state.labels, state.noisy, state.means, state.taus, self.reach
        state.data[:] = draw_cells(state.rng, *given)

    def snapshot(self, state):
        k, none = state.n_clusters[0], np.empty((1, 0, state.data.shape[1]))
        means, noise = state.means[:k].copy(), 1 / state.taus[:k]
        clusters = Snapshot(occupied_weights(state), means, none, noise, np.zeros(k, int))
        return clusters.with_background(state.noise_share[0], -self.reach, self.reach)


@hookimpl
def factormix_placement():
    return [Noise]
