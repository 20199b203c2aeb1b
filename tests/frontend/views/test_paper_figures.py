"""Figures for a paper: panels on a user's axes, the heat map of rows, and a spectrum's curves."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.text import Text

import factormix as fm
from factormix._views import _curves, _row_heatmap

pytestmark = pytest.mark.filterwarnings("ignore::factormix.FactormixWarning")

ON_ONE_AXES = [
    *("rows", "dots", "heatmap", "means", "profiles", "loadings", "correlation", "scores"),
    *("n_clusters", "n_factors", "similarity", "tree", "uncertainty"),
]
INKS = ["#102030", "#405060", "#708090"]


def written(figure):
    return [text.get_text() for text in figure.findobj(Text)]


def ticks(axis):
    return [label.get_text() for label in axis.get_ticklabels()]


@pytest.fixture(scope="module")
def sheet(blobs):
    traits = {"age": np.arange(100.0), "site": np.array(["north", "south"])[np.arange(100) % 2]}
    return pd.DataFrame(traits, blobs[0].index)


@pytest.fixture(scope="module")
def fit(quick, blobs, sheet):
    frame = blobs[0].join(sheet).assign(kind=np.array(["x", "y", "z"])[blobs[1]])
    frame.iloc[0, 0] = np.nan
    roles = {"relate": "age", "samples": "site", "truth": blobs[1]}
    changes = {"mixing.components": 3, "shrinkage.factors": 1}
    fit = quick(
        frame, types={"kind": "categorical"}, set=changes, start="search", sweeps=120, **roles
    )
    assert (fit.labels == blobs[1]).all()
    return fit


@pytest.fixture(scope="module")
def spectrum(quick):
    """Falling wavenumbers, of which a stretch is left out."""
    rng = np.random.default_rng(0)
    numbers = np.r_[1800:1700:-10, 1200:1100:-10]
    peaks = np.exp(-(((numbers - np.array([[1750], [1150]])) / 40) ** 2))
    values = rng.normal(size=(80, 2)) * [2, 1] @ peaks + 0.05 * rng.normal(size=(80, 20))
    return quick(pd.DataFrame(values, columns=numbers), "fa", set={"shrinkage.factors": 2})


@pytest.mark.slow
@pytest.mark.parametrize("kind", ON_ONE_AXES)
def test_a_panel_stays_on_its_axes(fit, kind):
    figure = Figure()
    left, right = figure.subplots(1, 2)
    assert getattr(fit.plot, kind)(ax=left) is figure
    assert left.has_data()
    assert (figure.axes, figure.legends, right.has_data()) == ([left, right], [], False)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ON_ONE_AXES)
def test_a_panels_key_keeps_clear_of_the_next_panel(fit, kind):
    figure = Figure((10, 4), layout="constrained")
    left, right = (part.subplots() for part in figure.subfigures(1, 2))
    getattr(fit.plot, kind)(ax=left)
    figure.draw_without_rendering()
    assert left.get_tightbbox().x1 <= right.get_tightbbox().x0


def test_columns_are_drawn_as_given(fit, blobs):
    for kind in ("means", "loadings", "correlation"):
        assert ticks(getattr(fit.plot, kind)(columns=["d", "a"]).axes[0].yaxis) == ["d", "a"]
    for kind in ("dots", "profiles"):
        assert ticks(getattr(fit.plot, kind)(columns=["d", "a"]).axes[0].xaxis) == ["d", "a"]
    points = fit.plot.rows(columns=["d", "b"]).axes[0].collections[0].get_offsets()
    np.testing.assert_allclose(np.sort(points, 0), np.sort(blobs[0][["d", "b"]], 0), rtol=1e-6)
    assert fit.plot.rows(columns="b").axes[0].get_xlabel() == "b"
    axes = Figure().subplots()
    fit.plot.shares(columns="kind", ax=axes)
    assert (axes.get_title(), len(axes.containers)) == ("kind", 3)


def test_a_tight_cluster_is_not_hidden_by_its_label():
    rng = np.random.default_rng(0)
    values = np.vstack([rng.normal(0, 1, (150, 2)), rng.normal(8, 0.03, (30, 2))])
    figure = fm.fit(values, progress=False).cut(2).plot.rows()
    figure.draw_without_rendering()
    axes = figure.axes[0]
    label = axes.texts[1].get_bbox_patch().get_window_extent()
    assert label.count_contains(axes.transData.transform(values[150:])) == 0
    assert label.y1 < axes.bbox.y1


def test_clusters_get_the_given_colours(fit):
    assert [line.get_color() for line in fit.plot.profiles(colours=INKS).axes[0].lines] == INKS
    for kind, layer in {"rows": 0, "dots": 1}.items():
        dots = getattr(fit.plot, kind)(colours=INKS).axes[0].collections[layer]
        assert set(map(to_hex, dots.get_facecolors())) == set(INKS)
    track = fit.plot.heatmap(colours=INKS).axes[0].images[1].get_array()[0]
    assert list(map(to_hex, track)) == np.repeat(INKS, fit.sizes).tolist()


def test_tracks_lie_over_their_own_rows(fit, blobs, sheet, tmp_path):
    is_high = blobs[0].e > blobs[0].e.mean()
    sheet.assign(high=is_high.map({True: "yes", False: "no"}))[::-1].to_csv(tmp_path / "sheet.csv")
    figure = fit.plot.heatmap(["e", "a"], tracks=[str(tmp_path / "sheet.csv"), "high", "age"])
    assert ticks(figure.axes[0].yaxis) == ["cluster", "high", "age", "e", "a"]
    cells, tracks = (image.get_array() for image in figure.axes[0].images)
    pairs = set(zip(cells[0] > 0, map(to_hex, tracks[1]), strict=True))
    assert len(pairs) == len({colour for _, colour in pairs}) == 2
    assert {"yes", "no", "0", "99", "no value"} <= set(written(figure))


def test_tracks_may_be_what_the_fit_holds(fit):
    figure = fit.plot.heatmap("e", tracks=["age", "site", "truth"])
    assert ticks(figure.axes[0].yaxis) == ["cluster", "age", "site", "truth", "e"]
    assert "north" in written(figure)


def test_a_heat_map_of_some_rows_says_so_and_loses_no_cluster(fit, monkeypatch):
    monkeypatch.setattr(_row_heatmap, "_MOST_ROWS", 2)
    axes = fit.plot.heatmap().axes[0]
    assert axes.get_xlabel().startswith("3 of 100 rows")
    assert len(set(map(to_hex, axes.images[1].get_array()[0]))) == 3


def test_a_spectrums_loadings_are_curves_on_its_own_axis(spectrum):
    axes = spectrum.plot.loadings().axes[0]
    assert axes.get_xlim() == (1800, 1110)
    across, up = axes.lines[1].get_data()
    assert np.flatnonzero(np.isnan(up)).tolist() == [10]
    np.testing.assert_array_equal(np.delete(across, 10), np.array(spectrum.columns, float))
    np.testing.assert_allclose(np.delete(up, 10), spectrum.loadings(0)[:, 1])
    band = np.concatenate([path.vertices[:, 1] for path in axes.collections[1].get_paths()])
    assert set(band) == set(spectrum.interval("loadings", 0)[..., 1].ravel())
    assert spectrum.plot.profiles().axes[0].get_xlim() == (1800, 1110)
    assert "1 of 2 factors" in spectrum.plot.loadings(factors=1).axes[0].get_title()


def test_either_form_of_loadings_can_be_forced(spectrum, fit):
    assert spectrum.plot.loadings(curves=False).axes[0].images
    assert fit.plot.loadings().axes[0].images
    assert ticks(fit.plot.loadings(curves=True).axes[0].xaxis) == list("abcde")


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["nm1100", "nm1104"], ([1100, 1104], "nm")),
        (["900.5 cm-1", "898 cm-1"], ([900.5, 898], "cm-1")),
        (["nm-400", "nm-410"], ([400, 410], "nm")),
        (["-0.5", "0", "1e1"], ([-0.5, 0, 10], "")),
        (["CD3", "IL4"], None),
        (["1", "3", "2"], None),
    ],
)
def test_numbers_are_read_from_names(names, expected):
    found = _curves._numbers(names)
    assert (found and (found[0].tolist(), found[1])) == expected


@pytest.mark.slow
def test_numbered_questions_are_no_spectrum(quick):
    rng = np.random.default_rng(0)
    items = pd.DataFrame(rng.normal(size=(80, 1)) + rng.normal(size=(80, 10)))
    one = quick(items.add_prefix("q"), "fa", set={"shrinkage.factors": 1}, sweeps=40, chains=1)
    assert one.plot.loadings().axes[0].images


@pytest.mark.parametrize(
    ("kind", "options", "said"),
    [
        ("dots", {"columns": "kind"}, "holds categories"),
        ("dots", {"columns": "a", "top": 2}, "not both"),
        ("dots", {"cmap": "Rads"}, "Did you mean 'Reds'"),
        ("heatmap", {"tracks": "agee"}, "Did you mean 'age'"),
        ("heatmap", {"tracks": [1, 2]}, "give names"),
        ("heatmap", {"colors": INKS}, "'colors' is no argument"),
        ("rows", {"columns": list("abc")}, "one or two columns"),
        ("shares", {"columns": "a"}, "holds no answers"),
        ("loadings", {"colours": INKS}, "takes a cmap"),
        ("loadings", {"curves": True, "colours": "red"}, "a colour for each"),
    ],
)
def test_what_cannot_be_drawn_is_refused(fit, kind, options, said):
    with pytest.raises(fm.FactormixError, match=said):
        getattr(fit.plot, kind)(**options)
