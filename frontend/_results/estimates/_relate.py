"""Each cluster's mean, or shares, of columns that played no part in the fit, with intervals."""

import attrs
import numpy as np

from factormix._input import Outcomes
from factormix.core import Array

from ..clusters._clustering import Clustering
from ._by_column import by_column
from ._intervals import tails
from ._means import Means


@attrs.frozen(eq=False)
class Related:
    """Each line's ``columns`` and ``levels``, and (3, lines, K): estimates, then their limits."""

    columns: list[str]
    levels: list[str]
    numbers: Array
    notes: list[str]


def _wilson(shares: Array, sizes: Array, reach: Array) -> tuple[Array, Array]:
    """Wilson's (1927) limits."""
    middle = (shares * sizes + reach**2 / 2) / (sizes + reach**2)
    half = reach * np.sqrt(shares * (1 - shares) * sizes + reach**2 / 4) / (sizes + reach**2)
    return middle - half, middle + half


def _with_limits(means: Means, upper_tail: float) -> Array:
    """(3, lines, K). Near 0 and 1 a share's variance says little, so its limits reach Wilson's."""
    from scipy.special import stdtrit

    reach = stdtrit(means.freedom, upper_tail)
    variances = np.diagonal(means.covariances, axis1=2, axis2=3).max(axis=0)
    half = reach * np.sqrt(variances)
    low, high = means.estimates - half, means.estimates + half
    if means.are_shares:
        least, most = _wilson(means.estimates, means.sizes, reach)
        low, high = np.minimum(low, least), np.maximum(high, most)
    return means.unit * np.clip([means.estimates, low, high], *means.bounds)


def relate(clustering: Clustering, outcomes: Outcomes, level: float) -> Related:
    upper_tail = tails(level)[1]
    found = by_column(clustering, outcomes)
    return Related(
        [name for name, levels in found.levels.items() for _ in levels],
        [spelt for levels in found.levels.values() for spelt in levels],
        np.concatenate([_with_limits(means, upper_tail) for means in found.means.values()], axis=1),
        found.notes,
    )
