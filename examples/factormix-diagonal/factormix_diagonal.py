"""Diagonal Gaussian clusters: data[i] | k ~ N(means[k], 1 / taus[k]), N(0, 3^2) and Ga(2, 1)."""

import numpy as np

from factormix import hookimpl
from factormix.core import Snapshot, Step, Variable
from factormix.core.labels import ComponentPlacement, occupied_weights


def update_clusters(rngs, data, labels, n_clusters, means, taus):
    for k in range(n_clusters[0]):
        rows = data[labels == k]
        total = 1 / 9 + len(rows) * taus[k]
        means[k] = rngs[0].normal(taus[k] * rows.sum(axis=0) / total, total**-0.5)
        taus[k] = rngs[0].gamma(2 + len(rows) / 2, 1 / (1 + ((rows - means[k]) ** 2).sum(0) / 2))


def expect_cells(cell_places, labels, means, taus, cell_means, cell_precisions):
    rows, columns = np.divmod(cell_places, means.shape[1])
    cell_means[:], cell_precisions[:] = means[labels[rows], columns], taus[labels[rows], columns]


class Diagonal(ComponentPlacement):
    """Each cluster has its own mean and variance in each column, and no factors."""

    name = "diagonal"
    parameters = tuple(Variable(name, ("components", "columns")) for name in ("means", "taus"))

    def draw_clusters(self, state, own):
        state.means[own] = state.rng.normal(0, 3, state.means[own].shape)
        state.taus[own] = state.rng.gamma(2, 1, state.taus[own].shape)

    def log_prior(self, state, own):
        return np.sum(np.log(state.taus[own]) - state.taus[own] - state.means[own] ** 2 / 18)

    def log_densities(self, state, own):
        taus, gaps = state.taus[own], state.data[:, None] - state.means[own]
        return 0.5 * np.sum(np.log(taus / (2 * np.pi)) - taus * gaps**2, axis=2)

    def steps(self):
        return [Step(update_clusters, ("means", "taus"), reads="taus")]

    def cell_step(self):
        return Step(expect_cells, ("cell_means", "cell_precisions"))

    def draw_data(self, state):
        state.data[:] = state.rng.normal(
            state.means[state.labels], state.taus[state.labels] ** -0.5
        )

    def snapshot(self, state):
        k, none = state.n_clusters[0], np.empty((1, 0, state.data.shape[1]))
        means, noise = state.means[:k].copy(), 1 / state.taus[:k]
        return Snapshot(occupied_weights(state), means, none, noise, np.zeros(k, int))


@hookimpl
def factormix_placement():
    return [Diagonal]
