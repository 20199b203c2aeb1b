"""Numbers as a reader wants them."""

import math

SIGNIFICANT = -1  # In place of decimals: four significant figures.
NONE = "\N{EN DASH}"
_MOST_DECIMALS, _LARGEST_SPREAD = 8, 1e12


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def decimals_for(spread: float) -> int:
    """Enough to show a tenth of this spread."""
    if not 0 < spread < _LARGEST_SPREAD:
        return SIGNIFICANT
    decimals = max(1 - math.floor(math.log10(spread)), 0)
    return decimals if decimals <= _MOST_DECIMALS else SIGNIFICANT


def share(value: float) -> str:
    return f"{value:z.0%}" if math.isfinite(value) else NONE


def number(value: float | None, decimals: int = 0) -> str:
    if value is None or not math.isfinite(value):
        return NONE
    return f"{value:.4g}" if decimals == SIGNIFICANT else f"{value:z,.{decimals}f}"


def title(k: int, name: str | None) -> str:
    """A cluster's number, and its name if that is any other."""
    return str(k) if name in (None, str(k)) else f"{k} {name}"
