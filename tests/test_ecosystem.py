"""Files, pages and other libraries."""

import io
import shutil
import subprocess
import sys
from pathlib import Path

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import factormix as fm

HOSTILE = ["<script>alert(1)</script>", "$x^{", "a&amp;b", "$\\frac$", "日本語"]
PLOTS = [
    "rows",
    "n_clusters",
    "n_factors",
    "trace",
    "similarity",
    "loadings",
    "means",
    "uncertainty",
    "predictive",
]
STORED = Path(__file__).parent / "formats"


def test_a_saved_fit_predicts_the_same_in_a_fresh_process(fitted, blobs, tmp_path):
    fitted.save(tmp_path / "fit.nc")
    code = "import factormix as fm, numpy as np; f = fm.load('fit.nc')"
    code += "; np.save('out', f.score_samples(f.imputed))"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    np.testing.assert_allclose(
        np.load(tmp_path / "out.npy"), fitted.score_samples(blobs[0]), rtol=1e-12
    )
    loaded = fm.load(tmp_path / "fit.nc")
    assert (loaded.summary(), loaded.spec) == (fitted.summary(), fitted.spec)
    with pytest.raises(fm.FactormixError, match="exists"):
        fitted.save(tmp_path / "fit.nc")


def test_a_damaged_or_newer_file_gets_a_clear_error(fitted, tmp_path):
    path = tmp_path / "fit.nc"
    fitted.save(path)
    whole = path.read_bytes()
    flipped = whole.replace(fitted.imputed[0].tobytes(), bytes(40))
    for damaged in (whole[: len(whole) // 2], whole[:-100], b"", b"id,x\n", flipped):
        path.write_bytes(damaged)
        with pytest.raises(fm.FactormixError, match="cut short, damaged"):
            fm.load(path)
    path.write_bytes(whole)
    with h5py.File(path, "r+") as file:
        file.attrs["factormix_format"] = 99
    with pytest.raises(fm.FactormixError, match="Upgrade"):
        fm.load(path)


@pytest.mark.parametrize("run", sorted(STORED.glob("*/")), ids=lambda path: path.name)
def test_what_earlier_releases_stored_still_opens(run, cli, tmp_path):
    shutil.copytree(run, tmp_path / "old")
    fit, table = fm.load("old"), pd.read_csv("old/clusters.csv")
    assert fit.labels.tolist() == table.cluster.tolist() == fit.predict("old/data.csv").tolist()
    assert cli("report", "old")[0] == 0
    assert cli("fit", "old/data.csv", "--model", "old/spec.toml")[0] == 0
    assert cli("fit", "old/data.csv", "--out", "old", "--resume", "--sweeps", 400)[0] == 0
    first = fit.draws.by_chain(fit.draws.labels)
    longer = fm.load("old").draws
    np.testing.assert_array_equal(longer.by_chain(longer.labels)[:, : first.shape[1]], first)


@pytest.mark.parametrize(
    "estimator",
    [
        fm.FactorMixture("mfa", n_factors=1, sweeps=60, chains=1),
        pytest.param(fm.FactorMixture(), marks=pytest.mark.slow),
    ],
)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_check_estimator(estimator):
    check_estimator(estimator)


@pytest.mark.parametrize("count", [1, 2])
def test_the_default_model_takes_a_number_of_clusters(blobs, count):
    assert fm.FactorMixture(n_components=count, sweeps=100).fit(blobs[0]).n_clusters_ == count


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_pipeline_and_grid_search(blobs):
    pipeline = make_pipeline(
        StandardScaler(), fm.FactorMixture("mfa", n_factors=1, sweeps=200, chains=1, random_state=0)
    )
    search = GridSearchCV(pipeline, {"factormixture__n_components": [1, 3]}, cv=2).fit(blobs[0])
    assert search.best_params_ == {"factormixture__n_components": 3}
    np.testing.assert_array_equal(search.predict(blobs[0]), blobs[1])


@pytest.mark.filterwarnings("ignore:Passing a dict or None as alias_mapping")  # ArviZ's own.
def test_arviz_takes_the_traces(fitted):
    import matplotlib

    matplotlib.use("agg")
    traces = fitted.to_arviz()
    import arviz

    assert arviz.summary(traces).loc["total_log_likelihood", "ess_bulk"] > 0
    assert arviz.plot_trace(traces) is not None


def test_sparse_and_anndata_input(quick, blobs, tmp_path):
    frame, labels = blobs
    obs = pd.DataFrame({"kind": pd.Categorical(labels.astype(str))}, frame.index)
    cells = anndata.AnnData(sparse.csr_matrix(frame), obs, pd.DataFrame(index=frame.columns))
    cells.write_h5ad(tmp_path / "cells.h5ad")
    expected = quick(frame).means
    np.testing.assert_array_equal(quick(cells.X).means, expected)
    fit = quick(tmp_path / "cells.h5ad", truth="kind")
    np.testing.assert_array_equal(fit.means, expected)
    assert (fit.ari, fit.columns) == (1, list("abcde"))
    turned = cells[::-1].copy()
    fit.to_anndata(turned)
    assert turned.obs.factormix.tolist() == turned.obs.kind.tolist()
    turned.write_h5ad(tmp_path / "back.h5ad")
    with pytest.raises(fm.FactormixError, match="already has"):
        fit.to_anndata(turned)


@pytest.fixture(scope="module")
def hostile(quick, blobs):
    return quick(blobs[0].set_axis(HOSTILE, axis=1), "mifa", truth=np.array(HOSTILE)[blobs[1]])


@pytest.mark.filterwarnings("ignore:Glyph")
@pytest.mark.parametrize("kind", PLOTS)
def test_plots_draw_any_name(hostile, kind):
    picture = io.BytesIO()
    getattr(hostile.plot, kind)().savefig(picture, format="png")
    assert picture.tell() > 3000
