"""How the report's tests drive a browser, and the fit that they share."""

import contextlib
import csv
import io
import shutil

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

import factormix as fm

MARKUP = [
    "</script><script>alert(1)</script>",
    "<img src=x onerror=alert(1)>",
    "$$x^{$$",
    "a&amp;b",
]
FORMULA = '=HYPERLINK("x"), <b>'
DRAWN = """(box) => {
    const host = document.getElementById(box);
    const view = [...Bokeh.index].find((own) => own.model.renderers && host.contains(own.el));
    if (!view) return {};
    const [dots, tags, ring, bars] = view.model.renderers.map((own) => own.data_source.data);
    const {left, top} = view.canvas_view.el.getBoundingClientRect();
    const pixel = (data) => data.x.length && [
        left + view.frame.x_scale.compute(data.x[0]), top + view.frame.y_scale.compute(data.y[0])
    ];
    return {
        x: [...dots.x], colours: [...new Set(dots.line_color)], tags: [...tags.text],
        lifts: [...tags.y_offset], lefts: bars?.left, rights: bars?.right, tops: bars?.top,
        view: [view.model.x_range.start, view.model.x_range.end],
        ring: pixel(ring), bars: bars?.top.length, title: view.model.below[0].axis_label?.text,
    };
}"""


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("google-chrome")
    if path is None:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=["--disable-gpu"])


@contextlib.contextmanager
def opened(browser, path, width=1200, scripts=True, **options):
    """Any message, error, dialog or request fails the test. A warning on leaving is counted."""
    viewport = {"width": width, "height": 900}
    page = browser.new_page(viewport=viewport, java_script_enabled=scripts, **options)
    page.set_default_timeout(20_000)
    troubles = []
    page.on("console", lambda message: troubles.append(message.text))
    page.on("pageerror", troubles.append)
    page.warnings = 0

    def on_dialog(dialog):
        if dialog.type == "beforeunload":
            page.warnings += 1
        else:
            troubles.append(dialog.message)
        dialog.accept()

    page.on("dialog", on_dialog)
    page.on("request", lambda asked: asked.url == path.as_uri() or troubles.append(asked.url))
    page.goto(path.as_uri())
    if scripts and "<body>" in path.read_text(encoding="utf-8"):
        page.wait_for_selector("body[data-ready]")
    yield page
    page.close()
    assert not troubles


def fetched(page, button):
    """The bytes of the file that this button downloads."""
    with page.expect_download() as caught:
        page.get_by_role("button", name=button).click()
    return caught.value.path().read_bytes()


def downloaded(page):
    raw = fetched(page, "Download labels")
    text = raw.decode("utf-8-sig")
    assert raw.startswith(b"id,") == text.isascii()
    return pd.DataFrame(csv.DictReader(io.StringIO(text)))


def cells(page, selector):
    return page.locator(selector).all_inner_texts()


@pytest.fixture(scope="session")
def hostile(blobs, tmp_path_factory):
    """Markup in ids, in names and in levels; a gap, a covariate and an outcome."""
    rng = np.random.default_rng(0)
    frame = blobs[0].set_axis([*MARKUP, "日本語"], axis=1)
    frame = frame.set_axis([*MARKUP, FORMULA, *frame.index[5:]])
    frame.iloc[7, 0] = np.nan
    frame["kind"] = np.array(MARKUP)[np.where(rng.random(100) < 0.9, blobs[1], 3)]
    frame["site"] = rng.choice(MARKUP[:2], 100)
    frame["<i>later"] = blobs[1] + rng.normal(size=100)
    roles = {"adjust": "site", "relate": "<i>later", "truth": np.array(MARKUP)[blobs[1]]}
    fit = fm.fit(
        frame, types={"kind": "categorical"}, sweeps=100, chains=2, progress=False, **roles
    )
    path = tmp_path_factory.mktemp("page") / "report.html"
    fit.report(path)
    return fit, path


def test_the_watch_on_the_page_can_fail(browser, tmp_path):
    (tmp_path / "noisy.html").write_text("<script>console.error('x')</script>")
    with pytest.raises(AssertionError), opened(browser, tmp_path / "noisy.html"):
        pass
