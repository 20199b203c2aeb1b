"""An h5ad file's tables, read without anndata."""

import sys

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest

import factormix as fm
from factormix._input import read_data
from factormix._input.readers._annotations import read_element

USUAL = {
    "depth": np.arange(6.0),
    "count": np.arange(6, dtype=np.uint8),
    "kept": np.arange(6) > 2,
    "note": list("äbcdef"),
    "donor": pd.Categorical(["b", "a", None, "b", "a", "b"]),
    "dose": pd.Categorical([5, 1, 5, 1, 5, 1], [5, 1], ordered=True),
}


def written(path, columns):
    rows = pd.DataFrame(columns, pd.Index([f"c{i}é" for i in range(6)], name="barcode"))
    values = np.random.default_rng(0).normal(size=(6, 3))
    anndata.AnnData(values, rows).write_h5ad(path / "cells.h5ad")
    return path / "cells.h5ad"


@pytest.mark.parametrize("columns", [{}, USUAL, {"age": pd.array([1, None, 3, 4, 5, 6], "Int64")}])
def test_the_tables_are_those_that_anndata_reads(tmp_path, columns):
    with h5py.File(written(tmp_path, columns)) as file:
        for key in ("obs", "var"):
            ours, theirs = read_element(file[key]), anndata.io.read_elem(file[key])
            pd.testing.assert_frame_equal(ours, theirs, check_names=False, check_column_type=False)


def test_only_a_rarer_encoding_needs_anndata(tmp_path, monkeypatch):
    usual = written(tmp_path, USUAL).rename(tmp_path / "usual.h5ad")
    rarer = written(tmp_path, {"age": pd.array([1, None, 3, 4, 5, 6], "Int64")})
    monkeypatch.setitem(sys.modules, "anndata", None)
    assert read_data(usual, {}).ids[0] == "c0é"
    with pytest.raises(fm.FactormixError, match=r"factormix\[anndata\]"):
        read_data(rarer, {})
