"""Where work of each cost and kind is done."""

import os
import threading
import time

import joblib
import pytest

from factormix import _work
from factormix._work import Crew, Work
from factormix.core.engine import can_fork


def place():
    return os.getpid(), threading.get_ident()


def done_in_background(crew, *, runs_plugins):
    work = Work(lasts="a moment", runs_plugins=runs_plugins, in_background=True)
    with crew.start([place], work) as results:
        time.sleep(0.5)
        return next(results) != place()


def test_work_is_done_ahead_only_with_a_core_and_no_plugin():
    if not can_fork():
        pytest.skip("this process cannot fork")
    assert done_in_background(Crew(jobs=2), runs_plugins=False)
    assert not done_in_background(Crew(jobs=1), runs_plugins=False)
    assert not done_in_background(Crew(jobs=2), runs_plugins=True)


@pytest.mark.parametrize(
    ("work", "with_forks", "without"),
    [
        (Work(lasts="a moment"), "forks", "caller"),
        (Work(lasts="seconds"), "forks", "threads"),
        (Work(runs_plugins=True), "processes", "processes"),
        (Work(shape=(100, 5), sweeps=20_000), "forks", "processes"),
        (Work(shape=(1000, 50), sweeps=1000), "forks", "threads"),
        (Work(shape=(1000, 50), sweeps=20_000), "forks", "processes"),
        (Work(shape=(100_000, 50), sweeps=20_000), "threads", "threads"),
        (Work(blocks="in memory"), "threads", "threads"),
        (Work(blocks="on disk"), "dask", "dask"),
    ],
)
def test_the_way_follows_from_the_work(monkeypatch, work, with_forks, without):
    monkeypatch.setattr(_work, "can_fork", lambda: True)
    assert Crew()._way(work) == with_forks
    with joblib.parallel_config("loky", n_jobs=2):
        assert Crew()._way(work) == without
    monkeypatch.setattr(_work, "can_fork", lambda: False)
    assert Crew()._way(work) == without


def test_a_short_run_gets_one_core_and_large_steps_get_the_spare_ones(monkeypatch):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 8)
    short, large = Work(shape=(100, 5), sweeps=100), Work(shape=(100_000, 50), sweeps=1000)
    assert (Crew().workers(short), Crew(jobs=-1).workers(short), Crew().workers(large)) == (1, 8, 8)
    assert (Crew().lane_threads(large, 2), Crew(jobs=8).lane_threads(short, 2)) == (4, 1)


def test_blocks_in_memory_and_a_lone_task_stay_here_under_any_back_end():
    with joblib.parallel_config("loky", n_jobs=2):
        places = list(Crew().run([place] * 4, Work(blocks="in memory")))
        assert list(Crew().run([place], Work())) == [place()]
    assert {process for process, _ in places} == {os.getpid()}
    assert place() not in places


def test_a_block_that_fails_stops_the_rest_and_leaves_no_thread():
    begun = []

    def task():
        begun.append(place())
        time.sleep(0.02)
        raise ValueError("a bad block")

    before = threading.active_count()
    with pytest.raises(ValueError, match="a bad block"):
        list(Crew(jobs=2).run([task] * 500, Work(blocks="in memory")))
    assert len(begun) < 500
    assert threading.active_count() <= before
