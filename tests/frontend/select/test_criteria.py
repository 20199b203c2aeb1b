"""The table's criteria, the parameters and rows that they count, and the average probabilities."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import khatri_rao

import factormix as fm
from factormix._fit import understand
from factormix._select._maxima import Family
from factormix._views import sections
from factormix.core.engine import count_loadings, surplus_parameters

pytestmark = pytest.mark.filterwarnings("ignore::factormix.FactormixWarning")
SHORT = {"sweeps": 100, "chains": 1, "jobs": 1, "progress": False}
TWO = {"mixing.components": 2}
KINDS = np.arange(120) % 3 == 0
SCORES = np.random.default_rng(0).normal(size=(120, 3)) + 2 * KINDS[:, None]
PADDED = np.vstack([SCORES, np.full((60, 3), np.nan)])


def family(data, changes=None, **options):
    request = understand("lpa", changes)
    return Family.of(request.read(data, options), request.spec, 0)


@pytest.fixture(scope="module")
def padded():
    return fm.select(PADDED, "lpa", set=TWO, **SHORT)


def dimension(constraint, factors, count, scale_free):
    """The rank of the derivative of ``count`` covariances by their loadings and free variances."""
    rng = np.random.default_rng(0)
    p = len(scale_free)
    eye = np.eye(p)
    groups = constraint.noise_groups(p)
    members = (groups[:, None] == np.unique(groups[~scale_free])).astype(float)
    by_noise = khatri_rao(eye, eye) @ members
    loadings = [rng.normal(size=(q, p)) for q in factors]
    noises = 1 if constraint.shared_noise else count
    blocks = []
    for k in range(count):
        block = [by_noise * (s == k % noises) for s in range(noises)]
        for m, matrix in enumerate(loadings):
            slopes = np.kron(matrix.T, eye).reshape(p, p, -1)
            slopes = (slopes + slopes.swapaxes(0, 1)).reshape(p * p, -1)
            block.append(slopes * (m == k % len(loadings)))
        slopes = np.hstack(block).reshape(p, p, -1)
        covariance = loadings[k % len(loadings)].T @ loadings[k % len(loadings)] + eye
        # A column with no scale is standardised, so that only its correlations count.
        growths = np.einsum("jjh->jh", slopes) * (scale_free / np.diag(covariance) / 2)[:, None]
        slopes = slopes - covariance[..., None] * (growths[:, None] + growths)
        blocks.append(slopes.reshape(p * p, -1))
    whole = np.vstack(blocks)
    return np.linalg.matrix_rank(whole, 1e-8) if whole.size else 0


@pytest.mark.parametrize("name", ["UUU", "UUC", "UCU", "UCC", "CUU", "CUC", "CCU", "CCC"])
def test_parameters_are_as_many_as_the_covariances_can_tell(name):
    constraint = fm.parts()["constraint"][name]()
    for p, count, answers in itertools.product([2, 3, 5], [1, 2, 3], [False, True]):
        scale_free = np.full(p, answers)
        variances = len(np.unique(constraint.noise_groups(p)[~scale_free]))
        for q in range(p + 2):
            factors = [q] if constraint.shared_loadings else [q, q, 1][:count]
            counted = sum(count_loadings(p, own) for own in factors)
            counted += variances * (1 if constraint.shared_noise else count)
            counted -= surplus_parameters(constraint, factors, scale_free)
            assert counted == dimension(constraint, factors, count, scale_free), (p, count, factors)


@pytest.mark.parametrize("factors", [2, 5])
def test_one_gaussian_in_three_columns_has_nine(factors):
    changes = {"shrinkage.factors": factors}
    assert family(SCORES, changes).at(1).parameters == 9
    for placement in "mfa", "lamb":
        fit = fm.fit(SCORES, "fa", set=changes | {"placement": placement}, **SHORT)
        best = fit.draws.trace["log_likelihood"].max()
        assert fit.criteria["aic-mcmc"] == pytest.approx(2 * best - 2 * 9)


def test_the_criteria_are_as_published(padded):
    line = padded.table.iloc[0]
    deviance = -2 * line.log_likelihood
    likeliest = padded.maximum.probabilities[:120].max(axis=1)
    expected = {
        "BIC": deviance + 10 * np.log(120),
        "SABIC": deviance + 10 * np.log(122 / 24),
        "CAIC": deviance + 10 * (np.log(120) + 1),
        "ICL": deviance + 10 * np.log(120) - 2 * np.log(likeliest).sum(),
    }
    assert line[list(expected)].to_dict() == pytest.approx(expected)
    assert padded.maximum.criteria["bic"] == pytest.approx(-line.BIC)


@pytest.mark.slow
def test_each_criterion_chooses():
    close = SCORES - 0.6 * KINDS[:, None]
    counts = {}
    for name in "aic", "sabic", "caic", "icl":
        found = fm.select(close, "lpa", {"mixing.components": [1, 2]}, criterion=name, **SHORT)
        classes = found.table[:-1]
        assert classes[name.upper()].is_monotonic_increasing
        np.testing.assert_array_equal(classes[name], -classes[name.upper()])
        assert f"the best {name.upper()}" in found.notes[0]
        counts[name] = found.maximum.n_clusters
    assert counts == {"aic": 2, "sabic": 2, "caic": 2, "icl": 1}
    with pytest.raises(fm.FactormixError, match="for growth, lca and lpa"):
        fm.select(close, "mfa", criterion="icl")
    with pytest.raises(fm.FactormixError, match="Did you mean 'sabic'"):
        fm.select(close, "lpa", criterion="ssabic")


def test_rows_with_no_values_change_no_figure(padded):
    plain = fm.select(SCORES, "lpa", set=TWO, **SHORT)
    pd.testing.assert_frame_equal(padded.table, plain.table, atol=0.005, rtol=0)
    averages = (found.maximum.frame("average_probabilities") for found in (padded, plain))
    pd.testing.assert_frame_equal(*averages, atol=1e-4)
    assert "60 rows have no values, and are left out of these figures, so n is 120." in padded.notes
    assert "left out" not in repr(plain)
    criteria = padded.best.criteria
    assert criteria["aic-mcmc"] - criteria["bic-mcmc"] == pytest.approx(10 * (np.log(120) - 2))


def test_nor_do_their_predictors_or_their_components():
    age = np.append(KINDS + np.random.default_rng(1).normal(size=120), np.full(60, 3))
    plain = family(SCORES, predictors=age[:120]).at(2).line("bic")
    assert family(PADDED, predictors=age).at(2).line("bic") == pytest.approx(plain, abs=0.005)
    reduced = family(PADDED, {"reduce": 2})
    drawn = reduced.like(reduced.at(1).maximum, np.random.default_rng(0))
    np.testing.assert_array_equal(drawn.missing, np.arange(2 * 120, 2 * 180))


@pytest.mark.slow
def test_nor_the_standard_error_of_loo():
    found = fm.select(PADDED, "fa", set={"shrinkage.factors": 1}, criterion="loo", **SHORT)
    of_rows = found.best.score_samples(SCORES)
    assert found.table.se[0] == pytest.approx(np.sqrt(120) * of_rows.std(), rel=0.15)
    assert "so n is 120" in found.notes[-1]


def test_average_probabilities(padded, default_fit):
    fit = padded.maximum
    expected = pd.DataFrame(fit.probabilities[:120]).groupby(fit.labels[:120]).mean()
    np.testing.assert_allclose(fit.frame("average_probabilities"), expected)
    assert f"{expected[1][0]:.3f}" in repr(padded)
    (section,) = sections(fit.rename({0: "low", 1: "high"}))
    assert (section.name, section.rows[0][2:]) == ("average_probabilities", ["low", "high"])
    assert list(section.table) == ["cluster", "rows", "probability_0", "probability_1", "class"]
    assert (section.table["rows"].sum(), "60 rows" in section.notes[0]) == (120, True)
    assert sections(padded.best)
    assert sections(fit.cut(1)) == sections(default_fit) == []
    for other in default_fit, fit.cut(1), fit.cut(3):
        np.testing.assert_allclose(other.frame("average_probabilities").sum(axis=1), 1)


@pytest.mark.slow
def test_set_is_the_commands(cli):
    pd.DataFrame(SCORES, columns=[*"abc"]).to_csv("data.csv", index=False)
    words = "--set constraint=VVI --set mixing.components=2 --sweeps 100 --chains 1 --jobs 1"
    assert cli("select", "data.csv", "--model", "lpa", *words.split(), "--out", "out")[0] == 0
    found = fm.select("data.csv", "lpa", set=TWO | {"constraint": "VVI"}, **SHORT)
    np.testing.assert_allclose(found.table.BIC, pd.read_csv("out/models.csv").BIC)
    assert found.best.spec == fm.load("out").spec
    with pytest.raises(fm.FactormixError, match=r'set=\{"mixing.components": 3\}'):
        fm.select(SCORES, "lpa", set=3)
