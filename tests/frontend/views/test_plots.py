"""The matplotlib plots."""

import io

import numpy as np
import pytest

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


@pytest.fixture(scope="module")
def hostile(quick, blobs):
    return quick(blobs[0].set_axis(HOSTILE, axis=1), "mifa", truth=np.array(HOSTILE)[blobs[1]])


@pytest.mark.filterwarnings("ignore:Glyph")
@pytest.mark.parametrize("kind", PLOTS)
def test_plots_draw_any_name(hostile, kind):
    picture = io.BytesIO()
    getattr(hostile.plot, kind)().savefig(picture, format="png")
    assert picture.tell() > 3000
