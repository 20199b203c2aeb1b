"""What the adaptive priors share."""

from collections.abc import Callable, Sequence
from typing import Any, Literal

from factormix.core import Array, Step, kernel

Adaptation = Literal["always", "warm-up", "off"]
ADAPT_DOC = "When to drop and add factors; while it does, the chain is not exact"
CAP_DOC = "Let adaptation leave a cluster of n rows at most n - 1 factors"
_DROPPING_SHARE = 0.75


def adaptation(
    function: Callable[..., Any], variables: Sequence[str], when: Adaptation
) -> list[Step]:
    """The step that drops and adds columns, rewriting the part's ``own`` variables."""
    if when == "off":
        return []
    writes = (*variables, "n_factors", "active", "column_source", "reshaped")
    settles = when == "warm-up"
    bind = {"settles": settles}
    return [Step(function, writes, reads=variables, bind=bind, exact=False, warm_up_only=settles)]


@kernel
def may_drop(sweep: Array, burn_in: Array, settles: bool) -> bool:
    """Where adaptation ``settles`` with warm-up, the last of that only adds columns.

    The fit then has time to recover from the last drop, and keeps room for another factor.
    """
    return not settles or sweep[0] < _DROPPING_SHARE * burn_in[0]


@kernel
def most_factors(m: int, span: Array, sizes: Array, max_factors: int, cap_by_size: bool) -> int:
    """A cluster of n rows varies in at most n - 1 directions. A shared matrix has no cap."""
    return min(max_factors, sizes[m] - 1) if cap_by_size and span[1] > 1 else max_factors
