"""The command line. Nothing heavy is imported until a command runs."""

import atexit
import contextlib
import errno
import gc
import importlib
import os
import sys
import warnings
from collections.abc import Sequence

from ._parser import parser
from ._streams import discard, safe_streams

_OBJECTS_BETWEEN_COLLECTIONS = 50_000
_MODULES = {
    **dict.fromkeys(["fit", "select", "demo", "report"], "_fitting"),
    **dict.fromkeys(["cut", "rename", "ask", "teach", "apply", "match", "save"], "_editing"),
    **dict.fromkeys(["predict", "relate"], "_applying"),
    **dict.fromkeys(["parts", "explain", "check"], "_parts"),
    **dict.fromkeys(["contrast", "regress", "composition", "survival"], "_comparing"),
    **dict.fromkeys(["pseudobulk", "markers"], "_comparing"),
    "compile": "_compiling",
    "plot": "_plotting",
    "inspect": "_inspecting",
}


def _complain(label: str, message: object) -> None:
    from factormix.core.engine import printable

    print(f"{label}: {printable(message)}", file=sys.stderr)


def _show_warning(message: object, *_: object, **__: object) -> None:
    _complain("Warning", message)


@safe_streams()
def main(argv: Sequence[str] | None = None) -> int:
    """0 on success, 1 for a failed check, 2 for bad input, 130 if interrupted."""
    words = sys.argv[1:] if argv is None else argv
    arguments, strays = parser().parse_known_args(words)
    from factormix.core import FactormixError
    from factormix.core.engine import one_blas_thread

    module = _MODULES[arguments.command]
    try:
        with warnings.catch_warnings(), one_blas_thread():
            warnings.showwarning = _show_warning
            if arguments.command in ("fit", "select"):
                from ._strays import check_names

                check_names(arguments, strays, words)
            if strays:
                raise FactormixError(
                    f"unrecognized arguments: {' '.join(strays)}. "
                    f"See `factormix {arguments.command} --help`."
                )
            command = getattr(importlib.import_module(f"{__name__}.{module}"), arguments.command)
            status = command(arguments) or 0
            sys.stdout.flush()
            return status
    except FactormixError as error:
        _complain("factormix", error)
        return 2
    except MemoryError:
        print("factormix: Out of memory. Use fewer rows, columns, chains or jobs.", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        resumable = arguments.command == "fit" and arguments.out is not None
        saved = " Add --resume to the same command to go on." * resumable
        print(f"\nfactormix: Interrupted.{saved}", file=sys.stderr)
        return 130
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EFBIG, getattr(errno, "EDQUOT", errno.ENOSPC)):
            raise
        discard(sys.stdout)
        _complain(
            "factormix",
            f"Cannot write the output: {error.strerror}. Free some space, and run it again.",
        )
        return 2


def _leave_after_a_fit(statuses: list[int]) -> None:
    """Without taking every module apart, unless a plugin might have left a file open."""
    if sys.argv[1:2] != ["fit"] or statuses != [0]:
        return
    from factormix.registry.engine import registry

    if not registry().has_plugins:
        with contextlib.suppress(OSError, ValueError):
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(0)


def launch() -> int:
    """`main` in a process of its own.

    Looking for cycles among all that the libraries make would take a fifth of a small run.
    """
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    statuses: list[int] = []
    atexit.register(_leave_after_a_fit, statuses)  # Before the libraries', so it runs after them.
    try:
        statuses.append(main())
        return statuses[0]
    finally:
        gc.freeze()
