"""BLAS is held to one thread in whatever is asked of a fit, and is then given back."""

import functools
import inspect
import threading

import pandas as pd
import pytest
import threadpoolctl
from marks import quick_only

import factormix as fm
from factormix._results import Answer
from factormix._results._answer import _Result
from factormix._results.files import _netcdf
from factormix._views import _beside
from factormix.core import _blas
from factormix.core.engine import one_blas_thread

pytestmark = pytest.mark.filterwarnings("ignore::factormix.FactormixWarning")


def widths():
    return {pool.num_threads for pool in _blas._pools()}


class Seen(BaseException):
    pass


def look(*_, **__):
    raise Seen(widths())


class Watched(fm.Fit):
    """Its first use of its clustering reports the threads that BLAS has."""

    _clustering = _doubts = _reasons = property(look)


def assert_held(call):
    with threadpoolctl.threadpool_limits(2):
        with pytest.raises(Seen) as seen:
            call()
        assert (seen.value.args[0], widths()) == ({1}, {2})


MEMBERS = [name for name in dir(fm.Fit) if name[0] != "_"]


@pytest.mark.parametrize("name", quick_only(MEMBERS, *set(MEMBERS) - {"plot", "to_arviz"}))
def test_every_member_of_a_fit(name, tmp_path):
    fit, member = object.__new__(Watched), inspect.getattr_static(fm.Fit, name)
    if isinstance(member, property | functools.cached_property | _Result):
        assert_held(lambda: getattr(fit, name))
    else:
        known = {"name": "means", "path": tmp_path / "file", "adata": pd.Series({"obs_names": []})}
        known["earlier"] = fit
        given = [
            known.get(parameter.name, 1)
            for parameter in list(inspect.signature(member).parameters.values())[1:]
            if parameter.default is parameter.empty and parameter.kind != parameter.VAR_KEYWORD
        ]
        assert_held(lambda: getattr(fit, name)(*given))


@pytest.mark.slow
def test_plots_loading_and_commands(fitted, cli, csv, tmp_path, monkeypatch):
    fitted.save(tmp_path / "fit.nc")
    plots = fitted.plot
    monkeypatch.setattr(Answer, "n_clusters", property(look))
    assert_held(plots.means)
    monkeypatch.setattr(_beside, "related", look)
    assert_held(lambda: cli("relate", "fit.nc", csv))
    monkeypatch.setattr(_netcdf, "arrays_of", look)
    assert_held(lambda: fm.load("fit.nc"))


def test_a_thread_that_leaves_first_does_not_free_blas_for_another(monkeypatch):
    monkeypatch.setattr(_blas, "_holders", _blas._Holders())
    blas = [pool for pool in _blas._pools() if pool.user_api == "blas"]
    monkeypatch.setattr(_blas, "_pools", lambda: blas)
    entered, released = threading.Event(), threading.Event()

    @one_blas_thread()
    def first():
        entered.set()
        released.wait()

    with threadpoolctl.threadpool_limits(2):
        (thread := threading.Thread(target=first)).start()
        entered.wait()
        with one_blas_thread():
            released.set()
            thread.join()
            assert widths() == {1}
        assert widths() == {2}


def test_a_warning_points_at_the_users_line(fitted, monkeypatch):
    monkeypatch.setattr(_beside, "related", lambda *_: (pd.DataFrame(), ["Mind this."]))
    with pytest.warns(fm.FactormixWarning, match="Mind this") as caught:
        fitted.relate()
    assert caught[0].filename == __file__
