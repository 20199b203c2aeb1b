"""Weights by which rows of doubtful clusters add up to the true clusters' members.

Each row counts in every cluster, and in some by less than nothing: the proportional form of Bolck,
Croon and Hagenaars (2004) and Vermunt (2010). Any sum of what bears on the clustered columns only
through the cluster is then right on average. Where labels are certain, the weights are 1 and 0.
"""

import attrs
import numpy as np

from factormix.core import Array
from factormix.core.partitions import group_sums, spaced

from ..clusters._clustering import Clustering
from ._drawn import drawn_probabilities
from ._samples import codes
from ._weighting import population_tilt, survey_weights, tilted

_DRAW_ROWS = 5000
_CERTAIN = 1e-6  # A smaller probability is none.
_LEAST_PRIOR = 1e-4
_FEWEST_UNITS = 1.5


@attrs.frozen(eq=False)
class Correction:
    """For some of a fit's rows.

    Attributes
    ----------
    probabilities, weights
        (rows, K).
    row_weights
        (rows,): a survey's.
    samples
        (rows,): each one's sample, numbered from 0; or None.
    drawn_rows, changes
        Some rows' places, and (draws, those rows, K): how each draw changes their weights, scaled
        so that they stand for all.
    is_centred
        Whether the probabilities are the estimate, as a maximum's are, and not the draws' middle.
    """

    probabilities: Array
    weights: Array
    row_weights: Array
    samples: Array | None
    drawn_rows: Array
    changes: Array
    is_centred: bool

    @property
    def noise(self) -> Array:
        """(rows, K): what each row's doubt adds to the variance of a cluster's count."""
        return np.abs(self.weights * (self.weights - self.row_weights[:, None]))

    @property
    def sizes(self) -> Array:
        """(K,), and 1 for a cluster that has none of these rows."""
        sizes = self.weights.sum(axis=0)
        return np.where(sizes > 0, sizes, 1)

    @property
    def freedom(self) -> Array:
        """(K,) degrees of freedom: the samples that a cluster rests on, less one; or NaN."""
        if self.samples is None:
            return np.full(self.weights.shape[1], np.inf)
        parts = group_sums(self.probabilities * self.row_weights[:, None], self.samples)
        units = parts.sum(axis=0) ** 2 / np.maximum(np.sum(parts**2, axis=0), 1e-300)
        return np.where(units >= _FEWEST_UNITS, np.maximum(units - 1, 1), np.nan)

    def shift(self, by_draw: Array) -> Array:
        """What to add to an estimate, from how it changes in each draw."""
        return np.zeros(by_draw.shape[1:]) if self.is_centred else np.median(by_draw, axis=0)


def _cleaned(probabilities: Array) -> Array:
    """With nothing left in a cluster that these rows all but lack."""
    is_kept = (probabilities > _CERTAIN) & (probabilities.sum(axis=0) >= 0.5)
    kept = np.where(is_kept, probabilities, 0.0)
    return kept / np.maximum(kept.sum(axis=1, keepdims=True), 1e-300)


def _averagers(probabilities: Array, row_weights: Array) -> Array:
    """(rows, K), whose columns take the rows' values to the clusters' means."""
    weighted = probabilities * row_weights[:, None]
    inverse = np.linalg.pinv(weighted.T @ probabilities, 1e-10, hermitian=True)
    return weighted @ inverse * probabilities.any(axis=0)


def _without_predictors(probabilities: Array, predictors: Array) -> Array:
    """As the cells alone would give them, since an outcome may follow a predictor too.

    A row's prior odds are those of a multinomial logit of the probabilities, which cuts have too.
    """
    from scipy.optimize import minimize
    from scipy.special import log_softmax, softmax

    if not predictors.shape[1]:
        return probabilities
    design = np.column_stack([np.ones(len(predictors)), predictors])
    shape = design.shape[1], probabilities.shape[1]

    def loss(slopes: Array) -> tuple[float, Array]:
        logs = log_softmax(design @ slopes.reshape(shape), axis=1)
        gradient = design.T @ (np.exp(logs) - probabilities)
        return -np.sum(probabilities * logs) / len(design), gradient.ravel() / len(design)

    slopes = minimize(loss, np.zeros(shape).ravel(), jac=True, method="L-BFGS-B").x
    priors = softmax(design @ slopes.reshape(shape), axis=1)
    return tilted(probabilities, priors.mean(axis=0) / np.maximum(priors, _LEAST_PRIOR))


def _of_population(probabilities: Array, predictors: Array, row_weights: Array) -> Array:
    probabilities = _without_predictors(probabilities, predictors)
    if np.ptp(row_weights):
        tilt = population_tilt(probabilities, np.ones(len(row_weights)), row_weights)
        probabilities = tilted(probabilities, tilt)
    return _cleaned(probabilities)


def correction(clustering: Clustering, rows: Array, samples: Array | None) -> Correction:
    """For the rows at these rising places. ``samples`` are of all rows."""
    run = clustering.run
    row_weights = survey_weights(run.table)[rows]
    row_weights = row_weights / row_weights.mean()
    predictors = run.prepared.predictors.matrix(run.table.predictors.values[rows])
    reported = clustering.probabilities[rows].astype(float)
    probabilities = _of_population(reported, predictors, row_weights)
    sizes = row_weights @ probabilities

    places = np.flatnonzero(np.isin(run.prepared.rows, rows))
    places = places[spaced(len(places), _DRAW_ROWS)]
    some = np.searchsorted(rows, run.prepared.rows[places])

    def averagers(of_some: Array) -> Array:
        of_some = _of_population(of_some, predictors[some], row_weights[some])
        return _averagers(of_some, row_weights[some])

    changes = np.zeros((1, 0, clustering.n_clusters))
    if len(places):
        usual = averagers(reported[some])
        drawn = np.array(list(map(averagers, drawn_probabilities(clustering.by_chains, places))))
        in_both = usual.any(axis=0) & drawn.any(axis=1, keepdims=True)
        changes = (drawn - usual) * sizes * in_both
    return Correction(
        probabilities=probabilities,
        weights=_averagers(probabilities, row_weights) * sizes,
        row_weights=row_weights,
        samples=None if samples is None else codes(samples[rows]),
        drawn_rows=some,
        changes=changes,
        is_centred=run.is_maximum,
    )
