"""Latent class and profile analysis, at the maximum of the likelihood."""

import numpy as np
import pandas as pd
import pytest
from marks import quick_only
from scipy import optimize
from sklearn.datasets import load_iris
from sklearn.decomposition import FactorAnalysis
from sklearn.mixture import GaussianMixture

import factormix as fm
from factormix._fit import understand
from factormix._select._maxima import Family, bootstrap_p
from factormix.plugins.starts._maximise import _Surface

pytestmark = pytest.mark.filterwarnings("ignore::factormix.FactormixWarning")
SHORT = {"sweeps": 200, "chains": 1, "jobs": 1, "progress": False}
CHANCES = np.array([[0.85, 0.8, 0.75, 0.9, 0.7, 0.8], [0.2, 0.3, 0.1, 0.35, 0.25, 0.15]])


def answers(rows, seed=0, items=6):
    rng = np.random.default_rng(seed)
    labels = (rng.random(rows) < 0.35).astype(int)
    return np.float64(rng.random((rows, items)) < CHANCES[labels, :items])


def family(data, model, changes=None, **options):
    request = understand(model, changes)
    return Family.of(request.read(data, options), request.spec, 0)


def test_one_class_and_up():
    values = answers(400)
    found = fm.select(values, "lca", **SHORT)
    table = found.table.set_index("model")
    assert (table.index[0], table.index[-1]) == ("2 classes", "1 trait, no classes")
    assert table.parameters.to_dict() == {
        **{f"{k} class{'es' * (k > 1)}": 7 * k - 1 for k in range(1, 5)},
        "1 trait, no classes": 12,
    }
    yes = values.mean(axis=0)
    alone = 400 * np.sum(yes * np.log(yes) + (1 - yes) * np.log(1 - yes))
    assert table.log_likelihood["1 class"] == pytest.approx(alone, abs=1e-3)
    assert table.BIC["1 class"] == pytest.approx(6 * np.log(400) - 2 * alone, abs=1e-2)
    low, high = found.best.interval("means", level=0.999)
    assert np.all((low < CHANCES) & (high > CHANCES) & (high - low < 0.35))
    assert all(word in repr(found) for word in ("log likelihood", "entropy", "smallest class"))
    assert found.plot() is not None


def test_gaps_text_and_known_classes():
    frame = pd.DataFrame(answers(300)).mask(np.random.default_rng(1).random((300, 6)) < 0.1)
    frame["q"] = np.array(["agree", "disagree", "neutral", "strongly agree"])[np.arange(300) % 4]
    own = family(frame, "lca")
    shares = [frame[name].value_counts() for name in frame]
    alone = sum(np.sum(counts * np.log(counts / counts.sum())) for counts in shares)
    assert (own.at(1).log_likelihood, own.at(1).parameters) == (pytest.approx(alone, abs=1e-3), 9)
    known = family(frame, "lca", known=["a", "b"] * 10 + [None] * 280).at(2)
    assert known.log_likelihood < own.at(2).log_likelihood - 3


def test_profiles_and_factors_agree_with_scikit_learn():
    iris = load_iris().data
    peer = GaussianMixture(
        3,
        covariance_type="diag",
        n_init=20,
        tol=1e-9,
        max_iter=1000,
        init_params="random",
        random_state=0,
    ).fit(iris)
    ours = family(iris, "lpa", {"constraint": "UUU"}).at(3)
    assert ours.bic == pytest.approx(peer.bic(iris), abs=0.01)
    rng = np.random.default_rng(0)
    values = rng.normal(size=(200, 2)) @ rng.normal(size=(2, 7)) + rng.normal(size=(200, 7))
    peer = FactorAnalysis(2, tol=1e-9, max_iter=10_000, svd_method="lapack").fit(values)
    ours = family(values, "lpa", {"shrinkage.factors": 2}).at(1)
    assert ours.log_likelihood == pytest.approx(200 * peer.score(values), abs=0.01)
    assert ours.parameters == 7 + 7 + 13


@pytest.mark.parametrize("constraint", ["UUU", "CCU", "CUC"])
@pytest.mark.parametrize("factors", [0, 2])
@pytest.mark.parametrize(
    "types", [{}, {"0": "ordinal", "1": "categorical", "2": "counts"}], ids=len
)
def test_the_gradient_is_the_likelihoods(constraint, factors, types):
    rng = np.random.default_rng(0)
    values = np.hstack([rng.integers(4, size=(30, 3)), rng.normal(size=(30, 3))])
    frame = pd.DataFrame(values, columns=list("012345")).mask(rng.random((30, 6)) < 0.1)
    changes = {"constraint": constraint, "shrinkage.factors": factors, "types": types}
    own = family(frame, "lpa", changes)
    surface = _Surface(own.problem, own.shape(2))
    start = surface.start(rng, 1)
    numeric = optimize.approx_fprime(start, lambda vector: surface._loss(vector)[0], 1e-6)
    np.testing.assert_allclose(surface._loss(start)[1], numeric, atol=1e-4)


def test_a_trait_is_named_where_it_fits_better():
    rng = np.random.default_rng(0)
    ratings = np.digitize(rng.normal(size=(300, 1)) + rng.normal(size=(300, 5)), [-1, 0, 1])
    found = fm.select(ratings, "lca", {"mixing.components": [2, 3]}, **SHORT)
    assert found.table.parameters.iloc[-1] == 5 * 4  # Three cuts and a loading for each item.
    assert "single trait" in repr(found)


def test_factors_can_be_added_and_other_criteria_used():
    grid = {"shrinkage.factors": [0, 1], "mixing.components": [1, 2]}
    table = fm.select(answers(200), "lca", grid, criterion="dic", **SHORT).table
    assert sorted(table.parameters) == [6, 12, 13, 19]
    assert table.dic.is_monotonic_decreasing


def test_what_cannot_be_maximised_is_refused():
    with pytest.raises(fm.FactormixError, match="covariates"):
        fm.select(answers(50), "lca", adjust=np.arange(50.0), **SHORT)
    with pytest.raises(fm.FactormixError, match="lca and lpa"):
        fm.select(answers(50), "mfa", bootstraps=9)
    assert fm.fit(answers(50), "lca", adjust=np.arange(50.0), **SHORT).effects.shape == (1, 6)


def test_the_command_writes_the_table_and_the_item_probabilities(cli):
    pd.DataFrame(answers(200), columns=list("abcdef")).to_csv("data.csv", index=False)
    words = "--grid mixing.components=1..2 --bootstraps 4 --sweeps 200 --jobs 1 --out out"
    status, out, _ = cli("select", "data.csv", "--model", "lca", *words.split())
    assert (status, "bootstrap p" in out) == (0, True)
    assert pd.read_csv("out/models.csv").p_value[0] == 0.2
    assert len(pd.read_csv("out/profiles.csv").dropna()) == 6 * 2 * 2
    assert cli("fit", "data.csv", "--model", "out/spec.toml", "--out", "again")[0] == 0
    np.testing.assert_array_equal(fm.load("again").draws.labels, fm.load("out").draws.labels)


@pytest.mark.slow
def test_item_probabilities_are_covered():
    held = []
    for seed in range(20):
        options = SHORT | {"sweeps": 1500, "seed": seed, "set": {"mixing.components": 2}}
        fit = fm.fit(answers(300, seed, items=5), "lca", **options)
        low, high = fit.interval("shares")[:, np.argsort(-fit.means[:, 0]), 1::2]
        held.append((low <= CHANCES[:, :5]) & (CHANCES[:, :5] <= high))
    assert 0.9 <= np.mean(held) < 0.99


@pytest.mark.slow
def test_the_bootstrap_test_keeps_its_level():
    p_values = []
    for seed in range(100):
        own = family(np.random.default_rng(seed).random((100, 4)) < 0.4, "lca")
        p_values.append(bootstrap_p(own.at(1), own.at(2), 9, seed))
    print(pd.Series(p_values).value_counts().sort_index().to_dict())
    assert np.mean(np.array(p_values) <= 0.1) < 0.1 + 3 * 0.03
    assert np.mean(p_values) == pytest.approx(0.55, abs=3 * 0.029)


# Linzer and Lewis (2011): classes, log likelihood and shares.
TEXTBOOK = {
    "carcinoma": (3, -293.705, [0.44, 0.37, 0.18]),
    "values": (2, -504.468, [0.72, 0.28]),
    "cheating": (2, -440.027, [0.84, 0.16]),
    "gss82": (3, -2754.545, [0.62, 0.21, 0.17]),
}


@pytest.mark.parametrize("name", quick_only(TEXTBOOK, "carcinoma", "values", "cheating"))
def test_the_textbooks_numbers(public_data, name):
    count, log_likelihood, shares = TEXTBOOK[name]
    frame = pd.read_csv(public_data / f"textbook/{name}.csv.gz").drop(
        columns="GPA", errors="ignore"
    )
    found = fm.select(frame, "lca", **SHORT | {"sweeps": 3000})
    best = found.table.iloc[0]
    assert (best.clusters, found.best.n_clusters) == (count, count)
    assert best.log_likelihood == pytest.approx(log_likelihood, abs=0.005)
    np.testing.assert_allclose(np.float64(best.class_shares.split()), shares, atol=0.006)
    low, high = found.best.interval("weights")
    assert np.all((low < shares) & (shares < high))
    assert name != "carcinoma" or round(best.BIC, 2) == 697.14


@pytest.mark.slow
def test_the_election_has_a_class_for_each_candidate(public_data):
    frame = pd.read_csv(public_data / "textbook/election.csv.gz").iloc[:, :12].dropna()
    found = fm.select(frame, "lca", {"mixing.components": 3}, **SHORT)
    assert found.table.log_likelihood[0] == pytest.approx(-16714.66, abs=0.05)
    gore, bush = (found.best.shares(f"LEAD{who}").iloc[:, :2].sum(axis=1) for who in "GB")
    against, neutral, leaning = np.sort(gore - bush)
    assert against < -0.4 < neutral < 0.4 < leaning


def test_ordinary_mistakes_are_named():
    frame = pd.DataFrame(answers(150), columns=list("abcdef"))
    aged = frame.assign(age=np.random.default_rng(0).integers(20, 60, 150))
    assert "age=continuous" in repr(fm.select(aged, "lca", {"mixing.components": 2}, **SHORT))
    assert "use lca" in repr(fm.select(frame, "lpa", **SHORT))
    assert "under two rows for each parameter" in repr(fm.select(frame[:12], "lca", **SHORT))
    assert "too few to identify 3" in " ".join(fm.fit(frame[["a", "b"]], "lca", **SHORT).warnings)


@pytest.mark.slow
def test_a_wild_cell_makes_no_class_look_collapsed():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(200, 3)) + 6 * (np.arange(200) % 2)[:, None]
    values[0, 0] = 20_000
    short = {"sweeps": 60, "chains": 1, "jobs": 1, "progress": False}
    with pytest.warns(fm.FactormixWarning, match="extreme value"):
        found = fm.select(values, "lpa", {"mixing.components": [2, 3]}, **short)
    assert sorted(found.maximum.sizes) == [1, 99, 100]
    assert "no variance" not in " ".join(found.notes)
