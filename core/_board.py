"""How running chains and their caller talk: a few integers in a memory-mapped file.

It works alike between threads and processes. A chain on another machine finds no file, and then
writes to memory that nobody reads.
"""

import contextlib
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numba.core import event

from ._kernel import Array

DONE, CLUSTERS, COMPILING, STOP = range(4)


class Board:
    """One line for each chain, with the columns above."""

    def __init__(self, path: Path | None, chains: int) -> None:
        self._place = path, chains
        self.lines: Array = np.zeros((chains, 4), np.int64)
        if path is not None:
            with contextlib.suppress(OSError):
                self.lines = np.memmap(path, np.int64, "r+", shape=(chains, 4))

    def __reduce__(self) -> tuple[Any, ...]:
        return Board, self._place


@contextlib.contextmanager
def open_board(chains: int) -> Iterator[Board]:
    with contextlib.ExitStack() as stack:
        try:
            folder = tempfile.TemporaryDirectory(prefix="factormix-", ignore_cleanup_errors=True)
            path: Path | None = Path(stack.enter_context(folder)) / "board"
            np.zeros((chains, 4), np.int64).tofile(str(path))
        except OSError:  # A full disk should cost the progress bar and nothing else.
            path = None
        yield Board(path, chains)


class _Compiling(event.Listener):
    def __init__(self, line: Array) -> None:
        self._line = line
        self._thread = threading.get_ident()

    def on_start(self, _: object) -> None:
        self._line[COMPILING] += self._thread == threading.get_ident()

    def on_end(self, _: object) -> None:
        self._line[COMPILING] -= self._thread == threading.get_ident()


def note_compiling(line: Array) -> contextlib.AbstractContextManager[Any]:
    """Keep the line's COMPILING above 0 while numba compiles in this thread."""
    return event.install_listener("numba:compile", _Compiling(line))
