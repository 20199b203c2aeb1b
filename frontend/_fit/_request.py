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

ModelLike = str | os.PathLike[str] | ModelSpec


@attrs.frozen
class Request:
    """``spec`` is None for ``auto``, and then ``changes`` wait until it has chosen."""

    spec: ModelSpec | None
    changes: Mapping[str, Any] = attrs.Factory(dict)
    settings: Settings = attrs.Factory(Settings)
    reading: Mapping[str, Any] = attrs.Factory(dict)
    preset: bool = False

    def read(self, data: Any, options: Mapping[str, Any]) -> Table:
        """The options overrule the spec file's."""
        given = {name: value for name, value in options.items() if value is not None}
        typed = (
            self.spec.types if self.spec else ModelSpec(types=self.changes.get("types", ())).types
        )
        return read_data(data, {**self.reading, **given}, dict(typed))

    def identity(self) -> dict[str, Any]:
        return {"spec": self.spec and self.spec.to_dict(), "changes": dict(self.changes)}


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
        return {**(changes or {}), "start": options.pop("start")}
    return dict(changes or {})


def understand(model: ModelLike | None, changes: Mapping[str, Any] | None = None) -> Request:
    """Any mistake that can be seen without the data is raised here."""
    if model is None or model == "auto":
        return Request(None, changes or {})
    if isinstance(model, ModelSpec):
        request = Request(model)
    elif not isinstance(model, str | os.PathLike):
        raise FactormixError(
            f"The model is a preset's name, a ModelSpec or a spec file, not {model!r}."
        )
    elif model in presets():
        request = Request(presets()[str(model)], preset=True)
    elif Path(model).suffix or Path(model).is_file():
        request = _from_file(model)
    else:
        raise unknown("preset", model, ["auto", *presets()])
    assert request.spec is not None
    spec = request.spec.set(changes or {})
    check_spec(spec)
    return attrs.evolve(request, spec=spec)
