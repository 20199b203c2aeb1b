"""Compiling ahead."""

import pytest
from commands import run


def test_a_wrong_name_is_refused_before_any_work(cli):
    status, printed, errors = cli("compile", "auto", "imifaa")
    assert (status, printed, "imifa" in errors) == (2, "", True)


@pytest.mark.slow
def test_after_compiling_no_fit_compiles(csv, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "kernels"))
    done = run(["-m", "factormix", "compile"], tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    compiled = sorted(tmp_path.rglob("*.nbc"))
    for model in ("auto", "imifa", "fabmix", "lamb-cusp"):
        words = f"-m factormix fit {csv} --truth kind --model {model} --sweeps 200 --out {model}"
        assert run(words.split(), tmp_path).returncode == 0
    assert sorted(tmp_path.rglob("*.nbc")) == compiled
