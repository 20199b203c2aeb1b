"""The error and the warning that users see, and how messages spell things."""

import difflib
import inspect
import unicodedata
import warnings
from collections.abc import Iterable

_REORDERING = frozenset("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")
_PASSED_THROUGH = frozenset(["factormix", "contextlib", "functools", "numba"])


class FactormixError(ValueError):
    """Bad input or an impossible request. The message names the cause and the way out."""


class FactormixWarning(UserWarning):
    """Something that did not stop the run but that its owner should know."""


def warn(text: str) -> None:
    """A `FactormixWarning` that points at the user's own line, however deep it arises."""
    frame, level = inspect.currentframe(), 1
    while frame and str(frame.f_globals.get("__name__")).partition(".")[0] in _PASSED_THROUGH:
        frame, level = frame.f_back, level + 1
    warnings.warn(text, FactormixWarning, stacklevel=level)


def printable(text: object) -> str:
    """Control characters shown as escapes, so that a name cannot drive a terminal."""
    text = str(text)
    if text.isprintable():
        return text
    return "".join(
        ascii(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cs") or c in _REORDERING else c
        for c in text
    )


def unknown(what: str, name: object, valid: Iterable[str]) -> FactormixError:
    """The error for a misspelt name, with the nearest valid one and the list."""
    names = list(valid)
    folded = {known.casefold(): known for known in names}
    close = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    guess = f" Did you mean {folded[close[0]]!r}?" if close else ""
    choices = f"Choose from: {listed(names, 30)}." if names else "There is none to choose from."
    return FactormixError(f"Unknown {what} {name!r}.{guess} {choices}")


def listed(names: Iterable[object], most: int = 8) -> str:
    """Names joined by commas; a long list ends with a count of the rest."""
    texts = list(names)
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(map(printable, texts[:most])) + rest


def percent(share: float, decimals: int = 0) -> str:
    """Nearly all is not rounded to all, nor nearly none to none."""
    least = 0.01 / 10**decimals
    if 0 < share < least / 2:
        return f"under {least:.{decimals}%}"
    shown = min(share, 1 - least) if share < 1 - 1e-9 else 1
    return f"{shown:.{decimals}%}"
