"""A fit's clusters under the numbers and names of an earlier fit's."""

import warnings

from factormix.core import FactormixError, FactormixWarning

from .clusters._clustering import Clustering
from .clusters._inheriting import inherited
from .clusters._pairing import Sighting, paired
from .rows._sighting import sighting


def _forward(clustering: Clustering, earlier: Clustering) -> Sighting:
    try:
        return sighting(clustering, earlier)
    except FactormixError as error:
        raise FactormixError(
            f"To be matched, this fit's rows must pass as new rows of the earlier fit. {error}"
        ) from None


def _backward(clustering: Clustering, earlier: Clustering) -> Sighting | None:
    """None if this fit cannot read the earlier rows, as where they lack many of its columns."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FactormixWarning)  # They would call the old rows new.
        try:
            return sighting(earlier, clustering)
        except FactormixError:
            return None


def match(clustering: Clustering, earlier: Clustering, *, has_rows: bool = True) -> Clustering:
    """The rows stay together as they were. ``has_rows`` is whether the earlier fit kept its own."""
    forward = _forward(clustering, earlier)
    backward = _backward(clustering, earlier) if has_rows else None
    return inherited(clustering, earlier, paired(forward, backward))
