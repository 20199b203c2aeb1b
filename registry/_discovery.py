"""Finding parts. A broken plugin is reported by its package's name and hurts no other."""

import functools
import importlib.metadata
import inspect
import threading
import types
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import attrs
import pluggy

from factormix import core
from factormix.core import FactormixError, FactormixWarning
from factormix.core.engine import BasePart, unknown

from . import hooks

# From the oldest kinds to the newest.
_GENERATIONS = (
    (core.Placement, core.Shrinkage, core.Mixing, core.Constraint, core.PostProcessor),
    (core.Observation, core.Move),
    (core.Start, core.Preset, core.Criterion),
    (core.Membership, core.Means),
    (core.Noise, core.Scores),
)
KINDS: dict[str, Any] = {base.kind: base for bases in _GENERATIONS for base in bases}
PART_KINDS = [kind for kind, base in KINDS.items() if base not in _GENERATIONS[2]]
_PartClass = TypeVar("_PartClass", bound=type[BasePart])
_SCRIPT = "this program"
_LOADING = threading.RLock()


@attrs.define
class Registry:
    """Part classes by kind and name, where each came from, and what went wrong on the way."""

    parts: dict[str, dict[str, Any]] = attrs.Factory(lambda: {kind: {} for kind in KINDS})
    origins: dict[tuple[str, str], str] = attrs.Factory(dict)
    problems: list[str] = attrs.Factory(list)

    def add(self, plugin: object, origin: str) -> None:
        """Take all of a plugin's parts, or raise and take none."""
        manager = pluggy.PluginManager("factormix")
        manager.add_hookspecs(hooks)
        manager.register(plugin)
        manager.check_pending()
        offered = [
            (kind, part)
            for kind in KINDS
            for offered in getattr(manager.hook, f"factormix_{kind}")()
            for part in offered
        ]
        if not offered:
            raise FactormixError("it offers no part; mark its hooks with @hookimpl")
        for kind, part in offered:
            self._check(kind, part, origin)
        for kind, part in offered:
            self.parts[kind][part.name] = part
            self.origins[kind, part.name] = origin

    def _check(self, kind: str, part: Any, origin: str) -> None:
        if KINDS[kind] not in getattr(part, "__mro__", ()):
            raise FactormixError(f"{part!r} is not a subclass of {KINDS[kind].__name__}")
        if not isinstance(getattr(part, "name", None), str):
            raise FactormixError(f"{part.__name__} has no name")
        if inspect.isabstract(part):
            raise FactormixError(f"{part.__name__} lacks {sorted(part.__abstractmethods__)}")
        holder = self.origins.get((kind, part.name))
        # A notebook may run its own definition again.
        if holder and self.parts[kind][part.name] is not part and not holder == origin == _SCRIPT:
            raise FactormixError(f"the {kind} name {part.name!r} is taken by {holder}")

    @property
    def has_plugins(self) -> bool:
        return set(self.origins.values()) != {"factormix"}

    def try_add(self, load: Callable[[], object], origin: str) -> None:
        try:
            self.add(load(), origin)
        except (Exception, SystemExit) as error:
            reason = " ".join(str(error).split()) or type(error).__name__
            self.problems.append(
                f"The plugin package {origin!r} was left out: {reason}. Mend or uninstall it."
            )
            warnings.warn(self.problems[-1], FactormixWarning, stacklevel=2)

    def from_script(self) -> list[Any]:
        return [
            self.parts[k][name] for (k, name), origin in self.origins.items() if origin == _SCRIPT
        ]

    def locate(self, name: str) -> tuple[str, str]:
        """The kind and name of a part given as NAME, or as KIND.NAME if two kinds share it."""
        matches = [key for key in self.origins if name in (key[1], ".".join(key))]
        # A kind that came later does not make an earlier name ambiguous.
        for bases in _GENERATIONS:
            if preferred := [key for key in matches if KINDS[key[0]] in bases]:
                matches = preferred
                break
        if len(matches) > 1:
            raise FactormixError(f"Say which: {' or '.join(map('.'.join, matches))}.")
        if not matches:
            error = unknown(
                "part", name, sorted({k[1] for k in self.origins if k[0] in PART_KINDS})
            )
            raise FactormixError(" ".join([str(error), *self.problems]))
        return matches[0]

    def find(self, kind: str, name: str) -> Any:
        if name not in self.parts[kind]:
            error = unknown(
                f"{kind} part" if kind in PART_KINDS else kind, name, sorted(self.parts[kind])
            )
            raise FactormixError(" ".join([str(error), *self.problems]))
        return self.parts[kind][name]


@functools.cache
def _loaded() -> tuple[Registry, list[Any]]:
    points = importlib.metadata.entry_points(group="factormix")
    named = [(point.dist.name if point.dist else point.name, point) for point in points]
    # Our own parts come first, so that they keep their names.
    return Registry(), sorted(named, key=lambda pair: (pair[0] != "factormix", pair[0]))


def registry() -> Registry:
    """The parts of all installed plugins, found on first use."""
    with _LOADING:
        known, pending = _loaded()
        while pending:
            origin, point = pending.pop(0)
            known.try_add(point.load, origin)
    return known


def register(part: _PartClass) -> _PartClass:
    """Make a part class known to this program, with no packaging. Works as a decorator."""
    kind = getattr(part, "kind", None)
    if kind not in KINDS:
        raise FactormixError(f"{part!r} is not a part: subclass one of factormix.core's kinds.")
    plugin = types.ModuleType("plugin")
    setattr(plugin, f"factormix_{kind}", hooks.hookimpl(lambda: [part]))
    try:
        registry().add(plugin, _SCRIPT)
    except FactormixError as error:
        raise FactormixError(f"Cannot register {part.__name__}: {error}.") from None
    return part


def parts() -> dict[str, dict[str, Any]]:
    """Every known part class, by kind and name."""
    return {
        kind: dict(sorted(by_name.items()))
        for kind, by_name in registry().parts.items()
        if kind in PART_KINDS
    }
