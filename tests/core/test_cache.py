"""The disk cache of compiled kernels."""

import gc
import os
import runpy
import subprocess
import sys
import threading
import types

import numpy as np
import pytest

from factormix.core import FactormixWarning, _cache, kernel

pytestmark = pytest.mark.filterwarnings("ignore::factormix.FactormixWarning")


def python(*words, cwd, env=(), **options):
    command, env = [sys.executable, *map(str, words)], os.environ | dict(env)
    return subprocess.run(command, cwd=cwd, env=env, stderr=subprocess.PIPE, **options)


def test_a_kernel_follows_its_callee_and_survives_a_damaged_cache(tmp_path):
    head = "from factormix.core import kernel\n"
    caller = "from inner import g\n@kernel\ndef f():\n    return g()\nprint(f())"
    (tmp_path / "outer.py").write_text(head + caller)

    def answer(value):
        (tmp_path / "inner.py").write_text(f"{head}@kernel\ndef g():\n    return {value}\n")
        env = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return int(python("-Bc", "import outer", cwd=tmp_path, env=env, stdout=-1).stdout)

    assert (answer(1), answer(2)) == (1, 2)
    stored = [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]
    assert stored
    for path in stored:
        path.write_bytes(path.read_bytes()[:100])
    assert answer(2) == 2


@pytest.mark.parametrize(
    "inner",
    [
        "import enum\nclass E(enum.IntEnum):\n    A = VALUE\n"
        "@kernel\ndef g():\n    return E.A + 0\n",
        "from numba.extending import overload\ndef g(): ...\n"
        "@overload(g)\ndef typed():\n    return lambda: VALUE\n",
    ],
    ids=["enum", "overload"],
)
def test_a_kernel_follows_enums_and_overloads(tmp_path, inner):
    head = "from factormix.core import kernel\n"
    caller = "from inner import g\n@kernel\ndef f():\n    return g()\nprint(f())"
    (tmp_path / "outer.py").write_text(head + caller)
    for value in "12":
        (tmp_path / "inner.py").write_text(head + inner.replace("VALUE", value))
        env = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        assert int(python("-Bc", "import outer", cwd=tmp_path, env=env, stdout=-1).stdout) == int(
            value
        )


def test_kernels_that_call_each_other_run_a_second_time(tmp_path):
    text = "@kernel\ndef {}(n):\n    if n == 0:\n        return {}\n    return {}(n - 1)\n"
    pair = text.format("even", True, "odd") + text.format("odd", False, "even")
    (tmp_path / "own.py").write_text(f"from factormix.core import kernel\n{pair}print(even(11))")
    for _ in range(2):
        assert python("-c", "import own", cwd=tmp_path, stdout=-1).stdout == b"False\n"


@pytest.mark.slow
def test_the_run_that_compiles_gives_the_same_answer_as_the_next(blobs, tmp_path):
    """Gaps and categories take the most kernels to reach the rivals."""
    frame, labels = blobs
    rng = np.random.default_rng(0)
    frame = frame.assign(plan=np.array(list("xyz"))[labels * rng.integers(2, size=len(labels))])
    frame.mask(rng.random(frame.shape) < 0.05).to_csv(tmp_path / "data.csv")
    env = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    words = "-m", "factormix", "fit", "data.csv", "--types", "plan=categorical", "--jobs", 1
    for out in ("first", "next"):
        python(*words, "--out", out, cwd=tmp_path, env=env, check=True)
    for name in ("clusters.csv", "imputed.csv", "summary.json"):
        assert (tmp_path / "first" / name).read_text() == (tmp_path / "next" / name).read_text()


@pytest.mark.parametrize("place", ["shipped", "beside its source"])
def test_what_someone_else_compiled_is_used(tmp_path, monkeypatch, place):
    """By a user who has no folder to write to."""
    (tmp_path / "own.py").write_text("def f():\n    return 1\n")
    own = types.ModuleType("own")
    exec(compile((tmp_path / "own.py").read_text(), tmp_path / "own.py", "exec"), vars(own))
    monkeypatch.setitem(sys.modules, "own", own)  # Loading a kernel imports its module.
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    assert kernel(own.f)() == 1
    gc.collect()  # Nothing of the first kernel is left to serve the second.
    if place == "shipped":
        monkeypatch.setattr(
            _cache, "_SHIPPED", (tmp_path / "__pycache__").rename(tmp_path / "wheel")
        )
    monkeypatch.setattr(_cache.KernelCache, "cache_path", None)
    again = kernel(own.f)
    assert (again(), len(again.stats.cache_hits), len(again.stats.cache_misses)) == (1, 1, 0)


def test_kernels_run_if_numba_moves_its_private_names(tmp_path):
    code = "import numba; numba.njit(lambda: 0)(); del numba.core.caching.FunctionCache\n"
    code += "from factormix.core import kernel\nprint(kernel(lambda: 7)())"
    assert python("-c", code, cwd=tmp_path, stdout=-1).stdout == b"7\n"


@pytest.mark.parametrize("broken", ["os.fsync", "tempfile.TemporaryFile"])
def test_a_cache_that_cannot_be_written_says_so_once(tmp_path, monkeypatch, broken):
    def refuse(*_, **__):
        raise OSError(13, "Permission denied")

    (tmp_path / "own.py").write_text("def f():\n    return 1\ndef g():\n    return 2\n")
    own = runpy.run_path(tmp_path / "own.py")
    monkeypatch.setattr(_cache, "_warned", threading.Event())
    monkeypatch.setattr(broken, refuse)
    with pytest.warns(FactormixWarning, match="every run will compile.*NUMBA_CACHE_DIR") as caught:
        assert (kernel(own["f"])(), kernel(own["g"])()) == (1, 2)
    assert len(caught) == 1
