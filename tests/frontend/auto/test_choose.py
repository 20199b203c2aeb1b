"""The default finds what is there, and its spec repeats it."""

import numpy as np
import pytest
import simulations
from marks import quick_only

import factormix as fm

pytestmark = pytest.mark.filterwarnings("ignore::factormix.FactormixWarning")


@pytest.mark.parametrize("columns", quick_only([6, 80], 6))
@pytest.mark.parametrize(
    "name",
    quick_only(
        ["no_clusters", "no_clusters_heavy_tails", "two_percent_cluster"],
        "no_clusters",
        "two_percent_cluster",
    ),
)
def test_auto_invents_no_cluster_and_misses_no_small_one(quick, name, columns):
    data, labels = getattr(simulations, name)(np.random.default_rng(0), columns)
    fit = quick(data, "auto", sweeps=400, truth=labels)
    assert fit.n_clusters == labels.max() + 1
    assert fit.ari > 0.97


def test_auto_explains_itself_and_its_spec_repeats_it(blobs):
    fit = fm.fit(blobs[0], jobs=1, progress=False)
    np.testing.assert_array_equal(fit.labels, blobs[1])
    assert "BIC" in " ".join(fit.reasons)
    for other in (
        fm.fit(blobs[0], fit.spec, progress=False, **fit.settings),
        fm.fit(blobs[0], jobs=2, progress=False, truth=blobs[1][::-1]),
    ):
        np.testing.assert_array_equal(
            other.draws.trace["log_likelihood"], fit.draws.trace["log_likelihood"]
        )
