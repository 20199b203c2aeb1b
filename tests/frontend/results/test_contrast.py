"""Differences between the clusters, and what predicts them in three steps."""

import contrasting
import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression

import factormix as fm
from factormix._views import (
    contrast_sections,
    regress_sections,
    sections,
)

pytestmark = pytest.mark.filterwarnings(
    "error::RuntimeWarning", "ignore::factormix.FactormixWarning"
)


@pytest.fixture(scope="module")
def doubtful(quick):
    """Two clusters 2.4 standard deviations apart. At equal x they differ by 1 in y."""
    rng = np.random.default_rng(0)
    labels = (rng.random(2500) < 0.35).astype(int)
    frame = pd.DataFrame(rng.normal(size=(2500, 4)) + 1.2 * labels[:, None]).add_prefix("v")
    frame["x"] = labels + rng.normal(size=2500)
    frame["y"] = labels + 2 * frame.x + rng.normal(size=2500)
    fit = quick(frame, "lpa", set={"mixing.components": 2}, relate=["x", "y"], chains=1)
    return fit, frame, labels


@pytest.fixture(scope="module")
def sheet(blobs):
    rng = np.random.default_rng(1)
    x = 0.7 * blobs[1] + rng.normal(size=100)
    kind = rng.choice(list("uvw"), 100)
    return pd.DataFrame(
        {"x": x, "y": x + blobs[1] + rng.normal(size=100), "kind": kind}, blobs[0].index
    )


def test_a_difference_is_that_of_the_related_estimates(default_fit, sheet):
    table = default_fit.contrast(sheet)
    assert " ".join(table) == "column level cluster other difference low high p p_overall"
    assert table[["cluster", "other"]][:3].to_numpy().tolist() == [[1, 0], [2, 0], [2, 1]]
    estimates = (
        default_fit.relate(sheet).set_index(["column", "level", "cluster"]).estimate.to_dict()
    )
    for line in table.itertuples():
        ours, theirs = (estimates[line.column, line.level, k] for k in (line.cluster, line.other))
        assert line.difference == pytest.approx(ours - theirs)
    assert ((table.p < 0.05) == (table.low * table.high > 0)).all()
    overall = table.groupby("column").p_overall
    assert (overall.nunique() == 1).all()
    assert overall.first()["y"] < 0.001 < 0.05 < overall.first()["kind"]


def test_certain_labels_give_the_usual_regressions(default_fit, sheet, blobs):
    design = np.column_stack([np.eye(3)[blobs[1]], sheet.x])
    means = np.linalg.lstsq(design, sheet.y)[0]
    adjusted = default_fit.contrast(sheet, "y", adjust="x")
    np.testing.assert_allclose(adjusted.difference[:2], means[1:3] - means[0], atol=0.01)
    slopes = LogisticRegression(C=1e9, tol=1e-8).fit(sheet[["x"]], blobs[1]).coef_[:, 0]
    table = default_fit.regress(sheet, "x", reference=1)
    assert " ".join(table) == "predictor cluster estimate low high odds_ratio"
    np.testing.assert_allclose(table.estimate, slopes[[0, 2]] - slopes[1], atol=0.01)
    np.testing.assert_allclose(table.odds_ratio, np.exp(table.estimate))


def test_a_covariate_may_predict_the_clusters(doubtful):
    fit, frame, _ = doubtful
    held = fit.contrast(adjust="x")
    assert held.low.item() < 1 < held.high.item() < 1.4
    pd.testing.assert_frame_equal(fit.contrast(frame, adjust="x"), held)
    pd.testing.assert_frame_equal(fit.contrast(frame[["y"]], adjust="x"), held)


def test_log_odds_are_not_shrunk_by_doubtful_labels(doubtful):
    fit, frame, _ = doubtful
    slope = fit.regress(columns="x").iloc[0]
    by_labels = LogisticRegression().fit(frame[["x"]], fit.labels).coef_.item()
    assert by_labels < slope.low < 1 < slope.high


def test_what_donors_share_cancels_from_a_difference(doubtful):
    fit, _, labels = doubtful
    rng = np.random.default_rng(2)
    donors = rng.integers(8, size=2500)
    cells = {"donor": donors, "y": labels + np.linspace(-3, 3, 8)[donors] + rng.normal(size=2500)}
    related = fit.relate(cells, samples="donor")
    assert related.high[0] > related.low[1]
    for adjust in (None, "donor"):
        types = {"donor": "categorical"}
        line = fit.contrast(cells, samples="donor", adjust=adjust, types=types).iloc[0]
        assert 0.5 < line.low < 1 < line.high


def test_a_few_donors_diagnoses_settle_nothing(default_fit, blobs):
    donors = 2 * blobs[1] + np.arange(100) % 2
    cells = {"donor": donors, "ill": np.where(blobs[1] == 1, "yes", "no")}
    table = default_fit.contrast(cells, samples="donor")
    assert table.p.min() > 0.05
    assert table[["low", "high"]].abs().max(axis=None) == 1


def test_what_cannot_be_estimated_is_said(default_fit, sheet, blobs):
    with pytest.warns(fm.FactormixWarning, match="alone all but tell cluster 2 from 0, 2 from 1,"):
        table = default_fit.contrast(sheet.assign(third=blobs[1] == 2), "y", adjust="third")
    assert table.difference.isna().tolist() == [False, True, True]
    with pytest.warns(fm.FactormixWarning, match="hardly bound the log odds of third"):
        default_fit.regress(sheet.assign(third=blobs[1] == 2), "third")
    with pytest.warns(fm.FactormixWarning, match="lone rest.s. on one row"):
        assert default_fit.regress({"lone": np.eye(100)[0]}).low.isna().all()
    assert (default_fit.contrast({"same": np.full(100, 0.3)}).p == 1).all()
    for attempt, message in (
        (lambda: default_fit.cut(1).contrast(sheet), "one cluster"),
        (lambda: default_fit.cut(1).regress(sheet), "one cluster"),
        (lambda: default_fit.contrast(sheet, "x", adjust="x"), "for itself"),
        (lambda: default_fit.contrast(sheet, adjust="age"), "age"),
        (lambda: default_fit.contrast(sheet, adjust=sheet.x), "takes columns' names"),
        (lambda: default_fit.relate(sheet, adjust="x"), "use contrast"),
        (lambda: default_fit.regress(sheet.assign(twice=2 * sheet.x)), "x, twice are constant or"),
        (lambda: default_fit.regress(sheet, reference="T"), "Unknown cluster"),
    ):
        with pytest.raises(fm.FactormixError, match=message):
            attempt()


def test_sections_show_names_and_the_largest_differences(default_fit, doubtful, sheet):
    named = default_fit.rename({0: "T", 1: "B", 2: "NK"})
    (section,) = contrast_sections(named, sheet, {"adjust": "x"})
    assert (section.name, "at equal x" in section.title) == ("contrast", True)
    assert section.rows[1][:2] == ["y", "1 B less 0 T"]
    assert (len(section.rows), len(section.table["p"])) == (1 + 3 + 6, 3 + 9)
    assert "not corrected for their number" in section.notes[-1]
    (section,) = regress_sections(named, sheet, {}, "B")
    assert section.rows[0] == ["", "cluster 0 T", "cluster 2 NK"]
    assert [row[0] for row in section.rows[1:]] == ["x", "y", "kind=v", "kind=w"]
    assert sections(named) == sections(doubtful[0].cut(1)) == []
    differences, log_odds = sections(doubtful[0])[-2:]
    assert (
        differences.table["column"].tolist() == log_odds.table["predictor"].tolist() == ["x", "y"]
    )


@pytest.mark.slow
@pytest.mark.parametrize("case", contrasting.CASES, ids=str)
def test_intervals_cover(case):
    figures = contrasting.measure(*case, tables=40)
    print(figures.round(3).to_string())
    assert figures["counted"] > 0.8 * 40
    assert figures.filter(like="covers").min() >= contrasting.COVERAGE
    assert figures.filter(like="alarms").max() <= contrasting.FALSE_ALARMS
    np.testing.assert_allclose(figures.filter(like="1.1:"), 1.1, atol=0.15)
    assert figures["1: log odds"] == pytest.approx(1, abs=0.15)


def test_regress_leaves_out_a_row_that_lacks_any_predictor(default_fit, sheet):
    gappy = sheet[["x", "y"]].assign(x=sheet.x.mask(np.arange(100) % 3 == 0))
    with pytest.warns(fm.FactormixWarning) as caught:
        table = default_fit.regress(gappy)
    assert any("34 row(s) lack a predictor" in str(one.message) for one in caught)
    whole = default_fit.regress(gappy.assign(y=gappy.y.mask(gappy.x.isna())))
    np.testing.assert_allclose(table.estimate, whole.estimate, rtol=0.02)


def test_a_maximum_with_blank_rows_is_compared_after_any_edit():
    rng = np.random.default_rng(0)
    kinds = np.arange(150) % 2
    values = rng.normal(size=(150, 3)) + 2.5 * kinds[:, None]
    values[:10] = np.nan
    run = {"sweeps": 200, "chains": 1, "jobs": 1, "progress": False}
    fit = fm.select(values, "lpa", grid={"mixing.components": [2]}, **run).maximum
    outcome = {"y": kinds + rng.normal(size=150)}
    for edited in (fit.cut(3), fit.split(0), fit.teach({"21": "a", "23": "b"})):
        table = edited.contrast(outcome)
        assert (edited.n_clusters, len(table)) == (3, 3)
        assert np.isfinite(table[["difference", "low", "high"]]).all(axis=None)
        assert edited.summary()["n_clusters"] == 3
