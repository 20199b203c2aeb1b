"""A pattern of loadings, as a placement sees it."""

import attrs
import numpy as np

from ._kernel import Array


@attrs.frozen(eq=False)
class Pattern:
    """Which loadings are free, and the values of the others.

    Attributes
    ----------
    names
        The factors', in the user's order.
    is_free
        (factors, columns).
    values
        (factors, columns), on the working scale; 0 where a loading is free.
    firsts
        (factors,): the first column that the user listed for each, of those that can load on it.
    """

    names: tuple[str, ...]
    is_free: Array
    values: Array
    firsts: Array

    @property
    def can_load(self) -> Array:
        """(factors, columns): False where a loading is fixed at zero."""
        return self.is_free | (self.values != 0)

    @property
    def is_anchored(self) -> Array:
        """(factors,): whether a fixed loading sets the factor's scale and sign."""
        return np.any(self.values != 0, axis=1)
