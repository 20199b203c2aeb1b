"""Results land on the right rows, no work is lost, and limits are met with a message."""

import gzip
import os
import shutil
import subprocess
import sys
import tracemalloc
from pathlib import Path

import anndata
import numpy as np
import openpyxl
import pandas as pd
import pytest
from sklearn.exceptions import ConvergenceWarning

import factormix as fm
from factormix._fit import claim
from factormix._input import read_data
from factormix.core import _memory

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


def test_another_runs_checkpoint_is_refused(blobs, quick, tmp_path):
    quick(blobs[0], checkpoint=tmp_path / "ours")
    for number, other in enumerate((blobs[0][::-1], blobs[0][:50])):
        quick(other, checkpoint=tmp_path / str(number))
        shutil.copy(tmp_path / f"{number}/chain-0.npz", tmp_path / "ours")
        with pytest.raises(fm.FactormixError, match="not of this run"):
            quick(blobs[0], checkpoint=tmp_path / "ours", resume=True, sweeps=400)


def test_a_folder_in_use_or_with_the_users_files_is_left_alone(blobs, quick, cli, csv, tmp_path):
    with claim(tmp_path / "o/checkpoint"):
        assert cli("fit", csv, *SHORT, "--out", "o")[0] == 2
        assert Path("o/checkpoint").is_dir()
    (tmp_path / "chain-0.npz").write_text("mine")
    with pytest.raises(fm.FactormixError, match=r"chain-0\.npz"):
        quick(blobs[0], checkpoint=tmp_path)
    assert (tmp_path / "chain-0.npz").read_text() == "mine"


@linux
def test_overwriting_keeps_modes_and_links(fitted, tmp_path):
    real, link = tmp_path / "real.nc", tmp_path / "link.nc"
    real.touch(0o600)
    link.symlink_to(real)
    fitted.save(link, overwrite=True)
    assert (link.is_symlink(), real.stat().st_mode & 0o777) == (True, 0o600)
    assert fm.load(real).n_clusters == 3


def test_resume_goes_with_overwrite(cli, csv):
    for more in ([], ["--resume"], ["--resume", "--seed", 3]):
        assert cli("fit", csv, *SHORT, "--out", "o", "--overwrite", *more)[0] == 0
    assert fm.load("o").settings["seed"] == 3


def test_a_kernel_follows_its_callee_and_survives_a_damaged_cache(tmp_path):
    head = "from factormix.core import kernel\n"
    caller = "from inner import g\n@kernel\ndef f():\n    return g()\nprint(f())"
    (tmp_path / "outer.py").write_text(head + caller)

    def answer(value):
        (tmp_path / "inner.py").write_text(f"{head}@kernel\ndef g():\n    return {value}\n")
        env = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return int(python("-Bc", "import outer", cwd=tmp_path, env=env, stdout=-1).stdout)

    assert (answer(1), answer(2)) == (1, 2)
    stored = [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]
    assert stored
    for path in stored:
        path.write_bytes(path.read_bytes()[:100])
    assert answer(2) == 2


@pytest.mark.parametrize(
    "inner",
    [
        "import enum\nclass E(enum.IntEnum):\n    A = VALUE\n"
        "@kernel\ndef g():\n    return E.A + 0\n",
        "from numba.extending import overload\ndef g(): ...\n"
        "@overload(g)\ndef typed():\n    return lambda: VALUE\n",
    ],
    ids=["enum", "overload"],
)
def test_a_kernel_follows_enums_and_overloads(tmp_path, inner):
    head = "from factormix.core import kernel\n"
    caller = "from inner import g\n@kernel\ndef f():\n    return g()\nprint(f())"
    (tmp_path / "outer.py").write_text(head + caller)
    for value in "12":
        (tmp_path / "inner.py").write_text(head + inner.replace("VALUE", value))
        env = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        assert int(python("-Bc", "import outer", cwd=tmp_path, env=env, stdout=-1).stdout) == int(
            value
        )


def test_kernels_run_if_numba_moves_its_private_names(tmp_path):
    code = "import numba; numba.njit(lambda: 0)(); del numba.core.caching.FunctionCache\n"
    code += "from factormix.core import kernel\nprint(kernel(lambda: 7)())"
    assert python("-c", code, cwd=tmp_path, stdout=-1).stdout == b"7\n"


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


@pytest.mark.parametrize(
    ("line", "limit"),
    [("0::/slurm/job", "slurm/memory.max"), ("4:memory:/job", "memory/job/memory.limit_in_bytes")],
)
def test_a_batch_jobs_memory_limit_is_seen(tmp_path, monkeypatch, line, limit):
    (tmp_path / "cgroup").write_text(line)
    (tmp_path / limit).parent.mkdir(parents=True)
    (tmp_path / limit).write_text("1000")
    monkeypatch.setattr(_memory, "_PROCESS_GROUPS", tmp_path / "cgroup")
    monkeypatch.setattr(_memory, "_GROUPS", tmp_path)
    assert _memory.available_memory() == 0


def test_a_groups_other_processes_count_and_its_cached_files_do_not(tmp_path, monkeypatch):
    files = {"cgroup": "0::/", "memory.max": 9 * 10**9, "memory.current": 9 * 10**9}
    for name, text in (files | {"memory.stat": "active_file 300\ninactive_file 200"}).items():
        (tmp_path / name).write_text(str(text))
    monkeypatch.setattr(_memory, "_PROCESS_GROUPS", tmp_path / "cgroup")
    monkeypatch.setattr(_memory, "_GROUPS", tmp_path)
    assert _memory.available_memory() == 500


def test_reading_a_csv_takes_at_most_three_times_its_values(tmp_path):
    values = np.random.default_rng(0).normal(size=(20_000, 100))
    np.savetxt(tmp_path / "big.csv", values, "%.5f", ",")
    tracemalloc.start()
    read_data(tmp_path / "big.csv", {})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * values.nbytes


def test_the_estimator_keeps_every_column_and_warns(blobs):
    frame = blobs[0].assign(same=7.0)
    with pytest.warns(ConvergenceWarning):
        mixture = fm.FactorMixture("mfa", sweeps=20, chains=2).fit(frame)
    assert mixture.means_[:, -1].tolist() == [7] * mixture.n_clusters_
    assert mixture.feature_names_in_.tolist() == frame.columns.tolist()


@linux
def test_a_hostile_environment(blobs, tmp_path):
    """A notebook's backend, an ASCII locale, escape codes in a name, and then a full disk."""
    frame = blobs[0].rename(columns={"a": "\x1b[2J温度"}).assign(kind="k", **{"\x1b[1m温": 1})
    frame.to_csv(tmp_path / "data.csv")
    env = {"MPLBACKEND": "module://absent.backend", "LC_ALL": "C", "PYTHONIOENCODING": "ascii"}
    words = ["-m", "factormix", "fit", "data.csv", *SHORT, "--out", "o"]
    done = python(*words, cwd=tmp_path, env=env, stdout=subprocess.PIPE)
    assert done.returncode == 0, done.stderr
    assert "温" in done.stdout.decode()
    assert b"\x1b" not in done.stdout + done.stderr
    with open("/dev/full", "w") as full:
        done = python("-m", "factormix", "predict", "o", "data.csv", cwd=tmp_path, stdout=full)
    assert (done.returncode, b"Traceback" in done.stderr) == (2, False)
    assert b"No space" in done.stderr


def test_a_host_that_owns_sigint(blobs, quick, tmp_path, monkeypatch):
    """Python reports a handler that was set from C as None, and cannot put it back."""
    monkeypatch.setattr("signal.getsignal", lambda _: None)
    monkeypatch.setattr("signal.signal", lambda *_: pytest.fail("the handler was replaced"))
    assert quick(blobs[0], checkpoint=tmp_path).n_clusters == 3
