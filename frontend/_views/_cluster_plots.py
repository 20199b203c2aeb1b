"""Plots of what the clusters are like, column by column."""

from typing import Any

import numpy as np

from factormix._results import Answer, Lines, Workings, own_profile, serial
from factormix.core import FactormixError

from . import _curves, _dot_plot, _row_heatmap
from ._canvas import Axes, Figure, PercentFormatter, figure_of, lettered, mpl, plain, shown_of
from ._colours import OF_CATEGORIES
from ._drawing import Colours, canvas
from ._markers import Groups, column_groups, telling_columns
from ._panels import MOST_COLUMNS, matrix, of_rows, saying
from ._picking import Names, column_places, numeric_places

_MOST_QUESTIONS = 24


@serial
class ClusterPlots:
    def __init__(self, fit: Answer) -> None:
        self._fit = fit
        self._workings = Workings(fit)

    @property
    def _names(self) -> list[str]:
        return list(map(plain, self._fit.names))

    def _name_ticks(self, axis: Any) -> None:
        """Of an axis that runs over the clusters."""
        if self._workings.clustering.is_named:
            tilt = {"rotation": 40, "ha": "right"} if axis.axis_name == "x" else {}
            axis.set_ticks(range(self._fit.n_clusters), self._names, **tilt)

    def dots(
        self,
        columns: Groups | None = None,
        *,
        top: int | None = None,
        scaled: bool = True,
        colours: Colours = None,
        cmap: str | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Clusters by columns. A dot's area is the share of rows above 0, and its colour the mean.

        Counts' means are at the typical total count.

        Parameters
        ----------
        columns
            Names, or groups of them, as in ``{"T": ["CD3D", "CD3E"], "B": ["MS4A1"]}``. By default
            each cluster's most raised markers, or all columns if there are up to 40.
        top
            How many markers of each cluster.
        scaled
            Whether each column has a scale of its own: for counts, up to its highest mean; for
            others, standard deviations from the overall mean.
        """
        return _dot_plot.dots(
            self._fit, columns, top=top, scaled=scaled, colours=colours, cmap=cmap, ax=ax
        )

    def heatmap(
        self,
        columns: Groups | None = None,
        *,
        tracks: object = None,
        top: int | None = None,
        colours: Colours = None,
        cmap: str | None = None,
        ax: Axes | None = None,
        **reading: object,
    ) -> Figure:
        """About 2,000 rows at most, side by side in order of cluster, under tracks of their traits.

        Each column is standardised, and counts are first scaled to the typical total and logged.

        Parameters
        ----------
        columns, top
            As for `dots`.
        tracks
            Names of what the fit holds: related columns, covariates, predictors, ``"samples"`` or
            ``"truth"``. Or a table, column or file, which is matched to the rows as by `relate`.
            For some of its columns, put their names after it: ``["sheet.csv", "stage", "age"]``.
        **reading
            For that table or file, as for `relate`.
        """
        groups = column_groups(self._fit, columns, top)
        traits = _row_heatmap.traits(self._fit, tracks, reading)
        return _row_heatmap.heatmap(self._fit, groups, traits, colours, cmap, ax)

    def means(
        self, *, columns: Names | None = None, cmap: str | None = None, ax: Axes | None = None
    ) -> Figure:
        """The means of each cluster's rows, by default for the most telling columns."""
        fit = self._fit
        if not len(shown := numeric_places(fit, columns)):
            return saying("Categories have no means: see their shares.", ax)
        if columns is None and self._workings.coding.each("uses_depth")[shown].all():
            ranked = np.array([places for _, places in column_groups(fit, None, MOST_COLUMNS)])
            shown = np.array(list(dict.fromkeys(ranked.T.ravel()))[:MOST_COLUMNS])
        elif columns is None:
            shown = telling_columns(fit, shown, MOST_COLUMNS)
        profile = own_profile(fit, Lines.of_means(shown))
        means = ((profile.values - profile.overall) / profile.total_spreads).T
        if columns is None:
            order = np.argsort(np.nan_to_num(means).argmax(axis=1), kind="stable")
            means, shown = means[order], shown[order]
        names = [fit.columns[j] for j in shown]
        unit = "standard deviations\nfrom the overall mean"
        figure, axes = matrix(means, names, unit, cmap, ax)
        some = shown_of(len(shown), len(fit.columns), "columns") * (columns is None)
        axes.set(xlabel="cluster", title=of_rows("Means", profile, some))
        self._name_ticks(axes.xaxis)
        return lettered(figure)

    def profiles(
        self,
        level: float = 0.95,
        *,
        columns: Names | None = None,
        curves: bool | None = None,
        colours: Colours = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Each cluster's estimated population mean along the columns, with its credible band.

        A spectrum is drawn on its own axis, as by `loadings`. ``curves`` overrules that.
        """
        if not len(shown := numeric_places(self._fit, columns)):
            return saying("Categories have no means: see their shares.", ax)
        return _curves.profiles(self._fit, shown, level, curves, colours, ax)

    def shares(self, *, columns: Names | None = None, ax: Axes | None = None) -> Figure:
        """Each answer's share of each cluster's rows, by default for the most telling questions.

        An ``ax`` holds one question.
        """
        fit = self._fit
        if not (asked := self._workings.answered):
            raise FactormixError(
                "No column is ordinal or categorical. Use plot.means, or give types."
            )
        if columns is None:
            shown = telling_columns(fit, np.array(asked), _MOST_QUESTIONS)
        else:
            shown = column_places(fit, columns)
        if len(measured := np.setdiff1d(shown, asked)):
            raise FactormixError(f"{fit.columns[measured[0]]!r} holds no answers. Use plot.means.")
        if ax is not None and len(shown) > 1:
            raise FactormixError("One axes holds one question. Name it with columns.")
        profile = own_profile(fit)
        places = profile.lines.answered()
        across = min(2, len(shown))
        down = -(-len(shown) // 2)
        height = 0.3 + down * max(0.7 + 0.24 * fit.n_clusters, 1.7)
        if ax is None:
            figure, panels = figure_of(4.4 * across, height, down, across, squeeze=False)
        else:
            figure, panels = canvas(ax, 4.4, height)[0], np.array([ax])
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
        some = shown_of(len(shown), len(asked), "questions") * (columns is None)
        if ax is None:
            figure.suptitle(of_rows("Answers", profile, some), size=10)
        else:
            ax.set_xlabel(of_rows("Answers", profile, some))
        return lettered(figure)
