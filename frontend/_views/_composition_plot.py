"""Each cluster's share of each sample, as points by condition."""

import textwrap
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from factormix._results import Answer
from factormix.core import Array, FactormixError

from ._canvas import GREY, Figure, MaxNLocator, PercentFormatter, figure_of, lettered, plain
from ._drawing import Colours, canvas, palette

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GAP, _SPREAD, _BAR, _NARROWEST = 0.7, 0.4, 0.32, 2.7  # In steps from one level to the next.
_STEP, _MARGIN, _HEIGHT, _WIDEST = 0.42, 1.0, 3.6, 16.0  # In inches.
_LETTER = 0.075  # Inches, of a small label.
_MANY_POINTS = 20
_FLAT = 0.05  # Of the tallest share.
_ROOT_TICKS = (0.5, 2, 5, 10, 20, 30, 50, 75, 100)  # Percentages.


@attrs.frozen(eq=False)
class Panel:
    """One column. Each point has a level, a donor and (K,) shares; ``means`` are (levels, K)."""

    column: str
    names: list[str]
    levels: Array
    donors: Array
    shares: Array
    means: Array | None

    @property
    def period(self) -> float:
        """From one cluster to the next."""
        return len(self.names) + _GAP

    @property
    def places(self) -> Array:
        """Points of a level are spread out by donor, so that equal shares stay apart."""
        places = self.levels.astype(float)
        for level in range(len(self.names)):
            inside = self.levels == level
            ranks = np.argsort(np.argsort(self.donors[inside], kind="stable"))
            places[inside] += _SPREAD * ((ranks + 0.5) / len(ranks) - 0.5)
        return places

    @property
    def segments(self) -> Array:
        """(segments, 2): points that are one donor's, in one level and in its next."""
        order = np.lexsort((self.levels, self.donors))
        starts, ends = order[:-1], order[1:]
        joined = (self.donors[starts] == self.donors[ends]) & (
            self.levels[starts] != self.levels[ends]
        )
        return np.column_stack([starts, ends])[joined]


def _slant(labels: Sequence[str], room: float) -> int:
    """Labels that would meet stand upright."""
    longest = max(len(line) for label in labels for line in label.split("\n"))
    return 90 if _LETTER * longest > room else 0


def _wrapped(labels: list[str], room: float) -> list[str]:
    """On several lines, if all then fit."""
    width = max(int(room / _LETTER), 1)
    wrapped = [textwrap.fill(label, width, break_long_words=False) for label in labels]
    return labels if _slant(wrapped, room) else wrapped


def _label(axes: "Axes", panel: Panel, clusters: list[str]) -> None:
    starts = np.arange(len(clusters)) * panel.period
    middles = starts + (len(panel.names) - 1) / 2
    figure = axes.get_figure()
    assert figure is not None
    step = axes.bbox.width / figure.dpi / (len(clusters) * panel.period)
    clusters = _wrapped(clusters, step * panel.period)
    slant = _slant(clusters, step * panel.period)
    if panel.means is None:
        axes.set_xticks(middles, clusters, rotation=slant, fontsize=9)
        axes.set_xlabel("cluster")
        return
    names = [plain(name, 16) for name in panel.names]
    ticks = np.add.outer(starts, np.arange(len(names))).ravel()
    axes.set_xticks(ticks, names * len(clusters), rotation=_slant(names, step), fontsize=8)
    axes.set_xlabel(plain(panel.column))
    top = axes.secondary_xaxis("top")
    top.set_ticks(middles, clusters, rotation=slant, fontsize=9)
    top.tick_params(length=0)
    top.spines[:].set_visible(False)
    top.set_xlabel("cluster")


def _plot(axes: "Axes", panel: Panel, colours: list[str]) -> None:
    places, segments = panel.places, panel.segments
    size = 26 if np.bincount(panel.levels).max() <= _MANY_POINTS else 9
    breaks = np.full((len(segments), 1), np.nan)
    for k, colour in enumerate(colours):
        start = k * panel.period
        shares = panel.shares[:, k]
        if k:
            axes.axvline(start - (1 + _GAP) / 2, color="#e4e6ea", linewidth=0.8, zorder=0)
        if len(segments):
            across = np.hstack([start + places[segments], breaks]).ravel()
            up = np.hstack([shares[segments], breaks]).ravel()
            axes.plot(across, up, color=GREY, linewidth=0.7, zorder=1)
        axes.scatter(
            start + places, shares, size, colour, edgecolors="white", linewidths=0.4, zorder=3
        )
        if panel.means is not None:
            centres = start + np.arange(len(panel.names))
            axes.hlines(panel.means[:, k], centres - _BAR, centres + _BAR, "black", linewidth=1.2)
    edge = (1 + _GAP) / 2
    axes.set_xlim(-edge, len(colours) * panel.period - edge)


def _signed_power(power: float) -> Callable[[Any], Any]:
    return lambda values: np.sign(values) * np.abs(values) ** power


def _scale(axes: "Axes", panel: Panel, label: str) -> None:
    """By square roots if a rare cluster would lie flat along the bottom."""
    highest = panel.shares.max(axis=0)
    tallest = highest.max()
    if highest.min() >= _FLAT * tallest:
        axes.set_ylim(-0.03 * tallest, 1.06 * tallest)
        axes.yaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        axes.set_ylabel(label)
        return
    axes.set_yscale("function", functions=(_signed_power(0.5), _signed_power(2)))
    ticks = [0, *(tick for tick in _ROOT_TICKS if tallest / 200 <= tick / 100 <= tallest)]
    axes.set_yticks(np.divide(ticks, 100), [f"{tick:g}%" for tick in ticks])
    axes.set_ylim(-0.001 * tallest, 1.12 * tallest)
    axes.set_ylabel(f"{label}\n(square-root scale)")


def draw(
    fit: Answer, panels: Sequence[Panel], samples: str, colours: Colours, ax: "Axes | None"
) -> Figure:
    """``samples`` is what they are called."""
    chosen = palette(fit, colours)
    steps = fit.n_clusters * max(_NARROWEST, *(panel.period for panel in panels))
    width = float(np.clip(_MARGIN + _STEP * steps, 4, _WIDEST))
    if len(panels) == 1:
        figure, axes = canvas(ax, width, _HEIGHT)
        grid = [axes]
    elif ax is None:
        figure, grid = figure_of(width, _HEIGHT * len(panels), len(panels))
    else:
        names = ", ".join(repr(panel.column) for panel in panels)
        raise FactormixError(f"One Axes holds one condition. For columns, give one of {names}.")
    for axes, panel in zip(grid, panels, strict=True):
        _plot(axes, panel, chosen)
        _scale(axes, panel, f"share of each {plain(samples)}")
        _label(axes, panel, list(map(plain, fit.names)))
    return lettered(figure)
