"""What parts are told about the data, and the variables that every model has."""

import functools

import attrs
import numpy as np

from ._kernel import Array
from ._state import Variable
from .spectrum import count_factors


@attrs.frozen(eq=False, slots=False)
class Problem:
    """The data as the sampler sees them.

    Attributes
    ----------
    data
        (rows, columns), centred and scaled, with 0 in the missing cells.
    missing
        Flat indices of the missing cells.
    known
        Each row's known class, 0 to J-1 with none skipped, or -1.
    """

    data: Array
    missing: Array = attrs.field(factory=lambda: np.empty(0, np.int64))
    known: Array = attrs.field(
        default=attrs.Factory(lambda self: np.full(len(self.data), -1), takes_self=True)
    )

    @property
    def n_rows(self) -> int:
        return self.data.shape[0]

    @property
    def n_columns(self) -> int:
        return self.data.shape[1]

    @property
    def n_classes(self) -> int:
        return int(self.known.max()) + 1

    @functools.cached_property
    def _spectrum(self) -> tuple[int, float]:
        return count_factors(self.data)

    @property
    def spectrum_factors(self) -> int:
        """The number of factors that the data's spectrum suggests."""
        return self._spectrum[0]

    @property
    def spectrum_noise(self) -> float:
        """The median noise variance that those factors leave."""
        return self._spectrum[1]


@attrs.frozen(eq=False)
class Context:
    """What a part may consult to set its defaults.

    Attributes
    ----------
    score_variance
        The prior's variance of a score within a cluster, where loadings and scores can trade
        scale; None where scores are standard normal.
    n_factors
        The columns that a loadings matrix starts with; 0 until the shrinkage prior has said.
    """

    problem: Problem
    score_variance: float | None = None
    n_factors: int = 0

    @property
    def n_rows(self) -> int:
        return self.problem.n_rows

    @property
    def n_columns(self) -> int:
        return self.problem.n_columns


LIVE = Variable("live", (2,), int, "derived")
FRESH = Variable("fresh", (2,), int, "derived")

COMMON_VARIABLES = (
    Variable("data", ("rows", "columns"), role="derived"),
    Variable("missing", ("cells",), int, "derived"),
    Variable("known", ("rows",), int, "derived"),
    Variable("sweep", (1,), int, "derived"),
    Variable("burn_in", (1,), int, "derived"),
    Variable("recording", (1,), bool, "derived"),
    Variable("log_likelihood", role="derived"),
    Variable("labels", ("rows",), int),
    Variable("n_clusters", (1,), int, "derived"),
    Variable("sizes", ("components",), int, "derived"),
    Variable("log_weights", ("offers",), role="derived"),
    Variable("levels", ("offers",), role="derived", fill=1),
    Variable("n_offered", (1,), int, "derived"),
    Variable("loadings", ("matrices", "factors", "columns")),
    Variable("precision", ("matrices", "factors", "columns"), role="derived", fill=1),
    Variable("n_factors", ("matrices",), int, "derived"),
    Variable("active", ("matrices", "factors"), bool, "derived", fill=1),
    Variable("column_source", ("matrices", "factors"), int, "derived"),
    Variable("reshaped", ("matrices",), bool, "derived"),
    LIVE,
    FRESH,
)
