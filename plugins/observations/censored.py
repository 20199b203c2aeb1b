"""A measurement with a floor or a ceiling (Tobin 1958).

    recorded = floor if working <= lower limit, ceiling if working >= upper limit, else working

A floor is a value that several cells share and none lies under: an exact zero, a detection limit,
or half of one. Its limit is the next value up. The constants are the floor, its limit, the ceiling
and its limit.
"""

import attrs
import numpy as np

from factormix.core import Array, Column, Observation, option


def _end(values: Array, marked: Array, given: float | None) -> tuple[float, float]:
    """The floor of these values and its limit. ``marked`` cells were written as under a limit."""
    if given is not None:
        return given, given
    levels, counts = np.unique(values[~marked], return_counts=True)
    if len(levels) > 1 and counts[0] >= max(3, 2 * counts[1:4].mean()):
        return levels[0], levels[1]
    lowest = values.min() if (values[marked] == values.min()).any() else -np.inf
    return lowest, lowest


@attrs.frozen
class Censored(Observation):
    """A measurement that piles up at a floor or a ceiling, or has cells such as <0.5."""

    name = "censored"

    floor: float | None = option(None, "Values up to this are under it; by default a pile-up")
    ceiling: float | None = option(None, "Values from this on are over it; by default a pile-up")

    def learn(self, column: Column) -> Array:
        top = None if self.ceiling is None else -self.ceiling
        upper = _end(-column.values, column.sides > 0, top)
        return np.array([*_end(column.values, column.sides < 0, self.floor), -upper[0], -upper[1]])

    def intervals(self, column: Column, constants: Array) -> tuple[Array, Array]:
        (floor, lower, ceiling, upper), values = constants, column.values
        under = values <= floor
        over = values >= ceiling
        return (
            np.where(under, -np.inf, np.where(over, upper, values)),
            np.where(under, lower, np.where(over, np.inf, values)),
        )

    def record(self, working: Array, depths: Array, constants: Array) -> Array:
        (floor, lower, ceiling, upper), values = constants, working[:, 0]
        return np.where(values <= lower, floor, np.where(values >= upper, ceiling, values))

    def example(self, rng: np.random.Generator) -> Column:
        return Column(np.clip(rng.standard_normal(60), -0.7, 0.9))
