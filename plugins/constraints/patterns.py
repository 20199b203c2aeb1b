"""The eight patterns of McNicholas and Murphy (2008).

The letters say whether loadings are shared, noise is shared and noise is isotropic:
C for constrained and U for not.
"""

import numpy as np

from factormix.core import Array, Constraint


class _Pattern(Constraint):
    def __init_subclass__(cls) -> None:
        cls.name = cls.__name__
        cls.shared_loadings = cls.name[0] == "C"
        cls.shared_noise = cls.name[1] == "C"

    def noise_groups(self, n_columns: int) -> Array:
        return np.zeros(n_columns, np.int64) if self.name[2] == "C" else np.arange(n_columns)


class UUU(_Pattern):
    """Own loadings; own noise, one variance a column."""

    usual = True


class UUC(_Pattern):
    """Own loadings; own noise, the same in all columns."""


class UCU(_Pattern):
    """Own loadings; shared noise, one variance a column."""


class UCC(_Pattern):
    """Own loadings; shared noise, the same in all columns."""


class CUU(_Pattern):
    """Shared loadings; own noise, one variance a column."""


class CUC(_Pattern):
    """Shared loadings; own noise, the same in all columns."""


class CCU(_Pattern):
    """Shared loadings; shared noise, one variance a column."""


class CCC(_Pattern):
    """Shared loadings; shared noise, the same in all columns."""
