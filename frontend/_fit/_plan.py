"""A run's plan, and the folder that keeps it beside the chains' checkpoints."""

import contextlib
import json
import os
import re
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import attrs

from factormix._input import Table
from factormix._older import Legacy
from factormix._settings import Settings
from factormix.core import FactormixError
from factormix.core.engine import whole_file
from factormix.registry import ModelSpec

from ._request import Request

FORMAT = 4


@attrs.frozen
class Plan:
    """All that decides the draws."""

    spec: ModelSpec
    settings: Settings
    reasons: list[str]
    warnings: list[str]
    identity: str = ""
    legacy: Legacy = attrs.Factory(Legacy)


def _is_checkpoint(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return {"done.npy", "record.stride.npy"} <= {*archive.namelist()}
    except (OSError, zipfile.BadZipFile):
        return False


def _plain(value: Any) -> Any:
    """For JSON: a change may hold a `Part`, or one of NumPy's numbers."""
    return value.item() if hasattr(value, "item") else repr(value)


def _asked_for(request: Request, stored: dict[str, Any]) -> bool:
    """Specs are compared as specs, since a later format writes more entries."""
    spec = stored["spec"] and ModelSpec.from_dict(stored["spec"])
    changes = json.loads(json.dumps(request.identity()["changes"], default=_plain))
    return request.spec == spec and changes == stored["changes"]


def _is_same_model(
    request: Request, spec: ModelSpec, stored: dict[str, Any], legacy: Legacy
) -> bool:
    """Whether the request is a run's own spec, or what that run was started with."""
    if request.spec == spec or _asked_for(request, stored):
        return True
    return request.spec is not None and legacy.was_requested(request.spec, request.preset, spec)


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
        """Delete the run that is here, and nobody else's files."""
        for path in self.folder.glob("chain-*.npz"):
            if re.fullmatch(r"chain-\d+\.npz", path.name) and _is_checkpoint(path):
                path.unlink()
        self._manifest.unlink(missing_ok=True)

    def drop_lone_lock(self) -> None:
        """For its holder to call. Windows refuses, but there a lock goes when it is released."""
        with contextlib.suppress(OSError):
            if [entry.name for entry in self.folder.iterdir()] == ["lock"]:
                (self.folder / "lock").unlink()

    def require_room(self, chains: int) -> None:
        for path in map(self.chain, range(chains)):
            if os.path.lexists(path) and not _is_checkpoint(path):
                raise FactormixError(
                    f"{path} is in the way, and is no checkpoint. Move it, or use another folder."
                )

    def written(self) -> int:
        return self._manifest.stat().st_mtime_ns

    def write(self, plan: Plan, request: Request, fingerprint: str) -> None:
        document = {
            "format": FORMAT,
            "data": fingerprint,
            "request": request.identity(),
            "spec": plan.spec.to_dict(),
            "settings": plan.settings.given(),
            "reasons": plan.reasons,
            "warnings": plan.warnings,
            "identity": plan.identity,
        }
        self._store(document | plan.legacy.entries())

    def _store(self, document: dict[str, Any]) -> None:
        with whole_file(self._manifest) as partial:
            partial.write_text(json.dumps(document, indent=2, default=_plain), encoding="utf-8")

    def _document(self) -> dict[str, Any]:
        try:
            document = json.loads(self._manifest.read_bytes())
            version = document["format"]
        except (OSError, ValueError, KeyError, TypeError):
            raise FactormixError(
                f"{self._manifest} is damaged. Start afresh with --overwrite."
            ) from None
        if version not in range(1, FORMAT + 1):
            raise FactormixError(
                f"{self._manifest} has the newer format {version}. Upgrade factormix."
            )
        return document

    def table(self, read: Callable[..., Table]) -> Table:
        """The data, as the run that is here read them. ``read`` takes further options."""
        table = read()
        if table.dummies and self.exist():
            with contextlib.suppress(FactormixError):  # Its damage is told when it is resumed.
                return Legacy.of(self._document(), Settings()).table(table, read)
        return table

    def read(self, request: Request | None, asked: Settings, table: Table) -> Plan:
        """The stored plan, if it is the one asked for. Only its number of sweeps may grow."""
        document = self._document()
        legacy = Legacy.of(document, asked)
        stored = Settings(**document["settings"])
        spec = ModelSpec.from_dict(document["spec"])
        differences = [
            f"{name} {getattr(stored, name)}, not {value}"
            for name, value in asked.given().items()
            if value != getattr(stored, name) and not (name == "sweeps" and value > stored.sweeps)
        ]
        if document["data"] != legacy.fingerprint(table):
            differences.append("other data, or columns that were read in another way")
        if request and not _is_same_model(request, spec, document["request"], legacy):
            differences.append("another model")
        if differences:
            raise FactormixError(
                f"Cannot resume: the run in {self.folder} has {'; '.join(differences)}. Resume it "
                "as it was started (sweeps may grow), or use another folder."
            )
        return Plan(
            spec,
            asked.over(stored),
            document["reasons"],
            document["warnings"],
            document.get("identity", ""),
            legacy,
        )

    def rewrite(self, plan: Plan) -> None:
        self._store(self._document() | {"settings": plan.settings.given()} | plan.legacy.entries())


@contextlib.contextmanager
def claim(folder: str | os.PathLike[str]) -> Iterator[Checkpoints]:
    """Make the folder, prove it writable, and keep other runs out of it meanwhile."""
    import filelock

    path = Path(folder).absolute()
    with contextlib.ExitStack() as stack:
        try:
            path.mkdir(parents=True, exist_ok=True)
            if (path / "lock").is_file() and (path / "lock").stat().st_size:
                raise FactormixError(
                    f"{path / 'lock'} is in the way. Move it, or use another folder."
                )
            stack.enter_context(filelock.FileLock(path / "lock", timeout=0))
            for leftover in [
                *path.glob(".chain-*.npz.*.partial"),
                *path.glob(".run.json.*.partial"),
            ]:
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
