"""Oblique and confirmatory factors of the bfi questionnaire, beside psych's and lavaan's."""

import io
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linear_sum_assignment

import factormix as fm

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:These columns have few")]

TRAITS = {trait: [f"{trait}{item}" for item in range(1, 6)] for trait in "ACENO"}
MODEL = "; ".join(f"{trait} =~ {' + '.join(items)}" for trait, items in TRAITS.items())
RUN = {"sweeps": 1500, "chains": 2, "jobs": 1, "progress": False}


@pytest.fixture(scope="module")
def bfi(public_data):
    return pd.read_csv(public_data / "bfi.csv.gz").iloc[:, :25]


@pytest.fixture
def in_r(tmp_path):
    """Runs code on the table ``d``, and gives the matrices that its last line lists."""

    def run(table, package, code):
        present = ["Rscript", "-e", f"library({package})"]
        if not shutil.which("Rscript") or subprocess.run(present, capture_output=True).returncode:
            pytest.skip(f"needs R, with {package}")
        table.to_csv(tmp_path / "d.csv", index=False)
        script = (
            f"library({package}); d <- read.csv('d.csv'); found <- {{{code}}}; for (m in found) "
            "{ write.table(unclass(m), col.names=FALSE, row.names=FALSE); cat('\\n') }"
        )
        words = ["Rscript", "-e", script]
        done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, check=True)
        return [np.loadtxt(io.StringIO(text)) for text in done.stdout.strip().split("\n\n")]

    return run


def test_oblimin_agrees_with_psych(bfi, in_r):
    code = "f <- fa(d, 5, fm='ml', rotate='oblimin'); list(f$loadings, f$Phi)"
    loadings, correlations = in_r(bfi, "psych", code)
    fit = fm.fit(bfi, "fa", set={"shrinkage.factors": 5, "post": "oblimin"}, **RUN)
    ours = fit.standardised_loadings(0)
    congruences = (ours / np.linalg.norm(ours, axis=0)).T @ loadings
    congruences /= np.linalg.norm(loadings, axis=0)
    pairs = linear_sum_assignment(np.abs(congruences), maximize=True)
    signs = np.sign(congruences[pairs])
    theirs = correlations[np.ix_(pairs[1], pairs[1])] * np.outer(signs, signs)
    gap = np.abs(fit.factor_correlations(0) - theirs).max()
    print(f"congruences {np.abs(congruences[pairs]).round(4)}, correlations within {gap:.4f}")
    assert np.abs(congruences[pairs]).min() >= 0.98
    assert gap < 0.03


@pytest.mark.parametrize("kind", ["continuous", "ordinal"])
def test_a_pattern_agrees_with_lavaan(bfi, in_r, kind):
    """For ordinal items, lavaan maximises the likelihood of their polychoric correlations."""
    given = "data=d, missing='ml'"
    if kind == "ordinal":
        given = "sample.cov=lavCor(d, ordered=names(d), missing='pairwise'), sample.nobs=nrow(d)"
    code = f"f <- cfa('{MODEL}', {given}); s <- lavInspect(f, 'std'); list(s$lambda, s$psi)"
    loadings, correlations = in_r(bfi, "lavaan", code)
    fit = fm.fit(bfi, "fa", set={"pattern": TRAITS, "types": kind}, **RUN)
    of_loadings = np.abs(fit.standardised_loadings(0) - loadings).max()
    of_correlations = np.abs(fit.factor_correlations(0) - correlations).max()
    print(f"loadings within {of_loadings:.4f}, correlations within {of_correlations:.4f}")
    assert max(of_loadings, of_correlations) < 0.03


def test_fixed_loadings_give_lavaans_units(bfi, in_r):
    marked = {t: dict.fromkeys(items, "free") | {items[0]: 1} for t, items in TRAITS.items()}
    code = f"s <- lavInspect(cfa('{MODEL}', d, missing='ml'), 'est'); list(s$lambda, s$psi)"
    loadings, covariance = in_r(bfi, "lavaan", code)
    fit = fm.fit(bfi, "fa", set={"pattern": marked}, **RUN)
    print(np.abs(fit.loadings(0) - loadings).max(), fit.factor_variances(0), np.diag(covariance))
    low, high = fit.interval("loadings", 0, level=0.8)
    assert np.all((low - 1e-9 <= loadings) & (loadings <= high + 1e-9))
    low, high = fit.interval("factor_variances", 0, level=0.8)
    assert np.all((low < np.diag(covariance)) & (np.diag(covariance) < high))
