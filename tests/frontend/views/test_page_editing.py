"""Naming, merging and answering in the report, and keeping that work."""

import json

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect
from test_page_tools import DRAWN, FORMULA, MARKUP, cells, downloaded, fetched, opened

import factormix as fm
from factormix._results import Workings
from factormix._results.rows import _embedding

pytest_plugins = ["test_page_tools"]

SCRIPT, IMAGE = MARKUP[:2]


def name(page, k, words):
    box = page.get_by_label(f"Name of cluster {k}", exact=True)
    box.fill(words)
    box.press("Enter")


def merge(page, first, second):
    page.locator("#merge-first").select_option(value=str(first))
    page.locator("#merge-second").select_option(value=str(second))
    page.get_by_role("button", name="Merge them").click()


def names(page):
    return page.locator("#clusters input").evaluate_all("(boxes) => boxes.map((box) => box.value)")


def reload(page):
    page.reload()
    page.wait_for_selector("body[data-ready]")


def check_shows(page, fit):
    """The table, the map and the download are those of this fit."""
    expect(page.locator("#clusters .rows")).to_have_text([f"{size:,}" for size in fit.sizes])
    own_names = Workings(fit).clustering.own_names
    assert names(page) == own_names
    assert len(page.evaluate(DRAWN, "pair")["colours"]) == fit.n_clusters
    table = downloaded(page)
    assert table.cluster.astype(int).tolist() == fit.labels.tolist()
    as_text = [f"'{own}" if own.startswith("=") else own for own in own_names]
    assert table.name.tolist() == [as_text[k] for k in fit.labels]


def test_work_is_saved_reopened_and_applied(browser, hostile, tmp_path, cli):
    fit, path = hostile
    given = {0: IMAGE, 1: SCRIPT, 2: FORMULA, 3: SCRIPT}
    renamed = fit.cut(4).rename(given)
    asked = fit.ask(20)
    found = next(row for row in fit.ids[::-1] if row not in asked)
    labels = dict(zip(fit.ids, renamed.labels, strict=True))
    answers = {row: renamed.names[labels[row]] for row in asked[:4]} | {found: '"other" & <i>'}
    copy, second = tmp_path / "copy.html", tmp_path / "second.html"

    with opened(browser, path) as page:
        page.get_by_label("Any level").fill("4")
        for k, words in given.items():
            name(page, k, words)
        check_shows(page, renamed)
        page.get_by_text("Teach it your classes").click()
        expect(page.locator(".asked > b")).to_have_text(list(asked))
        for row in asked[:4]:
            page.get_by_label(f"Class of {row}", exact=True).fill(answers[row])
        assert {*page.locator("#classes option").all_text_contents()} == {*given.values()}
        copy.write_bytes(fetched(page, "Save a copy"))

    with opened(browser, copy) as page:
        check_shows(page, renamed)
        page.get_by_label("Find a row").fill(found)
        page.get_by_label("Its class, if you know it").fill(answers[found])
        second.write_bytes(fetched(page, "Save a copy"))

    with opened(browser, second, width=375) as page:
        check_shows(page, renamed)
        for row, answer in answers.items():
            expect(page.get_by_label(f"Class of {row}", exact=True)).to_have_value(answer)
        assert not page.locator("img, i, body b b").count()
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
        (tmp_path / "edits.json").write_bytes(fetched(page, "Download my edits"))

    assert json.loads((tmp_path / "edits.json").read_bytes()) == {
        "format": 1,
        "kind": "factormix edits",
        "fit": Workings(fit).fingerprint,
        "level": 4,
        "names": {str(k): words for k, words in given.items()},
        "answers": answers,
    }
    fit.save(tmp_path / "fit.nc")
    status, _, errors = cli("apply", "fit.nc", "edits.json", "--out", "applied")
    assert status == 0, errors
    applied, taught = fm.load(tmp_path / "applied"), renamed.teach(answers)
    assert applied.labels.tolist() == taught.labels.tolist()
    assert applied.names == taught.names
    with opened(browser, tmp_path / "applied" / "report.html") as page:
        check_shows(page, taught)


def test_a_merge_is_shown_as_one_cluster_and_can_be_undone(browser, hostile):
    fit, path = hostile
    with opened(browser, path) as page:
        name(page, 1, "T")
        page.get_by_label("Name of cluster 2").press_sequentially("T helper")
        page.keyboard.press("Enter")
        assert names(page) == ["", "T", "T helper"]

        merge(page, 1, 2)
        merged = fit.rename({1: "T + T helper", 2: "T + T helper"})  # Both clusters have 50 rows.
        check_shows(page, merged)
        expect(page.locator("#shown")).to_have_text("Shown: 2 clusters (merged by you from 3)")
        means = pd.Series(fit.imputed[:, 1]).groupby(merged.labels).mean()
        shown = cells(page, "#other-profiles tbody tr:nth-child(2) td")[1:]
        assert shown == [f"{mean:.0f}" for mean in means]
        assert not page.locator(".population:visible").count()
        page.get_by_role("button", name="Undo merge").click()
        check_shows(page, fit.rename({1: "T", 2: "T helper"}))

        name(page, 1, "T helper\N{ZERO WIDTH SPACE} ")
        page.get_by_role("button", name="Undo merge").click()
        assert names(page) == ["", "T", "T helper"]


def test_nothing_typed_is_lost_without_a_warning(browser, hostile):
    with opened(browser, hostile[1]) as page:
        page.get_by_label("Name of cluster 0").click()
        name(page, 0, SCRIPT)
        reload(page)
        assert page.warnings == 1
        expect(page.locator("#restored")).to_be_visible()
        assert names(page) == [SCRIPT, "", ""]

        page.get_by_label("Any level").fill("1")
        expect(page.locator("#keeping .left-out")).to_contain_text(f"{SCRIPT}, at this answer's 3")
        edits = json.loads(fetched(page, "Download my edits"))
        assert (edits["level"], edits["names"]) == (1, {"0": ""})
        expect(page.locator("#work-status")).to_contain_text("not saved")

        page.locator("#keeping .left-out button").click()
        edits = json.loads(fetched(page, "Download my edits"))
        assert (edits["level"], edits["names"]) == (None, {"0": SCRIPT, "1": "", "2": ""})
        reload(page)
        assert page.warnings == 1
        page.get_by_role("button", name="Discard it").click()
        assert names(page) == ["", "", ""]
        assert page.evaluate("localStorage.length") == 0


def test_a_merged_fit_has_its_names_everywhere(browser, hostile, tmp_path):
    fit = hostile[0].cut(4).rename({0: SCRIPT, 3: SCRIPT, 1: FORMULA})
    fit.report(tmp_path / "report.html")
    titles = [f"{k} {own}".strip() for k, own in enumerate(Workings(fit).clustering.own_names)]
    with opened(browser, tmp_path / "report.html", scripts=False) as page:
        for where in ("#clusters .name", ".legend.unscripted > span", "#own-profiles thead th"):
            assert [cell.strip() for cell in cells(page, where)][-3:] == titles
        tags = page.locator("#map .tag").all_text_contents()
        assert [tag[:12].strip() for tag in tags] == [title[:12] for title in titles]
        beside = page.locator("h2:has-text('What goes with') ~ .scroll").first.locator("thead th")
        assert [cell.strip() for cell in beside.all_inner_texts()][1:] == titles


@pytest.mark.slow
def test_a_name_that_two_rows_share_takes_no_answer(browser, quick, blobs, tmp_path):
    frame = blobs[0].set_axis(["twin", "twin", *blobs[0].index[2:]])
    quick(frame, sweeps=20).report(tmp_path / "report.html")
    with opened(browser, tmp_path / "report.html") as page:
        page.get_by_label("Find a row").fill("twin")
        expect(page.locator("#match-count")).to_have_text("Match 1 of 2")
        expect(page.locator("#found")).to_contain_text("cannot be given a class")
        expect(page.get_by_label("Its class, if you know it")).to_be_hidden()


@pytest.mark.slow
def test_rows_with_no_values_follow_a_merge_as_in_the_library(browser, quick, tmp_path):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(100, 3)) + 12 * np.repeat(np.eye(3), [40, 32, 28], axis=0)
    values[:2] = np.nan
    fit = quick(values, set={"mixing.components": 3, "shrinkage.factors": 0}, sweeps=60)
    merged = fit.rename({1: "merged 1", 2: "merged 1"})
    assert merged.names[merged.labels[0]] == "merged 1"
    assert fit.labels[0] == 0
    fit.report(tmp_path / "report.html")
    with opened(browser, tmp_path / "report.html") as page:
        merge(page, 1, 2)
        check_shows(page, merged)


@pytest.mark.slow
def test_an_asked_row_is_always_drawn(browser, quick, blobs, tmp_path, monkeypatch):
    monkeypatch.setattr(_embedding, "_MAPPED_ROWS", 30)
    monkeypatch.setattr(_embedding, "_RARE_ROWS", 2)
    fit = quick(blobs[0], set={"mixing.components": 3}, sweeps=60)
    asked = fit.ask(20)
    row = next(row for row in asked if row not in fit.ids[Workings(fit).embedding.anchors])
    fit.report(tmp_path / "report.html")
    with opened(browser, tmp_path / "report.html") as page:
        page.get_by_text("Teach it your classes").click()
        question = page.locator("#questions li").nth(list(asked).index(row))
        expect(question).to_contain_text(f"b: {blobs[0].b[row]:.1f}")
        question.get_by_title("Show it in the plots").click()
        assert page.inner_text("#found b") == row
        assert page.evaluate(DRAWN, "map")["ring"]


@pytest.mark.slow
def test_answers_follow_a_cluster_that_is_renamed_or_merged(browser, hostile):
    fit, path = hostile
    first, second = fit.ask(2)
    with opened(browser, path) as page:
        for k, words in enumerate("abc"):
            name(page, k, words)
        page.get_by_text("Teach it your classes").click()
        page.get_by_label(f"Class of {first}", exact=True).fill("a")
        page.get_by_label(f"Class of {second}", exact=True).fill("b")
        name(page, 0, "z")
        expect(page.get_by_label(f"Class of {first}", exact=True)).to_have_value("z")
        merge(page, 1, 2)
        edits = json.loads(fetched(page, "Download my edits"))
    assert edits["answers"] == {first: "z", second: "b + c"}
