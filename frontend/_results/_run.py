"""What a run leaves: its model, data and draws, and which row is in which cluster."""

import functools
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from factormix._choice import Judgement
from factormix._input import Table
from factormix._prepare import Prepared
from factormix._settings import Settings
from factormix.core import Array, Draws, FactormixError, Model, Problem
from factormix.core.engine import EFFECTS
from factormix.core.partitions import spaced
from factormix.plugins.post import (
    ClusterDraw,
    favour,
    groups_of,
    largest_first,
    mean_loadings,
    varimax_rotation,
)
from factormix.registry import ModelSpec

from ._parameters import Parameters, by_components, by_rows

# Results that say which rows are together without going by the components.
ANSWER, ALL_ROWS, CUT = "cluster_probabilities", "row_probabilities", "cut_probabilities"
GIVEN_COUNT, LEVEL_CHANCES = "count_is_given", "level_chances"


def choice_results(spec: ModelSpec, model: Model, judgement: Judgement | None) -> dict[str, Array]:
    """What a fit keeps of how its number of clusters came about.

    The tree knows nothing of classes that must stay whole, so with those the chains choose.
    """
    if judgement and model.membership and model.mixing.most_clusters() == judgement.count:
        return {LEVEL_CHANCES: judgement.level_chances}
    if judgement is None or spec.choice != "splits" or model.problem.n_classes or model.membership:
        return {} if model.mixing.learns_count() else {GIVEN_COUNT: np.array(True)}
    labels = judgement.splits.cut(judgement.count)
    probabilities = favour(judgement.probabilities(labels), labels)
    return {ANSWER: largest_first(probabilities), **judgement.arrays()}


@attrs.frozen(eq=False, slots=False, repr=False)
class Run:
    """The fields of a fit. ``_draws`` and ``post`` are of the sampled rows and working columns."""

    spec: ModelSpec
    _settings: Settings
    _table: Table
    _draws: Draws
    post: Mapping[str, Array]
    diagnostics: Mapping[str, Any]
    warnings: list[str]
    reasons: list[str]
    _prepared: Prepared
    _rivals: Array

    @property
    def ids(self) -> Array:
        """The rows' names, as text."""
        return self._table.ids

    @property
    def columns(self) -> list[str]:
        """The columns that were clustered."""
        return list(self._table.columns)

    @property
    def _twins(self) -> Array | slice:
        """For each row, the sampled row that stands for it."""
        return self.post.get("twins", slice(None))

    @functools.cached_property
    def _judgement(self) -> Judgement | None:
        """If the splits' probabilities chose the clusters."""
        return Judgement.stored(self.post, self._rivals)

    @functools.cached_property
    def _uncut(self) -> Array:
        """(rows, clusters) probabilities of the clusters that the fit itself chose."""
        if ALL_ROWS in self.post:
            return self.post[ALL_ROWS]
        if ANSWER in self.post:
            return self.post[ANSWER][self._twins]
        groups = groups_of(self.post)
        return (self.post["probabilities"] @ np.eye(groups.max() + 1)[groups])[self._twins]

    @property
    def probabilities(self) -> Array:
        """(rows, K): how likely each row is to belong to each cluster."""
        cut = self.post.get(CUT)
        return self._uncut if cut is None else cut

    @functools.cached_property
    def labels(self) -> Array:
        """(rows,): each row's likeliest cluster."""
        return self.probabilities.argmax(axis=1)

    @property
    def n_clusters(self) -> int:
        """K, the number of clusters that are reported."""
        return self.probabilities.shape[1]

    @functools.cached_property
    def _sampled_labels(self) -> Array:
        return self.labels[self._prepared.rows]

    @functools.cached_property
    def _problem(self) -> Problem:
        return self._prepared.problem(self._table)

    @functools.cached_property
    def _effects(self) -> Array:
        """(draws, covariates, working columns), on the sampler's scale."""
        snapshots = self._draws.snapshots
        none = np.empty((0, snapshots[0].means.shape[1]))
        return np.array([snapshot.kept.get(EFFECTS, none) for snapshot in snapshots])

    def _working(self) -> Array:
        """The sampled rows' mean working cells, less the covariates' effects."""
        problem = self._problem
        cells = problem.data.copy()
        cells.flat[problem.missing] = self._draws.imputed[0]
        if problem.covariates.size:
            cells -= problem.covariates @ self._effects.mean(axis=0)
        return cells

    @property
    def _follows_components(self) -> bool:
        return not self.post.keys() & {ANSWER, ALL_ROWS, CUT}

    @functools.cached_property
    def _parameters(self) -> Parameters:
        if self._follows_components:
            return by_components(self._draws, self.post)
        working = functools.cache(self._working)
        return by_rows(self._draws, self._sampled_labels, working, self._prepared.multiples)

    def _check_cluster(self, k: Any) -> None:
        if not (isinstance(k, int | np.integer) and 0 <= k < self.n_clusters):
            raise FactormixError(
                f"The clusters are numbered 0 to {self.n_clusters - 1}, not {k!r}."
            )

    def _cluster(self, k: Any) -> list[ClusterDraw]:
        self._check_cluster(k)
        return self._parameters.clusters[k]

    @functools.cached_property
    def n_factors(self) -> list[int]:
        """Each cluster's likeliest number of factors."""
        if self._follows_components and "n_factors" in self.post:
            return self.post["n_factors"].tolist()
        counts = ([draw.n_factors for draw in cluster] for cluster in self._parameters.clusters)
        return [int(np.bincount(drawn).argmax()) for drawn in counts]

    @functools.cached_property
    def _templates(self) -> dict[int, Array]:
        return {}

    def _working_loadings(self, k: int) -> Array:
        """(factors, working columns), on the sampler's scale."""
        cluster = self._cluster(k)
        q = self.n_factors[k]
        if self._follows_components and "loadings" in self.post:
            return self.post.get("rotated_loadings", self.post["loadings"])[k, :q]
        if k not in self._templates:
            some = [cluster[s] for s in spaced(len(cluster), 64)]
            some += [next(draw for draw in cluster if draw.n_factors == q)]
            template = mean_loadings(some, q) if q else np.empty((0, len(cluster[0].mean)))
            rotates = q > 1 and "rotated_loadings" in self.post
            self._templates[k] = varimax_rotation(template) if rotates else template
        return self._templates[k]
