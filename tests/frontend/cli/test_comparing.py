"""The commands that compare clusters, and the comparisons' place in the results."""

import html
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import factormix as fm
from factormix._input import read_data
from factormix._views import pseudobulk, sections
from factormix._views._row_heatmap import traits

pytestmark = pytest.mark.filterwarnings("ignore::factormix.FactormixWarning")


@pytest.fixture(scope="module")
def study(tmp_path_factory, quick):
    """Two kinds of cell, from six donors under two conditions; and the fit's file."""
    rng = np.random.default_rng(0)
    kinds, donors = (rng.random(180) < 0.4).astype(int), np.arange(180) % 6
    counts = pd.DataFrame(rng.poisson(np.array([[9, 1, 4, 4], [1, 9, 4, 4]])[kinds]))
    frame = counts.add_prefix("gene").assign(
        donor=[f"d{donor}" for donor in donors],
        condition=np.where(donors < 3, "control", "<treated>"),
        size=kinds + rng.normal(size=180),
        days=rng.exponential(100 + 200 * kinds).round() + 1,
        died=(rng.random(180) < 0.7).astype(int),
    )
    roles = {"samples": "donor", "relate": ["condition", "size"], "survival": ("days", "died")}
    changes = {"mixing.components": 2, "shrinkage.factors": 0}
    fit = quick(frame, types="counts", set=changes, sweeps=120, chains=1, **roles)
    path = tmp_path_factory.mktemp("study") / "fit.nc"
    fit.rename(["<b>T</b>", "B"]).save(path)
    return fm.load(path), path


def assert_holds(path, table):
    written = pd.read_csv(path)
    assert list(written) == list(table)
    numbers = table.select_dtypes("number")
    np.testing.assert_allclose(written[list(numbers)], numbers, rtol=1e-8)


def test_each_command_writes_what_its_method_gives(cli, study):
    fit, path = study
    for words, table in (
        (["contrast", "--columns", "size"], fit.contrast(columns="size")),
        (
            ["regress", "--columns", "size", "--reference", "B"],
            fit.regress(None, "size", reference=1),
        ),
        (["markers", "--cluster", "B", "--against", 0, "--top", 2], fit.markers(2, cluster=1)),
        (["composition"], fit.composition()),
        (["survival", "--figure", "curves.svg"], fit.survival().curves),
    ):
        status, _, errors = cli(words[0], path, *words[1:], "--out", "out.csv", "--overwrite")
        assert status == 0, errors
        assert_holds("out.csv", table)
    assert_holds("out-samples.csv", fit.composition(by_sample=True))
    assert_holds("out-ratios.csv", fit.survival().hazard_ratios)
    assert "<svg" in Path("curves.svg").read_text()
    assert cli("pseudobulk", path, "--out", "sums.csv")[0] == 0
    np.testing.assert_array_equal(pd.read_csv("sums.csv", index_col=0), fit.pseudobulk())
    assert len(pd.read_csv("sums-sheet.csv")) == 12


def test_the_results_have_every_comparison_under_the_clusters_names(cli, study):
    fit, path = study
    status, printed, _ = cli("rename", path, "B=B", "--out", "result")
    assert (status, "Hazards against cluster 0 <b>T</b>" in printed) == (0, True)
    assert_holds("result/contrast.csv", fit.contrast(columns="size"))
    assert_holds("result/composition.csv", fit.composition())
    assert_holds("result/hazard_ratios.csv", fit.survival().hazard_ratios)
    assert_holds("result/regress.csv", fit.regress())
    assert "condition=control" in {*fit.regress().predictor}
    counts, sheet = fit.pseudobulk(sheet=True)
    np.testing.assert_array_equal(pd.read_csv("result/pseudobulk.csv", index_col=0), counts)
    assert_holds("result/pseudobulk-sheet.csv", sheet.reset_index())
    page = Path("result/report.html").read_text()
    names = "contrast", "regress", "composition", "pseudobulk", "survival", "markers"
    assert all(f"{name}.csv" in page for name in names)
    assert page.count('<img class="drawn"') == 3
    assert f'width="{round(96 * fit.survival().plot().get_figwidth())}" alt="Survival' in page
    assert (html.escape("<b>T</b>") in page, "<b>T</b>" in page) == (True, False)


def test_the_report_keeps_a_donors_conditions_apart_and_says_what_it_lacks(quick, monkeypatch):
    rng = np.random.default_rng(0)
    kinds, age = np.arange(96) % 2, rng.normal(50, 5, 96)
    counts = pd.DataFrame(rng.poisson(np.array([[9, 1, 4, 4], [1, 9, 4, 4]])[kinds]))
    frame = counts.add_prefix("gene").assign(
        donor=np.repeat(list("abcd"), 24), dose=np.tile(np.repeat(["high", "low"], 12), 4)
    )
    fit = quick(
        frame.assign(years=age, months=12 * age, cell=[f"c{i}" for i in range(96)]),
        types="counts",
        set={"mixing.components": 2, "shrinkage.factors": 0},
        sweeps=120,
        chains=1,
        samples="donor",
        relate=["dose", "years", "months"],
    )
    shown = {section.name: section for section in sections(fit)}
    assert [row[0] for row in shown["pseudobulk-sheet"].rows[1:3]] == ["a_high", "a_low"]
    assert {cell for row in shown["pseudobulk-sheet"].rows[1:] for cell in row[1:]} == {"6"}
    assert (fit.ids[0], shown["pseudobulk-sheet"].notes) == ("c0", [])
    assert "follow from each other" in shown["regress"].notes[0]
    monkeypatch.setattr(pseudobulk, "_MOST_UNASKED", 63)
    (lacking,) = pseudobulk.sections(fit)
    assert (lacking.table, "64 numbers" in lacking.notes[0]) == ({}, True)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["plot", "dot", "--out", "a.png"], "Did you mean 'dots'"),
        (["plot", "dots", "--out", "a.docx"], "must end in"),
        (["plot", "trace", "--cluster", 0, "--out", "a.png"], "no use for --cluster"),
        (["plot", "dots", "--colours", "B=nocolour", "--out", "a.png"], "no colour"),
        (["plot", "survival", "--out", "a.png"], "factormix survival FIT --figure"),
        (["survival", "--out", "taken.csv"], "taken-ratios.csv"),
    ],
)
def test_what_cannot_be_done_is_refused_before_anything_is_written(cli, study, words, message):
    Path("taken-ratios.csv").write_text("mine")
    status, _, errors = cli(words[0], study[1], *words[1:])
    assert (status, message in errors) == (2, True)
    assert [path.name for path in Path().iterdir()] == ["taken-ratios.csv"]


def said(method, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        method(*arguments, **options)
    return [str(warning.message) for warning in caught]


@pytest.fixture
def sheet(study):
    rng = np.random.default_rng(1)
    columns = {
        "age": rng.normal(50, 5, 180),
        "weeks": rng.uniform(1, 90, 180),
        "ended": np.arange(180) % 2,
    }
    return pd.DataFrame(columns)


def test_codes_for_missing_are_noticed_beside_the_clustered_columns(study, sheet):
    fit, _ = study
    sheet.loc[:3, ["age", "weeks"]] = -99, 9999
    advice = "If it is a code, add --missing age=-99 weeks=9999."
    for method in (fit.relate, fit.contrast, fit.regress):
        assert advice in " ".join(said(method, sheet, ["age", "weeks"]))
    names = {"time": "weeks", "event": "ended"}
    assert "9999 in weeks is likely a code" in " ".join(said(fit.survival, sheet, **names))
    frame = sheet.assign(score=np.sin(np.arange(180)))
    roles = {"relate": ["age"], "survival": ("weeks", "ended")}
    assert read_data(frame, roles).doubts[0].endswith(advice)
    assert read_data(frame, roles | {"missing": {"age": -99, "weeks": 9999}}).doubts == []


def test_held_columns_combine_with_a_table(study):
    fit, _ = study
    donors = pd.DataFrame({"donor": [f"d{d}" for d in range(6)], "sex": list("fmfmfm")})
    _, lines = fit.pseudobulk(["donor", "condition"], donors, sheet=True)
    assert lines.loc["d1_control_B", ["condition", "sex"]].tolist() == ["control", "m"]
    pd.testing.assert_frame_equal(fit.composition(donors, "condition"), fit.composition())


def test_held_columns_take_an_order_and_serve_as_tracks(cli, study):
    fit, path = study
    order = {"condition": ["control", "<treated>"]}
    assert fit.composition().level.iloc[0] == "<treated>"
    assert fit.composition(types=order).level.iloc[0] == "control"
    assert fit.relate(types=order).level.iloc[0] == "control"
    assert cli("composition", path, "--types", "condition=categorical")[0] == 0
    assert [track.name for track in traits(fit, ["days", "died"], {})] == ["days", "died"]


def test_a_reference_without_follow_up_gives_no_ratios(study, sheet):
    fit, _ = study
    result = fit.survival(sheet[fit.labels != 0], time="weeks", event="ended")
    text = " ".join(repr(result).split())
    assert "have no follow-up" in text
    assert "reference=" in text
    assert "Hazards against" not in text
    assert result.hazard_ratios.ratio.isna().all()


def test_rows_that_a_table_lacks_are_told_of_once(study, sheet):
    fit, _ = study
    some = sheet.assign(tube=np.resize(["a", "b", "c"], 180), arm=np.resize(["x", "y"], 180))[15:]
    some.loc[20, "weeks"] = np.nan
    followed = said(fit.survival, some, time="weeks", event="ended")
    assert "1 row has no 'weeks' or 'ended', and is left out." in followed
    for notes in (followed, said(fit.pseudobulk, ["tube", "arm"], some), said(fit.relate, some)):
        assert sum(bool(re.search(r"\b1[56] ", note)) for note in notes) == 1
