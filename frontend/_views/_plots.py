"""Plots of a fit. Each returns a matplotlib figure and leaves pyplot's state alone."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from factormix._input import dense
from factormix._results import commonest_counts, serial
from factormix.core import Array, FactormixError
from factormix.core.consensus import Branches
from factormix.core.engine import percent
from factormix.core.partitions import cross_tabulate, spaced

from . import _composition, _factor_plots, _trajectories
from ._canvas import (
    GREY,
    INK,
    Axes,
    Figure,
    MaxNLocator,
    PercentFormatter,
    figure_of,
    lettered,
    plain,
    shown_of,
)
from ._cluster_plots import ClusterPlots
from ._drawing import Colours, canvas, palette
from ._headline import SURE
from ._panels import colour_bar, colour_map
from ._picking import Names, column_places

_BINS, _MOST_SIMILAR = 30, 400
_FAINTEST_BAR = 0.01  # Of the tallest.
_CHANCE_NAMES = {"splits": "probability", "refits": "share of refits"}
_LABEL_HEIGHT = 0.04  # Of a plot of rows.


def _label_place(points: Array, height: float) -> tuple[float, float, str]:
    """In the middle of a cluster, or above one so tight that its label would hide it."""
    x, y = np.median(points, axis=0)
    low, high = np.quantile(points[:, 1], [0.05, 0.95])
    if high - low > 2 * _LABEL_HEIGHT * height:
        return x, y, "center"
    return x, high + _LABEL_HEIGHT * height / 2, "bottom"


@serial
class Plots(ClusterPlots):
    """Reached as ``fit.plot``. A plot that shows only some rows or columns says so.

    Those that draw on one axes take ``ax``, to be a panel of your own figure. Legends go beside it,
    so make that figure with ``layout="constrained"``. ``columns`` are names. ``colours`` are the
    clusters': one for each, or some in a dict by number or name. ``cmap`` names a colour map.
    """

    def _histogram(self, j: int, colours: Colours, ax: Axes | None) -> Figure:
        fit, workings = self._fit, self._workings
        values = np.ravel(dense(workings.sample.values[:, [j]]))
        labels = np.where(np.isnan(values), -1, fit.labels[workings.rows])
        clusters = range(fit.n_clusters)
        figure, axes = canvas(ax, 7.5, 4)
        axes.hist(
            [values[labels == k] for k in clusters],
            _BINS,
            stacked=True,
            color=palette(fit, colours),
        )
        axes.legend(axes.containers, self._names, title="cluster", frameon=False)
        shown = shown_of(len(values), len(fit.ids), "rows")
        axes.set(xlabel=plain(fit.columns[j]), ylabel="rows", title=shown)
        return lettered(figure)

    def rows(
        self, *, columns: Names | None = None, colours: Colours = None, ax: Axes | None = None
    ) -> Figure:
        """The rows on the `Fit.map`, or in one or two columns. Hollow ones are in doubt."""
        fit, workings = self._fit, self._workings
        places = np.arange(len(fit.columns)) if columns is None else column_places(fit, columns)
        if columns is not None and len(places) > 2:
            raise FactormixError("Rows are drawn in one or two columns. For more, use heatmap.")
        if len(places) == 1:
            return self._histogram(places[0], colours, ax)
        drawn = workings.embedding.anchors
        rows = workings.rows[drawn]
        labels = fit.labels[rows]
        figure, axes = canvas(ax, 7.5, 5.2)
        if len(places) == 2 and (workings.is_plain or columns is not None):
            points = dense(workings.sample.values[drawn][:, places])
            axes.set(xlabel=plain(fit.columns[places[0]]), ylabel=plain(fit.columns[places[1]]))
        else:
            points = workings.embedding.anchor_map
            axes.set(xticks=[], yticks=[], xlabel="a map on which rows that are alike lie close")
        inks = np.array(palette(fit, colours))
        sure = 1 - fit.uncertainty[rows] >= SURE
        size = float(np.clip(9000 / len(rows), 4, 36))
        across, up = points.T
        axes.scatter(across[sure], up[sure], s=size, c=inks[labels[sure]], linewidths=0, alpha=0.75)
        axes.scatter(
            across[~sure],
            up[~sure],
            s=size,
            facecolors="none",
            edgecolors=inks[labels[~sure]].tolist(),
            linewidths=0.7,
        )
        seen = ~np.isnan(points).any(axis=1)
        for k in np.unique(labels[seen]):
            box = {"boxstyle": "round,pad=0.2", "fc": "white", "ec": inks[k], "alpha": 1}
            x, y, side = _label_place(points[seen & (labels == k)], np.ptp(up[seen]))
            axes.text(x, y, self._names[k], ha="center", va=side, bbox=box, size=9)
        axes.margins(y=2 * _LABEL_HEIGHT)
        axes.set_title(shown_of(len(rows), len(fit.ids), "rows"))
        return lettered(figure)

    def trajectories(
        self, *, columns: Names | None = None, colours: Colours = None, ax: Axes | None = None
    ) -> Figure:
        """Each cluster's curve and its 95% range, over its subjects. ``columns`` are outcomes."""
        return _trajectories.figure(self._fit, columns, colours, ax)

    def composition(
        self,
        frame: Any = None,
        columns: str | Sequence[str] | None = None,
        *,
        samples: Any = None,
        pairs: Any = None,
        colours: Colours = None,
        ax: Axes | None = None,
        **reading: Any,
    ) -> Figure:
        """Each cluster's share of each sample, by condition. Lines join pairs, and bars are means.

        It takes the arguments of `Fit.composition`, and has a panel for each column. ``colours``
        are the clusters', as a list or a dict; ``ax`` is a matplotlib Axes to draw one column on.
        """
        return _composition.figure(
            self._fit,
            frame,
            columns,
            samples=samples,
            pairs=pairs,
            colours=colours,
            ax=ax,
            **reading,
        )

    def n_clusters(self, *, ax: Axes | None = None) -> Figure:
        """The posterior of the number of clusters; if that was not explored, each chain's."""
        if not self._fit.diagnostics["explored"]:
            return self._chains_counts(ax)
        figure, axes = canvas(ax, 5, 3)
        posterior = self._fit.n_clusters_posterior
        least = _FAINTEST_BAR * max(posterior.values())
        posterior = {count: chance for count, chance in posterior.items() if chance >= least}
        axes.bar(list(posterior), list(posterior.values()), color=INK)
        axes.set(
            xlabel="number of clusters",
            ylabel=_CHANCE_NAMES.get(self._workings.counted, "share of draws"),
            xlim=(min(posterior) - 1.4, max(posterior) + 1.4),
        )
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        return figure

    def _chains_counts(self, ax: Axes | None) -> Figure:
        figure, axes = canvas(ax, 5, 3)
        run = self._workings.run
        counts, chains = np.unique(commonest_counts(run.draws, run.post), return_counts=True)
        axes.bar(counts, chains, color=INK)
        axes.set(
            title="The number of clusters was not explored",
            xlabel="number of clusters",
            ylabel="chains that settled on it",
            xlim=(counts.min() - 1.4, counts.max() + 1.4),
        )
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(integer=True))
        return figure

    def loadings(
        self,
        k: int | str = 0,
        *,
        columns: Names | None = None,
        curves: bool | None = None,
        factors: int | None = None,
        level: float = 0.95,
        colours: Colours = None,
        cmap: str | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Cluster k's loadings: a matrix of the columns that load most, or for a spectrum, curves.

        The matrix is on the scale of the fit. A spectrum's curves are in the data's own units.

        Parameters
        ----------
        curves
            Whether to draw curves, with credible bands. By default they are drawn if the columns'
            names are rising or falling numbers, such as wavelengths. Names that may only be a
            numbering, as t1, t2 and so on are, count if neighbouring columns are much alike.
        factors
            How many to draw. By default four curves, or the whole matrix.
        colours
            One for each curve.
        """
        return _factor_plots.loadings(
            self._fit,
            self._workings.clustering.number_of(k),
            columns=columns,
            curves=curves,
            factors=factors,
            level=level,
            colours=colours,
            cmap=cmap,
            ax=ax,
        )

    def correlation(
        self,
        k: int | str = 0,
        *,
        columns: Names | None = None,
        cmap: str | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Cluster k's correlations, by default for the columns that load most. A dot marks one
        whose 95% interval holds 0."""
        k = self._workings.clustering.number_of(k)
        return _factor_plots.correlation(self._fit, k, columns, cmap, ax)

    def scores(
        self,
        k: int | str = 0,
        level: float = 0.95,
        *,
        colours: Colours = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Cluster k's rows on its first two factors, with credible intervals."""
        k = self._workings.clustering.number_of(k)
        return _factor_plots.scores(self._fit, k, level, colours, ax)

    def n_factors(self, *, colours: Colours = None, ax: Axes | None = None) -> Figure:
        """The posterior of each cluster's number of factors; a larger dot is likelier."""
        fit = self._fit
        figure, axes = canvas(ax, min(10, max(5, 0.25 * fit.n_clusters)), 3)
        for k, colour in enumerate(palette(fit, colours)):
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
        self._name_ticks(axes.xaxis)
        return lettered(figure)

    def trace(self) -> Figure:
        """Label-free quantities after burn-in, a line for each chain."""
        self._workings.run.require_chains()
        fit, draws = self._fit, self._workings.draws
        names = {
            "log_likelihood": "log likelihood",
            "n_clusters": "components",
            "n_factors": "factors",
        }
        names = {n: text for n, text in names.items() if n != "n_factors" or np.ptp(draws.trace[n])}
        figure, panels = figure_of(7.5, 0.6 + 1.5 * len(names), len(names), sharex=True)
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

    def similarity(self, *, cmap: str | None = None, ax: Axes | None = None) -> Figure:
        """How likely two rows are to be together, for up to 400 rows in order of cluster."""
        fit = self._fit
        order = np.lexsort((fit.uncertainty, fit.tree.leaves, fit.labels))
        rows = order[spaced(len(order), _MOST_SIMILAR)]
        together = fit.similarity(rows)
        figure, axes = canvas(ax, 5.8, 4.8)
        ramp = colour_map(cmap, "Blues")
        image = axes.imshow(together, cmap=ramp, vmin=0, vmax=1, interpolation="nearest")
        clusters, starts, sizes = np.unique(fit.labels[rows], return_index=True, return_counts=True)
        large = sizes >= len(rows) / 30
        ticks = (starts + sizes / 2 - 0.5)[large], [self._names[k] for k in clusters[large]]
        axes.set_xticks(*ticks, rotation=90 * self._workings.clustering.is_named)
        axes.set_yticks(*ticks)
        axes.set(xlabel="rows, by cluster", title=shown_of(len(rows), len(order), "rows"))
        colour_bar(image, "chance of being together", is_panel=ax is not None)
        return lettered(figure)

    def tree(self, *, colours: Colours = None, ax: Axes | None = None) -> Figure:
        """The clusters joined up to one, and the next few splits in grey, each with its support."""
        fit, tree = self._fit, self._fit.tree
        clusters = cross_tabulate(tree.leaves, fit.labels).argmax(axis=1)
        # After `split`, the splits that part the clusters need not be the first ones.
        parted = np.append(True, clusters[1:] != clusters[tree.parents])
        count = min(tree.most, max(np.flatnonzero(parted)[-1] + 1, tree.chosen) + 4)
        order = [0]
        for leaf in range(1, count):
            order.insert(order.index(tree.parents[leaf - 1]) + 1, leaf)
        figure, axes = canvas(ax, 7.5, 1.2 + 0.26 * count)
        ends = dict.fromkeys(order, count + 0.3)
        heights = {leaf: float(order.index(leaf)) for leaf in order}
        inks = palette(fit, colours)
        sizes = np.bincount(Branches(tree.leaves, np.append(0, tree.parents)).cut(count))
        for leaf in order:
            axes.scatter(count + 0.3, heights[leaf], color=inks[clusters[leaf]], zorder=3)
        for leaf in range(count - 1, 0, -1):
            stay = tree.parents[leaf - 1]
            at = leaf + 0.5
            across = [ends[stay], at, at, ends[leaf]]
            up = [heights[stay]] * 2 + [heights[leaf]] * 2
            axes.plot(across, up, color=INK if parted[leaf] else GREY, linewidth=1.3)
            ends[stay] = at
            heights[stay] = (heights[stay] + heights[leaf]) / 2
            axes.annotate(
                percent(tree.support[leaf - 1]),
                (at, heights[stay]),
                (-2, 2),
                textcoords="offset points",
                ha="right",
                size=8,
            )
        axes.plot([0.6, ends[0]], [heights[0]] * 2, color=INK, linewidth=1.3)
        if parted[: fit.n_clusters].sum() == fit.n_clusters:
            axes.axvline(fit.n_clusters, color="#c98a00", linestyle=":", zorder=0)
        axes.set_yticks(
            range(count),
            [f"cluster {self._names[clusters[leaf]]}: {sizes[leaf]:,} rows" for leaf in order],
            fontsize=9,
        )
        axes.yaxis.tick_right()
        axes.tick_params(axis="y", length=0)
        axes.spines["left"].set_visible(False)
        axes.set(
            xlabel="number of clusters, if cut here",
            ylim=(count - 0.5, -0.8),
            xlim=(0.5, count + 0.5),
        )
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        return lettered(figure)

    def uncertainty(self, *, ax: Axes | None = None) -> Figure:
        """Each row's chance of being in the wrong cluster, from the surest row on."""
        ranked = np.sort(self._fit.uncertainty)
        shown = spaced(len(ranked), 2000)
        figure, axes = canvas(ax, 5, 3)
        axes.fill_between(shown + 1, ranked[shown], color=INK, step="mid")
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
        histograms = self._workings.histograms
        edges, observed, copies = histograms.edges, histograms.observed, histograms.copies
        misfit = np.abs(copies.mean(axis=0) - observed).sum(axis=0)
        shown = np.argsort(-misfit)[spaced(len(misfit), 6)]
        across = min(3, len(shown))
        down = -(-len(shown) // across)
        figure, panels = figure_of(
            max(2.7 * across, 5), 0.6 + 1.9 * down, down, across, squeeze=False
        )
        for axes, j in zip(panels.ravel(), shown, strict=False):
            low, middle, high = np.quantile(copies[:, :, j], [0.025, 0.5, 0.975], axis=0)
            spelt = self._workings.answers(histograms.columns[j])[1]
            sides = np.arange(len(spelt) + 1) - 0.5 if spelt else edges[:, j]
            centres = (sides[1:] + sides[:-1]) / 2
            bins = slice(len(sides) - 1)
            width = np.diff(sides) * (0.85 if spelt else 1)
            axes.bar(centres, observed[bins, j], width, color=GREY, alpha=0.5, label="data")
            reach = (middle - low)[bins], (high - middle)[bins]
            axes.errorbar(
                centres, middle[bins], reach, fmt=".", color=INK, label="simulated from the model"
            )
            axes.set_title(plain(fit.columns[histograms.columns[j]]), size=10)
            axes.xaxis.set_major_locator(MaxNLocator(3))
            if spelt:
                tilt = {"rotation": 30, "ha": "right"} if len("".join(spelt)) > 20 else {}
                axes.set_xticks(centres, [plain(text)[:14] for text in spelt], fontsize=8, **tilt)
        for axes in panels.ravel()[len(shown) :]:
            axes.set_axis_off()
        panels[0, 0].set_ylabel("rows")
        figure.legend(
            *panels[0, 0].get_legend_handles_labels(),
            loc="outside lower center",
            ncols=2,
            frameon=False,
        )
        return lettered(figure)
