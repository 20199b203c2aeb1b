"""Plots of one cluster's factors: its loadings, correlations and scores."""

import functools

import numpy as np

from factormix._results import Answer, Workings
from factormix._settings import whole_number
from factormix.core import Array, FactormixError
from factormix.core.partitions import spaced

from . import _curves
from ._canvas import Axes, Figure, lettered, plain, shown_of
from ._drawing import Colours, canvas, palette
from ._panels import (
    MOST_COLUMNS,
    colour_bar,
    colour_map,
    label_size,
    matrix,
    room,
    saying,
    standard,
)
from ._picking import Names, numeric_places

_MOST_SCORES, _MOST_CURVES = 150, 4


def _no_factors(fit: Answer, k: int, ax: Axes | None) -> Figure:
    return saying(f"Cluster {plain(fit.names[k])} has no factors to show.", ax)


def _scaled_loadings(fit: Answer, k: int) -> Array:
    workings = Workings(fit)
    if workings.clustering.axes(k).is_oblique:
        return fit.standardised_loadings(k)
    if workings.is_plain:
        return workings.working_loadings(k).T
    return fit.loadings(k) / standard(fit)[1][:, None]


def _shown(fit: Answer, k: int, columns: Names | None) -> tuple[Array, str]:
    """The given columns, or those that load most; and a title that says which."""
    among = numeric_places(fit, columns)
    title = f"Cluster {plain(fit.names[k])}"
    if columns is not None:
        return among, title
    sizes = np.sum(_scaled_loadings(fit, k)[among] ** 2, axis=1)
    shown = np.sort(among[np.argsort(-sizes, kind="stable")[:MOST_COLUMNS]])
    some = shown_of(len(shown), len(fit.columns), "columns")
    return shown, ", ".join(filter(None, [title, some]))


def loadings(
    fit: Answer,
    k: int,
    *,
    columns: Names | None,
    curves: bool | None,
    factors: int | None,
    level: float,
    colours: Colours,
    cmap: str | None,
    ax: Axes | None,
) -> Figure:
    factors = None if factors is None else whole_number("factors", factors, 1)
    among = numeric_places(fit, columns)
    n_factors = len(Workings(fit).working_loadings(k))
    if not n_factors or not len(among):
        return _no_factors(fit, k, ax)
    course = _curves.Course.of(fit, among, curves)
    if curves or course.is_spectrum:
        if cmap is not None:
            raise FactormixError("Curves take colours, not a cmap. Or give curves=False.")
        count = min(factors or _MOST_CURVES, n_factors)
        return _curves.loadings(fit, k, course, count, level, colours, ax)
    if colours is not None:
        raise FactormixError("A matrix of loadings takes a cmap, not colours. Or give curves=True.")
    shown, title = _shown(fit, k, columns)
    values = _scaled_loadings(fit, k)[shown, :factors]
    figure, axes = matrix(values, [fit.columns[j] for j in shown], "loading", cmap, ax)
    if fit.spec.pattern:
        names = [plain(name) for name in fit.factor_names(k)[:factors]]
        axes.set_xticks(range(len(names)), names, rotation=30, ha="right")
    some = shown_of(values.shape[1], n_factors, "factors")
    axes.set(xlabel="factor", title=", ".join(filter(None, [title, some])))
    return lettered(figure)


def correlation(
    fit: Answer, k: int, columns: Names | None, cmap: str | None, ax: Axes | None
) -> Figure:
    workings = Workings(fit)
    shown, title = _shown(fit, k, columns)
    if not len(shown):
        return saying("Categories have no correlations.", ax)
    workings.run.require_chains()
    drawn = workings.posterior.by_chains.correlation_draws(k, shown)
    low, high = np.quantile(drawn, [0.025, 0.975], axis=0)
    side = 2.6 + 0.17 * len(shown)
    names = [plain(fit.columns[j]) for j in shown]
    figure, axes = canvas(ax, side + 1.6, side + 0.6)
    image = axes.imshow(drawn.mean(axis=0), cmap=colour_map(cmap), vmin=-1, vmax=1)
    across, up = np.nonzero((low <= 0) & (high >= 0))
    axes.scatter(across, up, s=4, color="#59616b", linewidths=0)
    size = label_size(min(room(axes)) / len(shown))
    axes.set_xticks(range(len(shown)), names, rotation=90, fontsize=size)
    axes.set_yticks(range(len(shown)), names, fontsize=size)
    axes.set_title(title)
    colour_bar(image, "correlation; a dot if its\n95% interval holds 0", is_panel=ax is not None)
    return lettered(figure)


def scores(fit: Answer, k: int, level: float, colours: Colours, ax: Axes | None) -> Figure:
    workings = Workings(fit)
    if not len(workings.working_loadings(k)):
        return _no_factors(fit, k, ax)
    from scipy.special import ndtri

    members = np.flatnonzero(fit.labels[workings.rows] == k)
    points = workings.working_cells()[members[spaced(len(members), _MOST_SCORES)]]
    means, spreads = (
        workings.posterior.scores(k, points, spread=flag)[:, :2] for flag in (False, True)
    )
    reach = ndtri((1 + level) / 2) * spreads
    figure, axes = canvas(ax, 6, 4.5)
    ink = palette(fit, colours)[k]
    draw = functools.partial(axes.errorbar, fmt=".", color=ink, ecolor="#c3c8ce", elinewidth=0.6)
    names = [plain(name if fit.spec.pattern else f"factor {name}") for name in fit.factor_names(k)]
    if means.shape[1] == 1:
        order = np.argsort(means[:, 0])
        draw(range(len(order)), means[order, 0], reach[order, 0])
        axes.set(xlabel="rows, by score", ylabel=names[0])
    else:
        draw(means[:, 0], means[:, 1], reach[:, 1], reach[:, 0])
        axes.set(xlabel=names[0], ylabel=names[1])
    title = [
        f"Cluster {plain(fit.names[k])}",
        shown_of(len(points), fit.sizes[k], "rows"),
        f"{level:.0%} intervals",
    ]
    axes.set_title(", ".join(filter(None, title)))
    return lettered(figure)
