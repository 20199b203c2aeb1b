"""What one fit makes of another's clusters, from a sample of their rows."""

import attrs
import numpy as np

from factormix._components import Cells
from factormix.core import Array
from factormix.core.engine import effects_by_component
from factormix.core.partitions import group_sums, spaced

from ..clusters._clustering import Clustering
from ..clusters._pairing import Sighting
from . import _predict
from ._handover import as_new_rows
from ._predict import NewRows
from ._typicality import NOVEL
from ._yardstick import Yardstick

_MOST_ROWS, _MOST_CELLS, _FEWEST_OF_A_CLUSTER = 4000, 10_000_000, 30
_LEAST_VARIANCE = 0.01  # Of the average column's, for one that is constant within clusters.


@attrs.frozen(eq=False)
class _Judged:
    """New rows, and a fit's own clusters, on that fit's working scale.

    Attributes
    ----------
    labels, are_atypical, points
        Of each new row.
    centres, shares
        Of each of the fit's clusters.
    """

    labels: Array
    are_atypical: Array
    points: Array
    centres: Array
    shares: Array


def _judged(judge: Clustering, yardstick: Yardstick, new: NewRows) -> _Judged:
    """All that is asked of the fit that judges. None of it needs that fit's own rows."""
    labels = _predict.probabilities(judge, new).argmax(axis=1)
    are_atypical = yardstick.of(new) < max(NOVEL, yardstick.lowest_rank)

    owned = [(core, np.eye(judge.n_clusters)[owners]) for core, owners in yardstick.cores]
    weights = np.vstack([snapshot.weights[:, None] * marks for snapshot, marks in owned])
    means = np.vstack([snapshot.means for snapshot, _ in owned])
    totals = weights.sum(axis=0)
    centres = weights.T @ means / np.maximum(totals, 1e-300)[:, None]

    cells = Cells.of(new.batches.prepared, new.table.take(np.arange(len(labels))))
    points = cells.points
    if cells.covariates.size:
        shifted = new.batches.shifted([snapshot for snapshot, _ in owned])
        effects = np.vstack([effects_by_component(snapshot) for snapshot in shifted])
        points = points.copy()
        for k in np.unique(labels):
            own = np.average(effects, axis=0, weights=weights[:, k] + 1e-300)
            points[labels == k] -= cells.covariates[labels == k] @ own
    points = np.where(np.isnan(points), centres[labels], points)
    return _Judged(labels, are_atypical, points, centres, totals / totals.sum())


def _sample(clustering: Clustering) -> tuple[Array, Array]:
    """Places among the sampled rows, small clusters topped up; and the rows each stands for."""
    run, labels = clustering.run, clustering.sampled_labels
    wanted = min(_MOST_ROWS, _MOST_CELLS // len(run.table.offered))
    standing = np.bincount(clustering.chosen.for_all_rows(np.arange(len(labels))))
    has_values = ~run.prepared.sample.blank
    weights = np.zeros(len(labels))
    for k in np.unique(labels[has_values]):
        members = np.flatnonzero(has_values & (labels == k))
        count = max(len(members) * wanted // len(labels), _FEWEST_OF_A_CLUSTER)
        taken = members[spaced(len(members), count)]
        weights[taken] = standing[taken] * standing[members].sum() / standing[taken].sum()
    places = np.flatnonzero(weights)
    return places, weights[places]


def sighting(clustering: Clustering, judge: Clustering, yardstick: Yardstick) -> Sighting:
    """The ``yardstick`` is the judge's."""
    places, weights = _sample(clustering)
    labels, count = clustering.sampled_labels[places], clustering.n_clusters
    judged = _judged(judge, yardstick, as_new_rows(clustering.run, places, judge.run))
    shared = np.zeros((count, judge.n_clusters))
    np.add.at(shared, (labels, judged.labels), weights)
    sizes = np.maximum(shared.sum(axis=1), 1)
    atypical = np.bincount(labels, weights * judged.are_atypical, count) / sizes
    centres = group_sums(judged.points * weights[:, None], labels, count) / sizes[:, None]
    variances = np.average((judged.points - centres[labels]) ** 2, axis=0, weights=weights)
    spreads = np.sqrt(variances + _LEAST_VARIANCE * variances.mean() + 1e-12)
    return Sighting(shared, atypical, centres / spreads, judged.centres / spreads, judged.shares)
