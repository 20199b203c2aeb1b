"""Several chains through joblib, each with its own seed, checkpoints and line on the board."""

import contextlib
import math
import os
import signal
import threading
import time
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from ._blas import one_blas_thread
from ._board import CLUSTERS, DONE, STOP, Board, note_compiling
from ._caller import end_with
from ._chain import Chain, Schedule
from ._errors import FactormixError
from ._files import whole_file
from ._kernel import Array, generator
from ._lanes import lane_threads
from ._meeting import Finding
from ._model import Model

_BATCH_SECONDS = 0.05


@contextlib.contextmanager
def on_interrupt(handler: Any) -> Iterator[None]:
    """Python cannot put back a handler that a host program set from C, so that one is left be."""
    elsewhere = threading.current_thread() is not threading.main_thread()
    if elsewhere or signal.getsignal(signal.SIGINT) is None:
        yield
        return
    before = signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


def _damaged(path: Path | None, error: Exception) -> FactormixError:
    return FactormixError(
        f"The checkpoint {path} is damaged or not of this run ({error}). Delete that file and "
        "resume again: its chain will start over and give the same draws."
    )


def read_checkpoint(path: Path) -> dict[str, Array]:
    try:
        with np.load(path, allow_pickle=False) as saved:
            return dict(saved)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise _damaged(path, error) from None


def write_checkpoint(path: Path, saved: Mapping[str, Any]) -> None:
    with whole_file(path) as partial, partial.open("wb") as file:
        np.savez(file, **saved)


@attrs.frozen(eq=False)
class ChainJob:
    """Runs one chain up to ``sweeps`` and returns its export; sooner if the board says to stop,
    or once it has run for ``patience`` seconds.

    It goes on from ``saved``, or from the checkpoint if that is further along. So a job that is
    run again, after its worker died, loses little and changes nothing. A checkpoint carries the
    ``identity`` of its run and its chain's index, and one that has others is refused.
    """

    model: Model
    schedule: Schedule
    seed: int
    index: int
    first_labels: Callable[[Model, np.random.Generator], Array]
    sweeps: int
    board: Board
    saved: Mapping[str, Array] | None = None
    checkpoint: Path | None = None
    checkpoint_every: float = 60.0
    threads: int = 1
    identity: str = ""
    patience: float = math.inf
    best_found: Finding = attrs.Factory(Finding)
    caller: int = attrs.field(factory=os.getpid)

    def __call__(self) -> dict[str, Array]:
        line = self.board.lines[self.index]
        with contextlib.ExitStack() as stack:
            if self.checkpoint and os.getpid() != self.caller:
                stack.enter_context(on_interrupt(signal.SIG_IGN))  # The caller will say STOP.
            for context in (one_blas_thread(), lane_threads(self.threads), note_compiling(line)):
                stack.enter_context(context)
            return self._run(self._chain(), line)

    def latest(self) -> Mapping[str, Array] | None:
        if not (self.checkpoint and self.checkpoint.exists()):
            return self.saved
        stored = read_checkpoint(self.checkpoint)
        # The first format had no identity, and nor have the runs that it began.
        if str(stored.get("identity", f"/{self.index}")) != self._stamp or "done" not in stored:
            raise _damaged(self.checkpoint, ValueError("another chain wrote it"))
        return stored if self.saved is None or stored["done"] > self.saved["done"] else self.saved

    def _chain(self) -> Chain:
        rng = generator(self.seed, self.index)
        chain = Chain(self.model, self.schedule, rng)
        chain.best_found = self.best_found
        saved = self.latest()
        if saved is None:
            chain.start(self.first_labels(self.model, rng))
            return chain
        try:
            chain.restore(saved)
        except (ValueError, KeyError) as error:
            raise _damaged(self.checkpoint, error) from None
        return chain

    @property
    def _stamp(self) -> str:
        return f"{self.identity}/{self.index}"

    def _export(self, chain: Chain) -> dict[str, Array]:
        return chain.export() | {"identity": np.array(self._stamp)}

    def _run(self, chain: Chain, line: Array) -> dict[str, Array]:
        batch = 1
        written = time.monotonic()
        deadline = written + self.patience
        first = chain.done
        while (
            chain.done < self.sweeps
            and not line[STOP]
            and (chain.done == first or time.monotonic() < deadline)
        ):
            began = time.monotonic()
            chain.advance(min(batch, self.sweeps - chain.done))
            line[DONE], line[CLUSTERS] = chain.done, chain.states[0].n_clusters[0]
            now = time.monotonic()
            batch = max(1, min(2 * batch, int(batch * _BATCH_SECONDS / (now - began + 1e-9))))
            if now - written >= self.checkpoint_every and self._save(lambda: self._export(chain)):
                written = time.monotonic()
        line[DONE] = chain.done
        saved = self._export(chain)
        self._save(lambda: saved)
        return saved

    def _save(self, export: Callable[[], Mapping[str, Array]]) -> bool:
        if self.checkpoint is None or not self.checkpoint.parent.is_dir():
            return False
        write_checkpoint(self.checkpoint, export())
        return True


def _start_worker(caller: int, initializer: Callable[..., object] | None, *given: object) -> None:
    end_with(caller)
    if initializer:
        initializer(*given)


def _worker_options(backend: object) -> dict[str, object]:
    """For joblib's own processes, beside any initializer of the user's. Others may be far away."""
    import joblib

    if type(backend) not in map(joblib.parallel.BACKENDS.get, ("loky", "multiprocessing")):
        return {}
    chosen = getattr(backend, "backend_kwargs", {})
    given = os.getpid(), chosen.get("initializer"), *chosen.get("initargs", ())
    return {"initializer": _start_worker, "initargs": given}


def run_each(
    tasks: Sequence[Callable[[], Any]], workers: int, *, share_memory: bool = False
) -> Iterator[Any]:
    """The tasks' results in order, from joblib's active back end.

    With ``share_memory``, threads are the default.
    """
    import joblib

    if workers == 1:
        return (task() for task in tasks)
    backend = joblib.parallel.get_active_backend()[0]
    streams = getattr(backend, "supports_return_generator", False)
    parallel = joblib.Parallel(
        workers,
        prefer="threads" if share_memory else "processes",
        return_as="generator" if streams else "list",
        batch_size=1,
        mmap_mode="c",  # Writable, so that kernels keep the signatures that they were compiled for.
        **_worker_options(backend),
    )
    return iter(parallel(joblib.delayed(task)() for task in tasks))
