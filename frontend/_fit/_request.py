"""What a user asked for: a preset, a spec or a spec file, with any changes."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs

from factormix._input import decode, read_bytes
from factormix._presets import presets
from factormix._settings import Settings
from factormix.core import FactormixError
from factormix.core._errors import unknown
from factormix.registry import ModelSpec
from factormix.registry._assembly import check_spec
from factormix.registry._spec import parse_toml

ModelLike = str | os.PathLike[str] | ModelSpec


@attrs.frozen
class Request:
    """``spec`` is None for ``auto``, and then ``changes`` wait until it has chosen."""

    spec: ModelSpec | None
    changes: Mapping[str, Any] = attrs.Factory(dict)
    settings: Settings = attrs.Factory(Settings)
    reading: Mapping[str, Any] = attrs.Factory(dict)

    def identity(self) -> dict[str, Any]:
        return {"spec": self.spec and self.spec.to_dict(), "changes": dict(self.changes)}


def _from_file(path: str | os.PathLike[str]) -> Request:
    table = parse_toml(decode(read_bytes(path), None, []).replace("\r\n", "\n").replace("\r", "\n"))
    run, data = table.get("run", {}), table.get("data", {})
    if not table or not (isinstance(run, dict) and isinstance(data, dict)):
        raise FactormixError(
            f"{path} is not a spec. `factormix explain --toml` prints one to start from."
        )
    for name in run:
        if name not in attrs.fields_dict(Settings):
            raise unknown("run setting", name, attrs.fields_dict(Settings))
    return Request(ModelSpec.from_dict(table), settings=Settings(**run), reading=data)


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
        request = Request(presets()[str(model)])
    elif Path(model).suffix or Path(model).is_file():
        request = _from_file(model)
    else:
        raise unknown("preset", model, ["auto", *presets()])
    assert request.spec is not None
    spec = request.spec.set(changes or {})
    check_spec(spec)
    return attrs.evolve(request, spec=spec)
