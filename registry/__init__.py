"""Hooks, discovery, the model spec and assembly."""

from ._discovery import parts, register
from ._presets import presets
from ._spec import ModelSpec, Part
from .hooks import hookimpl

__all__ = ["ModelSpec", "Part", "hookimpl", "parts", "presets", "register"]
