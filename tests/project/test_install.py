"""Installs from a clean start."""

import shutil
import subprocess
import sys
import tomllib

import pytest
from commands import ROOT, SHORT, run

LEAN_ON_LIBRARIES = [
    "input/test_arrow.py",
    "input/test_exports.py",
    "input/test_fcs.py",
    "input/test_formats.py",
    "input/test_json.py",
    "input/test_r.py",
    "input/test_readers.py",
    "prepare",
    "results/test_store.py",
    "test_estimator.py",
    "views/test_export.py",
    "views/test_page.py::test_every_control[desktop]",
    "views/test_plots.py",
]


@pytest.mark.slow
@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_a_clean_install(origin, csv, tmp_path):
    """Of the last commit, with an example package on top. It downloads the dependencies.

    The default's first run must find all of its kernels compiled.
    """
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "env"], check=True)
    python, target = tmp_path / "env/bin/python", f"git+{ROOT.as_uri()}"
    if origin == "wheel":
        assert (
            run(["-m", "pip", "wheel", "--no-deps", target], tmp_path, python=python).returncode
            == 0
        )
        target = next(tmp_path.glob("*.whl"))
    for package in (target, shutil.copytree(ROOT / "examples/factormix-mfm", tmp_path / "mfm")):
        assert run(["-m", "pip", "install", package], tmp_path, python=python).returncode == 0
    first = "--truth", "kind", "--out", "first"
    done = run(["-m", "factormix", "fit", csv.name, *first], tmp_path, python=python)
    assert (tmp_path / "first/report.html").exists(), done.stderr
    assert {path.parent.name for path in (tmp_path / "env").rglob("*.nbc")} == {"compiled"}
    line = f"-m factormix fit {csv.name} --model imifa --set mixing=mfm --jobs 2 {SHORT} --out o"
    done = run(line.split(), tmp_path, python=python)
    assert (tmp_path / "o/report.html").exists(), done.stderr
    assert run(["-c", "import core"], tmp_path, python=python).returncode == 1


@pytest.mark.slow
@pytest.mark.parametrize("resolution", ["lowest-direct", "highest"])
def test_the_bounds_on_dependencies_are_true(resolution, tmp_path):
    """It downloads uv and the dependencies, and runs the tests that lean on libraries."""
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "env"], check=True)
    python = tmp_path / "env/bin/python"
    names = "anndata", "dask", "fcs", "oblique", "r", "stats"
    package = f"factormix[{','.join(names)}] @ git+{ROOT.as_uri()}"
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = (project["optional-dependencies"][name] for name in names)
    direct = [*project["dependencies"], *(need for needs in extras for need in needs)]
    uncompiled = "--config-settings-package", "factormix:compile=none"
    tests = [ROOT / "tests/frontend" / name for name in LEAN_ON_LIBRARIES]
    for words in (
        ["pip", "install", "uv", "pytest", "openpyxl", "playwright"],
        ["uv", "pip", "install", "--resolution", resolution, *uncompiled, package, *direct],
        ["pytest", "-q", "-p", "no:cacheprovider", *tests],
    ):
        done = run(["-m", *words], tmp_path, python=python)
        assert done.returncode == 0, done.stdout[-3000:] + done.stderr
