"""What a user asked for: a preset, a spec or a spec file, with any changes."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs

from factormix._input import Table, decode, read_bytes, read_data
from factormix._settings import Settings
from factormix.core import FactormixError
from factormix.core.engine import unknown
from factormix.registry import ModelSpec, presets
from factormix.registry.engine import check_spec, parse_toml, registry

from ._mclust import in_our_terms, mclust_name
from ._patterns import check_auto, check_rotation
from ._sizes import check_factors, check_sizes, sizes_of

ModelLike = str | os.PathLike[str] | ModelSpec


@attrs.frozen
class Request:
    """``spec`` has the ``changes`` made. It is None for ``auto``, which must choose first."""

    spec: ModelSpec | None
    changes: Mapping[str, Any] = attrs.Factory(dict)
    settings: Settings = attrs.Factory(Settings)
    reading: Mapping[str, Any] = attrs.Factory(dict)
    preset: bool = False

    def read(self, data: Any, options: Mapping[str, Any], **more: object) -> Table:
        """The options overrule the spec file's."""
        given = {name: value for name, value in {**options, **more}.items() if value is not None}
        filed = dict(self.reading)
        if self.changes.keys() & {"start", "start_clusters"}:
            filed.pop("start", None)
        typed = (
            self.spec.types if self.spec else ModelSpec(types=self.changes.get("types", ())).types
        )
        notes = _unused_for_objects(data, given)
        table = read_data(data, filed | given, dict(typed))
        return attrs.evolve(table, notes=[*table.notes, *notes]) if notes else table

    def identity(self) -> dict[str, Any]:
        """What a checkpoint keeps of it."""
        if self.spec:
            return {"spec": self.spec.to_dict(), "changes": {}}
        return {"spec": None, "changes": dict(self.changes)}


def _unused_for_objects(data: object, options: Mapping[str, object]) -> list[str]:
    """Notes on the options that only a file has. Rows that were to be skipped must not stay in."""
    if isinstance(data, str | os.PathLike):
        return []
    if options.get("skip_rows"):
        raise FactormixError("skip_rows is for the lines of a file. Drop those rows beforehand.")
    unused = [name for name in ("sep", "encoding", "sheet") if name in options]
    return [f"{name} is for reading a file, so it did nothing. Leave it out." for name in unused]


def _from_file(path: str | os.PathLike[str]) -> Request:
    table = parse_toml(decode(read_bytes(path), None, []).replace("\r\n", "\n").replace("\r", "\n"))
    run = table.get("run", {})
    data = table.get("data", {})
    if not table or not (isinstance(run, dict) and isinstance(data, dict)):
        raise FactormixError(
            f"{path} is not a spec. `factormix explain --toml` prints one to start from."
        )
    for name in run:
        if name not in attrs.fields_dict(Settings):
            raise unknown("run setting", name, attrs.fields_dict(Settings))
    return Request(ModelSpec.from_dict(table), settings=Settings(**run), reading=data)


def named_start(changes: Mapping[str, Any] | None, options: dict[str, Any]) -> dict[str, Any]:
    """The changes, with the option ``start`` if it names a start and not a column."""
    start = options.get("start")
    if isinstance(start, str) and start in registry().parts["start"]:
        if (changes or {}).get("start", start) != start:
            raise FactormixError(f"The start is named twice: as {start!r}, and in set. Keep one.")
        return {**(changes or {}), "start": options.pop("start")}
    return dict(changes or {})


def unchanged(model: ModelLike | None) -> Request:
    """The model as it was named, and not yet checked."""
    if model is None or model == "auto":
        return Request(None)
    if isinstance(model, ModelSpec):
        return Request(model)
    if not isinstance(model, str | os.PathLike):
        raise FactormixError(
            f"The model is a preset's name, a ModelSpec or a spec file, not {model!r}."
        )
    if model in presets():
        return Request(presets()[str(model)], preset=True)
    if Path(model).suffix or Path(model).is_file():
        return _from_file(model)
    if name := mclust_name(model):
        raise FactormixError(
            f"{name} is a constraint. Use the model lpa, and set constraint={name}."
        )
    raise unknown("preset", model, ["auto", *presets()])


def _check_sizes(asked: Mapping[str, object]) -> None:
    check_sizes(asked)
    check_factors(asked)


def understand(model: ModelLike | None, changes: Mapping[str, Any] | None = None) -> Request:
    """Any mistake that can be seen without the data is raised here."""
    request = unchanged(model)
    request = attrs.evolve(request, changes=in_our_terms(request.spec, changes or {}))
    if request.spec is None:
        check_auto(request.changes)
        _check_sizes(request.changes)
        return request
    spec = request.spec.set(request.changes)
    check_spec(spec)
    check_rotation(spec)
    _check_sizes(sizes_of(spec))
    return attrs.evolve(request, spec=spec)
