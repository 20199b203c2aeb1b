"""Groups of rows that share almost no nearest neighbours. A small one counts as much as a large."""

import numpy as np

from ._kernel import Array
from ._neighbours import nearest_others
from .partitions import by_size, kmeans, spaced

__all__ = ["islands"]

_NEIGHBOURS, _CELL, _MOST_CELLS, _MOST_ANCHORS = 10, 12, 400, 10_000
_LEAK = 0.05


def _joined(labels: Array, nearest: Array) -> Array:
    """Join the group that sends most of its links to one other, until none sends many."""
    labels = np.unique(labels, return_inverse=True)[1]
    groups = np.arange(labels.max() + 1)
    links = np.zeros((len(groups),) * 2)
    np.add.at(links, (labels[:, None], labels[nearest]), 1)
    while True:
        shares = links / np.maximum(links.sum(axis=1, keepdims=True), 1)
        np.fill_diagonal(shares, 0)
        sender, other = np.unravel_index(shares.argmax(), shares.shape)
        if shares[sender, other] < _LEAK:
            return groups[labels]
        links[other] += links[sender]
        links[:, other] += links[:, sender]
        links[sender], links[:, sender], groups[groups == sender] = 0, 0, other


def _by_majority(labels: Array, nearest: Array) -> Array:
    around = labels[nearest]
    votes = np.sum(around[:, :, None] == around[:, None], axis=2)
    return around[np.arange(len(nearest)), votes.argmax(axis=1)]


def islands(points: Array, anchors: Array | None = None) -> tuple[Array, float]:
    """Each row's island, largest first, and the share of links that stay within an island.

    They are found among the ``anchors``, by default up to 10,000 rows; the others join their
    neighbours. Small k-means cells are joined until none sends 5% of its links to any other.
    """
    anchors = spaced(len(points), _MOST_ANCHORS) if anchors is None else anchors
    nearest = nearest_others(points, min(_NEIGHBOURS, len(anchors) - 1), anchors)
    cells = min(1 + len(anchors) // _CELL, _MOST_CELLS)
    labels = kmeans(points[anchors], cells, np.random.default_rng(0), 1)
    links = nearest[anchors]
    for _ in range(3):
        labels = _by_majority(labels, links)
    labels = _joined(labels, links)
    for _ in range(2):
        labels = _by_majority(labels, links)
    every = _by_majority(labels, nearest)
    purity = float(np.mean(labels[nearest] == every[:, None]))
    return by_size(np.unique(every, return_inverse=True)[1]), purity
