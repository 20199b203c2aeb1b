"""setuptools' build, with compiled kernels added to the wheel.

They serve the processor and the libraries' versions that built them. So the wheel still runs
anywhere, and elsewhere compiles on first use. The setting ``compile`` is ``auto``, ``all`` or
``none``, as in ``pip wheel . --config-settings compile=none``.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path
from typing import Any

from setuptools import build_meta
from setuptools.build_meta import *  # noqa: F403

_Settings = dict[str, Any] | None
_MODELS = {"auto": ["auto"], "all": [], "none": None}  # As `factormix compile` takes them.


def _models(settings: _Settings) -> list[str] | None:
    asked = str((settings or {}).get("compile", "auto"))
    if asked not in _MODELS:
        raise SystemExit(f"The setting compile is one of {', '.join(_MODELS)}, not {asked!r}.")
    return _MODELS[asked]


def get_requires_for_build_wheel(config_settings: _Settings = None) -> list[str]:
    """All of the package's own needs, so that they resolve to the versions that it will run on."""
    needs = build_meta.get_requires_for_build_wheel(config_settings)
    if _models(config_settings) is None:
        return needs
    project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
    return [*needs, "wheel>=0.40", *project["dependencies"]]


def _python(*words: str | Path, folder: Path, **environment: str) -> None:
    command = [sys.executable, "-B", "-m", *words]
    subprocess.run(command, cwd=folder, env=os.environ | environment, check=True)


def _with_kernels(wheel: Path, models: list[str], scratch: Path) -> Path:
    _python("wheel", "unpack", wheel, folder=scratch)
    (site,) = scratch.iterdir()
    cache = scratch / "cache"
    _python("factormix", "compile", *models, folder=site, NUMBA_CACHE_DIR=str(cache))
    shipped = site / "factormix" / "core" / "compiled"
    shipped.mkdir()
    for entry in cache.rglob("*.nbc"):
        shutil.copyfile(entry, shipped / entry.name)
    for litter in list(site.rglob("__pycache__")):
        shutil.rmtree(litter)
    _python("wheel", "pack", site, folder=scratch)
    return scratch / wheel.name


def build_wheel(
    wheel_directory: str, config_settings: _Settings = None, metadata_directory: str | None = None
) -> str:
    models = _models(config_settings)
    name = build_meta.build_wheel(wheel_directory, config_settings, metadata_directory)
    if models is None:
        return name
    wheel = Path(wheel_directory, name).absolute()
    with tempfile.TemporaryDirectory() as scratch:
        try:
            shutil.copyfile(_with_kernels(wheel, models, Path(scratch)), wheel)
        except subprocess.CalledProcessError:
            print("The wheel has no compiled kernels. It compiles on first use.", file=sys.stderr)
    return name
