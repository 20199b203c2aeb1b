"""The specs of the named models."""

import contextvars

from ._discovery import registry
from ._spec import ModelSpec

_ASKING: contextvars.ContextVar[tuple[str, ...]] = contextvars.ContextVar("asking", default=())


def presets() -> dict[str, ModelSpec]:
    """The specs of the named models. ``auto`` is not here, since it depends on the data.

    A preset may call this to build on another; it is itself left out then.
    """
    specs = {}
    asking = _ASKING.get()
    for name, preset in sorted(registry().parts["preset"].items()):
        if name not in asking:
            token = _ASKING.set((*asking, name))
            try:
                specs[name] = preset().spec()
            finally:
                _ASKING.reset(token)
    return specs
