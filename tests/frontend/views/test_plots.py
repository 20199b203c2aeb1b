"""The matplotlib plots."""

import io

import numpy as np
import pytest

from factormix._results import Workings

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
    "dots",
    "heatmap",
]


@pytest.fixture(scope="module")
def hostile(quick, blobs):
    return quick(blobs[0].set_axis(HOSTILE, axis=1), "mifa", truth=np.array(HOSTILE)[blobs[1]])


@pytest.mark.filterwarnings("ignore:Glyph")
@pytest.mark.parametrize("kind", PLOTS)
def test_plots_draw_any_name(hostile, kind):
    picture = io.BytesIO()
    getattr(hostile.plot, kind)().savefig(picture, format="png")
    assert picture.tell() > 3000


def test_the_predictive_bins_of_whole_numbers_have_no_false_peaks(quick):
    even = np.column_stack([np.tile(np.arange(40.0), 5), np.linspace(0, 1, 200)])
    fit = quick(even, "fa", types="continuous", set={"shrinkage.factors": 0}, sweeps=60)
    counts = Workings(fit).histograms.observed[:, 0]
    assert {*counts[counts > 0]} == {25}
