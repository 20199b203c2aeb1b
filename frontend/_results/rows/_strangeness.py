"""How far a subject's visits lie from the curves, whatever their number and their times."""

import numpy as np

from factormix.core import Array, Visits
from factormix.core.curves import Curves

from ..clusters._clustering import Clustering

_SNAPSHOTS = 8


def strangeness(clustering: Clustering, visits: Visits) -> Array:
    """(subjects,): the negative log chance of lying further from the likeliest class's curves.

    Under the model that is exponential, with a scale of 1. A subject with no visits has 0.
    """
    from scipy.stats import chi2

    degrees = visits.counts.sum(axis=1)
    by_draw = []
    for snapshot, _ in clustering.chosen.parameters.owned(_SNAPSHOTS):
        distances, _ = Curves.of(snapshot).distances(visits)
        likeliest = np.argmax(np.log(snapshot.weights) - distances / 2, axis=1)
        by_draw.append(distances[np.arange(len(distances)), likeliest])
    distances = np.mean(by_draw, axis=0)
    chances = chi2.logsf(distances, np.maximum(degrees, 1))
    return np.where(np.isfinite(chances), -chances, distances / 2) * (degrees > 0)
