"""What views need of a fit, beyond what its users are promised."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from factormix._input import Rows, Table
from factormix._prepare import Coding
from factormix.core import Array, Draws

from . import _intervals, _levels
from ._answer import Answer
from ._embedding import Embedding
from ._posterior import Posterior
from ._replicate import Histograms
from ._run import CUT, GIVEN_COUNT


class Workings:
    """A window on a fit. It holds nothing, so making one is free."""

    def __init__(self, fit: Answer) -> None:
        self._fit = fit

    # The data

    @property
    def table(self) -> Table:
        return self._fit._table

    @property
    def coding(self) -> Coding:
        return self._fit._prepared.coding

    @property
    def is_plain(self) -> bool:
        """Whether the sampler's columns are just the recorded ones, scaled."""
        return self._fit._prepared.is_plain

    @property
    def answered(self) -> list[int]:
        """The places of the columns that have few levels."""
        return np.flatnonzero(self.posterior.shares.n_levels).tolist()

    def answers(self, j: int) -> tuple[Array, list[str]]:
        """A column's values, if it has few, and how each is spelt."""
        levels = np.sort(self.coding.code(j).levels or [])
        labels = self.table.labels.get(self.table.columns[j], {})
        return levels, [labels.get(level, f"{level:.10g}") for level in levels]

    # The sampled rows

    @property
    def rows(self) -> Array:
        """Their places among all rows."""
        return self._fit._prepared.rows

    @property
    def sample(self) -> Rows:
        return self._fit._prepared.sample

    @property
    def standing(self) -> Array:
        """How many rows each stands for."""
        return np.bincount(np.arange(len(self.rows))[self._fit._twins])

    def working_cells(self) -> Array:
        return self._fit._working()

    @property
    def embedding(self) -> Embedding:
        return self._fit._embedding

    def cut_probabilities(self, count: int) -> Array:
        """(sampled rows, count): theirs in `Fit.cut`, at no cost for the other rows."""
        return _levels.cut_probabilities(self._fit, self._fit.tree, count, self.rows)

    # The draws

    @property
    def draws(self) -> Draws:
        """Of the sampled rows only."""
        return self._fit._draws

    @property
    def posterior(self) -> Posterior:
        return self._fit._posterior

    @property
    def histograms(self) -> Histograms:
        return self._fit._histograms

    def working_loadings(self, k: int) -> Array:
        return self._fit._working_loadings(k)

    def limits(self, name: str, k: Any = None, level: float = 0.95) -> Array:
        """`Fit.interval` with no warning, for a view that says itself what is withheld."""
        return self._fit._limits(name, k, level)

    def share_limits(self, j: int, level: float = 0.95) -> Array:
        """(2, K, levels) of one column of answers."""
        return _intervals.of_shares(self._fit, self.posterior, j, level)

    def new_rows(self, data: Any, reading: Mapping[str, Any]) -> tuple[Table, Array, Array, Array]:
        """Read once: their table, probabilities, log densities and typicality."""
        fit = self._fit
        table, batches = fit._new_rows(data, reading)
        probabilities, densities = fit._classify(table, batches, exact=True)
        return table, probabilities, densities, fit._typicality.of(table, batches)

    # How the clusters came about

    @property
    def chosen_count(self) -> int:
        return self._fit._uncut.shape[1]

    @property
    def counted(self) -> str:
        """Where `Fit.n_clusters_posterior` comes from."""
        return self._fit._counts[1]

    @property
    def count_is_given(self) -> bool:
        return GIVEN_COUNT in self._fit.post

    @property
    def is_cut(self) -> bool:
        return CUT in self._fit.post

    @property
    def is_split(self) -> bool:
        """Whether `Fit.split` has made clusters that are no level of the tree."""
        fit = self._fit
        if not self.is_cut:
            return False
        level = fit.tree.labels(min(fit.n_clusters, fit.tree.most))
        return not np.array_equal(level, fit.labels)

    @property
    def n_gaps(self) -> int:
        return int(self._fit._gaps.sum())

    @property
    def traits_suffice(self) -> bool:
        judgement = self._fit._judgement
        return bool(judgement and judgement.traits_suffice)
