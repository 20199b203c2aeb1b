"""Rows' probabilities as they vary from draw to draw, with the clusters' parameters."""

import numpy as np

from factormix.core import Array, log_densities
from factormix.core.engine import log_priors

from ._run import Run

_DRAWS, _FEWER_DRAWS, _CHEAP_CELLS = 64, 24, 20_000
_SAME_CLUSTER = 0.1  # The share of a cluster's probability in which two accounts of it may differ.
_FLOOR = 1e-12


def drawn_probabilities(run: Run, places: Array) -> Array:
    """(draws, rows, K) for the sampled rows at these places.

    They are the chains' own, if those describe the reported clusters. Otherwise each draw moves the
    reported probabilities as it moves its own from their average.
    """
    from scipy.special import softmax

    prepared = run._prepared
    reported = run.probabilities[prepared.rows[places]].astype(float)
    rows = prepared.sample.some(places)
    limits = prepared.limits(rows)
    covariates = prepared.design.matrix(rows.covariates)
    predictors = prepared.predictors.centred(rows.predictors)
    count = _DRAWS if limits[0].size <= _CHEAP_CELLS else _FEWER_DRAWS
    by_draw = []
    for snapshot, marks in run._parameters.owned(count) if run.n_clusters > 1 else ():
        if marks.any(axis=0).all():
            odds = log_densities(snapshot, *limits, covariates, rough=True)
            by_draw.append(softmax(odds + log_priors(snapshot, predictors), axis=1) @ marks)
    if not by_draw:
        return reported[None]
    drawn = np.array(by_draw) + _FLOOR
    average = drawn.mean(axis=0)
    differences = np.abs(average - reported).sum(axis=0) / (average + reported).sum(axis=0)
    if differences.max() > _SAME_CLUSTER:
        drawn *= reported / average
    return drawn / drawn.sum(axis=2, keepdims=True)
