"""Predictors of the clusters, and other priors on labels that differ from row to row."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import factormix as fm
from factormix._select._maxima import Family
from factormix.core.random import polya_gamma
from factormix.testing import Case, CheckError, check_joint, check_new_odds, check_part, tiny_spec

pytestmark = pytest.mark.filterwarnings("ignore::factormix.FactormixWarning")
TWO = {"mixing.components": 2}
SHORT = {"sweeps": 1000, "chains": 1, "jobs": 1, "progress": False}


@pytest.fixture(scope="module")
def predicted():
    """Two clusters 2.4 standard deviations apart, whose log odds rise by 1 with x."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=2000)
    labels = rng.random(2000) < expit(x - 0.5)
    values = rng.normal(size=(2000, 4)) + 1.2 * labels[:, None]
    site = rng.choice(["north", "south", "west"], 2000)
    return pd.DataFrame(values, columns=list("abcd")).assign(x=x, site=site), labels


@pytest.fixture(scope="module")
def fit(predicted):
    return fm.fit(predicted[0], "lpa", set=TWO, predictors=["x", "site"], **SHORT)


@pytest.mark.parametrize("tilt", [0.0, 1.0, -3.5, 10.0, 60.0])
def test_polya_gamma_draws_have_their_laplace_transform(tilt):
    rng = np.random.default_rng(0)
    draws = np.array([polya_gamma(rng, tilt) for _ in range(10_000)])
    for rate in (1, 10, 60):
        values = np.exp(-rate * draws)
        exact = np.cosh(tilt / 2) / np.cosh(np.sqrt(tilt**2 / 4 + rate / 2))
        assert values.mean() == pytest.approx(exact, abs=4 * values.std() / 100)


def test_known_classes_tails_and_gaps_keep_the_joint_distribution():
    placement = fm.Part("mfa", tails="student")
    spec = tiny_spec(placement, constraint="CUU", membership="logistic", means="sparse")
    check_joint(Case(spec, known=True, missing=2), chains=100)


def test_a_slope_is_recovered_where_labels_are_doubtful(fit):
    assert fit.predictors == ["x", "site=south", "site=west"]
    assert fit.log_odds.shape == (3, 2)
    assert not fit.log_odds[:, 0].any()
    assert fit.log_odds[0, 1] == pytest.approx(1, abs=0.2)
    low, high = fit.interval("log_odds", 1)
    assert np.all((low < [1, 0, 0]) & (high > [1, 0, 0]))
    assert "site=west" in repr(fit.summary())


def test_new_rows_are_judged_by_their_predictors_too(fit, predicted, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = fm.load(tmp_path / "fit.nc")
    np.testing.assert_array_equal(loaded.log_odds, fit.log_odds)
    assert np.abs(loaded.predict_proba(predicted[0]) - fit.probabilities).mean() < 0.02
    blank = pd.DataFrame(np.nan, range(3), list("abcd")).assign(x=[-2, np.nan, 2], site="north")
    np.testing.assert_allclose(
        loaded.predict_proba(blank)[:, 1], expit(np.array([-2, 0, 2]) - 0.5), atol=0.07
    )
    for rows, message in ((blank.drop(columns="x"), "lack"), (blank.assign(site="east"), "east")):
        with pytest.raises(fm.FactormixError, match=message):
            loaded.predict(rows)


def test_the_first_level_can_be_chosen_and_copies_are_named(quick, predicted):
    frame = predicted[0][:200].assign(twice=2 * predicted[0].x)
    types = {"site": ["west", "north", "south"]}
    fit = quick(frame, "lpa", predictors=["site", "x", "twice"], types=types, sweeps=20)
    assert fit.predictors == ["site=north", "site=south", "x", "twice"]
    assert any("compared with 'west'" in note for note in fit.notes)
    assert any("x, twice are constant or follow" in warning for warning in fit.warnings)


def test_a_cut_through_a_cluster_has_no_log_odds(fit):
    with pytest.warns(fm.FactormixWarning, match="no log odds"):
        assert np.isnan(fit.split(1).log_odds[:, 1:]).all()


def test_the_default_takes_predictors_with_gaps_and_keeps_its_doubt(blobs):
    frame, labels = blobs
    age = 40 + 10 * (labels == 1) + np.random.default_rng(0).normal(0, 8, 100)
    age[:3] = np.nan
    frame = frame.assign(age=age, liked=np.where(frame.a > 4, "yes", "no"))
    fit = fm.fit(frame, predictors="age", truth=labels, types={"liked": "categorical"}, **SHORT)
    assert (fit.ari, fit.spec.membership.name) == (1, "logistic")
    assert fit.interval("log_odds")[0, 0, 1] > 0
    assert fit.summary()["counted"] == "splits"
    assert any("3 gaps count as the average" in note for note in fit.notes)


def test_a_subset_of_the_rows_keeps_the_slope(predicted):
    frame = predicted[0].drop(columns="site")
    fit = fm.fit(frame, "lpa", set=TWO | {"rows": 1000}, predictors="x", **SHORT)
    low, high = fit.interval("log_odds", 1)
    assert low < 1 < high
    assert np.mean(fit.labels == predicted[1]) > 0.89


def test_a_covariate_may_have_gaps(quick, blobs):
    dose = np.random.default_rng(0).normal(size=100)
    frame = blobs[0].assign(d=blobs[0].d + dose, dose=dose, batch=["u", "v"] * 50)
    frame.loc[frame.index[:4], ["dose", "batch"]] = np.nan
    fit = quick(frame, adjust=["dose", "batch"], truth=blobs[1])
    assert fit.ari == 1
    assert fit.effects[0, 3] == pytest.approx(1, abs=0.35)
    np.testing.assert_array_equal(fit.predict(frame), fit.labels)
    frame.loc[frame.index[:30], "dose"] = np.nan
    assert "can bias" in quick(frame, adjust=["dose", "batch"], sweeps=20).warnings[0]


@pytest.mark.parametrize(
    ("model", "changes", "reason"),
    [
        ("lamb-dl", {}, "takes neither predictors"),
        ("imifa", {}, "fixed number of clusters"),
        ("mfa", {"moves": "split-merge"}, "Leave the move out"),
    ],
)
def test_what_cannot_take_predictors_says_why(quick, blobs, model, changes, reason):
    with pytest.raises(fm.FactormixError, match=reason):
        quick(blobs[0], model, set=changes, predictors="a")


def test_the_command_writes_log_odds_and_its_spec_repeats_them(cli, predicted, tmp_path):
    predicted[0][:300].to_csv("data.csv", index=False)
    run = ["--sweeps", 100, "--chains", 1, "--quiet"]
    words = ["--model", "lpa", "--set", "mixing.components=2", "--predictors", "x", "site"]
    assert cli("fit", "data.csv", *words, *run, "--out", "one")[0] == 0
    assert cli("fit", "data.csv", "--model", "one/spec.toml", "--out", "two")[0] == 0
    first, second = (pd.read_csv(f"{name}/log_odds.csv") for name in ("one", "two"))
    assert list(first) == ["predictor", "cluster", "estimate", "low", "high"]
    pd.testing.assert_frame_equal(first, second)
    assert "site=south" in (tmp_path / "one/report.html").read_text()


@pytest.mark.parametrize(
    ("name", "items", "predictor", "classes", "published"),
    [
        ("cheating", 4, "GPA", 2, -429.638),
        pytest.param("election", 12, "PARTY", 3, -16222.32, marks=pytest.mark.slow),
    ],
)
def test_the_textbooks_regressions(public_data, name, items, predictor, classes, published):
    """The maximum is that of Linzer and Lewis (2011), so its slopes are theirs."""
    frame = pd.read_csv(public_data / f"textbook/{name}.csv.gz")
    frame = frame[[*frame.columns[:items], predictor]].dropna()
    found = fm.select(frame, "lca", {"mixing.components": classes}, predictors=predictor, **SHORT)
    assert found.table.log_likelihood[0] == pytest.approx(published, abs=0.05)
    maximum = Family.of(found.best._run.table, found.best.spec, 0).at(classes).maximum
    order = (found.best.probabilities.T @ maximum.probabilities).argmax(axis=1)
    slopes = np.polyfit(frame[predictor], np.log(maximum.priors[:, order]), 1)[0]
    assert name != "election" or np.abs(np.diff(np.sort(slopes)) - 0.79).min() < 0.005
    low, high = found.best.interval("log_odds")[:, 0, 1:]
    assert np.all((low < slopes[1:] - slopes[0]) & (slopes[1:] - slopes[0] < high))


def test_the_potts_example_beats_a_plain_mixture_on_a_tissue(example, quick, monkeypatch, tmp_path):
    example("potts")
    x, y = np.divmod(np.arange(900), 30)
    layers = np.digitize(np.hypot(x, y), [15, 27])
    values = (
        np.random.default_rng(0).normal(size=(900, 6)) + 1.2 * np.repeat(np.eye(3), 2, 1)[layers]
    )
    plain = quick(values, truth=layers, chains=1)
    spatial = quick(
        values, set={"membership": "potts"}, predictors={"x": x, "y": y}, truth=layers, chains=1
    )
    assert spatial.ari > max(0.85, plain.ari + 0.25)
    places = {"predictors": {"x": x + 0.3, "y": y + 0.3}}
    fresh = (
        np.random.default_rng(1).normal(size=(900, 6)) + 1.2 * np.repeat(np.eye(3), 2, 1)[layers]
    )
    spatial.save(tmp_path / "fit.nc")
    informed = fm.load(tmp_path / "fit.nc").predict(fresh, **places)
    scores = spatial.score_samples(fresh, **places)
    informed_share = np.mean(informed == spatial.labels)
    spatial.save(tmp_path / "model.nc", rows=False)
    monkeypatch.delattr(fm.parts()["membership"]["potts"], "new_odds")
    for name in ("fit.nc", "model.nc"):
        with pytest.warns(fm.FactormixWarning, match="'potts' gives new rows no prior"):
            assert (
                np.mean(fm.load(tmp_path / name).predict(fresh, **places) == spatial.labels)
                < informed_share - 0.1
            )
    with pytest.warns(fm.FactormixWarning, match="no prior"):
        assert fm.load(tmp_path / "fit.nc").score_samples(fresh, **places).mean() < scores.mean()


def test_neighbours_of_one_colour_are_caught(example, monkeypatch):
    monkeypatch.setattr(example("potts"), "colours", lambda _, problem: np.zeros(problem.n_rows))
    with pytest.raises(CheckError, match="different colours"):
        check_part("potts", examples=1)


def test_the_kit_holds_new_rows_odds_to_the_fitted_rows(monkeypatch):
    def with_sign(sign):
        def new_odds(_, predictors, snapshot, labels, problem):
            coefficients = snapshot.cluster_kept["class_coefficients"]
            return sign * (coefficients[:, 0] + predictors @ coefficients[:, 1:].T)

        monkeypatch.setattr(fm.parts()["membership"]["logistic"], "new_odds", new_odds)
        return check_new_odds(Case(tiny_spec(membership="logistic"), rows=12))

    assert with_sign(1).startswith("ok  new_odds")
    with pytest.raises(CheckError, match="other odds than odds_step"):
        with_sign(-1)


def test_rows_outside_the_sample_get_the_parts_prior_or_a_warning(example, quick, monkeypatch):
    part = example("potts")
    x, y = np.divmod(np.arange(900), 30)
    values = np.random.default_rng(0).normal(size=(900, 4)) + 1.2 * (x > 12)[:, None]
    changes = {"membership": "potts", "mixing.components": 2, "rows": 450}
    options = {"set": changes, "predictors": {"x": x, "y": y}, "truth": x > 12, "chains": 1}
    informed = quick(values, "lpa", **options)
    monkeypatch.delattr(part, "new_odds")
    blind = quick(values, "lpa", **options)
    assert informed.ari > blind.ari + 0.1
    assert ["new_odds" in " ".join(fit.warnings) for fit in (informed, blind)] == [False, True]
