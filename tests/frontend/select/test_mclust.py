"""mclust's variance structures, by its names and against its numbers."""

import io
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_iris

import factormix as fm
from factormix._fit import understand
from factormix._select._maxima import Family
from factormix.core import Constraint

pytestmark = pytest.mark.filterwarnings("ignore::factormix.FactormixWarning")
SHORT = {"sweeps": 60, "chains": 1, "jobs": 1, "progress": False}
IRIS = load_iris(as_frame=True).data

# Of Mclust(iris[, 1:4], G, modelNames) in mclust 6.0.0: G, loglik and df.
RECORDED = {
    "EII": (2, -536.653, 10),
    "VII": (2, -478.559, 11),
    "EEI": (3, -361.429, 18),
    "VVI": (2, -386.185, 17),
    "EEE": (3, -256.355, 24),
    "VVV": (2, -214.355, 29),
}
MCLUST = """
suppressMessages(library(mclust))
words <- commandArgs(TRUE)
data <- read.csv(words[1])
cat("count,log_likelihood,parameters\\n")
for (count in 1:4) {
  set.seed(1)
  fit <- Mclust(data, count, words[2], verbose = FALSE)
  if (!is.null(fit)) cat(sprintf("%d,%.4f,%g\\n", count, fit$loglik, fit$df))
}
"""


def family(data, name):
    request = understand("lpa", {"constraint": name})
    return Family.of(request.read(data, {}), request.spec, 0)


def mclust(data, name, folder):
    """A line for each of 1 to 4 classes that it can fit."""
    if not shutil.which("Rscript"):
        pytest.skip("Rscript is not on the path")
    data.to_csv(folder / "data.csv", index=False)
    (folder / "fit.R").write_text(MCLUST)
    words = ["Rscript", "fit.R", "data.csv", name]
    done = subprocess.run(words, cwd=folder, capture_output=True, text=True, check=False)
    if "no package called" in done.stderr:
        pytest.skip("R lacks mclust")
    assert done.returncode == 0, done.stderr
    return pd.read_csv(io.StringIO(done.stdout), index_col="count")


@pytest.mark.parametrize("name", RECORDED)
def test_the_recorded_maxima_of_iris(name):
    count, log_likelihood, parameters = RECORDED[name]
    ours = family(IRIS, name).at(count)
    assert ours.log_likelihood == pytest.approx(log_likelihood, abs=0.005)
    assert ours.parameters == parameters


@pytest.mark.slow
@pytest.mark.parametrize("name", ["EEI", "VVI", "EEE", "VVV"])
@pytest.mark.parametrize("source", ["iris", "studies/pisa94.csv", "textbook/pisaUSA15.csv.gz"])
def test_maxima_are_mclusts_or_higher(source, name, tmp_path, request):
    data = IRIS
    if source != "iris":
        data = pd.read_csv(request.getfixturevalue("public_data") / source).dropna()
    theirs = mclust(data, name, tmp_path)
    own = family(data, name)
    assert len(theirs) >= 2
    for count, line in theirs.iterrows():
        ours = own.at(count)
        classes = ours.maximum.classes
        noises = np.exp(2 * classes.log_spreads)[:, None] * np.eye(data.shape[1])
        covariances = classes.loadings.swapaxes(1, 2) @ classes.loadings + noises
        least_spread = np.sqrt(np.linalg.eigvalsh(covariances).min())
        gain = ours.log_likelihood - line.log_likelihood
        rows = len(data) * ours.maximum.weights.min()
        print(
            f"{source} {name} {count}: {ours.log_likelihood:.3f}, {gain:+.3f} over mclust;", end=""
        )
        print(f" smallest class {rows:.0f} rows, least spread {least_spread:.3f}")
        assert ours.parameters == line.parameters
        assert gain > -0.001
        assert not ours.maximum.collapsed
        assert least_spread > 0.02  # Of a column's.


def test_a_grid_of_them_has_their_names_and_their_icl():
    grid = {"constraint": ["EII", "eee", "CUU"]}
    found = fm.select(IRIS, "lpa", grid, set={"mixing.components": 2}, **SHORT)
    table = found.table.set_index("model")
    names = ["2 classes, EEE", "2 classes, constraint=CUU", "2 classes, EII"]
    assert table.index.tolist() == [*names, "1 trait, no classes"]
    assert table.parameters.tolist() == [19, 17, 10, 12]
    np.testing.assert_allclose(table.log_likelihood[:3], [-296.448, -386.185, -536.653], atol=0.005)
    assert table.ICL[names[2]] == pytest.approx(1125.56, abs=0.05)  # mclust's, negated.
    assert max(map(len, repr(found).splitlines())) <= 100
    np.testing.assert_allclose(found.maximum.covariance(0), found.maximum.covariance(1))


@pytest.mark.slow
def test_a_stored_spec_is_in_our_own_terms(cli, quick):
    IRIS.to_csv("iris.csv", index=False)
    words = "--model lpa --set constraint=VVV --set mixing.components=2 --sweeps 60 --chains 1"
    assert cli("fit", "iris.csv", *words.split(), "--jobs", 1, "--out", "out")[0] == 0
    spec = fm.load("out").spec
    assert (spec.constraint.name, spec.shrinkage.options["factors"]) == ("UUU", 3)
    assert "full" not in spec.to_toml()
    written = fm.ModelSpec(constraint="VVV", mixing=fm.Part("dirichlet", components=2))
    assert quick(IRIS, written, sweeps=60, chains=1).spec.shrinkage == spec.shrinkage


def test_spheres_are_round_in_the_units_that_were_asked_for():
    assert understand("lpa", {"constraint": "EII"}).spec.scaling == "global"
    assert understand("lpa", {"constraint": "EII", "scaling": "unit"}).spec.scaling == "unit"
    assert understand("lpa", {"constraint": "CCC"}).spec.scaling == "unit"


def test_a_plugins_constraint_keeps_its_name(own_parts):
    @fm.register
    class Own(Constraint):
        name = "EEE"
        shared_loadings = shared_noise = True

    assert understand("lpa", {"constraint": "EEE"}).spec.constraint.name == "EEE"


@pytest.mark.parametrize(
    ("model", "changes", "message"),
    [
        ("lpa", {"constraint": "VEV"}, "mclust's VEV .* EEI, VVI, EEE, VVV"),
        ("auto", {"constraint": "EVI"}, "mclust's EVI"),
        ("lpa", {"constraint": "EEE", "shrinkage.factors": 1}, "settles the number of factors"),
        ("mfa", {"constraint": "EEI", "shrinkage": "mgp"}, "settles the number of factors"),
        ("lamb-dl", {"constraint": "EEE"}, "Use lpa"),
        ("EEE", {}, "set constraint=EEE"),
    ],
)
def test_what_they_cannot_mean_is_refused(model, changes, message):
    for function in fm.fit, fm.select:
        if (function, model) != (fm.select, "auto"):
            with pytest.raises(fm.FactormixError, match=message):
                function(IRIS, model, set=changes)
