"""Saved fits, of this release and of earlier ones."""

import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import factormix as fm

STORED = Path(__file__).parents[2] / "formats"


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


def test_a_saved_fit_is_netcdf(fitted, tmp_path):
    import xarray

    fitted.save(tmp_path / "fit.nc")
    with xarray.open_dataset(tmp_path / "fit.nc", engine="h5netcdf") as dataset:
        assert dataset["labels"].dims == ("draw", "sampled_row")
        np.testing.assert_array_equal(dataset["labels"], fitted.draws.labels)


def test_a_stored_spec_keeps_its_noise_effects_and_pattern():
    spec = fm.ModelSpec.from_toml((STORED / "4/parts.toml").read_text())
    assert (spec.noise.name, spec.scores.name, spec.effects) == ("pooled", "normal", "by-cluster")
    pattern = {"warmth": ["a1", "a2"], "order": {"c1": 1, "c2": "free"}}
    assert spec.pattern == fm.ModelSpec(pattern=pattern).pattern
