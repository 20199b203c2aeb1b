"""Whole amounts, such as spending, as a rounded log-normal (Kowal and Canale 2020).

    recorded = the whole number nearest to exp(working) - 1, or 0 if that is negative

Unlike counts they are not taken relative to the row's total, so a row's size can mark its cluster.
"""

import numpy as np

from factormix.core import Array, Column

from .counts import Counts


class Amounts(Counts):
    """Long-tailed whole numbers whose size matters, such as spending."""

    name = "amounts"
    uses_depth = False

    def intervals(self, column: Column, constants: Array) -> tuple[Array, Array]:
        return super().intervals(Column(column.values), constants)

    def record(self, working: Array, depths: Array, constants: Array) -> Array:
        return super().record(working, np.ones(len(working)), constants)

    def plain(self, column: Column, constants: Array) -> Array:
        return super().plain(Column(column.values), constants)
