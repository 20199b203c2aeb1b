"""Ordered answers (McParland and Gormley 2016). A yes or no has two levels.

    recorded = levels[l]  where  cuts[l - 1] < working <= cuts[l]
    cuts[l]  = the standard normal quantile of the share of answers up to level l

The cuts are fixed, and with them the working cells' origin and scale. The constants are the levels,
then the cuts.
"""

import numpy as np

from factormix.core import Array, Column, Observation


class Ordinal(Observation):
    """Ordered levels, such as ratings, or a yes and a no."""

    name = "ordinal"
    standard = True

    def learn(self, column: Column) -> Array:
        from scipy.special import ndtri

        levels, counts = np.unique(column.values, return_counts=True)
        return np.append(levels, ndtri(np.cumsum(counts)[:-1] / counts.sum()))

    def levels(self, constants: Array) -> Array:
        return constants[: (len(constants) + 1) // 2]

    def intervals(self, column: Column, constants: Array) -> tuple[Array, Array]:
        """A number that is none of the levels counts as the nearest one."""
        levels = self.levels(constants)
        edges = np.concatenate([[-np.inf], constants[len(levels) :], [np.inf]])
        places = np.searchsorted(levels[1:] / 2 + levels[:-1] / 2, column.values)
        return edges[places], edges[places + 1]

    def record(self, working: Array, depths: Array, constants: Array) -> Array:
        levels = self.levels(constants)
        return levels[np.searchsorted(constants[len(levels) :], working[:, 0])]

    def example(self, rng: np.random.Generator) -> Column:
        return Column(np.arange(60.0) % 4)
