"""Pieces that several plots of a fit are made of."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from factormix._results import Answer, Profile, Workings
from factormix.core import Array
from factormix.core.engine import unknown

from ._canvas import Axes, Figure, MaxNLocator, lettered, mpl, plain
from ._drawing import canvas

if TYPE_CHECKING:
    from matplotlib.colors import Colormap
    from matplotlib.image import AxesImage

MOST_COLUMNS = 30


def saying(text: str, ax: Axes | None) -> Figure:
    figure, axes = canvas(ax, 5, 1)
    axes.text(0.5, 0.5, text, ha="center", transform=axes.transAxes)
    axes.set_axis_off()
    return lettered(figure)


def of_rows(figures: str, profile: Profile, shown: str = "") -> str:
    rows = "sampled rows" if profile.from_sample else "rows"
    return "\n".join(filter(None, [f"{figures} of each cluster's {rows}", shown]))


def standard(fit: Answer) -> tuple[Array, Array]:
    """Each column's overall mean and standard deviation."""
    centre = fit.weights @ fit.means
    within = [Workings(fit).posterior.variances(k) for k in range(fit.n_clusters)]
    return centre, np.sqrt(fit.weights @ (np.array(within) + (fit.means - centre) ** 2))


def colour_map(given: "str | Colormap | None", usual: str = "RdBu_r") -> "Colormap":
    try:
        return mpl.colormaps.get_cmap(usual if given is None else given)
    except (TypeError, ValueError):
        raise unknown("colour map", given, mpl.colormaps) from None


def reach_of(values: Array) -> float:
    """How far from 0 a colour scale must go to hold nearly all of them."""
    return max(float(np.quantile(np.nan_to_num(np.abs(values)), 0.98)), 1e-9)


def colour_bar(image: "AxesImage", label: str, is_panel: bool) -> None:
    """A panel's is fixed to its axes. Left to the layout, it could drift toward the next one."""
    axes = image.axes
    if is_panel:
        bar = axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.035, 1)))
        bar.set_label(label, size=8)
        bar.ax.tick_params(labelsize=8)
    else:
        axes.figure.colorbar(image, ax=axes, label=label, aspect=25)


def matrix(
    values: Array, rows: Sequence[str], unit: str, cmap: str | None, ax: Axes | None
) -> tuple[Figure, Axes]:
    """Values about 0 as colours, with named rows and numbered columns."""
    width = np.clip(3.8 + 0.42 * values.shape[1], 6, 11)
    figure, axes = canvas(ax, width, 1.5 + 0.22 * max(len(rows), 4))
    reach = reach_of(values)
    ramp = colour_map(cmap)
    image = axes.imshow(
        values, cmap=ramp, vmin=-reach, vmax=reach, aspect="auto", interpolation="nearest"
    )
    size = 9 if ax is None else label_size(room(ax)[1] / len(rows))
    axes.set_yticks(range(len(rows)), [plain(name) for name in rows], fontsize=size)
    axes.xaxis.set_major_locator(MaxNLocator(25, integer=True, min_n_ticks=1))
    colour_bar(image, unit, is_panel=ax is not None)
    return figure, axes


def room(axes: Axes) -> tuple[float, float]:
    """Its width and height in points, as it is laid out now."""
    pixel = 72 / axes.figure.dpi
    return axes.bbox.width * pixel, axes.bbox.height * pixel


def label_size(points_each: float) -> float:
    """Of the font, for labels that have so much room each."""
    return float(np.clip(0.85 * points_each, 4, 8))
