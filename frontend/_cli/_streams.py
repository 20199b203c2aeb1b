"""What the command prints to. A reader who stops, as `head` does, must not stop the work."""

import contextlib
import os
import sys
from collections.abc import Iterator
from typing import Any


def discard(stream: Any) -> None:
    """All that is left to write. Or Python would try again, and fail again, as it exits."""
    with contextlib.suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


class _Unbreakable:
    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
        except BrokenPipeError:
            discard(self._stream)
        return len(text)

    def flush(self) -> None:
        try:
            self._stream.flush()
        except BrokenPipeError:
            discard(self._stream)


@contextlib.contextmanager
def safe_streams() -> Iterator[None]:
    """They take any character, and outlast their readers."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            encoding = None if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")
    with (
        contextlib.redirect_stdout(sys.stdout and _Unbreakable(sys.stdout)),
        contextlib.redirect_stderr(sys.stderr and _Unbreakable(sys.stderr)),
    ):
        yield
