"""The progress bar. It reads the chains' board from a thread of its own."""

import contextlib
import threading
from collections.abc import Iterable, Iterator
from typing import TypeVar

from factormix.core._board import CLUSTERS, COMPILING, DONE, Board

_Item = TypeVar("_Item")
_COMPILING = "Compiling this model, once only"


def say(text: str) -> None:
    from rich.console import Console

    Console(stderr=True).print(text, markup=False, highlight=False, soft_wrap=True)


def counted(items: Iterable[_Item], total: int, label: str, shown: bool) -> Iterable[_Item]:
    from rich.console import Console
    from rich.progress import track

    console = Console(stderr=True)
    if shown and (console.is_terminal or console.is_jupyter):
        return track(items, label, total, console=console, transient=True)
    if shown:
        say(f"{label} ({total})...")
    return items


@contextlib.contextmanager
def watch(board: Board, label: str, sweeps: int | None, shown: bool) -> Iterator[None]:
    """Show the sweeps done, time left and clusters in use. Off a terminal, say only the stages."""
    if not shown:
        yield
        return
    from rich import progress as bars
    from rich.console import Console

    console, ended = Console(stderr=True), threading.Event()
    live = console.is_terminal or console.is_jupyter
    bar = bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeRemainingColumn(),
        bars.TextColumn("{task.fields[clusters]}", markup=False),
        console=console,
        transient=True,
        auto_refresh=False,
        disable=not live,
    )
    task = bar.add_task(label, total=sweeps and sweeps * len(board.lines), clusters="")

    def follow() -> None:
        announced = live
        while not ended.wait(0.15):
            compiling = bool(board.lines[:, COMPILING].any())
            counts = ", ".join(str(k) for k in board.lines[:8, CLUSTERS] if k)
            if compiling and not announced:
                say(f"{_COMPILING}...")
                announced = True
            bar.update(
                task,
                description=_COMPILING if compiling else label,
                completed=int(board.lines[:, DONE].sum()),
                clusters=counts and f"clusters: {counts}",
                refresh=True,
            )

    if not live:
        say(f"{label}...")
    thread = threading.Thread(target=follow, daemon=True)
    with bar if live else contextlib.nullcontext():
        thread.start()
        try:
            yield
        finally:
            ended.set()
            thread.join()
