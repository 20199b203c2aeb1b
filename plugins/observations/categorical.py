"""Unordered categories, as a sequence of yes-or-no questions (Albert and Chib 2001).

    recorded = levels[l]  for the first l with working[l] > cuts[l], or else the last level

So L levels take L - 1 working columns, and a cluster can give them any shares. The levels are asked
from the commonest on, and each cut gives its level its share of the rows that are left. The
constants are the levels, then the cuts.
"""

import numpy as np

from factormix.core import Array, Column, FactormixError, Observation

MOST_LEVELS = 100


class Categorical(Observation):
    """Categories that have no order."""

    name = "categorical"
    standard = True
    ordered = False

    def learn(self, column: Column) -> Array:
        from scipy.special import ndtri

        levels, counts = np.unique(column.values, return_counts=True)
        if len(levels) > MOST_LEVELS:
            raise FactormixError(
                f"has {len(levels):,} categories, and at most {MOST_LEVELS} are modelled. Pool the "
                "rare ones, or leave the column out"
            )
        order = np.argsort(-counts, kind="stable")
        left = np.cumsum(counts[order][::-1])[::-1]
        return np.append(levels[order], -ndtri(counts[order] / left)[:-1])

    def levels(self, constants: Array) -> Array:
        return constants[: (len(constants) + 1) // 2]

    def _matches(self, column: Column, constants: Array) -> Array:
        matches = column.values[:, None] == self.levels(constants)
        for value in column.values[~matches.any(axis=1) & ~np.isnan(column.values)][:1]:
            raise FactormixError(
                f"has the category {value:g}, which the fit never saw. Empty those cells"
            )
        return matches

    def intervals(self, column: Column, constants: Array) -> tuple[Array, Array]:
        places = self._matches(column, constants).argmax(axis=1)[:, None]
        cuts = constants[(len(constants) + 1) // 2 :]
        asked = np.arange(len(cuts))
        return np.where(asked == places, cuts, -np.inf), np.where(asked < places, cuts, np.inf)

    def record(self, working: Array, depths: Array, constants: Array) -> Array:
        levels = self.levels(constants)
        answers = np.column_stack([working > constants[len(levels) :], np.ones(len(working))])
        return levels[answers.argmax(axis=1)]

    def plain(self, column: Column, constants: Array) -> Array:
        """An indicator for each level but the last."""
        matches = self._matches(column, constants)[:, :-1]
        return np.where(np.isnan(column.values)[:, None], np.nan, matches)

    def example(self, rng: np.random.Generator) -> Column:
        return Column(np.arange(60.0) % 3)
