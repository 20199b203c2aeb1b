"""Gaps, known labels, edge sizes and odd hosts: finite results or our own error."""

import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from sklearn.metrics import adjusted_rand_score

import factormix as fm

pytestmark = pytest.mark.filterwarnings("ignore::factormix.FactormixWarning")


RNG = np.random.default_rng(0)


BASE = RNG.normal(size=(30, 4)) + 6 * (np.arange(30) % 2)[:, None]


def assert_finite(fit, data):
    numbers = [
        fit.probabilities,
        fit.weights,
        fit.means,
        fit.imputed,
        fit.imputed_sd,
        fit.covariance(0),
        fit.loadings(0),
    ]
    numbers += [
        fit.predict_proba(data),
        fit.score_samples(data),
        fit.ppre,
        list(fit.criteria.values()),
    ]
    assert all(np.isfinite(values).all() for values in numbers)
    assert len(fit.labels) == len(data)
    assert fit.sizes.min() > 0
    assert np.all(np.diff(fit.sizes) <= 0)
    assert fit.summary().to_json()


EDGES = {
    "one column": (BASE[:, :1], {}),
    "two rows": (BASE[:2], {}),
    "far more columns than rows": (RNG.normal(size=(5, 300)), {}),
    "no factors": (BASE, {"set": {"shrinkage.factors": 0}}),
    "more factors than columns": (BASE, {"set": {"shrinkage.factors": 9}}),
    "more components than rows": (
        BASE[:4],
        {"set": {"mixing": "dirichlet", "mixing.components": 12}},
    ),
    "no burn-in": (BASE, {"burn_in": 0}),
    "one draw": (BASE, {"sweeps": 1, "chains": 1}),
    "repeated rows": (np.repeat(BASE[:3], 10, axis=0), {}),
    "constant within a cluster": (np.column_stack([BASE, np.arange(30) % 2]), {}),
    "tiny": (BASE * 1e-12, {}),
    "huge": (BASE * 1e12, {}),
    "far from the origin": (BASE + 1e12, {}),
    "one wild outlier": (np.vstack([BASE, [1e12, 0, 0, 0]]), {}),
    "an empty row": (np.vstack([BASE, [np.nan] * 4]), {}),
}


@pytest.mark.parametrize("model", ["auto", "imifa", "lamb-cusp"])
@pytest.mark.parametrize("edge", EDGES)
def test_edge_sizes_work(quick, edge, model):
    data, options = EDGES[edge]
    assert_finite(quick(data, model, **{"sweeps": 80} | options), data)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"thin": 200}, "no draw would be kept"),
        ({"burn_in": 300}, "must be below sweeps"),
        ({"chains": 0}, "chains must be a whole number"),
        ({"sweeps": 10**13, "thin": 1}, r"needs about [\d,.]+ GB.*raise thin"),
        ({"set": {"shrinkage.factors": 10**6}}, r"needs about [\d,.]+ GB.*factors"),
        ({"known": list("abcd") * 7 + ["", ""]}, "4 classes"),
        ({"sweep": 5}, "Unknown option"),
    ],
)
def test_impossible_runs_are_refused(quick, options, message):
    with pytest.raises(fm.FactormixError, match=message):
        quick(BASE, **options)


@settings(
    max_examples=120,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
@given(
    shape=st.tuples(st.integers(1, 25), st.integers(1, 12)),
    power=st.integers(-14, 14),
    spread=st.sampled_from([0, 6]),
    gaps=st.sampled_from([0, 0.2, 0.7]),
    rounded=st.booleans(),
    seed=st.integers(0, 999),
    changes=st.fixed_dictionaries(
        {
            "placement": st.sampled_from(["mfa", "lamb"]),
            "placement.tails": st.sampled_from(["gaussian", "student"]),
            "shrinkage": st.sampled_from(["gaussian", "mgp", "cusp", "dl"]),
            "shrinkage.factors": st.sampled_from([None, 0, 1, 5]),
            "mixing": st.sampled_from(["single", "dirichlet", "overfitted", "dp", "pyp"]),
            "constraint": st.sampled_from([None, "CCC", "CUU", "UCC"]),
            "scaling": st.sampled_from(["unit", "pareto", "global", "none"]),
            "start": st.sampled_from(["kmeans", "random", "search"]),
            "post": st.sampled_from(["vi", "fuse,varimax", "template,binder"]),
        }
    ),
)
def test_only_finite_results_or_our_own_error(
    quick, shape, power, spread, gaps, rounded, seed, changes
):
    rng = np.random.default_rng(seed)
    data = rng.standard_t(2, shape)
    data = (data.round() if rounded else data) * 10.0 ** (
        power + rng.uniform(-spread, spread, shape[1])
    )
    data[rng.random(shape) < gaps] = np.nan
    try:
        fit = quick(data, "imifa", set=changes, sweeps=30, seed=seed)
    except fm.FactormixError:
        return
    assert_finite(fit, data)


def test_units_and_origin_do_not_matter(quick, blobs):
    first, second = quick(blobs[0], "imifa"), quick(blobs[0] * [1e9, 1, 1e-9, 3, 1] + 1e-3, "imifa")
    np.testing.assert_array_equal(first.labels, second.labels)


@pytest.mark.parametrize("model", ["mifa", "lamb-dl"])
def test_missing_cells_are_imputed_with_their_uncertainty(quick, blobs, model):
    whole = blobs[0].to_numpy()
    gaps = np.random.default_rng(1).random(whole.shape) < 0.1
    fit = quick(np.where(gaps, np.nan, whole), model, set={"shrinkage.factors": 3}, sweeps=1500)
    np.testing.assert_array_equal(fit.imputed[~gaps], whole[~gaps])
    assert not fit.imputed_sd[~gaps].any()
    errors = fit.imputed - whole
    assert np.mean((errors / whole.std(axis=0))[gaps] ** 2) < 0.4
    assert np.mean(np.abs(errors[gaps]) < 2 * fit.imputed_sd[gaps]) > 0.85
    assert adjusted_rand_score(fit.labels, blobs[1]) > 0.9


@pytest.mark.parametrize("model", ["imifa", "lamb-dl", "auto"])
def test_known_rows_keep_their_class_and_new_clusters_appear(quick, blobs, model):
    frame, labels = blobs
    known = np.where(
        (np.arange(100) < 30) & (labels > 0), np.array(["", "red", "007"])[labels], None
    )
    stray = np.flatnonzero(labels == 1)[-1]
    known[stray] = "007"
    fit = quick(frame, model, known=known, set={"shrinkage.factors": 3})
    names = np.array(fit.names)[fit.labels]
    given = np.array([name is not None for name in known])
    assert names[given].tolist() == known[given].tolist()
    np.testing.assert_allclose(fit.uncertainty[given], 0, atol=1e-9)
    assert np.mean(names == np.array(["new 0", "red", "007"])[labels]) > 0.9


def test_a_gap_in_a_cluster_of_one_row_does_not_wander():
    """Only the mean's prior, N(0, 10^2), speaks of that cell, and each sweep must draw from it."""
    data = np.random.default_rng(0).normal(size=(200, 4))
    data[0] = np.nan, 50, -50, 50
    fit = fm.fit(data, "imfa", sweeps=2000, chains=1, progress=False)
    assert fit.sizes[fit.labels[0]] == 1
    assert abs(fit.imputed[0, 0]) < 1.5
    assert 9 < fit.imputed_sd[0, 0] / np.nanstd(data[:, 0]) < 11


SHORT = ["--model", "mfa", "--truth", "kind", "--sweeps", 100, "--chains", 1, "--quiet"]


linux = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's limits and devices")


def python(*words, cwd, env=(), **options):
    command, env = [sys.executable, *map(str, words)], os.environ | dict(env)
    return subprocess.run(command, cwd=cwd, env=env, stderr=subprocess.PIPE, **options)


@linux
def test_a_hostile_environment(blobs, tmp_path):
    """A notebook's backend, an ASCII locale, escape codes in a name, and then a full disk."""
    frame = blobs[0].rename(columns={"a": "\x1b[2J温度"}).assign(kind="k", **{"\x1b[1m温": 1})
    frame.to_csv(tmp_path / "data.csv")
    env = {"MPLBACKEND": "module://absent.backend", "LC_ALL": "C", "PYTHONIOENCODING": "ascii"}
    words = ["-m", "factormix", "fit", "data.csv", *SHORT, "--out", "o"]
    done = python(*words, cwd=tmp_path, env=env, stdout=subprocess.PIPE)
    assert done.returncode == 0, done.stderr
    assert "温" in done.stdout.decode()
    assert b"\x1b" not in done.stdout + done.stderr
    with open("/dev/full", "w") as full:
        done = python("-m", "factormix", "predict", "o", "data.csv", cwd=tmp_path, stdout=full)
    assert (done.returncode, b"Traceback" in done.stderr) == (2, False)
    assert b"No space" in done.stderr


def test_a_host_that_owns_sigint(blobs, quick, tmp_path, monkeypatch):
    """Python reports a handler that was set from C as None, and cannot put it back."""
    monkeypatch.setattr("signal.getsignal", lambda _: None)
    monkeypatch.setattr("signal.signal", lambda *_: pytest.fail("the handler was replaced"))
    assert quick(blobs[0], checkpoint=tmp_path).n_clusters == 3


@linux
def test_threads_take_little_of_a_capped_address_space(tmp_path):
    code = """
import resource, threading, psutil
resource.setrlimit(resource.RLIMIT_AS, (2**36, 2**36))
from factormix._work import Crew
with Crew().at_work():
    before, meeting = psutil.Process().memory_info().vms, threading.Barrier(5)
    threading.stack_size(2**20)
    for _ in range(4):
        threading.Thread(target=lambda: (bytes(10_000), meeting.wait(), meeting.wait())).start()
    meeting.wait()
    print(psutil.Process().memory_info().vms - before)
    meeting.wait()
"""
    assert int(python("-c", code, cwd=tmp_path, stdout=subprocess.PIPE).stdout) < 2**26
