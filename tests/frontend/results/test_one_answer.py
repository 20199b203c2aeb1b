"""A fit's labels, probabilities and predictions come from one function, whatever its options."""

import copy
import itertools
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, example, given, settings
from hypothesis import strategies as st
from sklearn.datasets import load_wine
from sklearn.metrics import adjusted_rand_score

import factormix as fm

MODELS = {
    "auto": {},
    "mfa": {"mixing.components": 3, "shrinkage.factors": 1},
    "lamb-dl": {"shrinkage.factors": 3},
}
OPTIONS = ("types", "gaps", "adjust", "reduce", "rows")


def table_for(options, seed):
    """Three clusters that overlap, so that many rows are in doubt. The last five rows are blank
    if there are gaps."""
    rng = np.random.default_rng(seed)
    n, p = 240, 8
    labels = rng.choice(3, n, p=[0.5, 0.3, 0.2])
    values = rng.normal(size=(n, p)) + 2 * np.tile(np.eye(3), 3)[labels, :p]
    batch = rng.integers(2, size=n)
    frame = pd.DataFrame(values + ("adjust" in options) * batch[:, None]).add_prefix("x")
    reading = {}
    if "types" in options:
        frame["x0"] = (frame.x0 > 1) * 1.0
        frame["x1"] = np.digitize(frame.x1, [-0.5, 0.5, 1.5]) * 1.0
        frame["x2"] = np.where(rng.random(n) < 0.6, labels, rng.integers(3, size=n)) * 1.0
        reading["types"] = {"x0": "ordinal", "x1": "ordinal", "x2": "categorical"}
    if "gaps" in options:
        frame = frame.mask(rng.random((n, p)) < 0.15)
        frame.iloc[-5:] = np.nan
    if "adjust" in options:
        frame["batch"] = np.array(["a", "b"])[batch]
        reading["adjust"] = "batch"
    return frame, reading


def assert_one_answer(fit, frame, rows=slice(None)):
    np.testing.assert_allclose(fit.predict_proba(frame)[rows], fit.probabilities[rows], atol=1e-6)
    np.testing.assert_array_equal(fit.predict(frame)[rows], fit.labels[rows])
    np.testing.assert_allclose(fit.probabilities.sum(axis=1), 1)
    blank = frame.head(1).assign(**dict.fromkeys(fit.columns, np.nan))
    np.testing.assert_allclose(fit.predict_proba(blank)[0], fit.weights, atol=0.02)
    assert fit.sizes.min() > 0


def check_teaching(fit, frame):
    """The classes cut across the clusters. Only a row that was answered knows more than it says."""
    answered = np.isin(fit.ids, [*fit.ask(8), fit.ids[0], fit.ids[-1]])
    classes = np.where(frame.x5[answered] > 0.5, "high", "low")
    taught = fit.teach(dict(zip(fit.ids[answered], classes, strict=True)))
    assert np.array(taught.names)[taught.labels[answered]].tolist() == classes.tolist()
    with tempfile.TemporaryDirectory() as folder:
        taught.save(Path(folder) / "fit.nc")
        loaded = fm.load(Path(folder) / "fit.nc")
    for level in (taught, loaded, loaded.cut(loaded.n_clusters + 1)):
        assert_one_answer(level, frame, ~answered)
    assert loaded.ask(3).tolist() == taught.ask(3).tolist()


def check_every_level(model, options, seed):
    warnings.simplefilter("ignore", fm.FactormixWarning)
    frame, reading = table_for(options, seed)
    changes = MODELS[model] | {"reduce": 4 * ("reduce" in options)}
    changes["rows"] = 120 * ("rows" in options)
    length = {} if model == "auto" else {"sweeps": 200, "chains": 1}
    fit = fm.fit(frame, model, set=changes, seed=seed, jobs=1, progress=False, **length, **reading)
    # A named model's draws may know more of the rows of a tiny cluster, as the manual says.
    rows = (fit.sizes[fit.labels] >= 4) | (model == "auto")
    finest = fit.cut(fit.tree.most)
    levels = [fit.cut(k) for k in sorted({2, fit.n_clusters, min(6, fit.tree.most)})]
    for level in (*levels, fit.split(0), finest.split(0)):
        assert_one_answer(level, frame, rows)
    assert_one_answer(finest.rename({0: "a", 2: "a"}), frame, rows)
    check_teaching(fit, frame)
    has_values = frame[fit.columns].notna().any(axis=1)
    for coarse, fine in itertools.pairwise([*levels, finest]):
        pairs = set(zip(coarse.labels[has_values], fine.labels[has_values], strict=True))
        assert len(pairs) == fine.n_clusters
    with tempfile.TemporaryDirectory() as folder:
        levels[-1].split(0).save(Path(folder) / "fit.nc")
        loaded = fm.load(Path(folder) / "fit.nc")
    assert_one_answer(loaded, frame, rows)
    np.testing.assert_allclose(loaded.cut(2).probabilities, fit.cut(2).probabilities, atol=1e-9)


CASES = {
    "model": st.sampled_from(list(MODELS)),
    "options": st.sets(st.sampled_from(OPTIONS)),
    "seed": st.integers(0, 2**16),
}
STEADY = {"deadline": None, "derandomize": True, "database": None}
STEADY |= {"suppress_health_check": list(HealthCheck), "phases": [Phase.explicit, Phase.generate]}


@settings(max_examples=1, **STEADY)
@given(**CASES)
@example("auto", set(OPTIONS), 1)
@example("auto", {"types", "gaps", "adjust"}, 2)
@example("mfa", {"types", "gaps", "adjust", "rows"}, 3)
@example("lamb-dl", {"gaps", "reduce"}, 4)
def test_fitted_rows_are_predicted_as_they_were_fitted(model, options, seed):
    check_every_level(model, options, seed)


@pytest.mark.slow
@settings(max_examples=100, **STEADY)
@given(**CASES)
@example("lamb-dl", set(OPTIONS), 1)
@example("lamb-dl", {"types", "gaps", "adjust"}, 700)
def test_so_they_are_for_any_mix_of_options(model, options, seed):
    check_every_level(model, options, seed)


def test_scikit_learns_fit_predict_is_its_predict():
    wines = load_wine().data
    mixture = fm.FactorMixture(random_state=0)
    np.testing.assert_array_equal(mixture.fit_predict(wines), mixture.predict(wines))


def test_every_segment_of_a_survey_gets_its_rows_back(public_data, quick):
    frame = pd.read_csv(public_data / "studies" / "vacmot.csv.gz")
    motives = frame.loc[:, frame.isin([0, 1]).all()].iloc[:, -20:]
    five = fm.fit(motives, jobs=1, progress=False).cut(5)
    np.testing.assert_array_equal(five.predict(motives), five.labels)


@pytest.mark.parametrize("model", ["auto", "mfa"])
def test_blank_rows_get_the_weights_and_leave_an_outcome_alone(model):
    rng = np.random.default_rng(0)
    labels = (rng.random(360) < 0.4).astype(int)
    frame = pd.DataFrame(rng.normal(size=(360, 4)) + 3 * labels[:, None]).add_prefix("x")
    frame.iloc[300:] = np.nan
    frame["outcome"] = 10 * labels + rng.normal(size=360)
    changes = {"mixing.components": 2} if model == "mfa" else {}
    with pytest.warns(fm.FactormixWarning):
        fit = fm.fit(frame, model, set=changes, relate="outcome", jobs=1, progress=False)
    np.testing.assert_allclose(fit.probabilities[300:], [fit.weights] * 60, atol=0.005)
    related = fit.relate()
    assert np.all((related.low < [0, 10]) & (related.high > [0, 10]))
    np.testing.assert_allclose(fit.imputed[300:, 0], frame.x0.mean(), atol=0.1)
    np.testing.assert_allclose(fit.imputed_sd[300:, 0], frame.x0.std(), rtol=0.1)
    if model == "auto":  # A blank row is as likely to be with one row as with another.
        together = fit.similarity()[300, :300]
        assert 0.2 < together.min() <= together.max() < 0.7


def test_a_blank_row_that_changes_sides_costs_a_merger_no_intervals():
    labels = np.repeat([0, 1, 2], [80, 60, 60])
    values = np.random.default_rng(0).normal(size=(200, 4)) + np.array([0, 30, 36])[labels, None]
    values[0] = np.nan
    with pytest.warns(fm.FactormixWarning):
        fit = fm.fit(values, jobs=1, progress=False)
    merged = fit.cut(2)
    assert fit.n_clusters == 3
    assert (fit.labels[0] == fit.labels[1], merged.labels[0] == merged.labels[1]) == (True, False)
    assert np.isfinite(merged.interval("weights")).all()


def test_changing_a_result_does_not_change_the_fit(blobs):
    fit = fm.fit(blobs[0], jobs=1, progress=False)
    names = "labels probabilities uncertainty outliers sizes weights means noise scores embedding"
    before = {name: copy.deepcopy(getattr(fit, name)) for name in [*names.split(), "ids"]}
    summary = copy.deepcopy(dict(fit.summary()))
    for name in before:
        getattr(fit, name)[:] = getattr(fit, name)[::-1] * 0
    labels = fit.labels
    labels += 1
    for held in (fit.names, fit.n_factors, fit.warnings, fit.reasons, fit.levels, fit.criteria):
        held.clear()
    fit.post["probabilities"][:] = 0
    fit.diagnostics["rhat"].clear()
    fit.draws.snapshots[0].means[:] = 0
    for shared in (fit.tree.leaves, fit.draws.labels):
        with pytest.raises(ValueError, match="read-only"):
            shared += 1
    for name, value in before.items():
        np.testing.assert_array_equal(getattr(fit, name), value)
    np.testing.assert_equal(dict(fit.summary()), summary)
    assert fit.draws.snapshots[0].means.any()


@pytest.mark.parametrize("model", ["auto", "mfa"])
def test_a_run_of_two_sweeps_warns_and_gives_no_intervals(blobs, model):
    fit = fm.fit(blobs[0], model, sweeps=2, jobs=1, progress=False)
    assert sum("Too few draws" in text for text in fit.warnings) == 1
    for name in ("weights", "means", "noise", "scores"):
        with pytest.warns(fm.FactormixWarning, match="Too few draws"):
            assert np.isnan(fit.interval(name)).all()
    assert fit.profiles().low.isna().all()
    assert "Too few draws" in str(fit.summary())


def test_a_row_of_a_known_class_stays_in_it_whatever_its_values(blobs, quick):
    frame, labels = blobs
    known = np.where(np.arange(100) < 30, labels.astype(str), "").astype(object)
    known[0] = str((labels[0] + 1) % 3)
    fit = quick(frame, known=known, set={"shrinkage.factors": 1})
    assert fit.names[fit.labels[0]] == known[0]
    assert fit.uncertainty[0] == 0
    np.testing.assert_allclose(fit.predict_proba(frame)[30:], fit.probabilities[30:], atol=1e-9)


def test_a_table_too_wide_for_full_covariances_is_carried_by_its_components():
    rng = np.random.default_rng(0)
    labels = np.arange(90) % 3
    data = rng.normal(size=(90, 150)) + rng.normal(size=(3, 150))[labels]
    data[rng.random(data.shape) < 0.05] = np.nan
    frame = pd.DataFrame(data).add_prefix("x")
    fit = fm.fit(frame, set={"reduce": 0}, jobs=1, progress=False)
    assert adjusted_rand_score(labels, fit.cut(3).labels) == 1
    assert_one_answer(fit, frame)
    assert_one_answer(fit.cut(5), frame)
