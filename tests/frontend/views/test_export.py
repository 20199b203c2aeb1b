"""Handing a fit to ArviZ and AnnData."""

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import factormix as fm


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
