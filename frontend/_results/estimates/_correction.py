"""Weights by which rows of doubtful clusters add up to the true clusters' members.

Each row counts in every cluster, and in some by less than nothing: the proportional form of Bolck,
Croon and Hagenaars (2004) and Vermunt (2010). Any sum of what bears on the clustered columns only
through the cluster is then right on average. Where labels are certain, the weights are 1 and 0.
"""

import attrs
import numpy as np

from factormix.core import Array
from factormix.core.partitions import group_sums

from ..clusters._clustering import Clustering
from ._classification import classification_of
from ._samples import codes

_CERTAIN = 1e-6  # A smaller probability is none.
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


def correction(clustering: Clustering, rows: Array, samples: Array | None) -> Correction:
    """For the rows at these rising places. ``samples`` are of all rows."""
    is_kept = np.zeros(len(clustering.labels), bool)
    is_kept[rows] = True
    classification = classification_of(clustering).some(is_kept)
    row_weights = classification.weights / classification.weights.mean()
    probabilities = _cleaned(classification.probabilities)
    sizes = row_weights @ probabilities
    some = classification.drawn_rows

    def averagers(of_some: Array) -> Array:
        return _averagers(_cleaned(of_some), row_weights[some])

    changes = np.zeros((1, 0, clustering.n_clusters))
    if len(some):
        usual = averagers(classification.probabilities[some])
        drawn = np.array(list(map(averagers, classification.drawn)))
        in_both = usual.any(axis=0) & drawn.any(axis=1, keepdims=True)
        changes = (drawn - usual) * sizes * in_both
    return Correction(
        probabilities=probabilities,
        weights=_averagers(probabilities, row_weights) * sizes,
        row_weights=row_weights,
        samples=None if samples is None else codes(samples[rows]),
        drawn_rows=some,
        changes=changes,
        is_centred=classification.is_maximum,
    )
