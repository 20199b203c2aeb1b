"""The result of a run."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from factormix import _results
from factormix._results import Answer, serial
from factormix.core.engine import require_replaceable, warn

from . import (
    _beside,
    _composition,
    _contrast,
    _export,
    _figures,
    _markers,
    _page,
    _pseudobulk,
    _regress,
    _survival,
    _tables,
    _trajectories,
)
from ._picking import Clusters, Names
from ._summary import Summary

if TYPE_CHECKING:
    import pandas as pd

    from ._plots import Plots

_Path = str | os.PathLike[str]


@serial
class Fit(Answer):
    """Clusters, and how sure they are. Made by `fit`, `select` and `load`.

    Every output numbers the clusters alike, 0 to K-1 with the largest first unless they were
    matched to an earlier fit's, and is in the data's own units.

    Arrays follow `ids` and `columns`; `frame` gives them with those names.
    """

    def frame(self, name: str = "labels", k: int | str | None = None) -> "pd.DataFrame":
        """An output as a DataFrame with the rows' and columns' names.

        Rows are in the input's order, and named by `ids`: text, and counted from 1 if the input
        had no names. So to add clusters to your own table, use ``table["cluster"] = fit.labels``.

        Parameters
        ----------
        name
            For each row: ``labels``, ``probabilities``, ``scores``, ``embedding``, ``map``,
            ``imputed``, ``imputed_sd``, ``outliers`` or ``similarity``. For each cluster:
            ``means``, ``noise``, ``shares``, ``log_odds``, ``factor_means`` or
            ``average_probabilities``. Or ``effects``, ``cluster_effects``, ``relevance`` or
            ``tree``. Or for cluster ``k``: ``loadings``, ``standardised_loadings``,
            ``factor_correlations``, ``covariance`` or ``correlation``.
        k
            A cluster's number or name.
        """
        return _tables.frame(self, name, k)

    def shares(self, column: str | None = None) -> "pd.DataFrame":
        """Each answer's estimated share of each cluster, for one column of answers or for all.

        These are of the population. `profiles` has their intervals, and the rows' own shares.
        """
        return _tables.shares(self, column)

    def profiles(self, *, level: float = 0.95) -> "pd.DataFrame":
        """Each cluster's mean of every column, or its share of every answer.

        A line has ``column``, ``level`` (the answer; empty for a mean) and ``cluster``. Its
        ``estimate``, ``low`` and ``high`` are of the population: for latent classes, the item
        probabilities. ``of_rows`` is the plain average, or share, among the rows that carry the
        label and have a value, as from a ``groupby`` on `labels`. A fit that has only a sample of
        its rows works that out from the sample, and warns.
        """
        table = _tables.profiles(self, level)
        _tables.warn_if_from_sample(self)
        return _tables.data_frame(table)

    def markers(
        self,
        top: int | None = 25,
        *,
        cluster: Clusters | None = None,
        against: Clusters | None = None,
        columns: Names | None = None,
    ) -> "pd.DataFrame":
        """For each cluster, the ``top`` columns that set it apart; None for all of them.

        A line has ``cluster``, ``rank``, ``column``, ``effect``, ``mean``, ``others`` and
        ``of_rows``, as in `distinguishing`. Where some columns hold answers, ``of_rows_is`` says
        whether that is a ``mean``, or the ``share`` of the line's ``answer``.

        Counts are ranked by how many times as high they are as in each other cluster, so a gene
        that is high everywhere comes late. They also have their ``log2_fold_change``, and the
        share of the rows in which they are ``detected``. Other columns go by their ``effect``.

        Parameters
        ----------
        cluster
            The one to describe, or several, by number or name. By default, all that are not
            ``against``.
        against
            The cluster to compare with, or several. By default, all others.
        columns
            Rank only these.
        """
        table = _markers.markers(self, top, cluster=cluster, against=against, columns=columns)
        _tables.warn_if_from_sample(self)
        return _tables.data_frame(table)

    def relate(
        self,
        frame: Any = None,
        columns: str | Sequence[str] | None = None,
        *,
        samples: Any = None,
        level: float = 0.95,
        **reading: Any,
    ) -> "pd.DataFrame":
        """`profiles` of columns that were not clustered.

        The clusters do not move. The ``estimate`` is corrected for doubtful labels, and takes a
        column to bear on the clustered ones only through the cluster. ``of_rows`` is the plain
        figure among the rows that carry the label.

        Parameters
        ----------
        frame
            A table, a column or a file, matched to the fit's rows by name or else by order. By
            default, the columns that the fit was given as ``relate``.
        columns
            Which of its columns; by default all that were not clustered.
        samples
            The column that says which sample, such as a donor, each row is from. The intervals then
            count samples and not rows.
        **reading
            As for `fit`: ``types``, ``missing``, ``id`` and a file's form.
        """
        options = {"relate": columns, "samples": samples, **reading}
        return _beside.related_with_warnings(self, frame, options, level)

    def contrast(
        self,
        frame: object = None,
        columns: str | Sequence[str] | None = None,
        *,
        adjust: str | Sequence[str] | None = None,
        samples: object = None,
        level: float = 0.95,
        **reading: object,
    ) -> "pd.DataFrame":
        """How each pair of clusters differs in columns that were not clustered.

        A line has ``column``, ``level`` (empty for a mean), ``cluster`` and ``other``. Its
        ``difference`` is the cluster's mean or share less the other's, as `relate` estimates them,
        with ``low``, ``high`` and ``p``. Those allow for doubtful labels, and are not corrected for
        the number of pairs. ``p_overall`` is: it tests that no two clusters differ in the column.

        Parameters
        ----------
        frame, columns, samples, **reading
            As for `relate`.
        adjust
            Covariates, by their names in the frame or else in the fit. The differences are then
            those at equal covariates, each of which has one slope for all clusters. Rows that lack
            one are left out.
        """
        return _contrast.contrast(
            self, frame, columns, adjust=adjust, samples=samples, level=level, **reading
        )

    def regress(
        self,
        frame: object = None,
        columns: str | Sequence[str] | None = None,
        *,
        reference: int | str = 0,
        samples: object = None,
        level: float = 0.95,
        **reading: object,
    ) -> "pd.DataFrame":
        """What predicts a row's true cluster, other things equal. The clusters do not move.

        This is a multinomial logit in three steps (Vermunt 2010), which corrects for wrong labels.
        A line has ``predictor`` and ``cluster``. Its ``estimate``, ``low`` and ``high`` are what
        one unit adds to that cluster's log odds against the reference, and ``odds_ratio`` is e to
        the estimate. Columns are coded as the ``predictors`` of `fit` are.

        Parameters
        ----------
        frame, columns, samples, **reading
            As for `relate`. All the columns enter one model.
        reference
            The number or name of the cluster that the others are compared with.
        """
        return _regress.regress(
            self, frame, columns, reference=reference, samples=samples, level=level, **reading
        )

    def composition(
        self,
        frame: Any = None,
        columns: str | Sequence[str] | None = None,
        *,
        samples: Any = None,
        pairs: Any = None,
        level: float = 0.95,
        by_sample: bool = False,
        **reading: Any,
    ) -> "pd.DataFrame":
        """How the clusters' shares of the samples differ between conditions.

        A line has ``column``, ``level`` and ``cluster``; the cluster's mean ``share`` of that
        level's samples; and its ``difference`` from the first level, with ``low`` and ``high``. The
        intervals count samples and not rows. Shares are corrected for doubtful labels, and take a
        cluster to look the same in every sample.

        Parameters
        ----------
        frame
            A table, a column or a file, with a line for each row or each sample. By default, the
            columns that the fit was given as ``relate``.
        columns
            The conditions; by default all columns that could be. The first level is the first in
            the alphabet, unless they are listed, as in ``types={"dose": ["none", "low", "high"]}``.
        samples
            The column that says which sample each row is from; by default the fit's. One that has
            rows in two levels, as a donor may, is paired with itself.
        pairs
            The column that says whom each sample is from, if some gave several.
        by_sample
            Give each ``sample``'s own ``share`` instead, and its ``rows`` that carry the label.
            That is also what is given if there is no condition.
        **reading
            As for `fit`: ``types``, ``missing``, ``id`` and a file's form.
        """
        return _composition.composition(
            self,
            frame,
            columns,
            samples=samples,
            pairs=pairs,
            level=level,
            by_sample=by_sample,
            **reading,
        )

    def pseudobulk(
        self, samples: Any = None, frame: Any = None, *, sheet: bool = False, **reading: Any
    ) -> "pd.DataFrame | tuple[pd.DataFrame, pd.DataFrame]":
        """Sums of the raw counts, with genes in rows and a column for each sample and cluster.

        Every row counts wholly in the cluster of its label. The sums are of all rows, as they were
        recorded: not logged, scaled, weighted or adjusted. A sample that has no counts in a cluster
        has no column for it.

        Parameters
        ----------
        samples
            The column that says which sample each row is from, or several that do so together, such
            as ``["donor", "condition"]``; or their values. By default, the fit's ``samples``.
        frame
            A table or a file that has those columns, if the fit does not.
        sheet
            Give the counts and a sheet, as DESeq2 and edgeR take them. The counts' columns then
            have plain names, which are the sheet's index. It has ``sample``, ``cluster``, the
            number of ``rows``, and every column that is constant within a sample.
        **reading
            As for `fit`: ``missing``, ``id`` and a file's form.
        """
        return _pseudobulk.pseudobulk(self, samples, frame, sheet=sheet, **reading)

    def survival(
        self,
        frame: "pd.DataFrame | Mapping[str, Any] | str | os.PathLike[str] | None" = None,
        *,
        time: str | None = None,
        event: str | None = None,
        reference: int | str = 0,
        adjust: str | Sequence[str] | None = None,
        samples: Any = None,
        level: float = 0.95,
        **reading: Any,
    ) -> _survival.Survival:
        """Each cluster's survival curve, and its hazard ratio, from right-censored times.

        The result prints as a table, and has ``curves``, ``hazard_ratios``, ``medians``,
        ``p_value`` and ``plot()``. The clusters do not move. All are corrected for doubtful labels,
        and take survival to bear on the clustered columns only through the cluster. Where labels
        are certain, they are Kaplan and Meier's curves and Cox's ratios.

        Parameters
        ----------
        frame
            A table or a file, matched to the fit's rows by name or else by order.
        time, event
            Its columns of how long a row was followed, and of whether that ended in the event: 1 or
            0, true or false, yes or no, dead or alive, or 2 or 1 as in R. For others, list the
            censored value and then the event, as in ``types={"status": ["well", "relapsed"]}``. By
            default, the columns that the fit was given as ``survival``.
        reference
            The cluster, by number or name, whose hazard the others' are compared with.
        adjust
            Columns to hold equal in the ratios and the test, such as age. The curves are not
            adjusted. Without a ``frame``, they are among the fit's ``relate``, ``predictors`` and
            ``adjust``.
        samples
            The column that says which sample, such as a hospital, each row is from. The intervals
            then count samples and not rows.
        **reading
            As for `fit`: ``types``, ``missing``, ``id`` and a file's form.
        """
        return _survival.survival(
            self,
            frame,
            time=time,
            event=event,
            reference=reference,
            adjust=adjust,
            samples=samples,
            level=level,
            **reading,
        )

    def trajectories(self, times: Any = None, *, level: float = 0.95) -> "pd.DataFrame":
        """Each cluster's mean curve, for a fit with ``subject`` and ``time``.

        A line has ``outcome``, ``cluster`` and ``time``. Its ``estimate``, ``low`` and ``high`` are
        of the population, at the subjects' average covariates. By default there are 50 ``times``,
        from the first visit to the last.
        """
        return _tables.data_frame(_trajectories.table(self, times, level))

    def distinguishing(self, k: int | str, top: int | None = 10) -> "pd.DataFrame":
        """The columns in which cluster k is furthest from the other clusters.

        ``effect`` is the difference in means over the typical spread within a cluster. A column of
        answers also has the ``answer`` that is most typical of the cluster, with its ``share``
        there and elsewhere. All those are estimates of the population. ``of_rows`` is the plain
        mean, or that answer's share, among the rows that carry the label.
        """
        table = _tables.distinguishing(self, k, top)
        _tables.warn_if_from_sample(self)
        return table

    def summary(self) -> Summary:
        """The answer as a dict that prints as a short table."""
        return Summary.of(self)

    @property
    def plot(self) -> "Plots":
        """Its methods give matplotlib figures, as in ``fit.plot.rows()``."""
        from ._plots import Plots

        return Plots(self)

    def report(
        self, path: _Path, *, overwrite: bool = False, columns: str | Sequence[str] | None = None
    ) -> None:
        """Write one HTML page to explore, which needs no network. A notebook shows the same.

        Its first table starts with any ``columns`` that you name, clustered or related.
        """
        _page.write_report(
            self, path, overwrite, [columns] if isinstance(columns, str) else columns
        )

    def save(self, path: _Path, *, overwrite: bool = False, rows: bool = True) -> None:
        """Write a netCDF file for `load`. It holds the data too, or if they are huge, a sample.

        With ``rows=False`` it holds no row's name or values, and is a model to hand to others. That
        predicts as this fit does, and has its `names`, `sizes`, `weights`, `means`, `profiles` and
        a short `summary`. Saving warns if predictions need something that tells of single rows.
        """
        clustering = self._clustering
        if rows:
            _results.save(
                _results.Contents(clustering, self._doubts, self._reasons), path, overwrite
            )
            return
        self._run.refuse_visits("Saving without rows")
        require_replaceable(path, overwrite=overwrite)
        kept = _results.kept_of(clustering, self._typicality, _figures.figures_of(self))
        for trace in _results.traces(clustering, kept):
            warn(trace)
        rowless = _results.RowlessClustering.of(kept, clustering.own_names, clustering.changes)
        _results.save_rowless(rowless, path, overwrite)

    def to_arviz(self, parameters: Sequence[str] | None = None) -> Any:
        """The traces, and relabelled ``weights``, ``means`` and ``loadings``, in ArviZ's container.

        By default, those of the three that have at most ten million numbers.

        The group ``log_likelihood`` is for ``arviz.loo`` and ``arviz.compare``. It has each sampled
        row's, in the data's own units, for evenly spaced draws. Under ``reduce``, counts, answers
        and gaps have no such units, so compare those fits only at the same ``reduce``.
        """
        return _export.to_arviz(self, parameters)

    def to_anndata(self, adata: Any, key: str = "factormix", *, overwrite: bool = False) -> None:
        """Write clusters to ``adata.obs[key]``, and more to ``obs``, ``obsm`` and ``uns``.

        For scanpy, the `embedding` is ``use_rep="X_KEY"`` and the `map` is ``basis="KEY_map"``.
        """
        _export.to_anndata(self, adata, key, overwrite)

    def __repr__(self) -> str:
        sizes = ", ".join(map(str, self.sizes))
        doubt = f"; {len(self.warnings)} warning(s), see summary()" if self.warnings else ""
        return f"<Fit: {self.n_clusters} cluster(s) of {sizes} rows{doubt}>"

    def _repr_html_(self) -> str:
        return _page.in_notebook(self)
