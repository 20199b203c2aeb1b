"""Tasks shared with forked copies of this process.

A sweep of small data is many short kernels, so threads mostly wait for Python's lock, and a fresh
process takes longer to start than the work lasts. A fork has neither cost.
"""

import contextlib
import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from ._caller import end_with
from ._threads import others_are_at_rest

_Tasks = Sequence[Callable[[], Any]]


def can_fork() -> bool:
    """It is safe only on Linux, and while no other thread could be holding a lock."""
    if sys.platform != "linux" or multiprocessing.current_process().daemon:
        return False
    return others_are_at_rest()


def _claimed(ends: Any, *, from_last: bool) -> Iterator[int]:
    """The places of the tasks that nobody has begun, which lie between the shared ``ends``."""
    while ends.get_lock().acquire(timeout=5):  # Its holder may have been killed.
        first, stop = ends
        ends[:] = (first, stop - 1) if from_last else (first + 1, stop)
        ends.get_lock().release()
        if first >= stop:
            return
        yield stop - 1 if from_last else first


def _help(tasks: _Tasks, ends: Any, pipe: tuple[Any, Any], caller: int) -> None:
    """A task that fails is left to the caller, who then meets its error."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    pipe[0].close()
    results = {}
    try:
        with contextlib.suppress(Exception):
            end_with(caller)
            for place in _claimed(ends, from_last=True):
                results[place] = tasks[place]()
        pipe[1].send(results)
    finally:
        os._exit(0)


def _gathered(tasks: _Tasks, ends: Any, receivers: list[Any]) -> Iterator[Any]:
    results = {place: tasks[place]() for place in _claimed(ends, from_last=False)}
    for receiver in receivers:
        with contextlib.suppress(EOFError, OSError):
            results |= receiver.recv()
    for place, task in enumerate(tasks):
        yield results.pop(place) if place in results else task()


@contextlib.contextmanager
def forked(tasks: _Tasks, n_helpers: int) -> Iterator[Iterator[Any]]:
    """Starts the helpers, and gives the results in order. The caller does what they leave.

    They work from the last task and it from the first, so with like tasks together, each process
    loads fewer kernels.
    """
    import psutil  # noqa: F401  # Once, and not in every helper.

    context = multiprocessing.get_context("fork")
    helpers, receivers = [], []
    try:
        ends = context.Array("q", [0, len(tasks)])
    except OSError:  # There is no shared memory here.
        yield (task() for task in tasks)
        return
    try:
        with contextlib.suppress(OSError):  # Fewer helpers will do.
            for _ in range(n_helpers):
                receiver, sender = context.Pipe(duplex=False)
                arguments = tasks, ends, (receiver, sender), os.getpid()
                helper = context.Process(target=_help, args=arguments, daemon=True)
                helper.start()
                sender.close()
                helpers.append(helper)
                receivers.append(receiver)
        yield _gathered(tasks, ends, receivers)
    finally:
        for helper, receiver in zip(helpers, receivers, strict=True):
            helper.kill()
            helper.join()
            receiver.close()
