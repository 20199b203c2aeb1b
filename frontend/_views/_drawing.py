"""What a figure for a paper lets its user choose: the axes that it goes on, and its colours."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from factormix._results import Answer, Workings
from factormix.core import FactormixError

from ._canvas import Figure, figure_of, mpl
from ._colours import colours

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Colours = Sequence[str] | Mapping[int | str, str] | None
"""One for each cluster, or some by the clusters' numbers or names."""


def canvas(ax: "Axes | None", width: float, height: float) -> "tuple[Figure, Axes]":
    """The user's axes with their figure, or new ones of this size in inches."""
    if ax is None:
        return figure_of(width, height)
    if not hasattr(ax, "get_figure") or not hasattr(ax, "plot"):
        raise FactormixError("For ax, give one matplotlib Axes, as from plt.subplots().")
    return ax.figure.figure, ax


def palette(fit: Answer, given: Colours) -> list[str]:
    """(K,): the given colours, and the usual one for any other cluster."""
    chosen = dict(enumerate(colours(fit.n_clusters)))
    if isinstance(given, Mapping):
        chosen |= {Workings(fit).clustering.number_of(k): given[k] for k in given}
    elif given is not None:
        if isinstance(given, str) or len(given) < fit.n_clusters:
            raise FactormixError(
                f"Give a colour for each of the {fit.n_clusters} clusters, or some in a dict."
            )
        chosen = dict(zip(chosen, given, strict=False))
    for colour in chosen.values():
        if not mpl.colors.is_color_like(colour):
            raise FactormixError(f"{colour!r} is no colour. Give one such as 'teal' or '#008080'.")
    return [mpl.colors.to_hex(colour) for colour in chosen.values()]
