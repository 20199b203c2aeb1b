"""Counts, as a rounded log-normal at each row's depth (Kowal and Canale 2020).

    recorded = the whole number nearest to depth (exp(working) - 1), or 0 if that is negative

So the working cell is about log(1 + count / depth), which is what ``reduce`` takes it to be.
"""

import numpy as np

from factormix.core import Array, Column, FactormixError, Observation


class Counts(Observation):
    """Counts whose size goes with the row's total, such as reads or words."""

    name = "counts"
    uses_depth = True

    def _checked(self, values: Array) -> Array:
        for value in values[values < 0][:1]:
            raise FactormixError(f"has {value:g}, and a count cannot be negative. Mend that cell")
        return values

    def intervals(self, column: Column, constants: Array) -> tuple[Array, Array]:
        counts = np.round(self._checked(column.values))
        low = np.log1p(np.maximum(counts - 0.5, 0) / column.depths)
        return np.where(counts > 0, low, -np.inf), np.log1p((counts + 0.5) / column.depths)

    def record(self, working: Array, depths: Array, constants: Array) -> Array:
        return np.round(depths * np.expm1(np.clip(working[:, 0], 0, 300)))

    def plain(self, column: Column, constants: Array) -> Array:
        return np.log1p(self._checked(column.values) / column.depths)

    def example(self, rng: np.random.Generator) -> Column:
        return Column(rng.poisson(2.0, 60).astype(float), depths=rng.uniform(0.5, 3, 60))
