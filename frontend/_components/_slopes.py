"""Each component's departure from the covariates' shared effects, shrunk by empirical Bayes."""

import numpy as np

from factormix.core import Array

_RIDGES = np.geomspace(0.25, 1e5, 12)  # In rows.


def shrunken_departures(grams: Array, products: Array, variances: Array) -> Array:
    """(components, covariates, columns) ridge regressions, each column's with its likeliest ridge.

    ``grams`` and ``products`` are each component's centred covariates times themselves, and times
    what the shared effects leave of the columns, whose noise has these ``variances``.
    """
    squares, axes = np.linalg.eigh(grams)
    squares = np.maximum(squares, 1e-9)[..., None]
    turned = axes.mT @ products
    surprises = turned**2 / squares / variances
    widenings = 1 + squares / _RIDGES[:, None, None, None]
    deviances = np.sum(np.log(widenings) + surprises / widenings, axis=(1, 2))
    return axes @ (turned / (squares + _RIDGES[deviances.argmin(axis=0)]))
