"""A run's plan, and the folder that keeps it beside the chains' checkpoints."""

import contextlib
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import attrs

from factormix._settings import Settings
from factormix.core import FactormixError
from factormix.core._files import whole_file
from factormix.registry import ModelSpec

from ._request import Request

FORMAT = 1


@attrs.frozen
class Plan:
    """All that decides the draws. The run doubles, up to ``most_sweeps``, while it looks short."""

    spec: ModelSpec
    settings: Settings
    most_sweeps: int
    reasons: list[str]
    warnings: list[str]


@attrs.frozen
class Checkpoints:
    folder: Path

    @property
    def _manifest(self) -> Path:
        return self.folder / "run.json"

    def chain(self, index: int) -> Path:
        return self.folder / f"chain-{index}.npz"

    def exist(self) -> bool:
        return self._manifest.exists()

    def clear(self) -> None:
        for path in (self._manifest, *self.folder.glob("chain-*.npz")):
            path.unlink(missing_ok=True)

    def write(self, plan: Plan, request: Request, fingerprint: str) -> None:
        document = attrs.asdict(plan, recurse=False) | {
            "format": FORMAT,
            "data": fingerprint,
            "request": request.identity(),
            "spec": plan.spec.to_dict(),
            "settings": plan.settings.given(),
        }
        self._store(document)

    def _store(self, document: dict[str, Any]) -> None:
        with whole_file(self._manifest) as partial:
            partial.write_text(json.dumps(document, indent=2), encoding="utf-8")

    def _document(self) -> dict[str, Any]:
        try:
            document = json.loads(self._manifest.read_bytes())
            version = document["format"]
        except (OSError, ValueError, KeyError, TypeError):
            raise FactormixError(
                f"{self._manifest} is damaged. Start afresh with --overwrite."
            ) from None
        if version != FORMAT:
            raise FactormixError(
                f"{self._manifest} has the newer format {version}. Upgrade factormix."
            )
        return document

    def read(self, request: Request | None, asked: Settings, fingerprint: str) -> Plan:
        """The stored plan, if it is the one asked for. Only its number of sweeps may grow."""
        document = self._document()
        stored, spec = Settings(**document["settings"]), ModelSpec.from_dict(document["spec"])
        differences = [
            f"{name} {getattr(stored, name)}, not {value}"
            for name, value in asked.given().items()
            if value != getattr(stored, name) and not (name == "sweeps" and value > stored.sweeps)
        ]
        if document["data"] != fingerprint:
            differences.append("other data")
        if (
            request
            and request.spec != spec
            and json.loads(json.dumps(request.identity())) != document["request"]
        ):
            differences.append("another model")
        if differences:
            raise FactormixError(
                f"Cannot resume: the run in {self.folder} has {'; '.join(differences)}. Resume it "
                "as it was begun (sweeps may grow), or use another folder."
            )
        settings = asked.over(stored)
        most = settings.sweeps if asked.sweeps else document["most_sweeps"]
        return Plan(spec, settings, most, document["reasons"], document["warnings"])

    def rewrite(self, plan: Plan) -> None:
        self._store(
            self._document() | {"settings": plan.settings.given(), "most_sweeps": plan.most_sweeps}
        )


@contextlib.contextmanager
def claim(folder: str | os.PathLike[str]) -> Iterator[Checkpoints]:
    """Make the folder, prove it writable, and keep other runs out of it meanwhile."""
    import filelock

    path = Path(folder).absolute()
    with contextlib.ExitStack() as stack:
        try:
            path.mkdir(parents=True, exist_ok=True)
            stack.enter_context(filelock.FileLock(path / "lock", timeout=0))
            for leftover in path.glob(".*.partial"):
                leftover.unlink(missing_ok=True)
        except filelock.Timeout:
            raise FactormixError(
                f"Another run is using {folder}. Wait for it, or use another folder."
            ) from None
        except OSError as error:
            raise FactormixError(
                f"Cannot write to {folder}: {error.strerror}. Choose another folder."
            ) from None
        yield Checkpoints(path)
