"""Columns that are related to the clusters afterwards, and a survey's weights."""

import numpy as np
import pandas as pd
import pytest
import relating

import factormix as fm

pytestmark = pytest.mark.filterwarnings("ignore::factormix.FactormixWarning")
TWO = {"mixing.components": 2}


@pytest.fixture(scope="module")
def doubtful(quick):
    """Two clusters 2.4 standard deviations apart, and an outcome that differs by 2."""
    rng = np.random.default_rng(0)
    labels = (rng.random(2000) < 0.35).astype(int)
    values = rng.normal(size=(2000, 4)) + 1.2 * labels[:, None]
    return quick(values, "lpa", set=TWO), 2 * labels + rng.normal(size=2000), labels


def test_a_difference_is_not_shrunk_by_doubtful_labels(doubtful):
    fit, outcome, labels = doubtful
    table = fit.relate(pd.DataFrame({"y": outcome, "kind": np.array(["u", "v"])[labels]}))
    assert list(table) == ["column", "level", "cluster", "estimate", "low", "high", "of_rows"]
    assert np.diff(pd.Series(outcome).groupby(fit.labels).mean()) < 1.65
    assert np.diff(table.estimate[:2]) == pytest.approx(2, abs=0.2)
    np.testing.assert_allclose(table.estimate[2:], [1, 0, 0, 1], atol=0.05)
    assert (table.high - table.low)[2:].max() < 0.08
    assert table[2:][["low", "high"]].stack().between(0, 1).all()


def test_rows_are_matched_by_name_or_by_index(fitted, blobs, doubtful):
    frame = blobs[0].assign(y=10.0 * blobs[1] + 1, note=[f"text {i}" for i in range(100)])
    with pytest.warns(fm.FactormixWarning) as said:
        table = fitted.relate(frame.sample(90, random_state=0))
    np.testing.assert_allclose(table.estimate, [1, 11, 21], atol=0.05)
    assert "10 of the fit's rows" in str(said[0].message)
    assert "matched by the index" in str(said[1].message)
    assert "Skipped 'note'" in str(said[2].message)
    fit, outcome, _ = doubtful
    shuffled = pd.Series(outcome, name="y").sample(frac=1, random_state=0)
    np.testing.assert_allclose(fit.relate(shuffled).estimate, fit.relate(outcome).estimate)
    with pytest.warns(fm.FactormixWarning, match="matched by their order"):
        fitted.relate(frame[["y"]].reset_index(drop=True))
    for attempt, message in (
        (lambda: fitted.relate(outcome), "cannot be matched"),
        (lambda: fitted.relate(frame[["y"]].rename(index=str.upper)), "cannot be matched"),
        (lambda: fitted.relate(frame, "a"), "was clustered"),
        (lambda: fitted.relate(blobs[0]), "No column is left"),
        (lambda: fitted.relate(frame[:0]), "no rows"),
        (fitted.relate, "Give the columns"),
    ):
        with pytest.raises(fm.FactormixError, match=message):
            attempt()


def test_a_fit_of_shuffled_or_filtered_rows_is_matched_by_its_index(quick, blobs):
    frame = blobs[0].reset_index(drop=True).assign(y=10.0 * blobs[1] + 1)
    for some in (frame.sample(frac=1, random_state=0), frame[5:]):
        fit = quick(some.drop(columns="y"))
        for given in (frame, frame.y, some.y.to_numpy()):
            np.testing.assert_allclose(fit.relate(given).estimate, [1, 11, 21], atol=0.05)


def test_intervals_count_donors_and_not_their_cells(doubtful):
    fit, outcome, _ = doubtful
    rng = np.random.default_rng(1)
    donors = rng.integers(8, size=2000)
    cells = pd.DataFrame(
        {"donor": [f"d{i}" for i in donors], "ill": np.where(donors % 2, "y", "n")}
    )
    with pytest.warns(fm.FactormixWarning, match="count those 8 samples"):
        table = fit.relate(cells)
    assert set(table.column) == {"ill"}
    assert (table.high - table.low).min() > 0.5
    cells = cells[["donor"]].assign(y=outcome + rng.normal(size=8)[donors])
    with pytest.warns(fm.FactormixWarning, match="give samples='donor'"):
        by_rows = fit.relate(cells).query("column == 'y'")
    by_donors = fit.relate(cells, samples="donor")
    assert (by_donors.high - by_donors.low).min() > 3 * (by_rows.high - by_rows.low).max()


def test_a_predictor_is_not_corrected_twice(quick):
    rng = np.random.default_rng(0)
    labels = rng.random(2000) < 0.4
    frame = pd.DataFrame(rng.normal(size=(2000, 4)) + labels[:, None], columns=list("abcd"))
    frame["x"] = 1.5 * labels + rng.normal(size=2000)
    fit = quick(frame, "lpa", set=TWO, predictors="x")
    np.testing.assert_allclose(fit.relate(frame).estimate, [0, 1.5], atol=0.12)
    follower = fit.relate((frame.x - 0.4 * labels + rng.normal(size=2000)).rename("y"))
    assert np.all((follower.low < [0, 1.1]) & (follower.high > [0, 1.1]))
    slope = fit.regress(columns="x").iloc[0]
    assert slope.low < 1.5 < slope.high


def test_estimates_and_limits_keep_to_a_columns_range(default_fit, blobs):
    days = np.where(blobs[1] == 2, 1 + np.arange(100) / 100, 500 + np.arange(100))
    days[np.argmax(blobs[1] == 2)] = 900
    rating = np.where(blobs[1] == 0, 5, 1 + np.arange(100) % 5)
    rating[np.argmax(blobs[1] == 0)] = 1
    table = default_fit.relate({"days": days, "debt": -days, "rating": rating, "z": days - 2})
    table = table.set_index(["column", "cluster"])
    assert (table.low["days", 2], table.high["debt", 2], table.high["rating", 0]) == (0, 0, 5)
    assert table.low["z", 2] < -30


def test_notes_say_what_a_cluster_lacks(default_fit, blobs):
    labels = blobs[1]
    y = np.sin(np.arange(100))
    donors = np.where(labels == 1, "alone", np.where(np.arange(100) % 7, "many", "few"))
    with pytest.warns(fm.FactormixWarning) as said:
        table = default_fit.relate({"y": np.where(labels == 2, np.nan, y)}, samples=donors)
    assert (table.estimate.isna().tolist(), table.low.isna().tolist()) == ([0, 0, 1], [0, 1, 1])
    assert [str(warning.message) for warning in said][-2:] == [
        "Cluster(s) 2 have no row with a value for 'y': no estimate.",
        "Cluster(s) 1 rest on one sample for 'y': no interval.",
    ]


def test_the_commands(cli, csv, blobs, tmp_path):
    frame = pd.read_csv(csv).assign(donor=[f"d{i % 10}" for i in range(100)])
    frame.replace({"x": "=x"}).to_csv("data.csv", index=False)
    words = ["--model", "mfa", "--sweeps", 100, "--relate", "kind", "--samples", "donor", "--quiet"]
    status, out, _ = cli("fit", "data.csv", *words, "--out", "o")
    assert (status, "kind: y" in out) == (0, True)
    written = pd.read_csv("o/related.csv")
    assert written.level[0] == "'=x"
    np.testing.assert_allclose(written.estimate, np.eye(3).ravel(), atol=0.02)
    np.testing.assert_allclose(fm.load("o").relate().low, written.low, atol=1e-9)
    sheet = pd.DataFrame({"donor": [f"d{i}" for i in range(10)], "age": np.arange(10) + 30.5})
    sheet.to_csv("donors.csv", index=False)
    assert cli("relate", "o", "donors.csv", "--out", "ages.csv")[0] == 0
    ages = pd.read_csv("ages.csv")
    assert ages.estimate.between(33, 37).all()
    assert (ages.high - ages.low).min() > 3
    assert cli("relate", "o", "donors.csv", "--out", "ages.csv")[0] == 2


def test_weights_give_the_populations_shares_and_means(quick, tmp_path):
    rng = np.random.default_rng(0)
    labels = np.arange(1500) % 2
    values = rng.normal(size=(1500, 4)) + 1.4 * labels[:, None]
    weights = np.where(labels, 1.0, 4.0)
    fit = quick(values, "lpa", set=TWO, row_weights=weights)
    first = fit.means[:, 0].argmin()
    assert np.average(fit.probabilities[:, first], weights=weights) < 0.76
    assert fit.weights[first] == pytest.approx(0.8, abs=0.025)
    np.testing.assert_allclose(fit.weights @ fit.means, np.average(values, 0, weights), atol=0.02)
    assert any("are weighted" in note for note in fit.notes)
    fit.save(tmp_path / "fit.nc")
    np.testing.assert_array_equal(fm.load(tmp_path / "fit.nc").weights, fit.weights)
    for bad, message in ((weights - 2, "row 2"), (np.where(labels, np.nan, 1), "row 2")):
        with pytest.raises(fm.FactormixError, match=message):
            quick(values, row_weights=bad)


def test_a_cluster_may_weigh_nothing(quick, blobs):
    fit = quick(blobs[0], row_weights=np.float64(blobs[1] < 2))
    np.testing.assert_allclose(fit.weights, [5 / 8, 3 / 8, 0], atol=0.02)
    assert np.isfinite(fit.profiles().estimate).all()


@pytest.mark.slow
@pytest.mark.parametrize("design", relating.DESIGNS)
@pytest.mark.parametrize(("model", "tables"), [("lpa", 120), ("mfa", 120), ("auto", 50)])
def test_intervals_cover(model, tables, design):
    figures = pd.Series(relating.measure(design, model, tables), name=model)
    print(figures.round(3).to_frame().to_string())
    assert figures.pop(f"{design.__name__}: counted") > 0.8 * tables
    for name, truth in (("slope of 1", 1), ("difference of 2", 2)):
        assert name not in figures or figures.pop(name) == pytest.approx(truth, abs=0.2)
    assert figures.min() >= relating.BAR
