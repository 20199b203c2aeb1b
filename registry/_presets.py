"""The specs of the named models."""

from ._discovery import registry
from ._spec import ModelSpec


def presets() -> dict[str, ModelSpec]:
    """The specs of the named models. ``auto`` is not here, since it depends on the data."""
    return {name: preset().spec() for name, preset in sorted(registry().parts["preset"].items())}
