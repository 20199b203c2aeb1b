"""A fit's clusters under the numbers and names of an earlier fit's."""

import warnings

from factormix.core import FactormixError, FactormixWarning

from .clusters._clustering import Clustering
from .clusters._inheriting import inherited
from .clusters._pairing import Sighting, paired
from .rowless._clustering import refuse
from .rows._sighting import sighting
from .rows._typicality import Typicality

_Side = tuple[Clustering, Typicality]


def _forward(clustering: Clustering, earlier: Clustering, typicality: Typicality) -> Sighting:
    try:
        return sighting(clustering, earlier, typicality.yardstick())
    except FactormixError as error:
        raise FactormixError(
            f"To be matched, this fit's rows must pass as new rows of the earlier fit. {error}"
        ) from None


def _backward(
    earlier: Clustering, clustering: Clustering, typicality: Typicality
) -> Sighting | None:
    """None if the earlier fit has no rows, or this one cannot read them."""
    if not earlier.run.has_rows:
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FactormixWarning)  # They would call the old rows new.
        try:
            return sighting(earlier, clustering, typicality.yardstick())
        except FactormixError:
            return None


def match(now: _Side, before: _Side) -> Clustering:
    """Each fit judges the other's rows, which stay together as they were."""
    (clustering, _), (earlier, _) = now, before
    if not clustering.run.has_rows:
        refuse()
    for run in (clustering.run, earlier.run):
        if run.has_rows:
            run.refuse_visits("Matching")
    pairing = paired(_forward(clustering, *before), _backward(earlier, *now))
    return inherited(clustering, earlier, pairing)
