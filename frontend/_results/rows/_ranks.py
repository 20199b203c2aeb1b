"""Where a value stands among those of the fitted rows."""

import math

import attrs
import numpy as np

from factormix.core import Array
from factormix.core.partitions import spaced

_HIGHEST, _OTHERS = 200, 800


def tail(values: Array, least_scale: float = 1e-9) -> tuple[float, float]:
    """An exponential tail through the bulk: where its last tenth begins, and its scale."""
    middle, upper = np.quantile(values, [0.5, 0.9])
    return upper, max((upper - middle) / math.log(5), least_scale)


@attrs.frozen(eq=False)
class Reference:
    """The highest of some values, and evenly spaced quantiles of the others.

    Attributes
    ----------
    knots
        Those, in rising order. Up to a thousand values are all kept.
    counts
        (knots + 1,): how many values lie under a point that has so many knots under it.
    """

    knots: Array
    counts: Array

    @classmethod
    def of(cls, values: Array) -> "Reference":
        n_others = max(len(values) - _HIGHEST, 0)
        places = np.append(spaced(n_others, _OTHERS), np.arange(n_others, len(values)))
        between = (places[:-1] + places[1:] + 1) / 2
        return cls(np.sort(values)[places], np.r_[0, between, len(values)])

    def ranks(self, values: Array) -> Array:
        """The share of the reference that is higher, with ties halved. A new value joins it."""
        below = self.counts[np.searchsorted(self.knots, values, "left")]
        up_to = self.counts[np.searchsorted(self.knots, values, "right")]
        total = self.counts[-1]
        return (total - up_to + (up_to - below + 1) / 2) / (total + 1)
