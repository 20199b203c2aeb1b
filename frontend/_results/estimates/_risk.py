"""Who is at risk at each time, in each cluster."""

import functools

import numpy as np

from factormix.core import Array
from factormix.core.partitions import group_sums

from ._correction import Correction

_LEAST_AT_START = 2  # Standard errors by which a cluster's corrected size must exceed 0.
_NOBODY = 1e-6


def from_then_on(by_time: Array) -> Array:
    return np.cumsum(by_time[::-1], axis=0)[::-1]


class RiskSets:
    """``times`` are the distinct ones, and ``places`` has each row's among them.

    A cluster is followed while its corrected number at risk is ``margin`` standard errors above 0.
    """

    def __init__(self, times: Array, events: Array, correction: Correction, margin: float) -> None:
        self._margin = margin
        self.times, self.places = np.unique(times, return_inverse=True)
        self.events = events
        self.correction = correction

    def by_time(self, values: Array) -> Array:
        return group_sums(values, self.places, len(self.times))

    @functools.cached_property
    def at_risk(self) -> Array:
        """(times, K), corrected."""
        return from_then_on(self.by_time(self.correction.weights))

    @functools.cached_property
    def failing(self) -> Array:
        """(times, K): the corrected number of events."""
        return self.by_time(self.correction.weights * self.events[:, None])

    @functools.cached_property
    def spans(self) -> Array:
        """(K,): for how many of the times a cluster is followed.

        One that starts with less than twice the margin is followed until half of that is left.
        """
        errors = np.sqrt(from_then_on(self.by_time(self.correction.noise)))
        clearances = self.at_risk / (errors + _NOBODY)
        margins = np.minimum(self._margin, clearances[0] / 2)
        is_followed = (clearances > margins) & (clearances[0] > _LEAST_AT_START)
        return np.logical_and.accumulate(is_followed, axis=0).sum(axis=0)

    @functools.cached_property
    def counted_events(self) -> Array:
        """(rows, K): 1 for a row's event within a cluster's span."""
        return self.events[:, None] * (self.places[:, None] < self.spans)

    @property
    def has_events(self) -> Array:
        """(K,)."""
        correction = self.correction
        members = correction.weights / correction.row_weights[:, None]
        counts = np.sum(members * self.counted_events, axis=0)
        return (counts >= 0.5) & (np.sum(correction.weights * self.counted_events, axis=0) > 0)

    def unseen_events(self, upper: float) -> Array:
        """(K,): how many events doubt may hide, up to this quantile."""
        from scipy.special import ndtri

        return ndtri(upper) * np.sqrt(np.sum(self.correction.noise * self.counted_events, axis=0))
