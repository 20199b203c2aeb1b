"""The commands that change a stored fit's clusters."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import factormix as fm
from factormix._results import Workings


@pytest.fixture
def stored(default_fit, tmp_path):
    (tmp_path / "result").mkdir()
    default_fit.save(tmp_path / "result" / "fit.nc")
    return default_fit


def test_names_last_through_the_files_and_predict(cli, stored, csv, blobs):
    assert cli("rename", "result", "0=big one", "1==1+1", "2==1+1")[0] == 0
    expected = np.array(["big one", "'=1+1", "'=1+1"])[blobs[1]].tolist()
    assert pd.read_csv("result/named/clusters.csv")["class"].tolist() == expected
    assert {*pd.read_csv("result/named/profiles.csv")["class"]} == {*expected}
    assert cli("predict", "result/named", csv, "--out", "new.csv")[0] == 0
    assert pd.read_csv("new.csv")["class"].tolist() == expected


def test_the_questions_are_filled_in_and_taught(cli, stored, blobs):
    assert cli("ask", "result", 6, "--out", "questions.csv")[0] == 0
    sheet = pd.read_csv("questions.csv")
    assert sheet.id.tolist() == stored.ask(6).tolist()
    np.testing.assert_allclose(sheet[stored.columns], blobs[0].loc[sheet.id])
    sheet["class"] = np.array(["café", "007", "-x"])[sheet["now in"]]
    sheet.loc[5, "class"] = ""
    sheet.to_csv("questions.csv", sep=";", decimal=",", encoding="cp1252", index=False)
    status, printed, _ = cli("teach", "result", "questions.csv", "--out", "result", "--overwrite")
    assert (status, "Taught the class of 5 rows" in printed) == (0, True)
    assert fm.load("result").names == ["café", "007", "-x"]


def test_the_questions_show_the_genes_that_mark_each_cluster(cli):
    rng = np.random.default_rng(0)
    rates = np.exp(rng.normal(0, 1, 200) + 2 * (rng.random((8, 200)) < 0.15))
    fit = fm.fit(rng.poisson(rates[np.arange(400) % 8]), progress=False)
    fit.save("cells.nc")
    assert cli("ask", "cells.nc", "--out", "questions.csv")[0] == 0
    assert {*fit.markers(3)["column"]} <= {*pd.read_csv("questions.csv").columns}


def test_an_empty_sheet_of_questions_says_why(cli, blobs):
    twice = blobs[0].set_axis([f"id{i // 2}" for i in range(len(blobs[0]))])
    fm.fit(twice, progress=False).save("twice.nc")
    status, printed, errors = cli("ask", "twice.nc", 12)
    assert (status, len(printed.splitlines()), "shares its id" in errors) == (0, 1, True)


def edits(fit, /, **changes):
    fingerprint = Workings(fit).fingerprint
    usual = {"format": 1, "kind": "factormix edits", "fit": fingerprint, "level": None}
    Path("edits.json").write_text(json.dumps(usual | {"names": {}, "answers": {}} | changes))
    return "apply", "result", "edits.json"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fit": "another"}, "another fit"),
        ({"format": 2}, "Upgrade"),
        ({"kind": "notes"}, "holds no edits"),
        ({"names": ["a"]}, "damaged"),
        ({"level": "two"}, "can be cut into"),
        ({"answers": {"nobody": "x"}}, "no row 'nobody'"),
    ],
)
def test_edits_that_do_not_apply_are_refused(cli, stored, changes, message):
    status, _, errors = cli(*edits(stored, **changes))
    assert (status, message in errors) == (2, True)
    assert not Path("result/edited").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["rename", "result", "T"], "CLUSTER=NAME"),
        (["rename", "result", "0=a", "0=b"], "both"),
        (["teach", "result", "absent.csv"], "absent.csv"),
        (["teach", "result", "row1=a", "row2"], "ID=CLASS"),
        (["ask", "result", "0"], "whole number"),
    ],
)
def test_bad_words_get_one_message(cli, stored, words, message):
    status, _, errors = cli(*words)
    assert (status, message in errors) == (2, True)


def test_a_taught_fit_is_handed_over_without_its_rows(cli, stored, csv, blobs):
    answers = [f"{name}={'xyz'[blobs[1][int(name[3:])]]}" for name in stored.ask(6)]
    assert cli("teach", "result", *answers)[0] == 0
    assert cli("save", "result/taught", "--no-rows", "--out", "model.nc")[0] == 0
    assert cli("predict", "model.nc", csv)[1] == cli("predict", "result/taught", csv)[1]
    assert cli("rename", "model.nc", "x=w", "--out", "renamed.nc")[0] == 0
    model = fm.load("renamed.nc")
    assert model.frame("means").index.tolist() == model.names == ["w", "y", "z"]
    assert {*model.profiles()["class"]} == {"w", "y", "z"}
    assert cli("save", "result", "--no-rows", "--out", "result/fit.nc", "--overwrite")[0] == 2


def test_a_later_fit_takes_the_names_of_a_model(cli, stored, blobs, quick):
    frame, labels = blobs
    stored.rename(["x", "y", "z"]).save("model.nc", rows=False)
    later = frame[(labels > 0) | (np.arange(100) % 4 == 0)]
    quick(later, set={"shrinkage.factors": 1}).save("later.nc")
    status, printed, _ = cli("match", "later.nc", "model.nc")
    assert (status, "None is new or gone" in printed) == (0, True)
    matched = fm.load("matched")
    assert matched.names == ["x", "y", "z"]
    assert matched.sizes.argmax() == 1
    np.testing.assert_array_equal(matched.labels, stored.predict(later))
    np.testing.assert_array_equal(matched.tree.labels(3), matched.labels)
    assert matched.rename({"x": "w"}).changes[0] == {"kind": "same", "earlier": ["x"], "now": ["w"]}


def test_a_report_refuses_columns_that_the_fit_lacks(cli, stored):
    status, _, errors = cli("report", "result", "--columns", "a", "incom")
    assert (status, "'incom'" in errors) == (2, True)
