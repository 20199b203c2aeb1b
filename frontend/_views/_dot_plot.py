"""Clusters by columns, as dots: their area is the share of rows above 0, their colour the mean."""

import numpy as np

from factormix._results import Answer, Lines, Profile, Workings, own_profile
from factormix.core import Array

from . import _key
from ._canvas import GREY, Axes, Figure, lettered, plain, shown_of
from ._drawing import Colours, canvas, palette
from ._markers import Groups, column_groups
from ._panels import colour_map, label_size, reach_of, room

# In points.
_PITCH, _LARGEST, _LETTER = 15, 13, 5
_KEY_HEIGHT = 115


def _profile(fit: Answer, shown: Array) -> tuple[Profile, Array]:
    """And the place of each column's mean in it. Only answers need another pass over the rows."""
    profile = own_profile(fit)
    lines = profile.lines.firsts[shown]
    if profile.lines.is_share[lines].any():
        return own_profile(fit, Lines.of_means(shown)), np.arange(len(shown))
    return profile, lines


def _shades(
    profile: Profile, lines: Array, is_count: Array, scaled: bool
) -> tuple[Array, float, float, str]:
    """(K, columns) values to colour by, the ends of their scale, and its title."""
    means = np.where(is_count, profile.at_typical_depth[:, lines], profile.values[:, lines])
    filled = np.nan_to_num(means)
    if not scaled:
        return means, min(filled.min(), 0), filled.max(), "mean"
    if is_count.all():
        return means / np.maximum(filled.max(axis=0), 1e-300), 0, 1, "mean, over\nthe highest"
    deviations = (means - profile.overall[lines]) / profile.total_spreads[lines]
    reach = reach_of(deviations)
    return deviations, -reach, reach, "mean, in standard\ndeviations"


def _head(axes: Axes, groups: list[tuple[str, Array]], pitch: float) -> None:
    """Writes each group's heading over its columns, upright if any is too long to lie there."""
    sizes = np.array([len(places) for _, places in groups])
    ends = np.cumsum(sizes) - 0.5
    for end in ends[:-1]:
        axes.axvline(end, color=GREY, linewidth=0.4, zorder=0)
    headings = [plain(heading, 22) for heading, _ in groups]
    is_crowded = any(_LETTER * np.array(list(map(len, headings))) > sizes * pitch)
    for heading, middle in zip(headings, ends - sizes / 2, strict=True):
        axes.annotate(
            heading,
            (middle, 1),
            (0, 3),
            xycoords=("data", "axes fraction"),
            textcoords="offset points",
            ha="center",
            va="bottom",
            rotation=90 * is_crowded,
            size=8,
        )


def dots(
    fit: Answer,
    columns: Groups | None = None,
    *,
    top: int | None = None,
    scaled: bool = True,
    colours: Colours = None,
    cmap: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    groups = column_groups(fit, columns, top)
    shown = np.concatenate([places for _, places in groups])
    profile, lines = _profile(fit, shown)
    is_count = Workings(fit).coding.each("uses_depth")[shown]
    shades, low, high, unit = _shades(profile, lines, is_count, scaled)
    shares = profile.positives[:, lines] / np.maximum(profile.seen[:, lines], 1e-300)
    ramp = colour_map(cmap, "RdBu_r" if low < 0 and scaled else "Reds")
    inks = palette(fit, colours)
    names = [plain(name) for name in fit.names]
    column_names = [plain(name) for name in np.array(fit.columns, object)[shown]]

    width = _PITCH * max(len(shown) + 1, 8)
    height = max(_PITCH * fit.n_clusters, _KEY_HEIGHT)
    left = 135 + _LETTER * max(map(len, names))
    below = 60 + _LETTER * max(map(len, column_names))
    figure, axes = canvas(ax, (width + left) / 72, (height + below) / 72)
    if ax is not None:  # Its labels and the key may yet take this much of it.
        width, height = np.maximum(np.subtract(room(ax), (0.7 * left, 0.5 * below)), 40)
    pitch = width / (len(shown) + 1)
    diameter = min(_LARGEST, 0.95 * pitch, 0.95 * height / fit.n_clusters)

    up, across = np.indices(shades.shape).reshape(2, -1)
    axes.scatter(
        across,
        up,
        s=diameter**2 * shares.ravel(),
        c=shades.ravel(),
        cmap=ramp,
        vmin=low,
        vmax=high,
        edgecolors="0.35",
        linewidths=0.3,
    )
    axes.set_xticks(range(len(shown)), column_names, rotation=90, fontsize=label_size(pitch))
    axes.set_yticks(range(fit.n_clusters), names, fontsize=8)
    axes.tick_params(axis="y", length=0, pad=7)
    axes.scatter(
        np.zeros(len(inks)),
        range(len(inks)),
        s=0.4 * diameter**2,
        c=inks,
        marker="s",
        linewidths=0,
        transform=axes.get_yaxis_transform(),
        clip_on=False,
        zorder=3,
    )
    axes.set(xlim=(-1.2, len(shown) - 0.3), ylim=(fit.n_clusters - 0.4, -0.6), ylabel="cluster")
    if columns is None:
        some = shown_of(len(set(shown)), len(fit.columns), "columns")
        axes.set_xlabel(
            "; ".join(filter(None, ["markers, by cluster" * (len(groups) > 1), some])), size=8
        )
    _head(axes, groups, pitch)
    rows = "sampled rows" if profile.from_sample else "rows"
    scales = [
        _key.areas(f"{rows}\n{'detected' if is_count.all() else 'above 0'}", diameter),
        _key.ramp(unit, ramp, f"{low:.3g}", f"{high:.3g}"),
    ]
    _key.add_key(axes, scales, np.inf)
    return lettered(figure)
