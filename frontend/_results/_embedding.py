"""Coordinates that all clusters share, for other programs and for the eye."""

import numpy as np

from factormix.core import Array
from factormix.core.partitions import spaced
from factormix.core.spectrum import principal_axes

from ._predict import working_rows
from ._run import Run

_FEWEST_AXES, _MOST_AXES = 10, 50
_MAPPED_ROWS, _RARE_ROWS = 5000, 50
_PERPLEXITY, _FEWEST_ROWS = 30, 10
_NEIGHBOURS, _BLOCK_ROWS = 5, 100_000


def embedding(run: Run) -> Array:
    """The principal components of the working cells, once covariates' effects are taken out."""
    sampled = run._working()
    centre = sampled.mean(axis=0)
    count = min(_MOST_AXES, sampled.shape[1], max(len(sampled) - 1, 1))
    if run._prepared.reduction:  # Of wide data, the components that are noise blur the neighbours.
        count = min(count, max(run._problem().signal_components, _FEWEST_AXES))
    axes = principal_axes(sampled - centre, count)[1]
    return working_rows(run) @ axes.T - centre @ axes.T


def _anchors(run: Run) -> Array:
    """The rows that t-SNE places itself. No small cluster is without some."""
    rows = run._prepared.rows
    some = [rows[spaced(len(rows), _MAPPED_ROWS)]]
    for k in range(run.n_clusters):
        own = rows[run._sampled_labels == k]
        some.append(own[spaced(len(own), _RARE_ROWS)])
    return np.unique(np.concatenate(some))


def _among_anchors(points: Array, anchors: Array, places: Array) -> Array:
    """Each at the median of its nearest anchors, as a mean could fall between two islands."""
    from sklearn.neighbors import NearestNeighbors

    search = NearestNeighbors(n_neighbors=min(_NEIGHBOURS, len(anchors))).fit(anchors)
    found = []
    for first in range(0, len(points), _BLOCK_ROWS):
        nearest = search.kneighbors(points[first : first + _BLOCK_ROWS], return_distance=False)
        found.append(np.median(places[nearest], axis=1))
    return np.vstack(found)


def plane(run: Run, points: Array) -> Array:
    """t-SNE (van der Maaten and Hinton 2008) of the embedding, unless that is flat already."""
    anchors = _anchors(run)
    if points.shape[1] <= 2 or len(anchors) < _FEWEST_ROWS:
        return np.pad(points[:, :2], ((0, 0), (0, max(2 - points.shape[1], 0))))
    from sklearn.manifold import TSNE

    perplexity = min(_PERPLEXITY, (len(anchors) - 1) / 3)
    places = TSNE(perplexity=perplexity, random_state=0).fit_transform(points[anchors])
    found = np.empty((len(points), 2))
    if len(anchors) < len(points):
        found[:] = _among_anchors(points, points[anchors], places)
    found[anchors] = places
    return found
