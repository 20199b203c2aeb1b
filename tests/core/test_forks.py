"""Tasks that are shared with forks give what they give alone, whatever befalls a helper."""

import functools
import os
import signal
import subprocess
import sys
import threading
import time

import pytest

from factormix.core.engine import can_fork, forked

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


def slowly(value, then=lambda: None):
    time.sleep(0.05)
    then()
    return value, os.getpid()


def test_results_come_in_order_from_several_processes():
    with forked([functools.partial(slowly, i) for i in range(12)], 2) as results:
        values, processes = zip(*results, strict=True)
    assert values == tuple(range(12))
    assert len(set(processes)) > 1


def test_the_work_of_a_killed_helper_is_done_again():
    caller = os.getpid()

    def die():
        if os.getpid() != caller:
            os.kill(os.getpid(), signal.SIGKILL)

    with forked([functools.partial(slowly, i, die) for i in range(6)], 1) as results:
        assert list(results) == [(i, caller) for i in range(6)]


def test_an_error_reaches_the_caller():
    tasks = [functools.partial(slowly, 0), lambda: 1 / 0, functools.partial(slowly, 2)]
    with pytest.raises(ZeroDivisionError), forked(tasks, 1) as results:
        list(results)


def test_nothing_forks_beside_another_thread():
    done = threading.Event()
    threading.Thread(target=done.wait).start()
    refused = not can_fork()
    done.set()
    assert refused


NATIVE = """
import ctypes, os, sys
from factormix.core.engine import can_fork
libc = ctypes.CDLL(None)
before = can_fork()
{start}
print(before, can_fork(), len(os.listdir("/proc/self/task")) > 1, flush=True)
os._exit(0)  # A usual exit would free the lock that a thread is spinning on.
"""
THREAD = "libc.pthread_create(ctypes.byref(ctypes.c_ulong()), None, libc.{}, {})"
SPINNING = "lock = ctypes.c_int(); libc.pthread_spin_init(ctypes.byref(lock), 0)\n"
SPINNING += "libc.pthread_spin_lock(ctypes.byref(lock))\n"
SPINNING += THREAD.format("pthread_spin_lock", "ctypes.byref(lock)")
UNKNOWN = "import _thread, threading; begun = threading.Event()\n"
UNKNOWN += "_thread.start_new_thread(lambda: (begun.set(), threading.Event().wait()), ())\n"
UNKNOWN += "begun.wait()"
LIBRARIES = """
import io, numpy, pandas, sklearn.cluster
table = pandas.DataFrame(numpy.random.default_rng(0).random((2000, 5))).add_prefix("x")
sklearn.cluster.KMeans(3).fit(pandas.read_parquet(io.BytesIO(table.to_parquet())))
numpy.ones((500, 500)) @ numpy.ones((500, 500))
"""


@pytest.mark.parametrize(
    ("start", "forks"),
    [
        pytest.param(SPINNING, False, id="computing"),
        pytest.param(THREAD.format("pause", None), False, id="listening", marks=pytest.mark.slow),
        pytest.param(UNKNOWN, False, id="python", marks=pytest.mark.slow),
        pytest.param(LIBRARIES, True, id="idle pools", marks=pytest.mark.slow),
    ],
)
def test_threads_that_threading_does_not_know(start, forks):
    command = [sys.executable, "-c", NATIVE.format(start=start)]
    assert subprocess.check_output(command, text=True).split() == ["True", str(forks), "True"]


def test_the_caller_takes_the_first_tasks_and_a_helper_the_last():
    with forked([functools.partial(slowly, i) for i in range(12)], 1) as results:
        is_the_callers = [process == os.getpid() for _, process in results]
    assert is_the_callers[0] and not is_the_callers[-1]
    assert is_the_callers == sorted(is_the_callers, reverse=True)
