"""report.html, in a real browser."""

import re
import uuid

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect
from test_page_tools import DRAWN, FORMULA, MARKUP, cells, downloaded, opened

import factormix as fm
from factormix._results import Workings
from factormix._views._page import _write

pytest_plugins = ["test_page_tools"]

WIDTHS = {"desktop": 1200, "phone": 375}


@pytest.mark.parametrize("width", WIDTHS.values(), ids=WIDTHS)
def test_every_control(browser, hostile, width):
    fit, path = hostile
    with opened(browser, path, width) as page:
        assert fit.n_clusters == 3
        assert cells(page, "#clusters .rows") == ["50", "30", "20"]
        assert page.evaluate(DRAWN, "map")["tags"] == ["0", "1", "2"]

        page.get_by_label("Name of cluster 2").fill(FORMULA)
        expect(page.locator("#own-profiles thead")).to_contain_text(FORMULA)
        assert page.evaluate(DRAWN, "map")["tags"][2].startswith("2 =HYPERL")

        page.get_by_label("Any level").fill("5")
        finer = fit.cut(5)
        expect(page.locator("#elsewhere")).to_contain_text("They differ most in")
        assert cells(page, "#clusters .rows") == list(map(str, finer.sizes))
        assert len(page.evaluate(DRAWN, "pair")["colours"]) == 5
        shown = cells(page, "#other-profiles tbody tr:nth-child(2) td")[1:]
        means = pd.Series(fit.imputed[:, 1]).groupby(finer.labels).mean()
        assert shown == [f"{mean:.0f}" for mean in means]
        expect(page.locator("#estimates")).to_be_hidden()
        assert not page.locator(".population:visible").count()
        table = downloaded(page)
        assert table.cluster.astype(int).tolist() == finer.labels.tolist()
        assert table.id.tolist() == [*MARKUP, f"'{FORMULA}", *fit.ids[5:]]

        page.locator(".ladder button", has_text="2").first.click()
        assert cells(page, "#clusters .rows") == list(map(str, fit.cut(2).sizes))
        page.locator(".bar button").first.click()
        expect(page.locator("#elsewhere")).to_be_hidden()
        assert downloaded(page).name.tolist() == [
            f"'{FORMULA}" if k == 2 else "" for k in fit.labels
        ]

        own_colours = set(page.evaluate(DRAWN, "map")["colours"])
        for label, words in [
            ("kind", MARKUP[1]),
            ("site", MARKUP[0]),
            (MARKUP[0], "missing"),
            ("<i>later", "<i>later"),
            ("doubt", "wrong cluster"),
        ]:
            page.locator("#colour").select_option(label=label)
            expect(page.locator("#legend")).to_contain_text(words)
            assert not own_colours & set(page.evaluate(DRAWN, "map")["colours"])

        page.locator("#across").select_option(label=MARKUP[2])
        page.locator("#up").select_option(label="kind")
        page.wait_for_function(f"() => ({DRAWN})('pair').title === {MARKUP[2]!r}")
        across = sorted(page.evaluate(DRAWN, "pair")["x"])
        np.testing.assert_allclose(across, np.sort(fit.imputed[:, 2]), atol=1e-6)
        page.locator("#up").select_option(label="number of rows")
        page.wait_for_function(f"() => ({DRAWN})('pair').bars > 3")

        page.get_by_label("Find a row").fill("nobody")
        expect(page.locator("#found")).to_contain_text("No row's name")
        page.get_by_label("Find a row").fill("ONERROR")
        expect(page.locator("#found")).to_contain_text(f"{MARKUP[1]} is in cluster {fit.labels[1]}")
        page.locator("#map").scroll_into_view_if_needed()
        page.wait_for_timeout(200)  # A scroll hides the tip.
        page.mouse.move(*page.evaluate(DRAWN, "map")["ring"])
        expect(page.locator("#tip b")).to_have_text(MARKUP[1])
        expect(page.locator("#tip")).to_contain_text("%")

        page.get_by_text("For statisticians").click()
        expect(page.locator("#checks canvas").first).to_be_visible()
        expect(page.locator("#traces canvas").first).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert not page.locator("img, i, body b b").count()


def test_every_level_shows_its_own_rows(browser, quick, tmp_path):
    """Doubtful rows, gaps, rows with no values, and rows that were not sampled."""
    rng = np.random.default_rng(0)
    groups = rng.choice(3, 600)
    frame = pd.DataFrame(rng.normal(size=(600, 2)) + 2 * groups[:, None], columns=["a", "b"])
    places = np.where(rng.random(600) < 0.6, groups, rng.choice(3, 600))
    frame["region"] = np.array(["East", "North", "South"])[places]
    frame = frame.mask(rng.random(frame.shape) < 0.15)
    changes = {"rows": 250, "shrinkage.factors": 0}
    fit = quick(frame, types={"region": "categorical"}, set=changes, sweeps=60)
    fit.report(tmp_path / "report.html")
    with opened(browser, tmp_path / "report.html") as page:
        for count in (2, 3, 8):
            page.get_by_label("Any level").fill(str(count))
            labels = downloaded(page).cluster.astype(int).to_numpy()
            shares = pd.crosstab(frame.region, labels, normalize="columns")
            shares = shares.reindex(columns=range(count))  # A cluster may have no row with one.
            table = "#own-profiles" if count == fit.n_clusters else "#other-profiles"
            shown = cells(page, f"{table} tbody tr:nth-child(4) td")[1:]
            per_cent = pd.to_numeric([cell.rstrip("%") for cell in shown], errors="coerce")
            np.testing.assert_allclose(per_cent, 100 * shares.loc["North"], atol=0.5 + 1e-4)
            assert cells(page, "#clusters .rows") == list(map(str, np.bincount(labels)))
            sizes = [f"{size / 600:.0%}" for size in np.bincount(labels) if size >= 30]
            assert cells(page, "#clusters .share")[: len(sizes)] == sizes
            marks = [
                (k, *found)
                for k, text in enumerate(cells(page, "#clusters .marks"))
                for found in re.findall(r"region: (\w+) (\d+%)", text)
            ]
            assert marks
            assert all(said == f"{shares.loc[answer, k]:.0%}" for k, answer, said in marks)
        page.locator(".bar button").first.click()
        page.get_by_text("Estimates of the population").click()
        shown = cells(page, "#estimates tbody tr:nth-child(4) td")
        estimates = fit.shares("region")["North"]
        assert [cell.split()[0] for cell in shown] == [f"{share:.0%}" for share in estimates]


def test_a_row_may_leave_its_leaf_and_names_stay(browser, hostile, tmp_path, monkeypatch):
    """As one with no values does, since it goes to each level's largest cluster."""
    fit = hostile[0]
    whole = np.flatnonzero(fit.cut(4).sizes == 20)[0]
    row = np.flatnonzero(fit.labels == 2)[0]
    nested = Workings.cut_probabilities

    def with_a_stray(workings, counts):
        for probabilities in nested(workings, counts):
            probabilities[row] = np.eye(probabilities.shape[1])[0]
            yield probabilities

    expected = np.where(np.arange(100) == row, 0, fit.tree.labels(4))
    monkeypatch.setattr(Workings, "cut_probabilities", with_a_stray)
    fit.report(tmp_path / "report.html")
    with opened(browser, tmp_path / "report.html") as page:
        page.get_by_label("Name of cluster 2").fill("small")
        page.get_by_label("Any level").fill("4")
        table = downloaded(page)
        assert table.cluster.astype(int).tolist() == expected.tolist()
        assert cells(page, "#clusters .rows") == list(map(str, np.bincount(expected)))
        assert (table.name == "small").tolist() == (expected == whole).tolist()


def test_a_rare_cluster_is_not_lost_in_rounding_or_under_its_tag(browser, tmp_path):
    rows = np.random.default_rng(0).normal(size=(1500, 3))
    rows[:6] += 12
    fit = fm.fit(rows, "lpa", set={"mixing.components": 2}, sweeps=200, chains=1, progress=False)
    assert list(fit.sizes) == [1494, 6]
    fit.report(tmp_path / "report.html")
    with opened(browser, tmp_path / "report.html") as page:
        assert cells(page, "#clusters .share") == ["99.60%", "0.40%"]
        estimate = cells(page, "#clusters .population")[0]
        share, low, high = map(float, re.findall(r"([\d.]+)%", estimate))
        assert share == pytest.approx(100 * fit.weights[0], abs=0.05)
        assert low < share < high
        assert page.evaluate(DRAWN, "map")["lifts"] == [0, -16]


def test_without_scripts_and_in_print(browser, hostile):
    fit, path = hostile
    with opened(browser, path, scripts=False) as page:
        assert cells(page, "#clusters .rows") == ["50", "30", "20"]
        assert page.locator("svg.still:visible").count() == 2
        assert not page.locator("button:visible, select:visible").count()
        text = page.inner_text("body")
        assert all(words in text for words in [*MARKUP, "<i>later", f"{fit.means[0, 1]:.0f}"])
    with opened(browser, path) as page:
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        page.emulate_media(media="print")
        assert page.locator("canvas.printed:visible").count() == 2
        expect(page.locator("#own-profiles")).to_be_visible()
        expect(page.locator(".bar")).to_be_hidden()


def test_a_notebook_shows_the_same_page(browser, hostile, tmp_path):
    (tmp_path / "notebook.html").write_text(hostile[0]._repr_html_(), encoding="utf-8")
    with opened(browser, tmp_path / "notebook.html") as page:
        frame = page.frame_locator("iframe")
        frame.locator("body[data-ready]").wait_for()
        frame.get_by_label("Any level").fill("2")
        expect(frame.locator("#clusters tr")).to_have_count(2)


def test_a_split_is_shown_as_it_was_made(browser, hostile, tmp_path):
    fit = hostile[0].split(1).split(2)
    fit.report(tmp_path / "report.html")
    with opened(browser, tmp_path / "report.html") as page:
        assert downloaded(page).cluster.astype(int).tolist() == fit.labels.tolist()
        page.get_by_role("button", name="the fit's choice").click()
        assert downloaded(page).cluster.astype(int).tolist() == hostile[0].labels.tolist()


@pytest.mark.parametrize(
    ("columns", "clusters"),
    [(1, 1), (1, 2), (2, 2), pytest.param(2500, 40, marks=pytest.mark.slow)],
)
def test_any_shape_gets_a_small_page(browser, quick, tmp_path, columns, clusters):
    rng = np.random.default_rng(0)
    centres = 5 * rng.normal(size=(clusters, columns)) + 20 * np.arange(clusters)[:, None]
    data = rng.normal(size=(240, columns)) + centres[np.arange(240) % clusters]
    fit = quick(data, set={"mixing.components": clusters, "shrinkage.factors": 1}, sweeps=20)
    fit.report(tmp_path / "report.html")
    assert (tmp_path / "report.html").stat().st_size < 5_000_000
    with opened(browser, tmp_path / "report.html") as page:
        assert page.locator("#map").count() == (columns > 2)
        assert bool(page.evaluate(DRAWN, "pair").get("bars")) == (columns == 1)
        assert page.locator("#sizes").is_visible() == (fit.n_clusters > 1)


@pytest.mark.parametrize("room", [10**6, 0])
def test_rows_that_are_not_drawn(browser, quick, blobs, tmp_path, monkeypatch, room):
    monkeypatch.setattr(_write, "_MOST_DATA_BYTES", room)
    frame = blobs[0].set_axis([uuid.UUID(int=7919**9 * i).hex for i in range(100)])
    fit = quick(frame, set={"rows": 60}, sweeps=60)
    fit.report(tmp_path / "report.html")
    row = np.setdiff1d(range(10, 100), fit._run.prepared.rows)[0]
    with opened(browser, tmp_path / "report.html") as page:
        table = downloaded(page)
        assert table.cluster.astype(int).tolist() == fit.labels.tolist()
        assert table.id[row] == (fit.ids[row] if room else str(row + 1))
        assert ("too large for this page" in page.inner_text("body")) == (not room)
        page.get_by_label("Find a row").fill(table.id[row])
        expect(page.locator("#found")).to_contain_text(f"cluster {fit.labels[row]}. It is not")
