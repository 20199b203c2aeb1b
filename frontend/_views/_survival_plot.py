"""The clusters' survival curves, as a paper shows them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from factormix._results import Answer, Curve, Workings
from factormix.core.partitions import spaced

from ._canvas import Figure, MaxNLocator, PercentFormatter, lettered, plain
from ._drawing import Colours, canvas, palette

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

_MOST_COUNTED, _MOST_IN_LEGEND = 10, 5
_MOST_STEPS, _MOST_TICKS = 2000, 150  # More would look the same, and swell a vector file.
_LINE, _BELOW_AXIS = 13, 40  # In points.


def _draw(axes: "Axes", curve: Curve, colour: str, name: str) -> "Line2D":
    if not len(curve.times):
        return axes.plot([], [], color=colour, label=f"{name} (no curve)")[0]
    shown = spaced(len(curve.times), _MOST_STEPS)
    times, (survival, low, high) = curve.times[shown], curve.numbers[:, shown]
    # Limits end where a curve falls to 0, but the band of the step before reaches that far.
    if len(times) > 1 and not survival[-1]:
        low[-1], high[-1] = low[-2], high[-2]
    axes.fill_between(times, low, high, step="post", color=colour, alpha=0.15, linewidth=0)
    censored = curve.followed[~curve.events & (curve.followed <= times[-1])]
    censored = censored[spaced(len(censored), _MOST_TICKS)]
    heights = survival[np.searchsorted(times, censored, "right") - 1]
    axes.plot(censored, heights, "|", color=colour, markersize=6, markeredgewidth=1)
    return axes.step(times, survival, where="post", color=colour, linewidth=1.6, label=name)[0]


def _count(
    axes: "Axes", curves: Sequence[Curve], colours: Sequence[str], names: Sequence[str]
) -> None:
    """The numbers at risk, under the axis's ticks."""
    times = axes.get_xticks()
    times = times[(times >= 0) & (times <= axes.get_xlim()[1])]
    indent = 6 + 3 * max(len(f"{len(curve.followed):,}") for curve in curves)

    def write(text: str, time: float, line: int, colour: str, is_name: bool = False) -> None:
        axes.annotate(
            text,
            (time, 0),
            (-indent * is_name, -_BELOW_AXIS - _LINE * line),
            xycoords=("data", "axes fraction"),
            textcoords="offset points",
            ha="right" if is_name else "center",
            va="center",
            color=colour,
            fontsize=9,
            annotation_clip=False,
        )

    write("At risk", 0, 0, "black", is_name=True)
    for line, (curve, colour, name) in enumerate(zip(curves, colours, names, strict=True), 1):
        write(name, 0, line, colour, is_name=True)
        for time, count in zip(times, curve.at_risk(times), strict=True):
            write(f"{count:,}", time, line, "black")


def survival_plot(
    fit: Answer, curves: Sequence[Curve], time: str, test: str, colours: Colours, ax: "Axes | None"
) -> Figure:
    chosen = palette(fit, colours)
    prefix = "" if Workings(fit).clustering.is_named else "Cluster "
    names = [prefix + plain(name, 20) for name in fit.names]
    has_counts = ax is None and len(curves) <= _MOST_COUNTED
    figure, axes = canvas(ax, 6.4, 4 + has_counts * (len(curves) + 1) * _LINE / 72)
    lines = [_draw(axes, *each) for each in zip(curves, chosen, names, strict=True)]
    axes.set(xlabel=plain(time, 60), ylabel="Survival", ylim=(0, 1.02))
    axes.set_xlim(left=0)
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    beside = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": 1 + len(curves) // 16}
    axes.legend(
        lines,
        [str(line.get_label()) for line in lines],
        title=test or None,
        frameon=False,
        fontsize=9,
        title_fontsize=9,
        alignment="left",
        **(beside if len(curves) > _MOST_IN_LEGEND else {"loc": "best"}),
    )
    if has_counts:
        _count(axes, curves, chosen, names)
    return lettered(figure)
