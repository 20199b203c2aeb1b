"""The kind of part that says how a working Gaussian cell becomes a recorded one."""

import abc
from typing import ClassVar

import attrs
import numpy as np

from ._kernel import Array
from ._parts import BasePart


@attrs.frozen(eq=False)
class Column:
    """One column as it was recorded.

    Attributes
    ----------
    values
        (rows,) with NaN where missing. Text is numbered from 0.
    sides
        (rows,): -1 where a cell was written as below its value, 1 as above it, and else 0.
    depths
        (rows,): each row's total count over the typical row's; 1 if the table has no counts.
    """

    values: Array
    sides: Array = attrs.field(
        default=attrs.Factory(lambda self: np.zeros(len(self.values), np.int8), takes_self=True)
    )
    depths: Array = attrs.field(
        default=attrs.Factory(lambda self: np.ones(len(self.values)), takes_self=True)
    )


class Observation(BasePart):
    """A record says that its working cells lie in intervals. An exact value's is a point.

    `record` is the model, and `intervals` undoes it. The engine draws the working cells within
    their intervals, and integrates over them for new rows. `learn` and `intervals` never see a
    missing cell. They may raise `FactormixError` for a value that they cannot take, with a message
    that goes on from the column's name: "has 2.5, which is no count".
    """

    __slots__ = ()
    kind = "observation"
    standard: ClassVar[bool | tuple[bool, ...]] = False
    """True if the working cells are on a standard normal's scale, and so are left unscaled.

    Otherwise they are in the recorded units, and are centred and scaled as measurements are. A
    part with several working columns can give a tuple, with an entry for each. One of which only
    the sign is seen has no units, and counts as standard whatever this says.
    """
    ordered = True
    """False if the values are mere names, so that they have no mean."""
    uses_depth = False
    """True if the column's values add up to the row's depth."""

    def learn(self, column: Column) -> Array:
        """A vector of the column's constants, such as cuts or limits, fixed before sampling."""
        return np.empty(0)

    @abc.abstractmethod
    def intervals(self, column: Column, constants: Array) -> tuple[Array, Array]:
        """Lower and upper limits of the working cells: each (rows,), or (rows, working columns).

        An exact cell has equal limits, in the recorded units.
        """

    @abc.abstractmethod
    def record(self, working: Array, depths: Array, constants: Array) -> Array:
        """(rows,) values that these (rows, working columns) cells would be recorded as."""

    def levels(self, constants: Array) -> Array | None:
        """The values that the column can take, if they are few."""
        return None

    def plain(self, column: Column, constants: Array) -> Array:
        """The records as one number for each working cell, for ``reduce``. NaN stays NaN."""
        return column.values

    def example(self, rng: np.random.Generator) -> Column:
        """A column on about a standard normal's scale, for the testing kit to `learn` from."""
        return Column(rng.standard_normal(60))
