"""All of a `Fit` that is a number or an array. Each result hands over to a function."""

import copy
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Generic, Self, TypeVar

import attrs
import numpy as np

from factormix._input import read_answers
from factormix._settings import whole_number
from factormix.core import Array, Draws, FactormixError
from factormix.core.engine import one_blas_thread, require_memory
from factormix.core.partitions import adjusted_rand
from factormix.plugins.post import PartitionEstimate, describe
from factormix.registry import ModelSpec

from ._limits import Limits
from ._match import match
from ._serial import serial
from .clusters import _naming, _regroup, _split, _teaching
from .clusters._choosers import of_components
from .clusters._clustering import Clustering
from .clusters._tree import Tree
from .estimates import _factors, _impute, _intervals, _kept, _odds, _ranges
from .estimates._posterior import Posterior
from .rows import _fitted, _predict, _replicate
from .rows._embedding import Embedding
from .rows._predict import NewRows
from .rows._typicality import Typicality
from .run import _criteria, _expand
from .run._partitions import check_loss
from .run._pointwise import Pointwise
from .run._run import Doubt, Run, frequencies

_Value = TypeVar("_Value")
Cluster = int | str
"""A cluster's number, or its name."""


class _Result(Generic[_Value]):
    """A property that is worked out once. Each reader gets a copy, which is theirs to change."""

    def __init__(self, compute: Callable[[Any], _Value]) -> None:
        self._compute = compute
        self.__doc__ = compute.__doc__

    def __get__(self, fit: Any, owner: type | None = None) -> _Value:
        if fit is None:
            return self  # type: ignore[return-value]
        name = self._compute.__name__
        if name not in vars(fit):
            with one_blas_thread():
                vars(fit)[name] = self._compute(fit)
        return copy.deepcopy(vars(fit)[name])

    def __set__(self, fit: object, value: _Value) -> None:
        raise AttributeError(f"A fit's {self._compute.__name__} cannot be set.")


@serial
@attrs.frozen(eq=False, slots=False, repr=False)
class Answer:
    """A run and its clustering, with the doubts about them and the reasons for the model."""

    _clustering: Clustering
    _doubts: Sequence[Doubt] = ()
    _reasons: Sequence[str] = ()

    @property
    def _run(self) -> Run:
        return self._clustering.run

    def _number(self, k: Cluster) -> int:
        return self._clustering.number_of(k)

    @functools.cached_property
    def _posterior(self) -> Posterior:
        return Posterior(self._clustering)

    @functools.cached_property
    def _limits(self) -> Limits:
        return Limits(self._clustering, self._posterior)

    @functools.cached_property
    def _range_warnings(self) -> list[str]:
        """Of this level's own means, so they are not stored with the fit's doubts."""
        return _ranges.range_warnings(self._clustering, self._posterior)

    @functools.cached_property
    def _typicality(self) -> Typicality:
        return Typicality(self._clustering)

    @functools.cached_property
    def _embedding(self) -> Embedding:
        return Embedding(self._clustering.chosen)

    @functools.cached_property
    def _histograms(self) -> _replicate.Histograms:
        return _replicate.histograms(self._clustering)

    @functools.cached_property
    def _pointwise(self) -> Pointwise:
        return Pointwise(self._run)

    @functools.cached_property
    def _quick_criteria(self) -> dict[str, float]:
        return _criteria.values(self._pointwise, by_rows=False)

    # The run

    @property
    def spec(self) -> ModelSpec:
        """The model, with every default written out."""
        return self._run.spec

    @property
    def settings(self) -> dict[str, int]:
        """The arguments of `fit` that, with `spec`, repeat this run."""
        return self._run.settings.given()

    @property
    def reasons(self) -> list[str]:
        """Why ``auto`` chose this model."""
        return list(self._reasons)

    @property
    def warnings(self) -> list[str]:
        """Reasons for doubt, each with what to do."""
        return [*(doubt.text for doubt in self._doubts), *self._range_warnings]

    @_Result
    def diagnostics(self) -> Mapping[str, Any]:
        """``rhat`` and ``ess`` of label-free quantities, the chains' ``agreement`` as a mean ARI,
        ``acceptance`` rates, and ``explored``.

        That is False if the chains choose the number of clusters, and do not show that it owes
        nothing to their start.
        """
        return self._run.diagnostics

    @_Result
    def post(self) -> Mapping[str, Array]:
        """The post-processors' results, by name."""
        return self._run.post

    @functools.cached_property
    def draws(self) -> Draws:
        """The stored draws, on the sampler's scale and with their own cluster numbers.

        They are large, so they are not copied, and cannot be written to.
        """
        return _expand.expanded(self._clustering.by_chains.run, self._clustering.chosen.stand_ins)

    @_Result
    def criteria(self) -> dict[str, float]:
        """Information criteria; higher is better.

        ``loo`` and ``waic`` are the expected log density of as many new rows as were sampled, in
        the data's own units. Looking one up warns if it is unreliable. For its standard error and
        each row's Pareto k, use ``arviz.loo(fit.to_arviz())``.
        """
        return _criteria.criteria(self._pointwise, self._quick_criteria)

    # The data

    @property
    def ids(self) -> Array:
        """The rows' names, as text."""
        return self._run.table.ids.copy()

    @property
    def columns(self) -> list[str]:
        """The columns that were clustered."""
        return list(self._run.table.columns)

    @property
    def notes(self) -> list[str]:
        """What was skipped, set aside or assumed in reading and preparing the data."""
        return list(self._run.table.notes)

    @property
    def types(self) -> dict[str, str]:
        """Each column's observation part."""
        parts = self._run.prepared.coding.parts
        return {name: part.name for name, part in zip(self.columns, parts, strict=True)}

    @property
    def covariates(self) -> list[str]:
        """The rows of `effects`: each number, and each level but the first as ``name=level``."""
        return list(self._run.prepared.design.names)

    @property
    def predictors(self) -> list[str]:
        """The rows of `log_odds`, named as `covariates` are."""
        return list(self._run.prepared.predictors.names)

    # Rows

    @_Result
    def probabilities(self) -> Array:
        """(rows, K): how likely each row is to belong to each cluster."""
        return self._clustering.probabilities

    @_Result
    def labels(self) -> Array:
        """(rows,): each row's likeliest cluster."""
        return self._clustering.labels

    @_Result
    def uncertainty(self) -> Array:
        """(rows,): the probability that a row's label is wrong."""
        return np.clip(1 - self._clustering.probabilities.max(axis=1), 0, 1)

    @_Result
    def outliers(self) -> Array:
        """(rows,): True for a row that is far from every cluster, as few would be by chance.

        Where only some rows were sampled, only those are checked.
        """
        return self._typicality.outliers

    @_Result
    def scores(self) -> Array:
        """(rows, most factors): mean scores on the row's cluster's `loadings`, then NaN."""
        return _fitted.scores(self._clustering, self._posterior)

    @_Result
    def embedding(self) -> Array:
        """(rows, up to 50): coordinates that all clusters share, free of the covariates' effects.

        They are principal components of the columns as the model sees them, the largest first.
        """
        return self._embedding.of_all_rows()

    @_Result
    def map(self) -> Array:
        """(rows, 2): a t-SNE of the `embedding`. Read who is near whom, not sizes or distances."""
        return self._embedding.map_of_all_rows(self.embedding)

    @property
    def imputed(self) -> Array:
        """(rows, columns): the data, with each gap's posterior mean or likeliest answer."""
        return _impute.impute(self._clustering, self._posterior)[0]

    @property
    def imputed_sd(self) -> Array:
        """(rows, columns): each missing cell's posterior standard deviation; 0 where observed.

        For a category it is the probability that the imputed one is wrong.
        """
        return _impute.impute(self._clustering, self._posterior)[1]

    def similarity(self, rows: Any = None) -> Array:
        """(rows, rows): how likely two rows are to be together. ``rows`` picks some, by place."""
        places = np.arange(len(self._clustering.labels))[slice(None) if rows is None else rows]
        return _fitted.similarity(self._clustering, places)

    # Clusters

    @property
    def n_clusters(self) -> int:
        """K, the number of clusters that are reported."""
        return self._clustering.n_clusters

    @property
    def sizes(self) -> Array:
        """(K,): the number of rows that have each label."""
        return np.bincount(self._clustering.labels, minlength=self.n_clusters)

    @property
    def names(self) -> list[str]:
        """Each cluster's name or class, or else its number. Any ``k`` may be one of these."""
        return list(self._clustering.names)

    @_Result
    def weights(self) -> Array:
        """(K,): the clusters' shares of the population."""
        return self._posterior.weights

    @_Result
    def means(self) -> Array:
        """(K, columns)."""
        return np.array([self._posterior.means(k) for k in range(self.n_clusters)])

    @_Result
    def noise(self) -> Array:
        """(K, columns): the variances that the factors leave."""
        by_draw = (self._posterior.draws("noise", k) for k in range(self.n_clusters))
        return np.array([draws.mean(axis=0) for draws in by_draw])

    @property
    def n_factors(self) -> list[int]:
        """Each cluster's likeliest number of factors."""
        return list(self._clustering.n_factors)

    def loadings(self, k: Cluster) -> Array:
        """(columns, factors) of cluster k, in the columns' own units.

        They are principal axes, unless the spec has a rotation, a pattern or a sparse prior.
        """
        k = self._number(k)
        return self._posterior.loadings(k, self._clustering.working_loadings(k)).T

    def standardised_loadings(self, k: Cluster) -> Array:
        """(columns, factors): the `loadings` if columns and factors had variance 1 in cluster k.

        The report and loadings.csv show these.
        """
        return self._posterior.standardised_loadings(self._number(k)).T

    def factor_names(self, k: Cluster) -> list[str]:
        """Those of the spec's pattern, or else the numbers of cluster k's factors."""
        return _factors.names(self._clustering, self._number(k))

    def factor_correlations(self, k: Cluster) -> Array:
        """(factors, factors) within cluster k. Only a pattern or oblimin lets factors correlate."""
        return self._clustering.axes(self._number(k)).mean_factors.correlations

    def factor_variances(self, k: Cluster) -> Array:
        """(factors,) within cluster k. Only a pattern lets them differ from 1."""
        return _factors.variance_draws(self._clustering, self._number(k)).mean(axis=0)

    @_Result
    def factor_means(self) -> Array:
        """(K, factors): each cluster's less cluster 0's, under ``placement.factor_means``."""
        return _factors.means(self._clustering)

    def covariance(self, k: Cluster) -> Array:
        """(columns, columns): the posterior mean for cluster k."""
        return self._posterior.covariance(self._number(k))

    def correlation(self, k: Cluster) -> Array:
        """(columns, columns): the posterior mean for cluster k."""
        return self._posterior.covariance(self._number(k), correlation=True)

    def variance_explained(self, k: Cluster) -> Array:
        """(factors,): each factor's share of cluster k's variance, on the scale of the fit."""
        return self._posterior.variance_explained(self._number(k))

    @_Result
    def effects(self) -> Array:
        """(covariates, columns): what one unit of each of the `covariates` adds to each column.

        If clusters have effects of their own, this is their average.
        """
        return self._posterior.effects.mean

    @_Result
    def cluster_effects(self) -> Array:
        """(K, covariates, columns): each cluster's `effects`; all alike, unless ``by-cluster``."""
        return self._posterior.effects.by_cluster

    @property
    def log_odds(self) -> Array:
        """(predictors, K): what one unit of each adds to a cluster's log odds against cluster 0."""
        _odds.warn(self._clustering)
        return _odds.mean(self._clustering)

    @property
    def relevance(self) -> Array:
        """(columns,): the probability that each separates the clusters, under sparse means."""
        return _odds.relevance(self._clustering)

    def kept_draws(self, name: str, k: Cluster | None = None) -> Array:
        """Draws of a variable that a part asked to keep.

        One that clusters own needs a cluster k. Factors are in the order of ``loadings(k)``, and
        by default of cluster 0's.
        """
        k = self._number(k) if isinstance(k, str) else k
        return _kept.draws(self._clustering.by_chains, name, k)

    @_Result
    def kept(self) -> dict[str, Array]:
        """Posterior means of the variables that parts keep; by cluster, if clusters own them."""
        return _kept.means(self._clustering)

    # Other levels

    @property
    def tree(self) -> Tree:
        """How the clusters join and split, with each split's support."""
        return self._clustering.chosen.tree

    @property
    def levels(self) -> list[int]:
        """Up to three numbers of clusters that are worth a `cut`. The fit's own choice is first.

        `n_clusters_posterior` has the probability of each.
        """
        return self._clustering.chosen.levels

    @property
    def structure(self) -> str:
        """What the fit's own clusters are like.

        ``"separate"`` if some split between them runs through a gap. ``"continuous"`` if they shade
        into each other, so that they may be segments of one continuum. ``"none"`` for one
        population.
        """
        valleys = self._clustering.chosen.valleys
        if not len(valleys):
            return "none"
        return "separate" if valleys.any() else "continuous"

    def _regrouped(self, clustering: Clustering) -> Self:
        other = attrs.evolve(self, clustering=clustering)
        if clustering.chosen is self._clustering.chosen and "_embedding" in vars(self):
            vars(other)["_embedding"] = self._embedding
        return other

    def _with_names(self, clustering: Clustering) -> Self:
        return self._regrouped(_naming.with_names_of(self._clustering, clustering))

    def cut(self, k: int) -> Self:
        """This fit with k clusters, a level of its `tree`. Nothing is sampled again."""
        return self._with_names(_regroup.cut(self._clustering.chosen, k))

    def split(self, k: Cluster) -> Self:
        """This fit with cluster k divided in two, by its likeliest split in the `tree`.

        If the tree has none, or would only peel off a few rows, the cluster's own rows are divided
        afresh. The other clusters keep their rows, and all are numbered afresh by size. Nothing is
        sampled again.
        """
        return self._with_names(_split.split(self._clustering, self._number(k)))

    def rename(self, names: Mapping[Any, Any] | Sequence[str]) -> Self:
        """This fit with names, given by cluster: ``{0: "T", 1: "B", 3: "T"}``.

        Clusters that get one name become one, and all are then numbered afresh by size. A cluster
        that is not mentioned keeps its name, and the empty text takes a name away.
        """
        return self._regrouped(_naming.rename(self._clustering, names))

    def _asked_rows(self, n: int) -> Array:
        lesson = _teaching.lesson_so_far(self._clustering)
        return _teaching.questions(self._clustering.chosen, lesson, whole_number("n", n, 1))

    def ask(self, n: int = 5) -> Array:
        """The ids of up to n rows whose class would `teach` this fit most, the best first."""
        return self._run.table.ids[self._asked_rows(n)]

    def teach(self, answers: object) -> Self:
        """A fit whose clusters are the classes taught so far, as by ``{"id7": "T"}``.

        Teaching adds up, and a row that is answered again has the later class. ``"?"`` says that
        you cannot tell, so that `ask` passes over that row. A cluster that has a name is a class
        already. One that resembles no class stays as it is, and is called new.

        Parameters
        ----------
        answers
            Classes by the rows' `ids`; a Series; or a table or file with the columns ``id`` and
            ``class``. In those, a row with no class is left as it was.
        """
        by_place = read_answers(answers, self._run.table)
        return self._regrouped(_teaching.teach(self._clustering, by_place))

    @_Result
    def teaching(self) -> dict[str, float] | None:
        """How far teaching has come, or None if there was none.

        It has the number of ``answers``; ``expected_right``, the share of the other rows whose
        class is expected to be right; and the number of ``untaught_rows``, which resemble no class.
        """
        return _teaching.progress(self._clustering)

    def match(self, earlier: "Answer") -> Self:
        """This fit with the numbers and names of an earlier one, which may have no rows.

        No row changes cluster. `changes` says which clusters are new, gone, split or joined.
        """
        if not isinstance(earlier, Answer):
            raise FactormixError("Give the earlier fit itself. For a file, use fm.load(path).")
        sides = [(fit._clustering, fit._typicality) for fit in (self, earlier)]
        return self._regrouped(match(*sides))

    @property
    def changes(self) -> list[dict[str, Any]]:
        """After `match`, what became of the earlier clusters: a ``kind``, and the names that it
        concerns ``earlier`` and ``now``.

        The kinds are ``same``, ``split``, ``joined``, ``new``, ``gone`` and ``renumbered``.
        """
        return [attrs.asdict(change) for change in self._clustering.changes]

    @functools.cached_property
    def components(self) -> Self:
        """This fit with the chains' own components as its clusters; itself if they are."""
        clustering = of_components(self._clustering)
        return self if clustering is self._clustering else self._with_names(clustering)

    # Uncertainty

    def interval(self, name: str, k: Cluster | None = None, *, level: float = 0.95) -> Array:
        """Lower and upper credible limits, stacked on a new first axis.

        They are of ``weights``, ``means``, ``shares``, ``noise``, ``scores``, ``effects``,
        ``cluster_effects``, ``log_odds`` or ``factor_means``; or of the ``loadings``,
        ``standardised_loadings``, ``correlation``, ``factor_correlations`` or ``factor_variances``
        of a cluster ``k``. All take the number of clusters as given. A cluster that `cut` or
        `split` took out of one of the fit's own has NaN.
        """
        k = self._number(k) if isinstance(k, str) else k
        limits = self._limits.of(name, k, level)
        clusters = list(range(self.n_clusters)) if k is None else [k]
        if name in ("scores", "effects"):
            clusters = []
        _intervals.warn(self._clustering, self._posterior, name, clusters)
        return limits

    @property
    def n_clusters_posterior(self) -> dict[int, float]:
        """The probability of each number of clusters, counted as the answer counts them.

        For ``auto`` it is the chance that this level of the `tree` matches real classes best.
        If ``diagnostics["explored"]`` is False, these are only the shares of the draws.
        """
        return dict(self._clustering.chosen.counts.chances)

    def n_factors_posterior(self, k: Cluster) -> dict[int, float]:
        """The probability of each number of factors in cluster k."""
        draws = self._clustering.draws_of(self._number(k))
        return frequencies(np.array([draw.n_factors for draw in draws]))

    def credible_ball(self, *, loss: str = "vi", level: float = 0.95) -> PartitionEstimate:
        """How far the draws lie from the labels of the `components`."""
        check_loss(loss, level)
        self._run.require_chains()
        return describe(self.draws.labels.copy(), self.components.labels, loss, level)

    @property
    def ppre(self) -> Array:
        """Posterior predictive reconstruction errors of 20 replicates, from 0 (best) to 1."""
        return _replicate.ppre(self._histograms)

    @property
    def ari(self) -> float | None:
        """The adjusted Rand index against the ``truth`` classes, if some were given."""
        truth = self._run.table.truth
        if truth is None or np.all(truth == ""):
            return None
        return adjusted_rand(truth[truth != ""].astype(str), self.labels[truth != ""])

    # New rows

    def simulate(self, n_rows: int | None = None, *, seed: int = 0) -> _replicate.Simulation:
        """New records from one stored draw, with their clusters.

        By default as many as were fitted.
        """
        self._run.refuse_visits("Simulation")
        count = len(self.ids) if n_rows is None else whole_number("n_rows", n_rows, 1)
        require_memory(48 * count * len(self.columns), "This simulation", "Ask for fewer rows.")
        rng = np.random.default_rng(whole_number("seed", seed, 0))
        return _replicate.simulate(self._clustering, self._posterior, count, rng)

    def predict_proba(self, data: Any, **reading: Any) -> Array:
        """(new rows, K). Columns are matched by name, and missing cells are integrated out."""
        return _predict.probabilities(self._clustering, NewRows.read(self._run, data, reading))

    def predict(self, data: Any, **reading: Any) -> Array:
        """(new rows,): each one's likeliest cluster."""
        return self.predict_proba(data, **reading).argmax(axis=1)

    def score_samples(self, data: Any, **reading: Any) -> Array:
        """(new rows,): the log posterior predictive density, or probability, of the cells there."""
        return _predict.log_densities(self._clustering, NewRows.read(self._run, data, reading))

    def typicality(self, data: Any, **reading: Any) -> Array:
        """(new rows,): the share of the fitted population that is less typical of its cluster.

        Rows like the fitted ones are spread evenly from 0 to 1. Near 0, a row belongs to no
        cluster, however sure `predict_proba` is of the nearest.
        """
        return self._typicality.of(NewRows.read(self._run, data, reading))
