"""A measurement: the recorded cell is the working cell."""

from factormix.core import Array, Column, Observation


class Continuous(Observation):
    """A measurement, recorded as it is."""

    name = "continuous"

    def intervals(self, column: Column, constants: Array) -> tuple[Array, Array]:
        return column.values, column.values

    def record(self, working: Array, depths: Array, constants: Array) -> Array:
        return working[:, 0]
