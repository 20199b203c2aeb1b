"""The command line. Nothing heavy is imported until a command runs."""

import importlib
import os
import sys
import warnings
from collections.abc import Sequence

from ._parser import parser


def _show_warning(message: object, *_: object, **__: object) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """0 on success, 1 for a failed check, 2 for bad input, 130 if interrupted."""
    arguments = parser().parse_args(argv)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    from factormix.core import FactormixError

    module = (
        "_fitting"
        if arguments.command in ("fit", "select", "demo", "predict", "report")
        else "_parts"
    )
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            command = getattr(importlib.import_module(f"{__name__}.{module}"), arguments.command)
            status = command(arguments) or 0
            sys.stdout.flush()
            return status
    except FactormixError as error:
        print(f"factormix: {error}", file=sys.stderr)
        return 2
    except MemoryError:
        print("factormix: Out of memory. Use fewer rows, columns, chains or jobs.", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        saved = " Add --resume to the same command to go on." * (arguments.command == "fit")
        print(f"\nfactormix: Interrupted.{saved}", file=sys.stderr)
        return 130
    except BrokenPipeError:  # As under `| head`; the files are already written.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
