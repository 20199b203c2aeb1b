"""Plots of what the clusters are like, column by column."""

from typing import Any

import numpy as np

from factormix._results import Answer, Lines, Profile, Workings, own_profile, serial
from factormix.core import Array, FactormixError
from factormix.core.partitions import spaced

from ._canvas import (
    Figure,
    PercentFormatter,
    figure_of,
    heatmap,
    lettered,
    mpl,
    plain,
    shown_of,
)
from ._colours import OF_CATEGORIES, colours
from ._tables import telling_columns

_MOST_COLUMNS, _MOST_QUESTIONS, _MOST_SCORES = 30, 24, 150


def _saying(text: str) -> Figure:
    figure, axes = figure_of(5, 1)
    axes.text(0.5, 0.5, text, ha="center")
    axes.set_axis_off()
    return lettered(figure)


def _of_rows(figures: str, profile: Profile, shown: str) -> str:
    rows = "sampled rows" if profile.from_sample else "rows"
    return "\n".join(filter(None, [f"{figures} of each cluster's {rows}", shown]))


@serial
class ClusterPlots:
    def __init__(self, fit: Answer) -> None:
        self._fit = fit
        self._workings = Workings(fit)

    @property
    def _names(self) -> list[str]:
        return list(map(plain, self._fit.names))

    def _number(self, k: int | str) -> int:
        return self._workings.clustering.number_of(k)

    def _name_ticks(self, axis: Any) -> None:
        """Of an axis that runs over the clusters."""
        if self._workings.clustering.is_named:
            tilt = {"rotation": 40, "ha": "right"} if axis.axis_name == "x" else {}
            axis.set_ticks(range(self._fit.n_clusters), self._names, **tilt)

    def _numeric(self) -> Array:
        return np.flatnonzero(self._workings.coding.each("ordered"))

    def _standard(self) -> tuple[Array, Array]:
        """Each column's overall mean and standard deviation."""
        fit = self._fit
        centre = fit.weights @ fit.means
        within = [self._workings.posterior.variances(k) for k in range(fit.n_clusters)]
        return centre, np.sqrt(fit.weights @ (np.array(within) + (fit.means - centre) ** 2))

    def _scaled_loadings(self, k: int) -> Array:
        fit = self._fit
        return (
            self._workings.working_loadings(k).T
            if self._workings.is_plain
            else fit.loadings(k) / self._standard()[1][:, None]
        )

    def _loading_most(self, k: int) -> Array:
        among = self._numeric()
        sizes = np.sum(self._scaled_loadings(k)[among] ** 2, axis=1)
        return np.sort(among[np.argsort(-sizes, kind="stable")[:_MOST_COLUMNS]])

    def _title(self, k: int, shown: Array) -> str:
        return ", ".join(
            filter(
                None,
                [
                    f"Cluster {self._names[k]}",
                    shown_of(len(shown), len(self._fit.columns), "columns"),
                ],
            )
        )

    def loadings(self, k: int | str = 0) -> Figure:
        """Cluster k's loadings on the scale of the fit, for the columns that load most."""
        k = self._number(k)
        shown = self._loading_most(k)
        if not (loadings := self._scaled_loadings(k)[shown]).size:
            return _saying(f"Cluster {self._names[k]} has no factors to show.")
        return heatmap(
            loadings,
            [self._fit.columns[j] for j in shown],
            "factor",
            "loading",
            self._title(k, shown),
        )

    def correlation(self, k: int | str = 0) -> Figure:
        """Cluster k's correlations, for the columns that load most. A dot marks one whose 95%
        interval holds 0."""
        fit = self._fit
        k = self._number(k)
        shown = self._loading_most(k)
        if not len(shown):
            return _saying("Categories have no correlations.")
        self._workings.run.require_chains()
        drawn = self._workings.posterior.by_chains.correlation_draws(k, shown)
        low, high = np.quantile(drawn, [0.025, 0.975], axis=0)
        side = 2.6 + 0.17 * len(shown)
        names = [plain(fit.columns[j]) for j in shown]
        figure, axes = figure_of(side + 1.6, side + 0.6)
        image = axes.imshow(drawn.mean(axis=0), cmap="RdBu_r", vmin=-1, vmax=1)
        axes.scatter(*np.nonzero((low <= 0) & (high >= 0)), s=4, color="#59616b", linewidths=0)
        axes.set_xticks(range(len(shown)), names, rotation=90, fontsize=8)
        axes.set_yticks(range(len(shown)), names, fontsize=8)
        axes.set_title(self._title(k, shown))
        figure.colorbar(
            image, label="correlation; a dot if its 95% interval holds 0", aspect=25, shrink=0.8
        )
        return lettered(figure)

    def means(self) -> Figure:
        """The means of each cluster's rows, for the columns that tell the clusters apart best."""
        fit = self._fit
        if not len(shown := telling_columns(fit, self._numeric(), _MOST_COLUMNS)):
            return _saying("Categories have no means: see their shares.")
        profile = own_profile(fit, Lines.of_means(shown))
        means = ((profile.values - profile.overall) / profile.total_spreads).T
        order = np.argsort(np.nan_to_num(means).argmax(axis=1), kind="stable")
        names = [fit.columns[j] for j in shown[order]]
        unit = "standard deviations\nfrom the overall mean"
        title = _of_rows("Means", profile, shown_of(len(shown), len(fit.columns), "columns"))
        figure = heatmap(means[order], names, "cluster", unit, title)
        self._name_ticks(figure.axes[0].xaxis)
        return lettered(figure)

    def profiles(self, level: float = 0.95) -> Figure:
        """Each cluster's estimated population mean along the columns, with its credible band."""
        fit = self._fit
        centre, spread = self._standard()
        if not len(shown := self._numeric()):
            return _saying("Categories have no means: see their shares.")
        # Columns in like units, as in a spectrum or a time course, are left in them.
        alike = spread[shown].max() < 5 * spread[shown].min()
        centre, spread = (
            (np.zeros_like(centre), np.ones_like(spread)) if alike else (centre, spread)
        )
        figure, axes = figure_of(8, 4.2)
        for k, colour in enumerate(colours(fit.n_clusters)):
            low, high = ((self._workings.limits("means", k, level) - centre) / spread)[:, shown]
            axes.fill_between(range(len(shown)), low, high, color=colour, alpha=0.25, linewidth=0)
            mark = "." * (len(shown) <= _MOST_COLUMNS)
            axes.plot(((fit.means[k] - centre) / spread)[shown], color=colour, marker=mark)
        ticks = spaced(len(shown), _MOST_COLUMNS)
        axes.set_xticks(
            ticks,
            [plain(fit.columns[j]) for j in shown[ticks]],
            rotation=60,
            ha="right",
            fontsize=8,
        )
        unit = ",\nin standard deviations" * (not alike)
        axes.set_ylabel(f"population mean{unit},\nwith {level:.0%} band")
        figure.legend(
            axes.lines,
            self._names,
            title="cluster",
            loc="outside right upper",
            frameon=False,
            ncols=1 + fit.n_clusters // 14,
        )
        return lettered(figure)

    def scores(self, k: int | str = 0, level: float = 0.95) -> Figure:
        """Cluster k's rows on its first two factors, with credible intervals."""
        fit = self._fit
        k = self._number(k)
        if not len(self._workings.working_loadings(k)):
            return _saying(f"Cluster {self._names[k]} has no factors to show.")
        from scipy.special import ndtri

        members = np.flatnonzero(fit.labels[self._workings.rows] == k)
        points = self._workings.working_cells()[members[spaced(len(members), _MOST_SCORES)]]
        means, spreads = (
            self._workings.posterior.scores(k, points, spread=flag)[:, :2] for flag in (False, True)
        )
        reach = ndtri((1 + level) / 2) * spreads
        figure, axes = figure_of(6, 4.5)
        look = {
            "fmt": ".",
            "color": colours(fit.n_clusters)[k],
            "ecolor": "#c3c8ce",
            "elinewidth": 0.6,
        }
        if means.shape[1] == 1:
            order = np.argsort(means[:, 0])
            axes.errorbar(range(len(order)), means[order, 0], reach[order, 0], **look)
            axes.set(xlabel="rows, by score", ylabel="factor 0")
        else:
            axes.errorbar(*means.T, reach[:, 1], reach[:, 0], **look)
            axes.set(xlabel="factor 0", ylabel="factor 1")
        title = [
            f"Cluster {self._names[k]}",
            shown_of(len(points), fit.sizes[k], "rows"),
            f"{level:.0%} intervals",
        ]
        axes.set_title(", ".join(filter(None, title)))
        return lettered(figure)

    def shares(self) -> Figure:
        """Each answer's share of each cluster's rows, for the most telling questions."""
        fit = self._fit
        if not (asked := self._workings.answered):
            raise FactormixError(
                "No column is ordinal or categorical. Use plot.means, or give types."
            )
        shown = telling_columns(fit, np.array(asked), _MOST_QUESTIONS)
        profile = own_profile(fit)
        places = profile.lines.answered()
        across = min(2, len(shown))
        down = -(-len(shown) // 2)
        height = 0.3 + down * max(0.7 + 0.24 * fit.n_clusters, 1.7)
        figure, panels = figure_of(4.4 * across, height, down, across, squeeze=False)
        for axes, j in zip(panels.ravel(), shown, strict=False):
            levels, spelt = self._workings.answers(j)
            shares = np.nan_to_num(profile.values[:, places[j]])
            ramp = mpl.colormaps["viridis"]
            ordered = self._workings.coding.code(j).ordered
            palette = np.resize(OF_CATEGORIES, len(levels))
            if ordered:
                palette = ramp(np.linspace(0.1, 0.9, len(levels)))
            for place in range(len(levels)):
                axes.barh(
                    range(len(shares)),
                    shares[:, place],
                    left=shares[:, :place].sum(axis=1),
                    color=palette[place],
                )
            axes.legend(
                axes.containers[:20],
                [plain(text) for text in spelt[:20]],
                loc="center left",
                bbox_to_anchor=(1, 0.5),
                fontsize=8,
                frameon=False,
                ncols=1 + (len(spelt) > 7),
                handlelength=1,
                columnspacing=0.8,
            )
            axes.set(
                yticks=range(len(shares)),
                ylim=(len(shares) - 0.5, -0.5),
                xlim=(0, 1),
                ylabel="cluster",
            )
            self._name_ticks(axes.yaxis)
            axes.set_title(plain(fit.columns[j]), size=10)
            axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        for axes in panels.ravel()[len(shown) :]:
            axes.set_axis_off()
        title = _of_rows("Answers", profile, shown_of(len(shown), len(asked), "questions"))
        figure.suptitle(title, size=10)
        return lettered(figure)
