"""From a name and options to a part, with a plain message for each mistake."""

import math
import types
import typing
from typing import Any, Literal

import attrs

from factormix.core import FactormixError
from factormix.core.engine import unknown

from ._discovery import registry
from ._spec import Part

_WORDS = {int: "a whole number", float: "a number", bool: "true or false", str: "text"}


def option_fields(part_class: type) -> dict[str, Any]:
    if not attrs.has(part_class):
        return {}
    return attrs.fields_dict(attrs.resolve_types(part_class))


def _convert(value: Any, annotation: Any) -> Any:
    """The value as the annotated type, so that kernels see one signature; else TypeError."""
    origin = typing.get_origin(annotation)
    members = typing.get_args(annotation)
    if origin in (typing.Union, types.UnionType):
        choices = [member for member in members if member is not type(None)]
        return _convert(value, choices[0]) if len(choices) == 1 else value
    if origin is Literal:
        if value not in members:
            raise TypeError("one of " + ", ".join(map(repr, members)))
    elif annotation in (int, float):
        number = isinstance(value, int | float) and not isinstance(value, bool)
        if not (number and abs(value) < math.inf and (annotation is float or value == int(value))):
            raise TypeError(_WORDS[annotation])
        return annotation(value)
    elif annotation in _WORDS and not isinstance(value, annotation):
        raise TypeError(_WORDS[annotation])
    return value


def build_part(kind: str, part: Part) -> Any:
    part_class = registry().find(kind, part.name)
    fields = option_fields(part_class)
    options = {}
    for key, value in part.options.items():
        if key not in fields:
            raise unknown(f"{part.name} option", key, fields)
        try:
            options[key] = _convert(value, fields[key].type)
        except TypeError as error:
            raise FactormixError(
                f"The {part.name} option {key!r} must be {error}, not {value!r}."
            ) from None
    try:
        return part_class(**options)
    except FactormixError:
        raise
    except (TypeError, ValueError) as error:
        raise FactormixError(f"Bad option for {part.name}: {error.args[0]}.") from None
