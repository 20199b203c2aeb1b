"""The commands, and long runs that are interrupted."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import commands
import numpy as np
import pandas as pd
import pytest

import factormix as fm

SHORT = [
    "--model",
    "mfa",
    "--truth",
    "kind",
    "--sweeps",
    200,
    "--chains",
    2,
    "--jobs",
    1,
    "--quiet",
]


def test_fit_writes_everything_and_its_spec_repeats_the_run(cli, csv, blobs):
    status, out, _ = cli(
        "fit", csv, *SHORT, "--out", "a", "--seed", 5, "--set", "shrinkage.factors=1"
    )
    assert status == 0
    assert "ARI 1.000" in out
    assert out.rstrip().endswith("report.html")
    table = pd.read_csv("a/clusters.csv")
    assert list(table) == ["id", "cluster", "probability"]
    assert (table.id.tolist(), table.cluster.tolist()) == (
        blobs[0].index.tolist(),
        blobs[1].tolist(),
    )
    assert json.loads(Path("a/summary.json").read_text())["sizes"] == [50, 30, 20]
    assert cli("fit", csv, "--model", "a/spec.toml", "--out", "b")[0] == 0
    assert Path("a/summary.json").read_text() == Path("b/summary.json").read_text()
    assert cli("predict", "a", csv, "--out", "new.csv")[0] == 0
    assert pd.read_csv("new.csv")[["id", "cluster"]].equals(table[["id", "cluster"]])
    assert cli("report", "a/fit.nc")[0] == 0
    assert Path("report.html").read_bytes() == Path("a/report.html").read_bytes()
    for again in (
        ["fit", csv, *SHORT, "--out", "a"],
        ["predict", "a", csv, "--out", "new.csv"],
        ["report", "a"],
    ):
        status, _, error = cli(*again)
        assert status == 2
        assert "overwrite" in error
    assert cli("fit", csv, *SHORT, "--out", "a", "--overwrite")[0] == 0
    assert fm.load("a").settings["seed"] == 0


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["fit", "absent.csv", "--out", "o"], "Cannot read absent.csv"),
        (["fit", "data.csv", "--out", "o"], "'kind' (text"),
        (["fit", "data.csv", "--truth", "knd"], "Did you mean 'kind'"),
        (["fit", "data.csv", "--model", "imfia"], "Unknown preset"),
        (["fit", "data.csv", "--model", "lamb-dl", "--set", "constraint=UUU"], "nearest valid"),
        (["fit", "data.csv", "--model", "data.csv"], "not valid TOML"),
        (["fit", "data.csv", "--set", "mixing"], "KEY=VALUE"),
        (["fit", "data.csv", "--sweeps", "many"], "invalid int"),
        (["fit", "data.csv", *SHORT, "--out", "data.csv/o"], "Cannot write"),
        (["fit", "data.csv", *SHORT, "--resume"], "--out"),
        (["predict", "data.csv", "data.csv"], "not a factormix fit"),
        (["check", "mpg"], "Did you mean 'mgp'"),
    ],
)
def test_bad_input_exits_2_with_one_message(cli, csv, words, message):
    status, out, error = cli(*words)
    assert (status, out, error.count("\n")) == (2, "", 1)
    assert message in error
    assert not Path("o").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_spec_saved_on_windows(cli, encoding):
    text = "# größe\n" + cli("explain", "lamb-cusp", "--toml")[1]
    text = text.replace(" = ", "\N{NO-BREAK SPACE}= ", 1)
    Path("spec.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert cli("explain", "spec.toml")[1] == cli("explain", "lamb-cusp")[1]


def test_parts_and_explain(cli):
    assert all(name in cli("parts")[1] for name in ("cusp", "CUC", "varimax", "lamb-dl"))
    assert "zero_discount" in cli("parts", "pyp")[1]
    sweep = cli("explain", "--model", "imifa")[1]
    assert "mgp.adapt_columns  (not exact, warm-up only)" in sweep
    assert "integrates out scores" in sweep


def test_select(cli, csv):
    status, out, _ = cli("select", csv, *SHORT, "--grid", "mixing.components=0..3", "--out", "o")
    assert status == 0
    assert "Failed: components=0" in out
    assert pd.read_csv("o/models.csv").model[0] == "components=3"
    assert fm.load("o").n_clusters == 3


def test_demo_ends_by_naming_its_report(cli):
    status, out, _ = cli("demo")
    assert status == 0
    assert Path(out.split()[-1]).stat().st_size > 10_000
    assert fm.load("factormix-demo").ari > 0.7


def test_ids_and_names_cannot_become_formulas(cli, blobs):
    ids = ["=1+1", "@SUM(A1)", "+x", "-2+3", "007", "-5", 'a,"b"', *map(str, range(93))]
    frame = blobs[0].rename(columns={"a": "=HYPERLINK()"}).set_axis(ids).assign(kind="k")
    frame.iloc[0, 0] = np.nan
    frame.to_csv("odd.csv", index_label="name")
    assert cli("fit", "odd.csv", *SHORT, "--id", "name", "--out", "o")[0] == 0
    written = pd.read_csv("o/imputed.csv", dtype=str)
    assert written.columns[1] == "'=HYPERLINK()"
    expected = [*(f"'{text}" for text in ids[:4]), *ids[4:]]
    assert written.id.tolist() == pd.read_csv("o/clusters.csv", dtype=str).id.tolist() == expected
    assert fm.load("o").ids.tolist() == ids


def test_help_imports_nothing_heavy():
    code = "import sys, factormix._cli as c; c.parser(); sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def same_draws(first, second):
    np.testing.assert_array_equal(first.draws.labels, second.draws.labels)
    np.testing.assert_array_equal(
        first.draws.trace["log_likelihood"], second.draws.trace["log_likelihood"]
    )
    np.testing.assert_array_equal(first.imputed, second.imputed)
    np.testing.assert_array_equal(first.means, second.means)


def wait_for(condition):
    deadline = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.mark.skipif(os.name != "posix", reason="uses process groups")
@pytest.mark.parametrize(
    ("blow", "jobs"), [("SIGKILL", 1), pytest.param("SIGINT", 2, marks=pytest.mark.slow)]
)
def test_a_killed_run_resumes_to_the_same_draws(cli, blobs, blow, jobs):
    blobs[0].mask(np.eye(100, 5, dtype=bool)).to_csv("gaps.csv")
    words = [
        "fit",
        "gaps.csv",
        "--model",
        "imifa",
        "--sweeps",
        "9000",
        "--burn-in",
        "500",
        "--chains",
        "2",
        "--quiet",
    ]
    command = [
        sys.executable,
        "-m",
        "factormix",
        *words,
        "--out",
        "cut",
        "--resume",
        "--jobs",
        str(jobs),
    ]
    checkpoint = Path("cut/checkpoint/chain-0.npz")
    for delay in (0.0, 0.23):
        before = checkpoint.exists() and checkpoint.stat().st_mtime_ns
        with subprocess.Popen(
            [*command, "--checkpoint-every", "0.02"],
            start_new_session=True,
            stderr=subprocess.PIPE,
            text=True,
        ) as run:
            wait_for(
                lambda before=before: (
                    checkpoint.exists() and checkpoint.stat().st_mtime_ns != before
                )
            )
            time.sleep(delay)
            os.killpg(run.pid, getattr(signal, blow))
            error = run.communicate()[1]
        assert not Path("cut/fit.nc").exists()
        if blow == "SIGINT":
            assert run.returncode == 130
            assert "--resume" in error
    assert (
        cli(*words, "--out", "cut", "--resume", "--jobs", 1)[0]
        == cli(*words, "--out", "whole", "--jobs", 1)[0]
        == 0
    )
    same_draws(fm.load("cut"), fm.load("whole"))


@pytest.mark.parametrize("model", ["fabmix", "lamb-cusp"])
def test_resume_extends_a_run_and_refuses_another(quick, blobs, tmp_path, model):
    data, kept = blobs[0], {"checkpoint": tmp_path / "run", "burn_in": 100, "thin": 1}
    quick(data, model, **kept)
    with pytest.raises(fm.FactormixError, match="resume=True"):
        quick(data, model, **kept)
    for other, options, message in (
        (data + np.eye(100, 5), {"model": model}, "other data"),
        (data, {"model": "mfa"}, "another model"),
        (data, {"model": model, "seed": 1}, "seed 0, not 1"),
    ):
        with pytest.raises(fm.FactormixError, match=message):
            quick(other, resume=True, **options, **kept)
    same_draws(
        quick(data, model, sweeps=700, resume=True, **kept),
        quick(data, model, sweeps=700, burn_in=100, thin=1),
    )


def test_a_full_disk_leaves_the_last_checkpoint_good(quick, blobs, tmp_path, monkeypatch):
    kept = {"checkpoint": tmp_path, "burn_in": 100, "thin": 1, "resume": True}
    quick(blobs[0], **kept)
    before = (tmp_path / "chain-0.npz").read_bytes()

    def fill_up(file, **_):
        file.write(b"half a checkpoint")
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(fm.FactormixError, match="No space left"):
        patch.setattr(np, "savez", fill_up)
        quick(blobs[0], sweeps=500, **kept)
    assert (tmp_path / "chain-0.npz").read_bytes() == before
    assert not list(tmp_path.glob(".*"))
    same_draws(
        quick(blobs[0], **kept | {"sweeps": 500}), quick(blobs[0], sweeps=500, burn_in=100, thin=1)
    )


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_draws_though_a_worker_is_killed(cli, csv):
    from distributed import Client, LocalCluster

    words = ["fit", csv, *SHORT[:4], "--sweeps", 20000, "--chains", 2, "--quiet"]
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        workers, midway = client.run(os.getpid), []

        def kill_a_busy_worker():
            wait_for(Path("far/checkpoint/chain-0.npz").exists)
            busy = None
            while busy is None:
                busy = next((own for own, tasks in client.processing().items() if tasks), None)
            os.kill(workers[busy], signal.SIGKILL)
            midway.append(not Path("far/fit.nc").exists())

        killer = threading.Thread(target=kill_a_busy_worker, daemon=True)
        killer.start()
        far = ["--scheduler", cluster.scheduler_address]
        assert cli(*words, *far, "--out", "far", "--checkpoint-every", 0.1)[0] == 0
        killer.join()
        assert midway == [True]
        grid = ["select", csv, *SHORT[:8], "--grid", "mixing.components=2,3"]
        remote = cli(*grid, *far)[1]
    assert remote == cli(*grid, "--jobs", 1)[1]
    assert cli(*words, "--out", "near", "--jobs", 1)[0] == 0
    same_draws(fm.load("far"), fm.load("near"))


def test_a_plain_fit_is_quick_to_launch_and_the_same_on_any_cores(csv, tmp_path):
    """In a process of its own it may fork, and it needs none of the slow imports."""
    script = (
        "import sys; from factormix._cli import main; main(sys.argv[1:]); "
        "print({'pandas', 'xarray', 'arviz', 'sklearn', 'matplotlib', 'bokeh'} & {*sys.modules})"
    )
    for jobs in "12":
        words = ["fit", csv.name, "--ignore", "kind", "--jobs", jobs, "--out", jobs, "--quiet"]
        done = commands.run(["-c", script, *words], tmp_path)
        assert done.stdout.endswith("set()\n"), done.stdout + done.stderr
    for name in ("report.html", "profiles.csv", "clusters.csv"):
        assert (tmp_path / "1" / name).read_bytes() == (tmp_path / "2" / name).read_bytes()
