"""What the adaptive priors share."""

from collections.abc import Callable, Sequence
from typing import Any, Literal

from factormix.core import Step

Adaptation = Literal["always", "warm-up", "off"]
ADAPT_DOC = "When to drop and add factors; while it does, the chain is not exact"


def adaptation(function: Callable[..., Any], own: Sequence[str], when: Adaptation) -> list[Step]:
    """The step that drops and adds columns, rewriting the part's ``own`` variables."""
    if when == "off":
        return []
    writes = (*own, "n_factors", "active", "column_source", "reshaped")
    return [Step(function, writes, reads=own, exact=False, warm_up_only=when == "warm-up")]
