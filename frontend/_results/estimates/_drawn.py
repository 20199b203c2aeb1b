"""Rows' probabilities as they vary from draw to draw, with the clusters' parameters."""

import numpy as np

from factormix.core import Array, log_densities
from factormix.core.engine import log_priors

from ..clusters._clustering import Clustering

_DRAWS, _FEWER_DRAWS, _CHEAP_CELLS = 64, 24, 20_000
_SAME_CLUSTER = 0.1  # The share of a cluster's probability in which two accounts of it may differ.
_FLOOR = 1e-12


def drawn_probabilities(clustering: Clustering, places: Array) -> Array:
    """(draws, rows, K) for the sampled rows at these places.

    They are the chains' own, if those describe the reported clusters. Otherwise each draw moves the
    clusters' `frequencies` as it moves its own from their average.
    """
    from scipy.special import softmax

    reported = clustering.frequencies[places]
    cells = clustering.run.cells.some(places)
    count = _DRAWS if cells.low.size <= _CHEAP_CELLS else _FEWER_DRAWS
    by_draw = []
    for snapshot, marks in clustering.parameters.owned(count) if clustering.n_clusters > 1 else ():
        if marks.any(axis=0).all():
            odds = log_densities(snapshot, cells.low, cells.high, cells.covariates, rough=True)
            by_draw.append(softmax(odds + log_priors(snapshot, cells.predictors), axis=1) @ marks)
    if not by_draw:
        return reported[None]
    drawn = np.array(by_draw) + _FLOOR
    average = drawn.mean(axis=0)
    differences = np.abs(average - reported).sum(axis=0) / (average + reported).sum(axis=0)
    if differences.max() > _SAME_CLUSTER:
        drawn *= reported / average
    return drawn / drawn.sum(axis=2, keepdims=True)
