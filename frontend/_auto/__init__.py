"""The default model: how a table is prepared, and the factor model for the chosen clusters."""

from ._choose import Choice, choose, outline, settings_for

__all__ = ["Choice", "choose", "outline", "settings_for"]
