"""Who does the work: how many cores, whether progress shows, and passes over blocks of rows."""

import contextlib
import contextvars
import functools
import uuid
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import attrs

from factormix._progress import Starter, run_watched, watch
from factormix._settings import whole_number
from factormix.core import FactormixError, Model
from factormix.core.engine import (
    DONE,
    can_fork,
    compile_ahead,
    forked,
    one_blas_thread,
    open_board,
    run_each,
)
from factormix.registry.engine import registry

_WORTH_PROCESSES = 1e8  # Cell visits below which starting workers costs more than it saves.
_WORTH_A_FORK = 2e6
_WORTH_A_BAR = 8


@attrs.frozen
class Crew:
    """None of this changes a result."""

    jobs: int | None = None
    progress: bool = False
    rehearsals: Sequence[Callable[[], None]] = ()  # They compile what comes after the models.

    @property
    def remote(self) -> bool:
        """Whether the user has chosen a joblib back end, such as a Dask cluster."""
        import joblib

        return joblib.parallel.get_active_backend()[1] is not None

    def workers(self, work: float = float("inf"), *, fork: bool = False) -> int:
        """By default all cores, or as many as joblib's active back end has."""
        import joblib

        if self.jobs is not None and self.jobs != -1:
            return whole_number("jobs", self.jobs, 1)
        configured = joblib.parallel.get_active_backend()[1]
        if configured is not None:
            return max(joblib.effective_n_jobs(configured), 2 if configured == -1 else 1)
        least = _WORTH_A_FORK if fork and self.may_fork else _WORTH_PROCESSES
        return joblib.cpu_count() if work > least or self.jobs else 1

    @property
    def may_fork(self) -> bool:
        return not self.remote and can_fork()

    def starter(self, workers: int, *, threads: bool, fork: bool) -> Starter:
        """Forks where they are wanted and safe; else joblib's threads, or its processes."""
        if fork and workers > 1 and self.may_fork:
            return functools.partial(forked, n_helpers=workers - 1)

        def results(tasks: Sequence[Callable[[], Any]]) -> Iterator[Any]:
            yield from run_each(tasks, workers, share_memory=threads)

        return lambda tasks: contextlib.nullcontext(results(tasks))

    def run(
        self, tasks: Sequence[Callable[[], Any]], label: str, *, threads: bool, fork: bool = False
    ) -> Iterator[Any]:
        """The tasks' results in order, under a bar that counts them."""
        far = self.remote and len(tasks) > 1
        workers = self.workers() if far else min(self.workers(), len(tasks))
        tasks = [functools.partial(_on_one_thread, task) for task in tasks]
        start = self.starter(workers, threads=threads, fork=fork)
        return run_watched(tasks, start, label, self.progress)

    def share(self, tasks: Sequence[Callable[[], Any]]) -> list[Any]:
        """The results of tasks so brief that only a fork starts soon enough to help."""
        workers = min(self.workers(), len(tasks)) if self.may_fork else 1
        if workers <= 1:
            return [task() for task in tasks]
        with forked(tasks, workers - 1) as results:
            return list(results)

    @contextlib.contextmanager
    def ahead(self, task: Callable[[], Any]) -> Iterator[Callable[[], Any]]:
        """Gives a function that gives the task's result, which a fork may work out meanwhile.

        Not if there are plugins, since one may use a library that does not survive a fork.
        """
        built_in = set(registry().origins.values()) == {"factormix"}
        if not (built_in and self.may_fork and self.workers() > 1):
            yield task
            return
        with forked([task], 1) as results:
            yield functools.partial(next, results)

    def compile(self, models: Sequence[Model], *, fork: bool) -> None:
        """On all cores, if these models have never run here."""
        if not self.remote and (tasks := compile_ahead(models, self.workers(), self.rehearsals)):
            list(self.run(tasks, "Compiling, once only", threads=False, fork=fork))

    @contextlib.contextmanager
    def at_work(self) -> Iterator[None]:
        token = _CREW.set(self)
        try:
            with one_blas_thread():
                yield
        finally:
            _CREW.reset(token)


_CREW: contextvars.ContextVar[Crew] = contextvars.ContextVar("crew")


def crew() -> Crew:
    return _CREW.get(Crew())


def _on_one_thread(task: Callable[[], Any]) -> Any:
    with one_blas_thread():
        return task()


def run_blocks(tasks: Sequence[Callable[[], Any]], label: str, on_disk: bool) -> Iterator[Any]:
    """Results in order. Blocks that are not in memory go to Dask, a few at a time."""
    team = crew() if len(tasks) >= _WORTH_A_BAR else attrs.evolve(crew(), progress=False)
    if len(tasks) == 1:
        yield tasks[0]()
        return
    if not on_disk:
        import joblib

        with joblib.parallel_config("threading"), one_blas_thread():  # The data stay here.
            yield from team.run(tasks, label, threads=True)
        return
    try:
        import dask
    except ImportError:
        raise FactormixError(
            "Data that do not fit in memory need Dask. Run: pip install 'factormix[dask]'"
        ) from None
    workers = team.workers()
    local = {} if team.remote else {"scheduler": "threads", "num_workers": workers}
    with open_board(1) as board, watch(board, label, len(tasks), team.progress), one_blas_thread():
        for first in range(0, len(tasks), 2 * workers):
            some = tasks[first : first + 2 * workers]
            batch = [functools.partial(_on_one_thread, task) for task in some]
            calls = [dask.delayed(task, name=_key())(dask_key_name=_key()) for task in batch]
            yield from dask.compute(*calls, **local)
            board.lines[0, DONE] += len(batch)


def _key() -> str:
    """Or Dask would hash a task's data to name it."""
    return f"factormix-block-{uuid.uuid4().hex}"
