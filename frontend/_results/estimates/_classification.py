"""How doubtful a finished fit's labels are: what every comparison of its clusters corrects for."""

import weakref

import attrs
import numpy as np

from factormix.core import Array
from factormix.core.partitions import spaced

from ..clusters._clustering import Clustering
from ._drawn import drawn_probabilities, probabilities_by_cells
from ._weighting import population_tilt, survey_weights, tilted

_DRAW_ROWS = 5000


@attrs.frozen(eq=False)
class Classification:
    """Rows' probabilities by their cells alone, as members of the population would have them.

    The corrections need probabilities whose errors have nothing to do with an outcome. Those that
    use predictors err along with any outcome that follows a predictor, so predictors are left out.

    Attributes
    ----------
    probabilities, labels, weights
        Of all rows. The weights are a survey's. The labels are the reported ones, or -1 for a row
        that weighs nothing.
    drawn_rows, drawn
        The places of some rows, and their (draws, rows, K) probabilities in each draw.
    is_maximum
        Whether estimates keep to the ``probabilities``, and the draws give only their spread.
    """

    probabilities: Array
    labels: Array
    weights: Array
    drawn_rows: Array
    drawn: Array
    is_maximum: bool

    @classmethod
    def of(cls, clustering: Clustering) -> "Classification":
        run = clustering.run
        weights = survey_weights(run.table)
        probabilities = probabilities_by_cells(clustering)
        places = spaced(len(run.prepared.rows), _DRAW_ROWS)
        rows = run.prepared.rows[places]
        drawn = drawn_probabilities(clustering.by_chains, places, by_cells=True)
        labels = clustering.labels
        if run.table.row_weights is not None:
            labels = np.where(run.table.row_weights > 0, labels, -1)
            sampling = run.counts[places]
            standing = sampling * weights[rows]
            tilts = [population_tilt(draw, sampling, standing) for draw in drawn]
            drawn = np.array(list(map(tilted, drawn, tilts)))
            probabilities = tilted(probabilities, np.mean(tilts, axis=0))
        return cls(probabilities, labels, weights, rows, drawn, run.is_maximum)

    def some(self, is_kept: Array) -> "Classification":
        """Of the rows that this mask keeps."""
        if is_kept.all():
            return self
        is_drawn_kept = is_kept[self.drawn_rows]
        places = np.cumsum(is_kept) - 1
        return attrs.evolve(
            self,
            probabilities=self.probabilities[is_kept],
            labels=self.labels[is_kept],
            weights=self.weights[is_kept],
            drawn_rows=places[self.drawn_rows[is_drawn_kept]],
            drawn=self.drawn[:, is_drawn_kept],
        )

    def among(self, is_present: Array) -> "Classification":
        """With only the clusters that this mask keeps. The rows keep their labels."""
        if is_present.all():
            return self

        def shared_out(probabilities: Array) -> Array:
            kept = probabilities[..., is_present] + 1e-300
            return kept / kept.sum(axis=-1, keepdims=True)

        return attrs.evolve(
            self, probabilities=shared_out(self.probabilities), drawn=shared_out(self.drawn)
        )

    def holders(self, samples: Array | None) -> Array:
        """(K,): how many samples, or else rows, have each label and any weight."""
        count = self.probabilities.shape[1]
        has_weight = self.labels >= 0
        labels = self.labels[has_weight]
        if samples is not None:
            labels = np.unique(samples[has_weight] * count + labels) % count
        return np.bincount(labels, minlength=count)


_known: weakref.WeakKeyDictionary[Clustering, Classification] = weakref.WeakKeyDictionary()


def classification_of(clustering: Clustering) -> Classification:
    """Worked out once, since the draws cost more than any comparison."""
    if clustering not in _known:
        _known[clustering] = Classification.of(clustering)
    return _known[clustering]
