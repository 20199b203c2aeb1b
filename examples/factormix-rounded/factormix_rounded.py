"""A measurement that was rounded to a step, as ages often are to five years.

    recorded = step * round(working / step)

The step is the smallest gap between the column's values, unless it is given.
"""

import attrs
import numpy as np

from factormix import hookimpl
from factormix.core import Column, Observation, option


@attrs.frozen
class Rounded(Observation):
    """A measurement that was rounded to a step."""

    name = "rounded"

    step: float | None = option(None, "The step; by default the smallest gap", above=0)

    def learn(self, column):
        return np.array([self.step or np.diff(np.unique(column.values)).min()])

    def intervals(self, column, constants):
        return column.values - constants[0] / 2, column.values + constants[0] / 2

    def record(self, working, depths, constants):
        return constants[0] * np.round(working[:, 0] / constants[0])

    def example(self, rng):
        return Column(np.round(rng.standard_normal(60)))


@hookimpl
def factormix_observation():
    return [Rounded]
