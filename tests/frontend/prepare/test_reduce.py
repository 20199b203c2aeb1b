"""Principal components, sparse input, subsets of rows, and data that stay on disk."""

import os
import signal
import threading
import time

import anndata
import dask.array
import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import factormix as fm
from factormix._input import Blocks, _blocks
from factormix._input.readers import _parquet

pytestmark = pytest.mark.filterwarnings("ignore::factormix.FactormixWarning")
SPEC = fm.ModelSpec(
    shrinkage=fm.Part("gaussian", factors=1),
    mixing=fm.Part("dirichlet", components=3),
    types="counts",
    reduce=5,
    rows=400,
)


@pytest.fixture(scope="module")
def cells():
    rng = np.random.default_rng(0)
    labels, depths = np.arange(9000) % 3, 10 ** rng.uniform(0, 1, (9000, 1))
    rates = np.where(np.arange(500) % 10 == labels[:, None], 0.4, 0.02)
    return sparse.csr_array(np.float32(rng.poisson(depths * rates))), labels


@pytest.fixture
def small_blocks(monkeypatch):
    """Nine blocks, and too little memory to read a file whole."""
    monkeypatch.setattr(_blocks, "_BLOCK_CELLS", 500_000)
    for module in (_blocks, _parquet):
        monkeypatch.setattr(module, "available_memory", lambda: 1000)


def run(data, **options):
    return fm.fit(data, SPEC, **{"sweeps": 60, "chains": 1, "progress": False} | options)


def test_sparse_input_stays_sparse_and_speaks_of_its_columns(cells, small_blocks, tmp_path):
    matrix, labels = cells
    fit = run(matrix, truth=labels, adjust=np.arange(9000) % 2, jobs=1)
    assert isinstance(fit._run.table.values, Blocks)
    assert fit.ari > 0.99
    assert (fit.probabilities.shape, fit.loadings(0).shape) == ((9000, 3), (500, 1))
    own = fit.labels[0]
    assert fit.means[own, ::10].mean() > 5 * fit.means[own, 5::10].mean()
    assert {fit.columns.index(name) % 10 for name in fit.distinguishing(own).index} == {0}
    other = run(matrix, adjust=np.arange(9000) % 2, jobs=2)
    np.testing.assert_array_equal(other.probabilities, fit.probabilities)
    fit.save(tmp_path / "fit.nc")
    loaded = fm.load(tmp_path / "fit.nc")
    np.testing.assert_array_equal(loaded.labels, fit.labels)
    assert (loaded.predict(matrix[:50], adjust=np.arange(50) % 2) == fit.labels[:50]).all()
    loaded.report(tmp_path / "report.html")


@pytest.mark.parametrize("kind", ["h5ad", "backed", "zarr", "parquet", "dask"])
def test_data_on_disk_give_the_same_answer(cells, small_blocks, tmp_path, kind):
    matrix, data = cells[0], tmp_path / "cells"
    if kind == "zarr":
        anndata.AnnData(matrix).write_zarr(data)
    elif kind == "parquet":
        data.mkdir()
        frame = pd.DataFrame(matrix.toarray()).rename(columns="g{}".format)
        for number, first in enumerate(range(0, 9000, 3500)):
            frame[first : first + 3500].to_parquet(data / f"part-{number}.parquet", index=False)
    elif kind == "dask":
        data = dask.array.from_array(matrix.toarray(), (700, 500))
    else:
        anndata.AnnData(matrix).write_h5ad(data := data.with_suffix(".h5ad"))
        data = anndata.read_h5ad(data, backed="r") if kind == "backed" else data
    fit = run(data, truth=cells[1])
    assert fit._run.table.values.on_disk
    assert fit.ari > 0.99


@pytest.mark.slow
def test_blocks_go_to_a_cluster_that_loses_a_worker(cells, small_blocks, tmp_path):
    from distributed import Client, LocalCluster

    anndata.AnnData(cells[0]).write_h5ad(path := tmp_path / "cells.h5ad")
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        workers, killed, deadline = client.run(os.getpid), [], time.monotonic() + 30

        def kill_a_busy_worker():
            while not killed and time.monotonic() < deadline:
                for address, tasks in client.processing().items():
                    if not killed and any("block" in str(task) for task in tasks):
                        os.kill(workers[address], signal.SIGKILL)
                        killed.append(address)

        killer = threading.Thread(target=kill_a_busy_worker)
        killer.start()
        with joblib.parallel_config("dask", n_jobs=-1):
            far = run(path)
        killer.join()
    assert killed
    np.testing.assert_allclose(far.probabilities, run(path).probabilities, atol=1e-12)
