"""Who does the work: the one choice among forks, threads, processes and Dask."""

import contextlib
import contextvars
import functools
import math
import operator
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Literal, TypeVar

import attrs

from factormix._progress import run_watched
from factormix._settings import whole_number
from factormix.core import FactormixError, Model, count_lanes
from factormix.core.engine import (
    can_fork,
    compile_ahead,
    forked,
    one_blas_thread,
    run_each,
    spare_address_space,
)

T = TypeVar("T")
_Way = Literal["caller", "forks", "threads", "processes", "dask"]

_WORTH_PROCESSES = 1e8  # Cell visits below which starting workers costs more than it saves.
_WORTH_A_FORK = 2e6
_LONG_STEP_CELLS, _SHORT_RUN_VISITS = 30_000, 3e8
_BLOCKS_WORTH_A_BAR = 8


@attrs.frozen(kw_only=True)
class Work:
    """What some tasks cost, and what they are.

    Attributes
    ----------
    lasts
        Roughly, for all the tasks.
    shape, sweeps
        For chains, in place of that: their data's shape, and their sweeps between them.
    blocks
        Where the rows are held, if each task goes through a block of them.
    runs_plugins
        Whether they might. A plugin may use a library that does not survive a fork.
    in_background
        Whether the caller has something else to do meanwhile.
    """

    lasts: Literal["a moment", "seconds", "minutes"] = "minutes"
    shape: tuple[int, int] = (0, 0)
    sweeps: float = math.inf
    blocks: Literal["in memory", "on disk"] | None = None
    runs_plugins: bool = False
    in_background: bool = False

    @property
    def visits(self) -> float:
        return max(math.prod(self.shape), 1000) * self.sweeps

    @property
    def has_lanes(self) -> bool:
        """Whether the data are so large that threads can share each step."""
        return count_lanes(*self.shape) > 1

    @property
    def is_short(self) -> bool:
        """Whether it is over before new processes would have started, and suits threads."""
        has_long_steps = math.prod(self.shape) > _LONG_STEP_CELLS
        return self.lasts == "seconds" or (has_long_steps and self.visits < _SHORT_RUN_VISITS)


@attrs.frozen
class Crew:
    """None of this changes a result."""

    jobs: int | None = None
    progress: bool = False
    rehearsals: Sequence[Callable[[], None]] = ()  # They compile what comes after the models.
    errand: Callable[[], None] = lambda: None  # For the caller to run while forks begin the tasks.

    @property
    def remote(self) -> bool:
        """Whether the user has chosen a joblib back end, such as a Dask cluster."""
        import joblib

        return joblib.parallel.get_active_backend()[1] is not None

    def workers(self, work: Work | None = None) -> int:
        """By default all cores, or as many as joblib's active back end has."""
        import joblib

        if self.jobs is not None and self.jobs != -1:
            return whole_number("jobs", self.jobs, 1)
        configured = joblib.parallel.get_active_backend()[1]
        if configured is not None:
            return max(joblib.effective_n_jobs(configured), 2 if configured == -1 else 1)
        if work is None or self.jobs:
            return joblib.cpu_count()
        least = _WORTH_A_FORK if self._may_fork(work) else _WORTH_PROCESSES
        return joblib.cpu_count() if work.visits > least else 1

    def lane_threads(self, work: Work, n_tasks: int) -> int:
        """How many threads each task may use for its steps."""
        return max(self.workers(work) // n_tasks, 1) if work.has_lanes and not self.remote else 1

    def _may_fork(self, work: Work) -> bool:
        return not (work.runs_plugins or work.has_lanes or self.remote) and can_fork()

    def _way(self, work: Work) -> _Way:
        if work.blocks:
            return "dask" if work.blocks == "on disk" else "threads"
        if self._may_fork(work):
            return "forks"
        if work.lasts == "a moment":
            return "caller"
        return "threads" if work.has_lanes or work.is_short else "processes"

    @contextlib.contextmanager
    def start(self, tasks: Sequence[Callable[[], T]], work: Work) -> Iterator[Iterator[T]]:
        """Sets the tasks going, and gives their results in order."""
        way, workers = self._way(work), self.workers(work)
        if not self.remote:
            workers = min(workers, len(tasks) + work.in_background)
        tasks = [functools.partial(_on_one_thread, task) for task in tasks]
        with contextlib.ExitStack() as stack:
            stack.enter_context(one_blas_thread())
            if way == "dask":
                yield _through_dask(tasks, workers, self.remote)
            elif way == "caller" or workers == 1:
                yield (task() for task in tasks)
            elif work.blocks:  # Under any back end, the data stay here.
                threads = ThreadPoolExecutor(workers)  # joblib's look for results only every 10 ms.
                stack.callback(threads.shutdown, cancel_futures=True)
                yield threads.map(operator.call, tasks)
            elif way == "forks":
                results = stack.enter_context(forked(tasks, workers - 1))
                self.errand()
                yield results
            else:
                yield _through_joblib(tasks, workers, way)

    def run(self, tasks: Sequence[Callable[[], T]], work: Work, label: str = "") -> Iterator[T]:
        """The tasks' results in order. With a label, a bar counts them."""
        is_worth_a_bar = bool(label) and (not work.blocks or len(tasks) >= _BLOCKS_WORTH_A_BAR)
        start = functools.partial(self.start, work=work) if len(tasks) > 1 else _by_caller
        return run_watched(tasks, start, label, self.progress and is_worth_a_bar)

    def compile(self, models: Sequence[Model], work: Work) -> None:
        """On all cores, if these models have never run here. ``work`` is what they are for."""
        if not self.remote and (tasks := compile_ahead(models, self.workers(), self.rehearsals)):
            compiling = Work(runs_plugins=not self._may_fork(work))  # Forks, or else processes.
            list(self.run(tasks, compiling, "Compiling, once only"))

    @contextlib.contextmanager
    def at_work(self) -> Iterator[None]:
        spare_address_space()
        token = _CREW.set(self)
        try:
            with one_blas_thread():
                yield
        finally:
            _CREW.reset(token)


_CREW: contextvars.ContextVar[Crew] = contextvars.ContextVar("crew")


def crew() -> Crew:
    return _CREW.get(Crew())


def _by_caller(tasks: Sequence[Callable[[], T]]) -> contextlib.AbstractContextManager[Iterator[T]]:
    return contextlib.nullcontext(task() for task in tasks)


def _on_one_thread(task: Callable[[], T]) -> T:
    with one_blas_thread():
        return task()


def _through_joblib(tasks: Sequence[Callable[[], T]], workers: int, way: _Way) -> Iterator[T]:
    """A generator, so that the caller's bar shows before a back end that does not stream waits."""
    yield from run_each(tasks, workers, share_memory=way == "threads")


def _through_dask(tasks: Sequence[Callable[[], T]], workers: int, remote: bool) -> Iterator[T]:
    """A few at a time, since their results may not all fit in memory."""
    try:
        import dask
    except ImportError:
        raise FactormixError(
            "Data that do not fit in memory need Dask. Run: pip install 'factormix[dask]'"
        ) from None
    local = {} if remote else {"scheduler": "threads", "num_workers": workers}
    for first in range(0, len(tasks), 2 * workers):
        batch = tasks[first : first + 2 * workers]
        calls = [dask.delayed(task, name=_key())(dask_key_name=_key()) for task in batch]
        yield from dask.compute(*calls, **local)


def _key() -> str:
    """Or Dask would hash a task's data to name it."""
    return f"factormix-block-{uuid.uuid4().hex}"
