"""The folder of results: no work is lost, and nobody else's files are touched."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import factormix as fm
from factormix._cli import _output
from factormix._fit import claim
from factormix._work import Crew
from factormix.core import _files
from factormix.registry.engine import registry

pytestmark = pytest.mark.filterwarnings("ignore::factormix.FactormixWarning")


SHORT = ["--model", "mfa", "--truth", "kind", "--sweeps", 100, "--chains", 1, "--quiet"]


linux = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's limits and devices")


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


@pytest.mark.parametrize("origin", ["factormix", "factormix-other"])
def test_the_report_is_not_made_by_a_fork_beside_a_plugin(cli, csv, monkeypatch, origin):
    seen, start = [], Crew.start

    def recorded(crew, tasks, work):
        seen.append(work)
        return start(crew, tasks, work)

    monkeypatch.setattr(Crew, "start", recorded)
    monkeypatch.setattr(registry(), "origins", dict.fromkeys(registry().origins, "factormix"))
    registry().origins["mixing", "other"] = origin
    assert cli("fit", csv, *SHORT, "--out", "o")[0] == 0
    assert [work.runs_plugins for work in seen if work.in_background] == [origin != "factormix"]


@linux
@pytest.mark.parametrize("command", ["fit", "select"])
def test_a_reader_who_stops_costs_no_results(csv, tmp_path, command):
    """As under `2>&1 | head`."""
    reader, writer = os.pipe()
    os.close(reader)
    grid = ["--grid", "mixing.components=2,3"] * (command == "select")
    words = [sys.executable, "-um", "factormix", command, csv, *SHORT[:-1], *grid, "--out", "o"]
    done = subprocess.run(list(map(str, words)), cwd=tmp_path, stdout=writer, stderr=writer)
    os.close(writer)
    assert (done.returncode, (tmp_path / "o" / "report.html").exists()) == (0, True)


def test_resume_goes_with_overwrite(cli, csv):
    for more in ([], ["--resume"], ["--resume", "--seed", 3]):
        assert cli("fit", csv, *SHORT, "--out", "o", "--overwrite", *more)[0] == 0
    assert fm.load("o").settings["seed"] == 3


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


@pytest.fixture
def excel(monkeypatch):
    """The paths that are put in this set cannot be moved, replaced or removed, as on Windows."""
    held = set()

    def guarded(call):
        def run(*paths, **options):
            if held & {Path(path).absolute() for path in paths}:
                raise PermissionError(13, "The file is being used by another process")
            return call(*paths, **options)

        return run

    for name in ("rename", "replace", "unlink"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))
    monkeypatch.setattr(_files, "_PAUSES", ())
    return held


def test_an_open_result_is_found_before_any_work(cli, csv, excel, tmp_path):
    assert cli("fit", csv, *SHORT, "--out", "o")[0] == 0
    before = contents("o"), contents("o/checkpoint")
    excel.add(tmp_path / "o/clusters.csv")
    for words in (
        ["fit", "unread.csv", "--out", "o"],
        ["select", "unread.csv", "--model", "lpa", "--out", "o"],
        ["predict", "o", "unread.csv", "--out", "o/clusters.csv"],
        ["relate", "o", "unread.csv", "--out", "o/clusters.csv"],
    ):
        status, _, errors = cli(*words, "--overwrite")
        assert status == 2
        assert "clusters.csv: it is open" in errors and "Close it" in errors
        assert "space" not in errors
    assert (contents("o"), contents("o/checkpoint")) == before


@pytest.mark.parametrize(
    "name", ["profiles.csv", pytest.param("models.csv", marks=pytest.mark.slow)]
)
def test_a_result_opened_during_the_fit_costs_neither_run(cli, csv, excel, monkeypatch, name):
    assert cli("fit", csv, *SHORT, "--out", "o")[0] == 0
    Path("o/models.csv").write_text("of the earlier run")
    before = contents("o")
    again = ["fit", csv, *SHORT, "--out", "o", "--overwrite", "--seed", 3]
    with monkeypatch.context() as patch:
        patch.setattr(
            _output,
            "page_without_figures",
            lambda *_: excel.add(Path("o", name).absolute()) or "page",
        )
        status, _, errors = cli(*again, "--jobs", 1)
    assert status == 2
    assert "Close it" in errors and "new-results" in errors
    assert contents("o") == before
    assert contents("o/new-results").keys() == before.keys() - {"models.csv"}
    assert fm.load("o/new-results").settings["seed"] == 3
    excel.clear()
    assert cli(*again, "--resume")[0] == 0
    assert contents("o").keys() == before.keys() - {"models.csv"}
    assert fm.load("o").settings["seed"] == 3
    assert sorted(path.name for path in Path("o").glob("*/")) == ["checkpoint", "new-results"]


@linux
def test_files_replaced_together_keep_modes_and_links_or_all_come_back(tmp_path, monkeypatch):
    for name in ("new", "real", "plain", "stale"):
        (tmp_path / name).write_text(name)
    (tmp_path / "real").chmod(0o600)
    (tmp_path / "link").symlink_to("real")
    sources = {tmp_path / name: tmp_path / "new" for name in ("link", "plain", "added")}
    before, replace = contents(tmp_path), os.replace

    def failing_last(source, target):
        if target.name == "real":
            raise OSError(28, "No space left on device")
        replace(source, target)

    with monkeypatch.context() as patch, pytest.raises(fm.FactormixError, match="Free some space"):
        patch.setattr(os, "replace", failing_last)
        _files.replace_together(sources, [tmp_path / "stale"])
    assert contents(tmp_path) == before
    _files.replace_together(sources, [tmp_path / "stale"])
    assert contents(tmp_path) == dict.fromkeys(["new", "real", "link", "plain", "added"], b"new")
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "real").stat().st_mode & 0o777 == 0o600
