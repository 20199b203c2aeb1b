"""The command that draws a stored fit's figures."""

import inspect
import io
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from factormix._fit import load
from factormix.core import FactormixError
from factormix.core.engine import listed, require_replaceable, unknown, whole_file

from ._edits import cluster_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMS = (".pdf", ".png", ".svg", ".eps", ".tif", ".tiff", ".jpg")
_DOTS_AN_INCH = 300
_FLAGS = {"k": "--cluster"}  # Where a plot's argument has another name than its flag.


def check_figure(path: str | None, overwrite: bool) -> None:
    if path is None:
        return
    if Path(path).suffix.lower() not in _FORMS:
        raise FactormixError(f"The figure {path} must end in one of {listed(_FORMS)}.")
    require_replaceable(path, overwrite=overwrite)


def write_figure(figure: "Figure", path: str, overwrite: bool) -> None:
    picture = io.BytesIO()
    figure.savefig(picture, format=Path(path).suffix[1:].lower(), dpi=_DOTS_AN_INCH)
    with whole_file(path, overwrite=overwrite) as partial:
        partial.write_bytes(picture.getvalue())
    print(f"The figure is {path}")


def colours_of(words: list[str] | None) -> list[str] | dict[int | str, str] | None:
    """One for each cluster, or some as CLUSTER=COLOUR."""
    if not words or not all("=" in word for word in words):
        return words
    pairs = (word.rpartition("=") for word in words)
    return {cluster_of(cluster): colour for cluster, _, colour in pairs}


def plot(arguments: Namespace) -> None:
    check_figure(arguments.out, arguments.overwrite)
    if arguments.name == "survival":
        raise FactormixError("For the survival curves, use factormix survival FIT --figure FILE.")
    plots = load(arguments.fit).plot
    if arguments.name not in (names := [name for name in dir(plots) if name[0] != "_"]):
        raise unknown("plot", arguments.name, names)
    draw = getattr(plots, arguments.name)
    offered = {
        "k": arguments.cluster and cluster_of(arguments.cluster),
        "columns": arguments.columns,
        "top": arguments.top,
        "tracks": arguments.tracks,
        "colours": colours_of(arguments.colours),
        "cmap": arguments.cmap,
    }
    given = {name: value for name, value in offered.items() if value is not None}
    if idle := sorted(given.keys() - inspect.signature(draw).parameters.keys()):
        flags = [_FLAGS.get(name, f"--{name}") for name in idle]
        raise FactormixError(
            f"The plot {arguments.name} has no use for {listed(flags)}. Leave it out."
        )
    write_figure(draw(**given), arguments.out, arguments.overwrite)
