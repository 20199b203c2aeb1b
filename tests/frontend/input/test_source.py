"""Every way in gives the same rows, within bounded memory."""

import gzip
import os
import subprocess
import sys
import tracemalloc

import anndata
import numpy as np
import openpyxl
import pandas as pd
import pytest

import factormix as fm
from factormix._input import read_data

pytestmark = pytest.mark.filterwarnings("ignore::factormix.FactormixWarning")


SHORT = ["--model", "mfa", "--truth", "kind", "--sweeps", 100, "--chains", 1, "--quiet"]


linux = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's limits and devices")


def python(*words, cwd, env=(), **options):
    command, env = [sys.executable, *map(str, words)], os.environ | dict(env)
    return subprocess.run(command, cwd=cwd, env=env, stderr=subprocess.PIPE, **options)


def test_names_decide_wherever_both_sides_have_them(blobs, quick):
    frame, labels = blobs
    classes = pd.Series(np.array(list("xyz"))[labels], frame.index)[::-1]
    fit = quick(frame, truth=classes, known=classes[:20])
    assert (fit.ari, fit.names) == (1, list("xyz"))
    cells = anndata.AnnData(frame[::-1])
    quick(frame.reset_index(names="who"), id="who").to_anndata(cells)
    assert cells.obs.factormix.astype(int).tolist() == labels[::-1].tolist()


def test_every_way_in_reads_data_alike(blobs, csv, cli, quick):
    coded = blobs[0].mask(np.eye(100, 5, dtype=bool), -99)
    fit = quick(coded, missing=-99.0)
    np.testing.assert_array_equal(fit.predict(coded), fit.labels)
    assert cli("fit", csv, *SHORT, "--out", "o")[0] == 0
    best = fm.select(csv, "o/spec.toml", progress=False).best
    assert (best.ari, best.settings["sweeps"]) == (1, 100)


@linux
@pytest.mark.parametrize("kind", ["gzip", "workbook"])
def test_small_files_cannot_fill_the_memory(kind, tmp_path):
    import resource

    path = tmp_path / ("table.gz" if kind == "gzip" else "table.xlsx")
    if kind == "gzip":
        path.write_bytes(gzip.compress(b"1,2\n" * 2**22) * 256)
    else:
        book = openpyxl.Workbook()
        for row in [["a", "b"], *np.random.default_rng(0).normal(size=(9, 2)).tolist()]:
            book.active.append(row)
        book.create_sheet("spare")["A1"] = book["spare"]["XFD1048576"] = "x"
        book.save(path)
    code = f"from factormix._input import read_data as r; print(r({path.name!r}, {{}}).columns)"
    done = python(
        *("-c", code),
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2_500_000_000,) * 2),
        env={"OPENBLAS_NUM_THREADS": "1"},
    )
    assert b"unpacks to more than" in done.stderr if kind == "gzip" else b"'a', 'b'" in done.stdout


def test_reading_a_csv_takes_at_most_three_times_its_values(tmp_path):
    values = np.random.default_rng(0).normal(size=(20_000, 100))
    np.savetxt(tmp_path / "big.csv", values, "%.5f", ",")
    tracemalloc.start()
    read_data(tmp_path / "big.csv", {})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * values.nbytes
