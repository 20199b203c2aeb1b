import importlib.util
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import factormix as fm
from factormix._cli import main
from factormix._input import read_data
from factormix.core.engine import one_blas_thread
from factormix.registry.engine import registry

ROOT = Path(__file__).parents[1]
sys.path[:0] = [str(ROOT / "examples"), str(ROOT / "benchmarks")]


@pytest.fixture(autouse=True, scope="session")
def _one_thread():
    with one_blas_thread():
        yield


@pytest.fixture(scope="session")
def public_data():
    folder = ROOT / os.environ.get("FACTORMIX_DATA", "../shared/data")
    if not (folder / "olive.csv.gz").exists():
        pytest.skip("the public data sets are not here; set FACTORMIX_DATA")
    return folder


@pytest.fixture(scope="session")
def blobs():
    """Three far-apart clusters of 50, 30 and 20 rows with one factor, in unlike units."""
    rng = np.random.default_rng(0)
    labels = rng.permutation(np.repeat([0, 1, 2], [50, 30, 20]))
    centres = np.array([[0, 0, 0, 0, 0], [9, 0, 9, 0, 0], [0, 9, 0, -9, 0]])
    values = (
        centres[labels] + rng.normal(size=(100, 1)) * [1, 1, -1, 1, 2] + rng.normal(size=(100, 5))
    )
    frame = pd.DataFrame(values * [1, 10, 0.01, 1, 1] + [0, 500, 0, 0, 0], columns=list("abcde"))
    return frame.set_axis([f"row{i}" for i in range(100)]), labels


@pytest.fixture(scope="session")
def quick():
    """`fm.fit` with a short run."""

    def run(data, model="mfa", **options):
        usual = {"sweeps": 300, "chains": 2, "jobs": 1, "progress": False}
        return fm.fit(data, model, **usual | options)

    return run


@pytest.fixture(scope="session", params=["mfa", "lamb-dl"])
def fitted(request, blobs, quick):
    changes = {"shrinkage.factors": 1 if request.param == "mfa" else 3}
    return quick(blobs[0], request.param, set=changes, truth=blobs[1], sweeps=800)


@pytest.fixture(scope="session")
def default_fit(blobs):
    """The default's three clusters of the `blobs`, which it numbers as they are."""
    fit = fm.fit(blobs[0], jobs=1, progress=False)
    assert (fit.labels == blobs[1]).all()
    return fit


@pytest.fixture
def own_parts(monkeypatch):
    """What a test registers is forgotten after it."""
    found = registry()
    monkeypatch.setattr(found, "parts", {kind: dict(own) for kind, own in found.parts.items()})
    monkeypatch.setattr(found, "origins", dict(found.origins))


@pytest.fixture
def example(own_parts):
    """Registers an example package's part, from its file, and gives its class."""

    def load(name):
        path = next(ROOT.glob(f"examples/factormix-{name}/factormix_*.py"))
        found = importlib.util.spec_from_file_location(path.stem, path)
        found.loader.exec_module(module := importlib.util.module_from_spec(found))
        parts = (own for own in vars(module).values() if getattr(own, "name", None) == name)
        return fm.register(next(parts))

    return load


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in a scratch folder; gives its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as exit_:
            status = exit_.code
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def read(tmp_path):
    """Reads text or bytes as a file."""

    def run(content, **options):
        path = tmp_path / "table"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_data(path, options)

    return run


@pytest.fixture
def csv(blobs, tmp_path):
    path = tmp_path / "data.csv"
    blobs[0].assign(kind=np.array(["x", "y", "z"])[blobs[1]]).to_csv(path, index_label="name")
    return path
