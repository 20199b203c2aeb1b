"""What all plots share: figures that leave pyplot alone, colours, and users' names as text."""

import contextlib
import functools
import io
import os
import sys
from collections.abc import Iterable
from typing import Any

from factormix.core.engine import printable


def _matplotlib() -> Any:
    """An MPLBACKEND inherited from a notebook stops the import if it is not installed."""
    backend = None if "matplotlib" in sys.modules else os.environ.pop("MPLBACKEND", None)
    try:
        import matplotlib
    finally:
        os.environ.update({"MPLBACKEND": backend} if backend else {})
    with contextlib.suppress(ValueError):
        matplotlib.rcParams.update({"backend": backend} if backend else {})
    return matplotlib


mpl = _matplotlib()

from matplotlib import font_manager, ft2font  # noqa: E402
from matplotlib.axes import Axes  # noqa: E402
from matplotlib.figure import Figure  # noqa: E402
from matplotlib.text import Text  # noqa: E402
from matplotlib.ticker import MaxNLocator, PercentFormatter  # noqa: E402

__all__ = ["Axes", "Figure", "MaxNLocator", "PercentFormatter", "mpl"]

INK, GREY = "#23527c", "#8a8f98"


@functools.cache
def _letters(path: str) -> frozenset[int]:
    try:
        return frozenset(ft2font.FT2Font(path).get_charmap())
    except (OSError, RuntimeError):
        return frozenset()


def _foreign(texts: Iterable[str]) -> frozenset[int]:
    """The characters that matplotlib's own font lacks."""
    return (
        frozenset(map(ord, "".join(texts))) - {10} - _letters(font_manager.findfont("DejaVu Sans"))
    )


@functools.cache
def _families(wanted: frozenset[int]) -> list[str]:
    """Installed fonts that have these characters; also those newer than matplotlib's list."""
    manager, families = font_manager.fontManager, []
    listed = {font.fname for font in manager.ttflist}
    paths = sorted(font_manager.findSystemFonts(), key=lambda p: ("Bold" in p, "Serif" in p, p))
    for path in paths:
        if wanted & _letters(path) and "Emoji" not in path and "LastResort" not in path:
            with contextlib.suppress(OSError, RuntimeError, NotImplementedError):
                if path not in listed:
                    manager.addfont(path)
                families.append(ft2font.FT2Font(path).family_name)
                wanted -= _letters(path)
    return families


def lettered(figure: Figure) -> Figure:
    """With fonts, if any are installed, for the names that matplotlib's own cannot draw."""
    for text in figure.findobj(Text):
        if wanted := _foreign([text.get_text()]):
            text.set_fontfamily([*text.get_fontfamily(), *_families(wanted)])
    return figure


class NotebookFigure(Figure):
    """Shows in a notebook even though pyplot never saw it."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def figure_of(
    width: float, height: float, rows: int = 1, columns: int = 1, **options: Any
) -> tuple[Figure, Any]:
    figure = NotebookFigure(figsize=(width, height), layout="constrained")
    axes = figure.subplots(rows, columns, **options)
    for one in figure.axes:
        one.spines[["top", "right"]].set_visible(False)
    return figure, axes


def plain(name: str, most: int = 28) -> str:
    """A user's name, shortened, with no dollar sign left to start mathematics."""
    text = printable(name)
    return (text if len(text) <= most else text[: most - 1] + "\N{HORIZONTAL ELLIPSIS}").replace(
        "$", r"\$"
    )


def shown_of(count: int, total: int, what: str) -> str:
    return f"{count:,} of {total:,} {what}" if count < total else ""
