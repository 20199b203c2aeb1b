"""Patterns of loadings, factor means and oblique rotation, as an analysis uses them."""

import importlib.util
import re
import tomllib

import numpy as np
import pandas as pd
import pytest

import factormix as fm

COLUMNS = ["a1", "a2", "a3", "c1", "c2", "c3"]
PATTERN = {"warmth": COLUMNS[:3], "order": COLUMNS[3:]}
LOADINGS = np.array([[0.8, -0.7, 0.6, 0, 0, 0], [0, 0, 0, 0.7, 0.8, 0.6]])
CORRELATIONS = np.array([[1, 0.4], [0.4, 1]])
SHIFT = np.array([3.5, -2.0])
UNITS = np.array([1, 10, 1, 0.1, 1, 1])
MIXTURE = {"pattern": PATTERN, "placement.factor_means": True, "mixing.components": 2}


def answers(seed, n=400, second_share=0.0):
    """The second class differs by SHIFT in its factors. Within a class, LOADINGS are standard."""
    rng = np.random.default_rng(seed)
    labels = (rng.random(n) < second_share).astype(int)
    scores = rng.multivariate_normal([0, 0], CORRELATIONS, n) + np.outer(labels, SHIFT)
    noise = rng.normal(size=(n, 6)) * np.sqrt(1 - np.sum(LOADINGS**2, axis=0))
    return pd.DataFrame((scores @ LOADINGS + noise) * UNITS + 5, columns=COLUMNS), labels


@pytest.fixture(scope="module")
def mixture(quick):
    table, labels = answers(0, second_share=0.3)
    gaps = np.random.default_rng(0).random(table.shape) < 0.03
    return quick(table.mask(gaps), "mfa", set=MIXTURE, truth=labels)


@pytest.fixture(scope="module")
def rotated(quick):
    pytest.importorskip("statsmodels")
    changes = {"shrinkage.factors": 2, "post": "oblimin"}
    return quick(answers(1)[0], "fa", set=changes, sweeps=200, thin=2)


def test_a_mixture_finds_its_factors(mixture):
    assert mixture.ari > 0.7
    loadings = mixture.frame("standardised_loadings", 1)
    assert list(loadings.columns) == mixture.factor_names(1) == ["warmth", "order"]
    assert np.abs(loadings.to_numpy() - LOADINGS.T).max() < 0.12
    assert np.array_equal(loadings == 0, LOADINGS.T == 0)
    assert np.allclose(mixture.loadings(0), mixture.loadings(1))
    assert np.abs(mixture.loadings(0) / UNITS[:, None] - LOADINGS.T).max() < 0.15
    assert np.abs(mixture.factor_correlations(0) - CORRELATIONS).max() < 0.15
    assert np.abs(mixture.factor_means - [[0, 0], SHIFT]).max() < 0.5
    low, high = mixture.interval("factor_means")
    assert np.all((low[1] < SHIFT) & (high[1] > SHIFT))
    assert not np.any([low[0], high[0]])


@pytest.mark.parametrize("name", ["mixture", "rotated"])
def test_the_factors_make_the_covariance(name, request):
    fit = request.getfixturevalue(name)
    loadings = fit.standardised_loadings(0)
    implied = loadings @ fit.factor_correlations(0) @ loadings.T
    assert np.abs(implied - fit.correlation(0))[~np.eye(6, dtype=bool)].max() < 0.02
    simulated = fit.simulate(10).parameters.loadings[0]
    common = fit.covariance(0) - np.diag(fit.noise[0])
    assert np.abs((simulated.T @ simulated - common) / np.outer(UNITS, UNITS)).max() < 0.03
    scores = fit.scores[fit.labels == 0]
    assert np.corrcoef(scores.T)[0, 1] * fit.factor_correlations(0)[0, 1] > 0.1


def test_oblimin_finds_the_correlation(rotated):
    loadings = rotated.standardised_loadings(0)
    order = np.argsort(-np.abs(loadings[0]))
    assert np.abs(loadings[:, order] - LOADINGS.T).max() < 0.15
    low, high = rotated.interval("factor_correlations", 0)[:, 0, 1]
    assert 0.1 < low < 0.4 < high < 0.7
    assert np.allclose(rotated.post["factor_correlations"][0], rotated.factor_correlations(0))


def test_a_factor_rises_with_its_first_column(quick):
    pattern = {"order": COLUMNS[3:], "cold": ["a2", "a1", "a3"]}
    fit = quick(answers(1)[0], "fa", set={"pattern": pattern}, sweeps=150)
    assert np.abs(fit.standardised_loadings(0) - LOADINGS.T[:, ::-1] * [1, -1]).max() < 0.12
    assert fit.interval("factor_correlations", 0)[1, 0, 1] < 0
    assert np.allclose(fit.factor_variances(0), 1)
    assert re.match(r"cold is .*a2 \(higher\)", fit.summary()["patterns"][1])


def test_fixed_values_are_in_the_columns_own_units(quick):
    pattern = {"warmth": {"a2": 1, "a1": "free", "a3": "free"}, "order": "c1=0.7, c2=8, c3"}
    fit = quick(answers(1)[0], "fa", set={"pattern": pattern}, sweeps=200)
    loadings = fit.frame("loadings", 0)
    assert np.allclose([loadings.warmth.a2, loadings.order.c1, loadings.order.c2], [1, 0.7, 8])
    assert loadings.warmth.a1 == pytest.approx(0.8 / -7, rel=0.2)
    assert fit.factor_variances(0) == pytest.approx([49, 0.01], rel=0.3)
    assert np.abs(fit.standardised_loadings(0) - LOADINGS.T * [-1, 1]).max() < 0.12


def test_saving_and_regrouping_keep_the_factors(mixture, rotated, tmp_path):
    for number, fit in enumerate((mixture, rotated)):
        fit.save(path := tmp_path / f"{number}.nc")
        loaded = fm.load(path)
        assert loaded.spec == fit.spec
        assert np.allclose(loaded.standardised_loadings(0), fit.standardised_loadings(0))
        assert np.allclose(loaded.factor_correlations(0), fit.factor_correlations(0))
    named = mixture.rename({1: "high"})
    assert np.allclose(named.frame("factor_means").loc["high"], mixture.factor_means[1])
    joined = mixture.cut(1)  # The gap between the classes is now the factors' own spread.
    assert np.all(joined.factor_variances(0) > [2.5, 1.4])
    assert joined.factor_correlations(0)[0, 1] < 0
    assert np.isnan(mixture.split(0).interval("factor_means")[:, 2]).all()  # Against a half.
    table, labels = answers(5, second_share=0.3)
    assert np.mean(mixture.predict(table) == labels) > 0.9


@pytest.mark.slow
def test_the_folder_the_report_and_python_agree(cli, tmp_path):
    rng = np.random.default_rng(0)
    table = answers(0, second_share=0.3)[0]
    table = table.assign(**{f"n{j}": rng.normal(size=len(table)) for j in range(19)})
    table.to_csv("table.csv", index=False)
    changes = ["pattern.<b>=a1,a2,a3", "pattern.@order=c1=1,c2,c3", "mixing.components=2"]
    words = [w for change in [*changes, "placement.factor_means=true"] for w in ("--set", change)]
    run = ["--sweeps", 150, "--chains", 1, "--jobs", 1]
    status, said, errors = cli("fit", "table.csv", "--model", "mfa", *words, *run, "--out", "out")
    assert status == 0, errors
    assert "Factor means" in said
    fit = fm.load("out/fit.nc")
    assert any("does not name n0, n1" in note for note in fit.notes)
    lines = pd.read_csv("out/loadings.csv")
    expected = [fit.standardised_loadings(k) for k in range(2)]
    assert np.allclose(lines.estimate, np.ravel(expected), atol=1e-4)
    assert np.all((lines.low <= lines.estimate) & (lines.estimate <= lines.high))
    assert not lines.factor.str.startswith("@").any()  # A spreadsheet would run it.
    means = pd.read_csv("out/factor_means.csv").estimate
    assert np.allclose(means, fit.factor_means.ravel(), atol=1e-4)
    correlation = pd.read_csv("out/factor_correlations.csv").estimate[0]
    assert correlation == pytest.approx(fit.factor_correlations(0)[0, 1], abs=1e-4)
    page = (tmp_path / "out/report.html").read_text()
    shown = page.partition("<h3>Factors</h3>")[2].partition("</table>")[0]
    cells = [float(text.replace("\u2212", "-")) for text in re.findall(r"<td[^>]*>([^<]+)", shown)]
    assert np.allclose(cells, expected[0].ravel(), atol=0.005)
    assert "&lt;b&gt;" in shown
    assert fm.ModelSpec.from_toml((tmp_path / "out/spec.toml").read_text()) == fit.spec


def test_a_spec_file_keeps_the_factors_order():
    spec = fm.ModelSpec(pattern={"z": {"b": 1, "a": "free"}, "y": ["c", "a"]})
    assert fm.ModelSpec.from_toml(spec.to_toml()) == spec
    assert list(tomllib.loads(spec.to_toml())["pattern"]) == ["z", "y"]
    assert spec == fm.ModelSpec().set({"pattern.z": "b=1, a", "pattern.y": "c,a"})
    assert spec.set({"pattern": None}).to_dict() == fm.ModelSpec().to_dict()


@pytest.mark.parametrize(
    ("model", "changes", "message"),
    [
        ("auto", {}, "auto chooses its own factors"),
        ("imifa", {}, "adds and drops factors"),
        ("cusp", {}, "adds and drops factors"),
        ("lamb-dl", {}, "takes no pattern"),
        ("lpa", {}, "2 factor.s., and this model has 0"),
        ("fabmix", {}, "Triangular"),
        ("fa", {"shrinkage.factors": 3}, "this model has 3"),
        ("fa", {"reduce": 3}, "Set reduce=0"),
        ("fa", {"post": "varimax"}, "nothing to rotate"),
        ("mfa", {"moves": "split-merge"}, "cannot join"),
        ("mfa", {"placement.factor_means": True, "constraint": "UUU"}, "share their loadings"),
        ("fa", {"types": {"a1": "categorical"}}, "a1 have no order"),
        ("fa", {"pattern": {"f": ["a1", "A2"]}}, "'A2'.*a2"),
        ("fa", {"pattern": {"f": ["a1", "a1"]}}, "twice"),
        ("fa", {"pattern": {"f": []}}, "No column can load"),
        ("fa", {"pattern": {"f": {"a1": "fre"}}}, 'a number or "free"'),
        ("fa", {"pattern": {"f": {"a1": float("nan")}}}, 'a number or "free"'),
        ("fa", {"pattern": {"f": 3.5}}, "needs a list of columns"),
        ("fa", {"pattern": ["a1", "a2"]}, "names each factor"),
    ],
)
def test_what_a_pattern_cannot_go_with(quick, model, changes, message):
    table = answers(0, 60)[0].round({"a1": 0})
    with pytest.raises(fm.FactormixError, match=message):
        quick(table, model, set={"pattern": PATTERN, **changes})


def test_what_oblimin_cannot_go_with(rotated, quick, monkeypatch):
    table = answers(0, 60)[0]
    with pytest.raises(fm.FactormixError, match="nothing to rotate"):
        quick(table, "lpa", set={"post": "oblimin"})
    with pytest.raises(fm.FactormixError, match="Set reduce=0"):
        quick(table, "fa", set={"post": "oblimin", "reduce": 3})
    with pytest.raises(fm.FactormixError, match="share their intercepts"):
        rotated.frame("factor_means")
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(fm.FactormixError, match=r"^Oblique.*factormix\[oblique\]"):
        quick(table, "fa", set={"post": "oblimin"})


@pytest.mark.parametrize(
    ("pattern", "is_identified"),
    [
        ({"f": ["a1", "a3"], "g": ["c1", "c2"]}, True),
        ({"f": {"a1": 1, "a3": 1}}, True),
        ({"f": ["a1", "a3"]}, False),
        ({"f": COLUMNS, "g": COLUMNS[3:]}, False),
    ],
)
def test_a_pattern_that_is_not_identified_is_warned_of(quick, pattern, is_identified):
    fit = quick(answers(0, 60)[0], "fa", set={"pattern": pattern}, sweeps=40, chains=1)
    assert any("not identified" in text for text in fit.warnings) != is_identified
    assert not any("Ledermann" in text for text in fit.warnings)
