"""What views need of a fit, beyond what its users are promised."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from factormix._components import Division
from factormix._input import Rows, Table
from factormix._prepare import Coding
from factormix.core import Array, Draws
from factormix.core.partitions import cross_tabulate

from ._answer import Answer
from .clusters._regroup import sampled_cut
from .estimates import _intervals
from .estimates._posterior import Posterior
from .rows import _predict
from .rows._embedding import Embedding
from .rows._replicate import Histograms
from .run._pointwise import Pointwise
from .run._run import Doubt


class Workings:
    """A window on a fit. It holds nothing, so making one is free."""

    def __init__(self, fit: Answer) -> None:
        self._fit = fit
        self.clustering = fit._clustering
        self.run = self.clustering.run

    # The data

    @property
    def table(self) -> Table:
        return self.run.table

    @property
    def coding(self) -> Coding:
        return self.run.prepared.coding

    @property
    def is_plain(self) -> bool:
        """Whether the sampler's columns are just the recorded ones, scaled."""
        return self.run.prepared.is_plain

    @property
    def answered(self) -> list[int]:
        """The places of the columns that have few levels."""
        return np.flatnonzero(self.posterior.shares.n_levels).tolist()

    def answers(self, j: int) -> tuple[Array, list[str]]:
        """A column's values, if it has few, and how each is spelt."""
        levels = np.sort(self.coding.code(j).levels or [])
        labels = self.table.labels.get(self.table.columns[j], {})
        return levels, [labels.get(level, f"{level:.10g}") for level in levels]

    @property
    def probabilities(self) -> Array:
        """`Fit.probabilities` with no copy, which for millions of rows would be large."""
        return self.clustering.probabilities

    # The sampled rows

    @property
    def rows(self) -> Array:
        """Their places among all rows."""
        return self.run.prepared.rows

    @property
    def sample(self) -> Rows:
        return self.run.prepared.sample

    @property
    def standing(self) -> Array:
        """How many rows each stands for."""
        return np.bincount(self.clustering.chosen.for_all_rows(np.arange(len(self.rows))))

    def working_cells(self) -> Array:
        return self.run.working()

    @property
    def embedding(self) -> Embedding:
        return self._fit._embedding

    def asked_rows(self, count: int) -> Array:
        """The places of the rows that `Fit.ask` names."""
        return self._fit._asked_rows(count)

    def cut_probabilities(self, counts: Iterable[int]) -> Iterator[Array]:
        """(sampled rows, count) for each: theirs in `Fit.cut`, at no cost for the other rows."""
        known: dict[Division, Array] = {}
        return (sampled_cut(self.clustering.chosen, count, known) for count in counts)

    # The draws

    @property
    def draws(self) -> Draws:
        """Of the sampled rows only."""
        return self.clustering.by_chains.run.draws

    @property
    def posterior(self) -> Posterior:
        return self._fit._posterior

    @property
    def pointwise(self) -> Pointwise:
        """Under the `draws`, which for a maximum are those of its Bayesian fit."""
        if self.run.chains:
            return Pointwise(self.clustering.by_chains.run)
        return self._fit._pointwise

    @property
    def quick_criteria(self) -> dict[str, float]:
        """`Fit.criteria` without those that are sums over rows."""
        return dict(self._fit._quick_criteria)

    @property
    def histograms(self) -> Histograms:
        return self._fit._histograms

    def working_loadings(self, k: int) -> Array:
        return self.clustering.working_loadings(k)

    def limits(self, name: str, k: Any = None, level: float = 0.95) -> Array:
        """`Fit.interval` with no warning, for a view that says itself what is withheld."""
        return self._fit._limits.of(name, k, level)

    def share_limits(self, j: int, level: float = 0.95) -> Array:
        """(2, K, levels) of one column of answers."""
        return _intervals.of_shares(self.clustering, self.posterior, j, level)

    def new_rows(self, data: Any, reading: Mapping[str, Any]) -> tuple[Table, Array, Array, Array]:
        """Read once: their table, probabilities, log densities and typicality."""
        new = _predict.NewRows.read(self.run, data, reading)
        probabilities = _predict.probabilities(self.clustering, new)
        densities = _predict.log_densities(self.clustering, new)
        return new.table, probabilities, densities, self._fit._typicality.of(new)

    # How the clusters came about

    @property
    def doubts(self) -> Sequence[Doubt]:
        return self._fit._doubts

    @property
    def fingerprint(self) -> str:
        """Of the rows and their clusters, so that edits go to the fit that they were made on."""
        ids = "\n".join(self.table.ids).encode(errors="replace")
        return hashlib.sha256(ids + self.clustering.labels.astype("<i4").tobytes()).hexdigest()[:16]

    @property
    def chosen_count(self) -> int:
        return self.clustering.chosen.n_clusters

    @property
    def counted(self) -> str:
        """Where `Fit.n_clusters_posterior` comes from."""
        return self.clustering.chosen.counts.source

    @property
    def count_is_given(self) -> bool:
        return self.clustering.chosen.counts.is_given

    @property
    def is_cut(self) -> bool:
        return self.clustering.cut is not None

    @property
    def is_split(self) -> bool:
        """Whether `Fit.split` has made clusters that are no level of the tree."""
        fit = self._fit
        if not self.is_cut:
            return False
        level = fit.tree.groups(min(fit.n_clusters, fit.tree.most))
        groups, below = self.clustering.grouped
        return bool(below or np.count_nonzero(cross_tabulate(level, groups)) > fit.n_clusters)

    @property
    def n_gaps(self) -> int:
        return int(self.clustering.chosen.valleys.sum())

    @property
    def traits_suffice(self) -> bool:
        return self.clustering.chosen.counts.traits_suffice
