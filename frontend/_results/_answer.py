"""The result of a run."""

import functools
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from factormix._input import Reading, Table, read_new_rows
from factormix._settings import Settings
from factormix.core import Array, Draws, FactormixError
from factormix.core._errors import unknown
from factormix.plugins.post._clusters import ClusterDraw, cluster_draws, groups_of
from factormix.plugins.post._partition import PartitionEstimate, adjusted_rand, describe
from factormix.registry import ModelSpec

from . import _export, _posterior, _store, _tables
from ._summary import Summary

if TYPE_CHECKING:
    import pandas as pd

    from ._plots import Plots

_Path = str | os.PathLike[str]


@attrs.frozen(eq=False, slots=False, repr=False)
class Fit:
    """Clusters, and how sure they are. Made by `fit`, `select` and `load`.

    Every output numbers the clusters alike, 0 to K-1 with the largest first, and is in the data's
    own units. Arrays follow `ids` and `columns`; `frame` gives them with those names.

    Attributes
    ----------
    spec
        The model, with every default written out.
    draws
        The stored draws, on the sampler's scale and with their own cluster numbers.
    post
        The post-processors' results, by name.
    diagnostics
        ``rhat`` and ``ess`` of label-free quantities, the chains' ``agreement`` as a mean ARI,
        and ``acceptance`` rates.
    warnings
        Reasons for doubt, each with what to do.
    reasons
        Why ``auto`` chose this model.
    """

    spec: ModelSpec
    _settings: Settings
    _table: Table
    draws: Draws
    post: Mapping[str, Array]
    diagnostics: Mapping[str, Any]
    warnings: list[str]
    reasons: list[str]

    # The data

    @property
    def ids(self) -> Array:
        """The rows' names, as text."""
        return self._table.ids

    @property
    def columns(self) -> list[str]:
        """The columns that were clustered."""
        return list(self._table.columns)

    @property
    def notes(self) -> list[str]:
        """What was skipped, set aside or assumed in reading the data."""
        return list(self._table.notes)

    @property
    def settings(self) -> dict[str, int]:
        """The arguments of `fit` that, with `spec`, repeat this run."""
        return self._settings.given()

    @functools.cached_property
    def _scaling(self) -> tuple[Array, Array]:
        return self._table.scaling(self.spec.scaling)

    def _scaled(self, values: Array) -> Array:
        return (values - self._scaling[0]) / self._scaling[1]

    @functools.cached_property
    def _contrasts(self) -> tuple[Array, Array]:
        return _tables.contrasts(self)

    @functools.cached_property
    def _histograms(self) -> tuple[Array, Array, Array]:
        return _posterior.histograms(self)

    # Rows

    @functools.cached_property
    def _groups(self) -> Array:
        return groups_of(self.post)

    @functools.cached_property
    def probabilities(self) -> Array:
        """(rows, K): how likely each row is to belong to each cluster."""
        return self.post["probabilities"] @ np.eye(self.n_clusters)[self._groups]

    @functools.cached_property
    def labels(self) -> Array:
        """(rows,): each row's likeliest cluster."""
        return self.probabilities.argmax(axis=1)

    @property
    def uncertainty(self) -> Array:
        """(rows,): the probability that a row's label is wrong."""
        return np.clip(1 - self.probabilities.max(axis=1), 0, 1)

    @functools.cached_property
    def scores(self) -> Array:
        """(rows, most factors): mean scores on the row's cluster's `loadings`, then NaN."""
        return _posterior.scores(self)

    @property
    def imputed(self) -> Array:
        """(rows, columns): the data, with each missing cell's posterior mean."""
        values = self._table.values.copy()
        rows, columns = np.nonzero(np.isnan(values))
        values[rows, columns] = (
            self.draws.imputed[0] * self._scaling[1][columns] + self._scaling[0][columns]
        )
        return values

    @property
    def imputed_sd(self) -> Array:
        """(rows, columns): each missing cell's posterior standard deviation; 0 where observed."""
        spread = np.zeros(self._table.values.shape)
        spread[np.isnan(self._table.values)] = np.sqrt(self.draws.imputed[1])
        return spread * self._scaling[1]

    # Clusters

    @property
    def n_clusters(self) -> int:
        return int(self._groups.max()) + 1

    @property
    def sizes(self) -> Array:
        return np.bincount(self.labels, minlength=self.n_clusters)

    @functools.cached_property
    def names(self) -> list[str]:
        """Each cluster's known class, or else its number."""
        names, known = [str(k) for k in range(self.n_clusters)], self._table.known
        if known is not None and (
            classes := dict(zip(self.labels[known != ""], known[known != ""], strict=True))
        ):
            return [classes.get(k, f"new {k}") for k in range(self.n_clusters)]
        return names

    @property
    def n_factors(self) -> list[int]:
        """Each cluster's likeliest number of factors."""
        return self.post["n_factors"].tolist()

    def _cluster(self, k: int) -> list[ClusterDraw]:
        if not (isinstance(k, int | np.integer) and 0 <= k < self.n_clusters):
            raise FactormixError(
                f"The clusters are numbered 0 to {self.n_clusters - 1}, not {k!r}."
            )
        return self._clusters[k]

    @functools.cached_property
    def _clusters(self) -> list[list[ClusterDraw]]:
        return [cluster_draws(self.draws, self.post, k) for k in range(self.n_clusters)]

    @property
    def weights(self) -> Array:
        """(K,): the clusters' shares of the population."""
        return _posterior.weight_draws(self).mean(axis=0)

    @functools.cached_property
    def means(self) -> Array:
        """(K, columns)."""
        return np.array(
            [_posterior.draws_of(self, "means", k).mean(axis=0) for k in range(self.n_clusters)]
        )

    @functools.cached_property
    def noise(self) -> Array:
        """(K, columns): the variances that the factors leave."""
        return np.array(
            [_posterior.draws_of(self, "noise", k).mean(axis=0) for k in range(self.n_clusters)]
        )

    def _scaled_loadings(self, k: int) -> Array:
        self._cluster(k)
        return self.post.get("rotated_loadings", self.post["loadings"])[k, : self.n_factors[k]]

    def loadings(self, k: int) -> Array:
        """(columns, factors) of cluster k: principal axes, or varimax if the spec asks for it."""
        return (self._scaled_loadings(k) * self._scaling[1]).T

    def covariance(self, k: int) -> Array:
        """(columns, columns): the posterior mean for cluster k."""
        return _posterior.covariance(self, k)

    def variance_explained(self, k: int) -> Array:
        """(factors,): each factor's share of cluster k's variance, on the scale of the fit."""
        explained = np.sum(self._scaled_loadings(k) ** 2, axis=1)
        return explained / _posterior.variances(self, k).sum()

    def distinguishing(self, k: int, top: int | None = 10) -> "pd.DataFrame":
        """The columns in which cluster k's mean is furthest from the other clusters'.

        ``effect`` is that difference over the typical spread within a cluster.
        """
        return _tables.distinguishing(self, k, top)

    # Uncertainty

    def interval(self, name: str, k: int | None = None, *, level: float = 0.95) -> Array:
        """Lower and upper credible limits of ``weights``, ``means``, ``noise`` or ``loadings``.

        They are stacked on a new first axis. Loadings need a cluster ``k``.
        """
        valid = ("weights", "means", "noise", "loadings")
        if name not in valid:
            raise unknown("quantity", name, valid)
        if not 0 < level < 1:
            raise FactormixError(f"The level must be between 0 and 1, not {level!r}.")
        if k is None and name != "loadings":
            return np.stack(
                [self.interval(name, c, level=level) for c in range(self.n_clusters)], axis=1
            )
        return np.quantile(
            _posterior.draws_of(self, name, k), [(1 - level) / 2, (1 + level) / 2], axis=0
        )

    @functools.cached_property
    def n_clusters_posterior(self) -> dict[int, float]:
        """The probability of each number of clusters. Components that were fused count as one."""
        return _posterior.frequencies(_posterior.count_clusters(self))

    def n_factors_posterior(self, k: int) -> dict[int, float]:
        """The probability of each number of factors in cluster k."""
        return _posterior.frequencies(np.array([draw.n_factors for draw in self._cluster(k)]))

    def credible_ball(self, *, loss: str = "vi", level: float = 0.95) -> PartitionEstimate:
        """How far the draws lie from `labels` (of the components, if some were fused)."""
        _posterior.check_loss(loss, level)
        return describe(self.draws.labels, self.components.labels, loss, level)

    @functools.cached_property
    def components(self) -> "Fit":
        """This fit before any components were fused into clusters; itself if none was."""
        if len(self._groups) == self.n_clusters:
            return self
        return attrs.evolve(self, post=_posterior.unfused(self))

    @functools.cached_property
    def ppre(self) -> Array:
        """Posterior predictive reconstruction errors of 20 replicates, from 0 (best) to 1."""
        return _posterior.ppre(self)

    @property
    def criteria(self) -> dict[str, float]:
        """Information criteria; higher is better."""
        return _posterior.criteria(self.draws.trace, len(self.ids))

    @property
    def ari(self) -> float | None:
        """The adjusted Rand index against the ``truth`` classes, if some were given."""
        truth = self._table.truth
        if truth is None or np.all(truth == ""):
            return None
        return adjusted_rand(truth[truth != ""], self.labels[truth != ""])

    # New rows

    def _new_rows(self, data: Any, reading: Mapping[str, Any]) -> Array:
        return read_new_rows(data, self._table, Reading.of(reading))[0]

    def _classify(self, values: Array) -> tuple[Array, Array]:
        probabilities, densities = _posterior.classify(self, self._scaled(values))
        return probabilities, densities - ~np.isnan(values) @ np.log(self._scaling[1])

    def predict_proba(self, data: Any, **reading: Any) -> Array:
        """(new rows, K). Columns are matched by name, and missing cells are integrated out."""
        return self._classify(self._new_rows(data, reading))[0]

    def predict(self, data: Any, **reading: Any) -> Array:
        """(new rows,): each one's likeliest cluster."""
        return self.predict_proba(data, **reading).argmax(axis=1)

    def score_samples(self, data: Any, **reading: Any) -> Array:
        """(new rows,): the log posterior predictive density of the cells that are there."""
        return self._classify(self._new_rows(data, reading))[1]

    # Showing and keeping

    def frame(self, name: str = "labels", k: int | None = None) -> "pd.DataFrame":
        """An output as a DataFrame with the rows' and columns' names."""
        return _tables.frame(self, name, k)

    def summary(self) -> Summary:
        """The answer as a dict that prints as a short table."""
        return Summary.of(self)

    @property
    def plot(self) -> "Plots":
        from ._plots import Plots

        return Plots(self)

    def report(self, path: _Path, *, overwrite: bool = False) -> None:
        """Write a self-contained HTML page."""
        from ._report import write_report

        write_report(self, path, overwrite)

    def save(self, path: _Path, *, overwrite: bool = False) -> None:
        """Write a netCDF file for `load`. It holds the data too."""
        _store.save(self, path, overwrite)

    def to_arviz(self) -> Any:
        """The label-free traces, as ArviZ's own container."""
        return _export.to_arviz(self)

    def to_anndata(self, adata: Any, key: str = "factormix", *, overwrite: bool = False) -> None:
        """Write clusters to ``adata.obs[key]``, and more to ``obs``, ``obsm`` and ``uns``."""
        _export.to_anndata(self, adata, key, overwrite)

    def __repr__(self) -> str:
        sizes = ", ".join(map(str, self.sizes))
        doubt = f"; {len(self.warnings)} warning(s), see summary()" if self.warnings else ""
        return f"<Fit: {self.n_clusters} cluster(s) of {sizes} rows{doubt}>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def load(path: _Path) -> Fit:
    """Open a file that `Fit.save` wrote. No code is run, and no plugin is needed."""
    return Fit(**_store.read(path))
