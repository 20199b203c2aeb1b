"""Plots of a fit. Each returns a matplotlib figure and leaves pyplot's state alone."""

import io
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from factormix.core import Array
from factormix.core.spectrum import principal_axes
from factormix.plugins.post._clusters import spaced

from ._summary import SURE, printable

if TYPE_CHECKING:
    from ._fit import Fit

_MOST_POINTS, _MOST_COLUMNS, _MOST_SIMILAR = 10_000, 30, 400
_INK, _GREY = "#23527c", "#8a8f98"


class NotebookFigure(Figure):
    """Shows in a notebook even though pyplot never saw it."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def colours(count: int) -> list[str]:
    """Strong colours first; they repeat after 40, where the plots' numbers tell them apart."""
    pairs, more = (mpl.colormaps[name](np.arange(20)) for name in ("tab20", "tab20b"))
    palette = [
        mpl.colors.to_hex(c)
        for c in (*pairs[::2], *more[::4], *pairs[1::2], *np.delete(more, np.s_[::4], 0))
    ]
    return [palette[k % len(palette)] for k in range(count)]


def _figure(
    width: float, height: float, rows: int = 1, columns: int = 1, **options: Any
) -> tuple[Figure, Any]:
    figure = NotebookFigure(figsize=(width, height), layout="constrained")
    axes = figure.subplots(rows, columns, **options)
    for one in figure.axes:
        one.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _plain(name: str) -> str:
    """A user's name, shortened, with no dollar sign left to start mathematics."""
    text = printable(name)
    return (text if len(text) <= 28 else text[:27] + "\N{HORIZONTAL ELLIPSIS}").replace("$", r"\$")


def _heatmap(values: Array, rows: Sequence[str], across: str, unit: str, title: str) -> Figure:
    width = min(11.0, 3.8 + 0.42 * values.shape[1])
    figure, axes = _figure(max(width, 6.0), 1.5 + 0.22 * max(len(rows), 4))
    reach = max(float(np.quantile(np.abs(values), 0.98)), 1e-9)
    image = axes.imshow(
        values, cmap="RdBu_r", vmin=-reach, vmax=reach, aspect="auto", interpolation="nearest"
    )
    axes.set_yticks(range(len(rows)), [_plain(name) for name in rows], fontsize=9)
    axes.xaxis.set_major_locator(MaxNLocator(25, integer=True, min_n_ticks=1))
    axes.set(xlabel=across, title=title)
    figure.colorbar(image, label=unit, aspect=25)
    return figure


def _shown(count: int, total: int, what: str) -> str:
    return f"{count:,} of {total:,} {what}" if count < total else ""


class Plots:
    """Reached as ``fit.plot``. A plot that shows only some rows or columns says so."""

    def __init__(self, fit: "Fit") -> None:
        self._fit = fit

    def _plane(self, rows: Array) -> tuple[Array, str, str]:
        fit = self._fit
        values = fit._table.values[rows]
        if fit.draws.imputed.size:
            values = fit.imputed[rows]
        if values.shape[1] == 1:
            return np.column_stack([values[:, 0], rows + 1]), _plain(fit.columns[0]), "row"
        if values.shape[1] == 2:
            return values, _plain(fit.columns[0]), _plain(fit.columns[1])
        points = fit._scaled(values)
        points = points @ principal_axes(points, min(20, points.shape[1]))[1].T
        labels = fit.labels[rows]
        if fit.n_clusters == 1 or len(rows) < 3 * points.shape[1]:
            return points[:, :2], "principal component 1", "principal component 2"
        # Fisher's directions, with a ridge. Each cluster counts as the root of its size.
        sizes = np.maximum(np.bincount(labels, minlength=fit.n_clusters), 1)
        centres = np.eye(fit.n_clusters)[labels].T @ points / sizes[:, None]
        within = np.cov((points - centres[labels]).T)
        values, vectors = np.linalg.eigh(within)
        whiten = vectors / np.sqrt(values + 0.02 * values.mean() + 1e-12)
        between = centres.T @ (centres * np.sqrt(sizes)[:, None]) / np.sqrt(sizes).sum()
        axes = whiten @ np.linalg.eigh(whiten.T @ (between + 1e-3 * within) @ whiten)[1][:, :-3:-1]
        return points @ axes, "direction that best separates the clusters", "next best direction"

    def rows(self) -> Figure:
        """The rows in two dimensions, by cluster. Hollow points are under 90% sure."""
        fit = self._fit
        rows = spaced(len(fit.ids), _MOST_POINTS)
        (points, across, up), labels = self._plane(rows), fit.labels[rows]
        figure, axes = _figure(7.5, 5.2)
        palette, sure = np.array(colours(fit.n_clusters)), 1 - fit.uncertainty[rows] >= SURE
        size = float(np.clip(9000 / len(rows), 4, 36))
        axes.scatter(*points[sure].T, s=size, c=palette[labels[sure]], linewidths=0, alpha=0.75)
        axes.scatter(
            *points[~sure].T,
            s=size,
            facecolors="none",
            edgecolors=palette[labels[~sure]],
            linewidths=0.7,
        )
        for k in np.unique(labels):
            box = {"boxstyle": "round,pad=0.2", "fc": "white", "ec": palette[k], "alpha": 1}
            axes.text(
                *np.median(points[labels == k], axis=0),
                str(k),
                ha="center",
                va="center",
                bbox=box,
                size=9,
            )
        axes.set(xlabel=across, ylabel=up, title=_shown(len(rows), len(fit.ids), "rows"))
        return figure

    def n_clusters(self) -> Figure:
        """The posterior of the number of clusters."""
        figure, axes = _figure(5, 3)
        posterior = self._fit.n_clusters_posterior
        axes.bar(list(posterior), list(posterior.values()), color=_INK)
        axes.set(
            xlabel="number of clusters",
            ylabel="share of draws",
            xlim=(min(posterior) - 1.4, max(posterior) + 1.4),
        )
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        return figure

    def n_factors(self) -> Figure:
        """The posterior of each cluster's number of factors; a larger dot is likelier."""
        fit = self._fit
        figure, axes = _figure(min(10, max(5, 0.25 * fit.n_clusters)), 3)
        for k, colour in enumerate(colours(fit.n_clusters)):
            posterior = fit.n_factors_posterior(k)
            axes.scatter(
                [k] * len(posterior),
                list(posterior),
                s=200 * np.array(list(posterior.values())),
                color=colour,
            )
        low, high = axes.get_ylim()
        axes.set(
            xlabel="cluster",
            ylabel="number of factors",
            xlim=(-0.6, fit.n_clusters - 0.4),
            ylim=(max(low - 1, -0.5), high + 1),
        )
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        return figure

    def trace(self) -> Figure:
        """Label-free quantities after burn-in, a line for each chain."""
        fit, draws = self._fit, self._fit.draws
        names = {
            "log_likelihood": "log likelihood",
            "n_clusters": "components",
            "n_factors": "factors",
        }
        names = {n: text for n, text in names.items() if n != "n_factors" or np.ptp(draws.trace[n])}
        figure, panels = _figure(7.5, 0.6 + 1.5 * len(names), len(names), sharex=True)
        kept = spaced(len(draws.labels) // draws.n_chains, 1000)
        sweeps = fit.settings["burn_in"] + fit.settings["thin"] * (kept + 1)
        for axes, (name, text) in zip(panels, names.items(), strict=True):
            axes.plot(
                sweeps, draws.by_chain(draws.trace[name])[:, kept].T, linewidth=0.7, alpha=0.8
            )
            axes.set_ylabel(text)
        panels[1].yaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
        panels[-1].set_xlabel("sweep")
        return figure

    def similarity(self) -> Figure:
        """How often two rows share a component, for up to 400 rows in order of cluster."""
        fit = self._fit
        order = np.lexsort((fit.uncertainty, fit.components.labels, fit.labels))
        rows = order[spaced(len(order), _MOST_SIMILAR)]
        labels = fit.draws.labels[spaced(len(fit.draws.labels), 200)][:, rows]
        together = sum((draw[:, None] == draw).astype(np.int16) for draw in labels) / len(labels)
        figure, axes = _figure(5.8, 4.8)
        image = axes.imshow(together, cmap="Blues", vmin=0, vmax=1, interpolation="nearest")
        clusters, starts, sizes = np.unique(fit.labels[rows], return_index=True, return_counts=True)
        large = sizes >= len(rows) / 30
        ticks = (starts + sizes / 2 - 0.5)[large], list(map(str, clusters[large]))
        axes.set_xticks(*ticks)
        axes.set_yticks(*ticks)
        axes.set(xlabel="rows, by cluster", title=_shown(len(rows), len(order), "rows"))
        figure.colorbar(image, label="share of draws together")
        return figure

    def loadings(self, k: int = 0) -> Figure:
        """Cluster k's loadings on the scale of the fit, for the columns that load most."""
        fit = self._fit
        loadings = fit._scaled_loadings(k).T
        if not loadings.size:
            figure, axes = _figure(5, 1)
            axes.text(0.5, 0.5, f"Cluster {k} has no factors.", ha="center")
            axes.set_axis_off()
            return figure
        shown = np.sort(np.argsort(-np.sum(loadings**2, axis=1))[:_MOST_COLUMNS])
        title = ", ".join(
            filter(None, [f"Cluster {k}", _shown(len(shown), len(loadings), "columns")])
        )
        return _heatmap(
            loadings[shown], [fit.columns[j] for j in shown], "factor", "loading", title
        )

    def means(self) -> Figure:
        """The clusters' means, for the columns that tell them apart best."""
        fit = self._fit
        centre, spread = fit._table.scaling("unit")
        means = ((fit.means - centre) / spread).T
        # Each cluster's most telling column, then each one's next, and so on.
        ranked = np.argsort(-np.abs(fit._contrasts[1]), axis=1, kind="stable")[:, :_MOST_COLUMNS]
        shown = np.array(list(dict.fromkeys(ranked.T.ravel()))[:_MOST_COLUMNS])
        shown = shown[np.argsort(means[shown].argmax(axis=1), kind="stable")]
        unit, title = (
            "standard deviations\nfrom the overall mean",
            _shown(len(shown), len(means), "columns"),
        )
        return _heatmap(means[shown], [fit.columns[j] for j in shown], "cluster", unit, title)

    def uncertainty(self) -> Figure:
        """Each row's chance of being in the wrong cluster, from the surest row on."""
        ranked = np.sort(self._fit.uncertainty)
        shown = spaced(len(ranked), 2000)
        figure, axes = _figure(5, 3)
        axes.fill_between(shown + 1, ranked[shown], color=_INK, step="mid")
        axes.set(
            xlabel="rows, surest first",
            ylabel="chance of a wrong cluster",
            ylim=(0, max(0.5, ranked[-1] * 1.05)),
        )
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        return figure

    def predictive(self) -> Figure:
        """The data's histograms beside the model's, from the worst-fitting column to the best."""
        fit = self._fit
        edges, observed, copies = fit._histograms
        misfit = np.abs(copies.mean(axis=0) - observed).sum(axis=0)
        shown = np.argsort(-misfit)[spaced(len(misfit), 6)]
        across = min(3, len(shown))
        down = -(-len(shown) // across)
        figure, panels = _figure(
            max(2.7 * across, 5), 0.6 + 1.9 * down, down, across, squeeze=False
        )
        for axes, j in zip(panels.ravel(), shown, strict=False):
            low, middle, high = np.quantile(copies[:, :, j], [0.025, 0.5, 0.975], axis=0)
            axes.stairs(
                observed[:, j], edges[:, j], fill=True, color=_GREY, alpha=0.5, label="data"
            )
            centres = (edges[1:, j] + edges[:-1, j]) / 2
            axes.errorbar(
                centres,
                middle,
                (middle - low, high - middle),
                fmt=".",
                color=_INK,
                label="simulated from the model",
            )
            axes.set_title(_plain(fit.columns[j]), size=10)
            axes.xaxis.set_major_locator(MaxNLocator(3))
        for axes in panels.ravel()[len(shown) :]:
            axes.set_axis_off()
        panels[0, 0].set_ylabel("rows")
        figure.legend(
            *panels[0, 0].get_legend_handles_labels(),
            loc="outside lower center",
            ncols=2,
            frameon=False,
        )
        return figure
