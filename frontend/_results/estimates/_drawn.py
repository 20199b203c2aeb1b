"""Rows' probabilities as they vary from draw to draw, with the clusters' parameters."""

import numpy as np

from factormix.core import Array, Snapshot
from factormix.core.engine import log_priors

from ..clusters._clustering import Clustering
from ._weighting import tilted

_DRAWS, _FEWER_DRAWS, _CHEAP_CELLS = 64, 24, 20_000
_SAME_CLUSTER = 0.1  # The share of a cluster's probability in which two accounts of it may differ.
_FLOOR = 1e-12


def _weights(clustering: Clustering, snapshot: Snapshot) -> Array:
    """(components,): their chances for a row whose predictors are not known."""
    priors = np.exp(log_priors(snapshot, clustering.run.cells.predictors))
    return np.average(priors, axis=0, weights=clustering.run.counts) + _FLOOR


def _whole_draws(clustering: Clustering, count: int) -> list[tuple[Snapshot, Array]]:
    """Those that have every cluster."""
    owned = clustering.parameters.owned(count) if clustering.n_clusters > 1 else []
    return [(snapshot, marks) for snapshot, marks in owned if marks.any(axis=0).all()]


def probabilities_by_cells(clustering: Clustering) -> Array:
    """(rows, K) for all rows: the reported probabilities, less what any predictors add to them.

    Predictors bear on the fit's own clusters, so a cut's change as those that they lie in do.
    """
    reported = clustering.probabilities.astype(float)
    run = clustering.run
    own = Clustering(clustering.chosen)
    if not run.prepared.predictors.names or not (draws := _whole_draws(own, _DRAWS)):
        return reported
    predictors = run.prepared.predictors.centred(run.table.predictors.values)
    priors = np.zeros(own.probabilities.shape)
    for snapshot, marks in draws:
        priors += np.exp(log_priors(snapshot, predictors)) @ marks
    before = own.probabilities.astype(float)
    after = tilted(before, priors.mean(axis=0) / np.maximum(priors, 1e-300))
    if not clustering.cut:
        return after
    shared = np.zeros((own.n_clusters, clustering.n_clusters))
    has_values = np.ones(len(reported))
    has_values[clustering.chosen.blank] = 0
    np.add.at(shared, (own.labels, clustering.labels), has_values)
    shared /= np.maximum(shared.sum(axis=1, keepdims=True), 1)
    return tilted(reported, (after @ shared + 1e-300) / (before @ shared + 1e-300))


def drawn_probabilities(clustering: Clustering, places: Array, *, by_cells: bool = False) -> Array:
    """(draws, rows, K) for the sampled rows at these places; ``by_cells`` leaves predictors out.

    They are the chains' own, if those describe the reported clusters. Otherwise each draw moves the
    clusters' `frequencies` as it moves its own from their average.
    """
    from scipy.special import softmax

    reported = clustering.frequencies[places]
    cells = clustering.run.cells.some(places)
    if by_cells := by_cells and bool(cells.predictors.size):
        reported = probabilities_by_cells(clustering)[clustering.run.prepared.rows[places]]
    count = _DRAWS if cells.low.size <= _CHEAP_CELLS else _FEWER_DRAWS
    by_draw = []
    for snapshot, marks in _whole_draws(clustering, count):
        odds = cells.log_densities(snapshot, rough=True)
        if by_cells:
            priors = np.log(_weights(clustering, snapshot))
        else:
            priors = log_priors(snapshot, cells.predictors)
        by_draw.append(softmax(odds + priors, axis=1) @ marks)
    if not by_draw:
        return reported[None]
    drawn = np.array(by_draw) + _FLOOR
    average = drawn.mean(axis=0)
    differences = np.abs(average - reported).sum(axis=0) / (average + reported).sum(axis=0)
    if differences.max() > _SAME_CLUSTER:
        drawn *= reported / average
    return drawn / drawn.sum(axis=2, keepdims=True)
