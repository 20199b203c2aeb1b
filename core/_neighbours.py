"""Exact nearest neighbours, by matrix products on blocks of rows."""

import numpy as np

from ._kernel import Array, kernel

_BLOCK_CELLS = 250_000  # A block of distances stays in the processor's cache.


@kernel
def _keep_least(products: Array, half_norms: Array, least: Array, places: Array) -> None:
    """An insertion sort of each row's least ``half_norms - products``, which start at infinity."""
    last = least.shape[1] - 1
    for i in range(len(products)):
        for j in range(len(half_norms)):
            distance = half_norms[j] - products[i, j]
            if distance < least[i, last]:
                rank = last
                while rank > 0 and least[i, rank - 1] > distance:
                    least[i, rank] = least[i, rank - 1]
                    places[i, rank] = places[i, rank - 1]
                    rank -= 1
                least[i, rank] = distance
                places[i, rank] = j


def nearest(points: Array, anchors: Array, count: int) -> Array:
    """(points, count): the places among the anchors of each point's nearest, the nearest first."""
    centre = anchors.mean(axis=0)
    anchors = (anchors - centre).astype(np.float32)
    half_norms = np.sum(anchors**2, axis=1) / 2
    places = np.zeros((len(points), count), np.int64)
    height = max(_BLOCK_CELLS // len(anchors), 32)
    for first in range(0, len(points), height):
        block = slice(first, first + height)
        products = (points[block] - centre).astype(np.float32) @ anchors.T
        least = np.full((len(products), count), np.inf, np.float32)
        _keep_least(products, half_norms, least, places[block])
    return places


def nearest_others(points: Array, count: int, anchors: Array | None = None) -> Array:
    """As `nearest`, where the anchors are these rows of the points, or all. None is its own."""
    anchors = np.arange(len(points)) if anchors is None else anchors
    places = nearest(points, points[anchors], count + 1)
    itself = anchors[places] == np.arange(len(points))[:, None]
    others_first = np.argsort(itself, axis=1, kind="stable")
    return np.take_along_axis(places, others_first[:, :count], axis=1)
