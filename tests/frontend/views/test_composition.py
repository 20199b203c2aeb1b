"""The clusters' shares of samples, and their differences between conditions."""

import warnings

import composing
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import factormix as fm
from factormix._views import composition as views

pytestmark = pytest.mark.filterwarnings("ignore::factormix.FactormixWarning")
TWO = {"mixing.components": 2}
# Of each sample's 100 rows, those in cluster 1: four donors before, and the same four after.
COUNTS = np.array([[5, 40, 22, 12], [12, 75, 30, 45]])


@pytest.fixture(scope="module")
def sheet():
    donors = np.repeat(np.tile(list("abcd"), 2), 100)
    times = np.repeat(["early", "late"], 400)
    return pd.DataFrame({"donor": donors, "time": times, "tube": np.char.add(donors, times)})


@pytest.fixture(scope="module")
def sure(quick, sheet):
    labels = np.ravel(np.arange(100) < COUNTS[..., None])
    values = np.random.default_rng(0).normal(size=(800, 2)) + 15 * labels[:, None]
    frame = sheet[["donor", "time"]].assign(x=values[:, 0], y=values[:, 1])
    return quick(frame, "lpa", set=TWO, samples="donor", relate=["time"], chains=1)


def _last(table):
    return table.iloc[-1][["difference", "low", "high"]].astype(float).tolist()


def _notes(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function(*arguments, **options)
    return result, " ".join(str(warning.message) for warning in caught)


def test_a_donor_in_both_levels_is_a_pair(sure, sheet):
    table = views.composition(sure)
    assert list(table) == ["column", "level", "cluster", "share", "difference", "low", "high"]
    np.testing.assert_allclose(table.share[1::2], COUNTS.mean(axis=1) / 100)
    assert (table.difference[:2] == 0).all()
    assert table.low[:2].isna().all()
    paired = stats.ttest_rel(*COUNTS[::-1] / 100).confidence_interval()
    assert _last(table)[1:] == pytest.approx(paired)
    for pairs in ("donor", sheet.donor, list(sheet.donor)):
        named = views.composition(sure, sheet, "time", samples="tube", pairs=pairs)
        pd.testing.assert_frame_equal(named, table)
    handed = views.composition(sure, samples=sheet.tube, pairs="donor")
    pd.testing.assert_frame_equal(handed, table)


def test_unpaired_samples_get_welchs_interval_and_a_hint(sure, sheet):
    table, notes = _notes(views.composition, sure, sheet, "time", samples="tube", level=0.9)
    welch = stats.ttest_ind(*COUNTS[::-1] / 100, equal_var=False).confidence_interval(0.9)
    assert _last(table)[1:] == pytest.approx(welch)
    assert "pairs='donor'" in notes


def test_a_mix_of_pairs_lies_between_the_two(sure, sheet):
    def width(pairs):
        return np.ptp(_last(views.composition(sure, samples=sheet.tube, pairs=pairs))[1:])

    some = sheet.donor.where(sheet.donor != "d")
    assert width(sheet.donor) < width(some) < width(sheet.tube)


def test_a_donors_replicates_count_once(sure, sheet):
    halves = sheet.tube + np.tile(["1", "2"], 400)
    table = views.composition(sure, samples=halves, pairs="donor")
    pd.testing.assert_frame_equal(table, views.composition(sure))


def test_a_sheet_of_donors_with_three_levels(sure):
    donors = pd.DataFrame({"donor": list("dcba"), "dose": ["none", "none", "low", "high"]})
    order = {"dose": ["none", "low", "high"]}
    table, notes = _notes(views.composition, sure, donors, types=order)
    assert list(table.level[::2]) == order["dose"]
    np.testing.assert_allclose(table.share[1::2], np.array([109 / 2, 115, 17]) / 200)
    assert table.low.isna().all()
    assert "low, high have only one 'donor'" in notes


def test_a_cluster_that_no_sample_has_keeps_an_interval(sure, sheet):
    table, notes = _notes(views.composition, sure, samples=sheet.tube.where(sure.labels == 0))
    difference, low, high = _last(table)
    assert difference == pytest.approx(0, abs=1e-6)
    assert -0.03 < low < -0.005 < 0.005 < high < 0.03
    assert f"{COUNTS.sum()} rows have no 'tube'" in notes


def test_each_samples_shares(sure, sheet):
    table = views.composition(sure.rename({0: "T", 1: "B"}), by_sample=True)
    assert list(table) == ["column", "level", "sample", "cluster", "share", "rows", "class"]
    np.testing.assert_array_equal(table.rows[1::2], COUNTS.ravel())
    np.testing.assert_allclose(table.share, table.rows / 100, atol=1e-6)
    alone = views.composition(sure, columns=[])
    assert list(alone) == ["sample", "cluster", "share", "rows"]
    np.testing.assert_array_equal(alone.rows[1::2], COUNTS.sum(axis=0))
    tubes = views.composition(sure, sheet[["tube"]], samples="tube")
    np.testing.assert_array_equal(tubes.rows[1::2], COUNTS.T.ravel())


@pytest.mark.slow
@pytest.mark.parametrize("predictors", [None, ["time"]])
def test_doubtful_labels_do_not_shrink_a_difference(quick, predictors):
    rng = np.random.default_rng(1)
    late = np.arange(3000) >= 1500
    labels = rng.random(3000) < np.where(late, 0.55, 0.1)
    frame = pd.DataFrame(rng.normal(size=(3000, 4)) + 1.2 * labels[:, None], columns=list("abcd"))
    time = pd.Series(np.where(late, "late", "early"), name="time")
    data = frame.assign(time=time) if predictors else frame
    fit = quick(data, "lpa", set=TWO, chains=1, predictors=predictors)
    truth = labels[late].mean() - labels[~late].mean()
    for rows in (300, 3):
        table = views.composition(fit, time, samples=np.arange(3000) // rows)
        assert _last(table)[0] == pytest.approx(truth, abs=0.035)
    if not predictors:
        assert np.diff(pd.Series(fit.probabilities[:, 1]).groupby(late).mean()) < truth - 0.1


def test_samples_are_found_or_else_asked_for(default_fit):
    frame = pd.DataFrame({"arm": np.repeat(["u", "v"], 50)}, default_fit.ids)
    with pytest.raises(fm.FactormixError, match="samples="):
        views.composition(default_fit, frame)
    table, notes = _notes(
        views.composition, default_fit, frame.assign(cage=np.repeat(list("abcd"), 25))
    )
    assert set(table.column) == {"arm"}
    assert "taken to be 'cage'" in notes
    assert views.sections(default_fit) == []


def test_types_order_a_column_that_the_fit_holds(sure):
    usual, turned = (views.composition(sure, types=t) for t in (None, {"time": ["late", "early"]}))
    assert turned.level.unique().tolist() == ["late", "early"]
    np.testing.assert_allclose(
        turned.query("level == 'early'").difference, -usual.query("level == 'late'").difference
    )


def test_refusals(sure, sheet):
    for options, message in [
        ({"frame": sheet.assign(age=np.arange(800)), "columns": "age"}, "holds numbers"),
        ({"frame": sheet.assign(site="x"), "columns": "site"}, "under two levels"),
        ({"columns": "tme"}, "Did you mean 'time'"),
        ({"frame": "time"}, "the fit holds"),
        ({"pairs": "time"}, "varies within one 'donor'"),
        ({"samples": [None] * 800}, "No row has"),
        ({"level": 95}, "between 0 and 1"),
    ]:
        with pytest.raises(fm.FactormixError, match=message):
            views.composition(sure, **options)


def test_a_rare_clusters_change_can_be_read(quick):
    sample = np.repeat(np.arange(6), 500)
    is_rare = np.arange(3000) % 500 < np.array([2, 2, 3, 5, 6, 6])[sample]
    values = np.random.default_rng(0).normal(size=(3000, 3)) + 30 * is_rare[:, None]
    frame = pd.DataFrame(values, columns=list("abc")).assign(tube=sample, arm=sample > 2)
    options = {"samples": "tube", "relate": "arm", "set": {"mixing.components": 2}}
    fit = quick(frame, "lpa", start=is_rare.astype(int), **options)
    assert views.sections(fit)[0].rows[2][1:3] == ["0.47%", "1.13%"]
    (ax,) = views.figure(fit).axes
    low, high = ax.transLimits.transform(ax.transScale.transform([[0, 0.0047], [0, 0.0113]]))[:, 1]
    assert (high - low > 0.03, "square-root" in ax.get_ylabel()) == (True, True)


def test_sections_and_the_figure(sure, sheet):
    differences, samples = views.sections(sure)
    assert (differences.name, samples.name) == ("composition", "composition-samples")
    assert differences.rows[0][:3] == ["time", "early (n=4)", "late (n=4, 4 paired)"]
    assert "(composition)" in sure.summary()["related_notes"][-1]
    ax = Figure().subplots()
    assert views.figure(sure, colours={1: "teal"}, ax=ax) is ax.figure
    points = ax.collections[2]
    np.testing.assert_allclose(points.get_offsets()[:, 1], COUNTS.ravel() / 100, atol=1e-6)
    joined = ax.lines[-1].get_ydata().reshape(4, 3)[:, :2]
    np.testing.assert_allclose(joined, COUNTS.T / 100, atol=1e-6)
    with pytest.raises(fm.FactormixError, match="One Axes"):
        views.figure(sure, sheet, ["time", "donor"], samples="tube", ax=ax)


@pytest.mark.slow
def test_every_kind_of_fit(quick, sure, sheet, tmp_path):
    truth = np.diff(COUNTS.mean(axis=1))[0] / 100
    values = sure.imputed
    beside = {"samples": sheet.donor, "relate": sheet[["time"]]}
    sure.save(tmp_path / "fit.nc")
    maximum = fm.select(
        values, "lpa", grid={"mixing.components": [2]}, jobs=1, progress=False, **beside
    ).maximum
    sampled = quick(values, "lpa", set=TWO | {"rows": 300}, **beside)
    once = {"types": "continuous", "set": {"repeats": "once"}, "sweeps": None, "chains": None}
    repeated = quick(np.round(values), "auto", **once, **beside)
    assert "repeat others" in " ".join(repeated.notes)
    for fit in (fm.load(tmp_path / "fit.nc"), maximum, sampled, repeated, sure.cut(3)):
        late = views.composition(fit).query("level == 'late'")
        is_far = fit.means[:, 0] > 7
        assert late.difference[is_far].sum() == pytest.approx(truth, abs=0.005)
        assert (late.low < late.difference).all()
        assert len(views.sections(fit)[0].figure().axes) == 1
    np.testing.assert_allclose(views.composition(sure.cut(1)).share, 1)

    weights = 1 + (sure.labels == 1)
    weighted = views.composition(quick(values, "lpa", set=TWO, row_weights=weights, **beside))
    np.testing.assert_allclose(weighted.share[1::2], 2 * COUNTS.sum(1) / (400 + COUNTS.sum(1)))

    values[:5] = np.nan
    table, notes = _notes(
        views.composition, quick(values, "lpa", set=TWO, **beside), by_sample=True
    )
    assert table.share[1] == pytest.approx(0, abs=1e-6)
    assert "5 row(s) have no values" in notes

    sure.save(tmp_path / "model.nc", rows=False)
    model = fm.load(tmp_path / "model.nc")
    assert views.sections(model) == []
    with pytest.raises(fm.FactormixError, match="without its rows"):
        views.composition(model)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "tables"), [("lpa", 30), ("auto", 20)])
def test_intervals_cover(model, tables):
    figures = composing.measure(model, tables)
    print(figures.round(3).to_string())
    assert figures.tables.min() > 0.8 * tables
    assert figures.coverage.min() >= composing.COVERAGE
    assert figures["false alarms"].max() <= composing.FALSE_ALARMS
