"""The cumulative shrinkage prior's defaults follow the data."""

import json

import numpy as np
import pytest
from marks import quick_only

import factormix as fm
from factormix.core import Context, Problem

pytestmark = pytest.mark.filterwarnings("ignore::factormix.FactormixWarning")

CUSP = fm.parts()["shrinkage"]["cusp"]
# name: (scaling, the data's unit, clusters)
CASES = {
    f"{scaling} x {unit}, {clusters}": (scaling, unit, clusters)
    for scaling in ("unit", "noise", "pareto", "global", "none")
    for unit in (0.01, 100)
    for clusters in (1, 3)
}


def analysers(clusters):
    """Each has 100 rows, 20 columns, four factors and noise of variance 1."""
    rng = np.random.default_rng(0)
    signals = [
        3 * rng.normal(size=20) + rng.normal(size=(100, 4)) @ rng.normal(size=(4, 20))
        for _ in range(clusters)
    ]
    return np.vstack(signals) + rng.normal(size=(100 * clusters, 20))


@pytest.mark.parametrize("case", quick_only(CASES, "unit x 100, 3", "none x 0.01, 1"))
def test_every_scaling_finds_the_factors(case, quick):
    scaling, unit, clusters = CASES[case]
    mixing = fm.Part("dirichlet", components=clusters)
    spec = fm.ModelSpec(shrinkage="cusp", mixing=mixing, scaling=scaling)
    fit = quick(unit * analysers(clusters), spec, sweeps=1500, chains=1)
    assert fit.n_factors == [4] * clusters


def test_the_clusters_factors_are_not_taken_for_noise():
    resolved = CUSP().resolve(Context(Problem(10 * analysers(5))))
    assert (resolved.spike, resolved.slab_scale) == pytest.approx((5, 200), rel=0.25)


def test_tied_rows_leave_a_spike():
    rows = np.tile([[0.0, 1], [1, 1], [1, 0]], (100, 1))
    assert CUSP().resolve(Context(Problem(rows))).spike > 1e-6


@pytest.mark.parametrize("scaling", ["noise", "none"])
def test_the_preset_keeps_the_papers_prior(scaling, quick):
    fit = quick(7 * analysers(1), "cusp", set={"scaling": scaling}, sweeps=20, chains=1)
    options = fit.spec.shrinkage.options
    assert (options["spike"], options["slab_scale"]) == (0.05, 2)


def test_the_preset_resumes_a_run_that_it_began_with_no_spike_stated(quick, tmp_path):
    usual = {"checkpoint": tmp_path, "chains": 1, "burn_in": 10}
    quick(analysers(1), "cusp", sweeps=20, **usual)
    document = json.loads((tmp_path / "run.json").read_text())
    earlier = fm.presets()["cusp"].set({"shrinkage": fm.Part("cusp"), "moves": []})
    document["request"]["spec"] = earlier.to_dict()
    document |= {"format": 3, "most_sweeps": 0}
    assert "spike" not in json.dumps(document["request"])
    (tmp_path / "run.json").write_text(json.dumps(document))
    assert quick(analysers(1), "cusp", sweeps=30, resume=True, **usual).settings["sweeps"] == 30
    with pytest.raises(fm.FactormixError, match="another model"):
        quick(analysers(1), "cusp", set={"shrinkage.spike": 0.1}, resume=True, **usual)
