"""The default model: how a table is prepared, and the factor model for the chosen clusters."""

from ._choose import Choice, choose, outline, settings_for
from ._steering import (
    Changes,
    check_choice,
    leaves_effects_open,
    set_by_hand,
    steered,
    whose_clusters,
)

__all__ = [
    "Changes",
    "Choice",
    "check_choice",
    "choose",
    "leaves_effects_open",
    "outline",
    "set_by_hand",
    "settings_for",
    "steered",
    "whose_clusters",
]
