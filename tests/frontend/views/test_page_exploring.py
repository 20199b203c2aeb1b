"""The report's columns, search, histograms, zoom, headings and print."""

import re

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect
from test_page_tools import DRAWN, cells, downloaded, opened

import factormix as fm
from factormix._views._page import _stills, page, write_report
from factormix._views._page._bins import bins_of
from factormix._views._page._columns import Column

pytest_plugins = ["test_page_tools"]

PEOPLE = ["José Núñez", "JOSE", "Søren", *(f"Josephine {i}" for i in range(10))]
LONG_NAME = "Households that buy only when there is an offer, and then in bulk"


@pytest.fixture(scope="module")
def wide(quick, tmp_path_factory):
    """300 columns, of which the last two say nothing of the clusters; and two related ones."""
    rng = np.random.default_rng(0)
    groups = np.arange(120) % 3
    values = rng.normal(size=(120, 298)) + 3 * rng.normal(size=(3, 298))[groups]
    frame = pd.DataFrame(values, columns=[f"gene {j}" for j in range(298, 0, -1)])
    frame["Âge"] = 20 + np.arange(120) // 3
    frame["income"] = rng.normal(50_000, 9000, 120)
    frame["spend"] = rng.normal(300, 90, 120) + 100 * groups
    frame["region"] = rng.choice(["East", "North", "South"], 120)
    frame.index = [*PEOPLE, *(f"row{i}" for i in range(len(PEOPLE), 120))]
    frame.loc["Søren", ["income", "spend"]] = np.nan
    changes = {"mixing.components": 3, "shrinkage.factors": 0}
    fit = quick(frame, set=changes, relate=["spend", "region"], sweeps=20, chains=1)
    path = tmp_path_factory.mktemp("wide") / "report.html"
    write_report(fit, path, False, ["income", "region"])
    return frame, fit, path


@pytest.fixture(scope="module")
def shown(browser, wide):
    """One page for the tests that can share it."""
    with opened(browser, wide[2], has_touch=True) as page:
        yield page


def plot(page, across, up):
    page.locator("#up").select_option(label=up)
    page.locator("#across").select_option(label=across)
    page.wait_for_function(f"() => ({DRAWN})('pair').title === {across!r}")


def tabled(page, name):
    return cells(page, f"td[data-column='{name}']")


def check_tabled(page, frame, labels, measured):
    for name in measured:
        figures = [float(cell.replace(",", "")) for cell in tabled(page, name)]
        np.testing.assert_allclose(figures, frame[name].groupby(labels).mean(), atol=0.501)
    shares = pd.crosstab(labels, frame.region, normalize="index")
    for k, cell in enumerate(tabled(page, "region")):
        said = {answer: int(share) / 100 for answer, share in re.findall(r"(\w+) (\d+)%", cell)}
        given = shares.loc[k][shares.loc[k] > 0]
        assert said == pytest.approx(given.to_dict(), abs=0.00501)


def test_the_first_table_has_the_chosen_columns_at_every_level(browser, shown, wide):
    frame, fit, path = wide
    with opened(browser, path, scripts=False) as still:
        check_tabled(still, frame, fit.labels, ["income"])
    shown.get_by_label("Add a column").select_option(label="spend")
    for count in (5, 2, 3):
        shown.get_by_label("Any level").fill(str(count))
        labels = downloaded(shown).cluster.astype(int).to_numpy()
        check_tabled(shown, frame, labels, ["income", "spend"])
    shown.get_by_label("Remove spend").click()
    assert not tabled(shown, "spend")


def test_a_column_that_the_fit_lacks_is_refused(wide):
    with pytest.raises(fm.FactormixError, match="Did you mean 'income'"):
        page(wide[1], columns=["incme"])


def test_all_columns_are_on_offer_in_order_and_by_search(shown):
    offered = shown.locator("#across optgroup").first.locator("option").all_text_contents()
    assert offered == ["Âge", *(f"gene {j}" for j in range(1, 299)), "income"]
    search = shown.get_by_label("Search for a column to plot across")
    search.fill("nothing")
    expect(shown.get_by_text("This page has no such column")).to_be_visible()
    search.fill("AGE")
    search.press("Enter")
    shown.wait_for_function(f"() => ({DRAWN})('pair').title === 'Âge'")


def test_find_has_every_match_and_claims_only_the_rings_that_are_drawn(shown):
    plot(shown, "income", "gene 1")
    shown.get_by_label("Find a row").fill("jose")
    found = []
    for count in range(1, 13):
        assert shown.inner_text("#match-count") == f"Match {count} of 12"
        found.append(shown.inner_text("#found b"))
        shown.get_by_label("Find a row").press("Enter")
    assert found == ["JOSE", "José Núñez", *PEOPLE[3:]]
    expect(shown.locator("#found")).to_contain_text("ringed in the plots")
    assert shown.evaluate(DRAWN, "pair")["ring"]

    shown.get_by_label("Find a row").fill("soren")
    expect(shown.locator("#found")).to_contain_text("ringed only on the map")
    assert shown.evaluate(DRAWN, "map")["ring"]
    assert not shown.evaluate(DRAWN, "pair")["ring"]
    plot(shown, "gene 2", "gene 1")
    expect(shown.locator("#found")).to_contain_text("ringed in the plots")
    shown.get_by_label("Find a row").fill("")


@pytest.mark.parametrize(("step", "count"), [(1, 7), (1, 42), (1, 100), (500, 42), (0.1, 42)])
def test_rounded_values_fill_their_bins_evenly(step, count):
    values = (step * (3 + np.arange(count))).astype(np.float32).astype(float)
    heights = np.histogram(values, bins_of(values).edges)[0]
    assert heights.sum() == count
    assert len(set(heights[:-1])) == 1
    assert 0 < heights[-1] <= heights[0]


def test_no_histogram_of_whole_numbers_has_false_peaks(shown, wide):
    plot(shown, "Âge", "number of rows")
    shown.wait_for_function(f"() => ({DRAWN})('pair').bars > 0")
    drawn = shown.evaluate(DRAWN, "pair")
    assert pd.Series(drawn["tops"]).groupby(drawn["lefts"]).max().tolist() == [6] * 20
    still = _stills.histogram(Column("", "", wide[0]["Âge"].to_numpy(float)), np.zeros(120, int))
    tops = re.findall(r"V(\d+)H", still["paths"][0][1])
    assert tops == tops[:1] * 20


def test_zoom_needs_no_mouse(shown):
    def view():
        return np.array(shown.evaluate(DRAWN, "map")["view"])

    whole = view()
    shown.locator("#map-zoom").get_by_label("Zoom in").tap()
    assert np.ptp(view()) == pytest.approx(np.ptp(whole) / 1.6)
    before = view()
    shown.locator("#map").press("ArrowRight")
    np.testing.assert_allclose(view(), before + 0.2 * np.ptp(before))
    shown.locator("#map").press("0")
    np.testing.assert_allclose(view(), whole)

    box = shown.locator("#map").bounding_box()
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    device = shown.context.new_cdp_session(shown)
    for kind, reach in [("touchStart", 40), ("touchMove", 80), ("touchMove", 120), ("touchEnd", 0)]:
        fingers = [{"x": x + side * reach, "y": y} for side in (-1, 1) if reach]
        device.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
    assert np.ptp(view()) == pytest.approx(np.ptp(whole) / 3, rel=0.01)


def test_the_headline_follows_the_level(browser, hostile):
    fit, path = hostile
    with opened(browser, path) as page:
        (reported,) = cells(page, ".lead:visible:has-text('Shown')")
        page.get_by_label("Any level").fill("5")
        (line,) = cells(page, ".lead:visible:has-text('Shown')")
        assert line.startswith("Shown: 5 clusters (probability ")
        assert line.endswith(f"this report's answer has {fit.n_clusters})")
        page.locator(".bar button").first.click()
        assert cells(page, ".lead:visible:has-text('Shown')") == [reported]


def test_headings_stay_in_view(shown):
    shown.get_by_label("Any level").fill("12")
    for table, line in [("#sizes", "tr:nth-child(6)"), ("#other-profiles", "tr:nth-child(90)")]:
        scroll = "(own) => own.scrollIntoView({block: 'center'})"
        shown.locator(f"{table} tbody {line}").evaluate(scroll)
        if table == "#sizes":
            shown.evaluate("scrollBy(0, 350)")
        first = shown.locator(f"{table} tbody tr").first.bounding_box()
        heading = shown.locator(f"{table} thead th").nth(1).bounding_box()
        bar = shown.locator(".bar").bounding_box()
        assert first["y"] < heading["y"]
        assert heading["y"] >= bar["y"] + bar["height"] - 1
    shown.get_by_label("Any level").fill("3")


@pytest.mark.slow
def test_print_has_every_line_and_cluster_and_whole_names(browser, wide):
    with opened(browser, wide[2], width=700) as page:
        page.get_by_label("Any level").fill("14")
        page.get_by_label("Name of cluster 13").fill(LONG_NAME)
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        page.emulate_media(media="print")
        is_whole = "(own) => own.scrollHeight <= own.clientHeight + 1"
        assert page.locator("#other-profiles").evaluate(is_whole)
        assert page.evaluate("document.documentElement.scrollWidth") <= 700
        assert page.locator("#other-profiles tbody tr:visible").count() == 2 * 120
        headings = cells(page, "#other-profiles thead th:visible:not(.words)")
        assert headings == ["All rows", *map(str, range(13)), f"13 {LONG_NAME}"]
        assert LONG_NAME in page.inner_text("#clusters")
