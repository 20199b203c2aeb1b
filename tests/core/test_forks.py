"""Tasks that are shared with forks give what they give alone, whatever befalls a helper."""

import functools
import os
import signal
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
