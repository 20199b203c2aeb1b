"""The winning line of a table of classes, as a fit."""

import json
from pathlib import Path

import attrs
import numpy as np
import pandas as pd
import pytest
from scipy.special import entr
from sklearn.datasets import load_iris
from sklearn.mixture import GaussianMixture

import factormix as fm
from factormix._results import Clustering, Workings
from factormix._select._winner import _with_chains, _with_no_class_empty

pytestmark = pytest.mark.filterwarnings("ignore::factormix.FactormixWarning")
SHORT = {"sweeps": 300, "chains": 1, "jobs": 1, "progress": False}
CHANCES = np.array([[0.85, 0.8, 0.75, 0.9, 0.7, 0.8], [0.2, 0.3, 0.1, 0.35, 0.25, 0.15]])
MEANS = np.array([[0, 0, 0, 0], [1.5, -1.5, 1.0, 2.0]])


def people(rows, seed=0):
    """Each one's answers, measurements and age, from two classes of 65% and 35%."""
    rng = np.random.default_rng(seed)
    classes = (rng.random(rows) < 0.35).astype(int)
    answers = pd.DataFrame(1.0 * (rng.random((rows, 6)) < CHANCES[classes]), columns=[*"abcdef"])
    scores = pd.DataFrame(MEANS[classes] + rng.normal(size=(rows, 4)), columns=[*"wxyz"])
    return answers, scores, 40 + 8 * classes + 10 * rng.normal(size=rows)


def with_gaps(frame):
    """The first row is blank."""
    gaps = np.random.default_rng(1).random(frame.shape) < 0.1
    gaps[0] = True
    return frame.mask(gaps)


def select(data, model, count, grid=None, **options):
    return fm.select(data, model, {"mixing.components": count, **(grid or {})}, **SHORT | options)


def entropy(fit):
    """Of the rows that have values."""
    probabilities = fit.probabilities[~Workings(fit).table.blank]
    return 1 - entr(probabilities).sum(axis=1).mean() / np.log(fit.n_clusters)


ANSWERS, SCORES, AGE = people(200)
MIXED = with_gaps(ANSWERS.join(SCORES[["w"]]).assign(r=np.digitize(SCORES.x, [-1.5, -0.5, 0.5])))
FACTOR = {"shrinkage.factors": 1}
CASES = {
    "answers": (with_gaps(ANSWERS), "lca", {}, {}),
    "types": (MIXED, "lca", {}, {"types": {"w": "continuous", "r": "ordinal"}}),
    "answers with a factor": (with_gaps(ANSWERS), "lca", FACTOR, {}),
    "predictors": (ANSWERS.assign(age=AGE), "lca", {}, {"predictors": "age"}),
    "profiles": (SCORES, "lpa", {}, {}),
    "unequal variances": (with_gaps(SCORES), "lpa", {"constraint": "CUU"}, {}),
    "one variance and a factor": (with_gaps(SCORES), "lpa", {"constraint": "UCC"} | FACTOR, {}),
}


@pytest.mark.parametrize("case", CASES)
def test_it_is_the_winning_line(case, tmp_path):
    data, model, grid, options = CASES[case]
    found = select(data, model, 2, grid, **options)
    line = found.table.iloc[0]
    found.maximum.save(tmp_path / "fit.nc")
    loaded = fm.load(tmp_path / "fit.nc")
    for fit in found.maximum, loaded:
        assert entropy(fit) == pytest.approx(line.entropy, abs=0.002)
        assert fit.score_samples(data).sum() == pytest.approx(line.log_likelihood, abs=0.1)
        assert fit.criteria["bic"] == pytest.approx(line.bic)
        shares = np.float64(line.class_shares.split())
        np.testing.assert_allclose(np.sort(fit.weights)[::-1], shares, atol=0.0005)
        np.testing.assert_allclose(fit.predict_proba(data), fit.probabilities, atol=1e-9)
        np.testing.assert_allclose(fit.probabilities.mean(axis=0), fit.weights, atol=0.002)
    if data.iloc[0].isna().all():
        np.testing.assert_allclose(loaded.probabilities[0], loaded.weights)
    profiles = loaded.profiles()
    pd.testing.assert_frame_equal(profiles, found.maximum.profiles())
    given = profiles.dropna()
    assert np.all((given.low <= given.estimate) & (given.estimate <= given.high))
    assert np.all(given.low < given.high)
    agrees = "another solution" not in " ".join(found.notes)
    assert len(given) == len(profiles) * agrees
    assert np.isfinite(loaded.imputed).all()
    finer = loaded.cut(3)
    np.testing.assert_allclose(finer.predict_proba(data), finer.probabilities, atol=1e-6)
    assert "maximum-likelihood" in loaded.summary().to_json()


def test_profiles_are_scikit_learns():
    iris = load_iris().data
    fit = select(iris, "lpa", 3, {"constraint": "UUU"}).maximum
    options = {"n_init": 20, "tol": 1e-10, "max_iter": 1000, "init_params": "random"}
    peer = GaussianMixture(3, covariance_type="diag", random_state=0, **options).fit(iris)
    order = peer.predict(fit.means)
    np.testing.assert_allclose(fit.means, peer.means_[order], atol=0.002)
    np.testing.assert_allclose(fit.noise, peer.covariances_[order], atol=0.002)
    np.testing.assert_allclose(fit.probabilities, peer.predict_proba(iris)[:, order], atol=0.005)
    of_rows = pd.DataFrame(iris).groupby(fit.labels).mean()
    np.testing.assert_allclose(fit.profiles().of_rows, of_rows.T.to_numpy().ravel())


def test_estimates_solve_the_likelihood_equations():
    data = MIXED.drop(columns="r").assign(travel=np.digitize(SCORES.x, [-1, 0]))
    fit = select(data, "lca", 2, types={"w": "continuous"}).maximum

    def averages(values):
        seen = fit.probabilities[values.notna()]
        return values.dropna().to_numpy(float) @ seen / seen.sum(axis=0)

    means = [averages(data[name]) for name in "abcdefw"]
    np.testing.assert_allclose(fit.means[:, :7].T, means, atol=1e-4)
    shares = [averages(data.travel == level) for level in range(3)]
    np.testing.assert_allclose(fit.shares("travel").T, shares, atol=1e-4)


def test_gaps_are_filled_from_the_solution():
    data = with_gaps(SCORES)
    fit = select(data, "lpa", 2, FACTOR).maximum
    row = np.flatnonzero(data.isna().sum(axis=1) == 1)[0]
    gap = data.iloc[row].isna().to_numpy()
    means, variances = [], []
    for k, mean in enumerate(fit.means):
        precision = np.linalg.inv(fit.covariance(k))[gap][0]
        residuals = data.to_numpy()[row, ~gap] - mean[~gap]
        means.append(mean[gap] - precision[~gap] @ residuals / precision[gap])
        variances.append(1 / precision[gap])
    expected = fit.probabilities[row] @ means
    variance = fit.probabilities[row] @ (variances + (means - expected) ** 2)
    np.testing.assert_allclose(fit.imputed[row, gap], expected)
    np.testing.assert_allclose(fit.imputed_sd[row, gap], np.sqrt(variance))


def test_log_odds_are_in_the_predictors_units():
    fit = select(ANSWERS.assign(age=AGE), "lca", 2, predictors="age").maximum
    blank = pd.DataFrame(np.nan, range(2), ANSWERS.columns).assign(age=[40, 41])
    log_odds = np.diff(np.log(fit.predict_proba(blank)))
    assert fit.log_odds[0, 1] == pytest.approx(log_odds[1, 0] - log_odds[0, 0])
    low, high = fit.interval("log_odds")[:, 0, 1]
    assert 0 < low < fit.log_odds[0, 1] < high


def test_known_rows_and_survey_weights():
    plain = select(ANSWERS, "lca", 2).maximum
    weights = np.where(AGE > 45, 4.0, 1.0)
    weighted = select(ANSWERS, "lca", 2, row_weights=weights).maximum
    np.testing.assert_allclose(weighted.probabilities, plain.probabilities)
    low, high = weighted.interval("weights")[:, 1]
    assert plain.weights[1] < weighted.weights[1]
    assert low < weighted.weights[1] < high
    found = select(ANSWERS, "lca", 2, known=["p", "q"] + [None] * 198)
    assert [found.maximum.names[k] for k in found.maximum.labels[:2]] == ["p", "q"]
    assert entropy(found.maximum) == pytest.approx(found.table.entropy[0])


def test_the_same_solution_lends_its_chains(recwarn, tmp_path):
    found = select(SCORES, "lpa", 2, chains=2)
    said = [*found.notes, *found.best.warnings, *(str(warning.message) for warning in recwarn)]
    assert "another solution" not in " ".join(said)
    fit = found.maximum
    np.testing.assert_array_equal(fit.draws.labels, found.best.draws.labels)
    for name in ("weights", "means", "noise"):
        np.testing.assert_allclose(fit.interval(name), found.best.interval(name))
    assert fit.plot.correlation().axes
    related = fit.relate(pd.DataFrame({"age": AGE}))
    assert np.all((related.low < [40, 48]) & (related.high > [40, 48]))
    assert fit.to_arviz(["weights"]).posterior["weights"].std("draw").min() > 0
    fit.report(tmp_path / "report.html")
    assert "The chains" in (tmp_path / "report.html").read_text()


def test_another_solution_is_named_and_lends_nothing(tmp_path):
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(90, 3)))
    with pytest.warns(fm.FactormixWarning, match="another solution than the table's") as caught:
        found = select(noise, "lpa", 4)
    text = str(caught[-1].message)
    assert (text in found.notes, text in found.best.warnings) == (True, True)
    found.maximum.save(tmp_path / "fit.nc")
    fit = fm.load(tmp_path / "fit.nc")
    assert entropy(fit) == pytest.approx(found.table.entropy[0])
    assert "has no intervals" in fit.warnings[-1]
    with pytest.warns(fm.FactormixWarning, match="has no intervals"):
        assert np.isnan(fit.interval("weights")).all()
    with pytest.warns(fm.FactormixWarning, match="has no intervals"):
        related = fit.relate(pd.DataFrame({"age": AGE[:90]}))
    for table in fit.profiles(), fit.cut(2).profiles(), related:
        assert table[["low", "high"]].isna().all(axis=None)
        assert table.estimate.notna().all()
    for needs_chains in fit.to_arviz, fit.plot.trace, fit.plot.correlation, fit.credible_ball:
        with pytest.raises(fm.FactormixError, match="no chains"):
            needs_chains()
    fit.report(tmp_path / "report.html")
    assert "<h3>The chains" not in (tmp_path / "report.html").read_text()


def test_intervals_follow_classes_that_the_fits_number_differently():
    found = select(SCORES, "lpa", 2)
    ours, theirs = (Workings(fit).clustering.chosen for fit in (found.maximum, found.best))
    swapped = attrs.evolve(ours, probabilities=ours.probabilities[:, ::-1])
    lent = fm.Fit(Clustering(_with_chains(swapped, theirs)).by_chains)
    np.testing.assert_allclose(lent.interval("means"), found.best.interval("means")[:, ::-1])


def test_four_profiles_of_pisa(public_data):
    found = select(public_data / "studies/pisa94.csv", "lpa", 4, sweeps=2000)
    assert round(entropy(found.maximum), 2) == round(found.table.entropy[0], 2) == 0.91
    assert "another solution" in found.best.warnings[0]


def test_a_class_that_is_nobodys_likeliest_keeps_a_row():
    probabilities = np.array([[0.9, 0.0, 0.1], [0.6, 0.1, 0.3], [0.0, 0.55, 0.45]])
    kept = _with_no_class_empty(probabilities)
    assert kept.argmax(axis=1).tolist() == [0, 2, 1]
    np.testing.assert_array_equal(kept[::2], probabilities[::2])


def test_other_models_have_none():
    found = select(SCORES, "mfa", 2)
    assert found.maximum is None
    assert fm.Selection(found.best, found.table, "bic").maximum is None


def test_the_command_writes_it(cli):
    ANSWERS.to_csv("data.csv", index=False)
    words = "data.csv --model lca --grid mixing.components=2 --sweeps 300 --jobs 1 --out out"
    status, out, _ = cli("select", *words.split())
    assert (status, "the table's winning line" in out) == (0, True)
    line = pd.read_csv("out/models.csv").iloc[0]
    assert entropy(fm.load("out")) == pytest.approx(line.entropy)
    summary = json.loads(Path("out/summary.json").read_text())
    assert summary["criteria"]["bic"] == pytest.approx(line.bic)
    assert "gives the Bayesian fit instead" in Path("out/spec.toml").read_text()
    status, _, error = cli("fit", "data.csv", "--out", "out", "--resume")
    assert (status != 0, "already holds" in error) == (True, True)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "truth"), [("lca", CHANCES), ("lpa", MEANS)], ids=["lca", "lpa"])
def test_its_intervals_cover(model, truth):
    truths = {"weights": np.array([0.65, 0.35]), "means": truth}
    held = {name: [] for name in truths}
    for seed in range(60):
        data = with_gaps(people(300, seed)[model == "lpa"])
        fit = select(data, model, 2, sweeps=2000, thin=1, seed=seed).maximum
        for name, values in truths.items():
            low, high = fit.interval(name)
            held[name].append((low <= values) & (values <= high))
    print({name: np.mean(hits) for name, hits in held.items()})
    assert np.mean(held["weights"]) > 0.95 - 3 * 0.028
    assert 0.92 < np.mean(held["means"]) < 0.98
