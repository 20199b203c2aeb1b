"""Sums of counts for each sample and cluster."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import factormix as fm
from factormix._input import _blocks
from factormix._views import write_frame
from factormix._views._pseudobulk import pseudobulk, pseudobulk_of

pytestmark = pytest.mark.filterwarnings("ignore::factormix.FactormixWarning")
TWO = {"model": "lpa", "set": {"mixing.components": 2}, "sweeps": 100, "chains": 1}


def _cells(n_rows, n_genes):
    rng = np.random.default_rng(0)
    rates = rng.lognormal(0, 1.5, (2, n_genes))[rng.integers(2, size=n_rows)]
    counts = pd.DataFrame(rng.poisson(rates)).add_prefix("g")
    donors = rng.choice(["1-a", "1 a", "b"], n_rows)
    sheet = {"donor": donors, "time": rng.choice(["early", "late"], n_rows)}
    return counts, pd.DataFrame(sheet | {"age": np.where(donors == "b", 61, 35)})


def _same(sums, counts, samples, fit):
    expected = counts[list(sums.index)].groupby([np.asarray(samples), fit.labels]).sum().T
    assert list(sums.columns) == list(expected.columns)
    assert set(sums.dtypes) == {np.dtype("int64")}
    np.testing.assert_array_equal(sums, expected)


@pytest.fixture(scope="module")
def logged(quick):
    counts, sheet = _cells(150, 12)
    frame = counts.assign(zero=0).join(sheet)
    options = {"samples": "donor", "relate": ["time", "age"], "types": "continuous"}
    return quick(frame, log1p=True, **options, **TWO), counts, sheet


def test_sums_are_of_the_raw_counts(logged):
    fit, counts, sheet = logged
    for arguments in [(), ("donor",), ("donor", sheet), (sheet.donor,), (list(sheet.donor),)]:
        _same(pseudobulk(fit, *arguments), counts, sheet.donor, fit)
    both = ["donor", "time"]
    for arguments in [(both,), (both, sheet), (sheet[both],)]:
        _same(pseudobulk(fit, *arguments), counts, sheet.donor + "_" + sheet.time, fit)
    notes = " ".join(pseudobulk_of(fit, None, {}).notes)
    assert "no sums: zero" in notes
    assert "'time' are summed together" in notes


def test_the_sheet_matches_the_counts(logged):
    fit, _, sheet = logged
    counts, lines = pseudobulk(fit.rename({0: "T cell", 1: "B"}), sheet=True)
    assert list(counts) == list(lines.index)
    assert list(lines.index[:4]) == ["X1_a_T_cell", "X1_a_B", "X1_a_T_cell.1", "X1_a_B.1"]
    assert list(lines) == ["sample", "cluster", "class", "rows", "donor", "age"]
    assert list(lines.rows) == list(sheet.groupby(["donor", fit.labels]).size())
    assert list(lines.age) == [35] * 4 + [61] * 2


def test_rows_with_no_sample_and_empty_pairs_are_told_of(logged):
    fit, counts, sheet = logged
    donors = sheet.donor.where((sheet.donor != "b") | (fit.labels == 0))
    result = pseudobulk_of(fit, None, {"samples": donors})
    assert result.counts.shape == (12, 5)
    assert result.counts.sum() == counts[donors.notna()].to_numpy().sum()
    assert f"{donors.isna().sum()} rows have no 'donor'" in result.notes[0]
    assert "1 pair(s)" in result.notes[-1]


def test_refusals(default_fit, logged):
    with pytest.raises(fm.FactormixError, match="raw counts"):
        pseudobulk(default_fit, np.arange(100) % 4)
    with pytest.raises(fm.FactormixError, match="which sample"):
        pseudobulk(default_fit)
    with pytest.raises(fm.FactormixError, match="Did you mean 'donor'"):
        pseudobulk(logged[0], "doner")


@pytest.mark.slow
@pytest.mark.parametrize("log1p", [False, True])
def test_sparse_sampled_streamed_and_saved(quick, tmp_path, monkeypatch, log1p):
    anndata = pytest.importorskip("anndata")
    monkeypatch.setattr(_blocks, "_BLOCK_ROWS", 1000)
    counts, sheet = _cells(2500, 1700)
    data = anndata.AnnData(scipy.sparse.csr_matrix(counts.to_numpy(np.float32)), sheet.rename(str))
    data.var_names = counts.columns
    changes = TWO["set"] | {"rows": 300, "reduce": 4}
    options = TWO | {"samples": "donor", "log1p": log1p, "set": changes}
    held = quick(data, **options)
    held.save(tmp_path / "held.nc")
    data.write_h5ad(tmp_path / "cells.h5ad")
    monkeypatch.setattr(_blocks, "available_memory", lambda: 0)
    streamed = quick(tmp_path / "cells.h5ad", **options)
    for fit in (held, fm.load(tmp_path / "held.nc"), streamed):
        sums = pseudobulk(fit)
        assert len(sums) == 1700
        _same(sums, counts, sheet.donor, fit)
    _same(pseudobulk(streamed, "time", data), counts, sheet.time, streamed)
    streamed.save(tmp_path / "streamed.nc")
    with pytest.raises(fm.FactormixError, match="only 300 of its 2,500 rows"):
        pseudobulk(fm.load(tmp_path / "streamed.nc"))


@pytest.mark.slow
def test_gaps_and_other_columns(quick):
    counts, sheet = _cells(150, 12)
    counts = counts.astype(float)
    counts.iloc[0, :2] = np.nan
    fit = quick(counts.assign(height=np.linspace(1.5, 2, 150)), types="continuous", **TWO)
    _same(pseudobulk(fit, sheet.donor), counts, sheet.donor, fit)
    notes = " ".join(pseudobulk_of(fit, sheet, {"samples": "donor"}).notes)
    assert "left out: height" in notes
    assert "2 missing cell(s)" in notes


@pytest.mark.slow
def test_kang(public_data, quick):
    cells = pd.read_csv(public_data / "studies" / "kang.csv.gz")
    fit = quick(cells.iloc[:, 4:], **TWO | {"set": TWO["set"] | {"reduce": 10}})
    _same(pseudobulk(fit, "sample", cells), cells, cells["sample"], fit)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_r_reads_both_tables(logged, tmp_path):
    result = pseudobulk_of(logged[0].rename({0: "CD14+ \u03b2", 1: "B"}), None, {})
    write_frame(tmp_path / "counts.csv", result.table)
    write_frame(tmp_path / "sheet.csv", result.sheet)
    code = (
        'x = read.csv("counts.csv", row.names=1); s = read.csv("sheet.csv", row.names=1); '
        "cat(identical(colnames(x), rownames(s)), is.integer(as.matrix(x)))"
    )
    done = subprocess.run(["Rscript", "-e", code], cwd=tmp_path, capture_output=True, check=True)
    assert done.stdout == b"TRUE TRUE"


def test_a_column_that_was_set_aside_is_not_called_unknown(logged):
    with pytest.raises(fm.FactormixError, match="set aside 'zero'"):
        logged[0].markers(columns=["g0", "zero"])
