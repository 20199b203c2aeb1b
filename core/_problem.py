"""What parts are told about the data, and the variables that every model has."""

import functools
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from ._kernel import Array
from ._pattern import Pattern
from ._state import Variable
from ._visits import Visits
from .partitions import factors_within, shared_effects
from .spectrum import count_factors


def _usually(make: Callable[[Any], Any], kw_only: bool = False) -> Any:
    return attrs.field(default=attrs.Factory(make, takes_self=True), kw_only=kw_only)


def _numbered_columns(problem: "Problem") -> tuple[str, ...]:
    return tuple(f"x{j + 1}" for j in range(problem.n_columns))


@attrs.frozen(eq=False, slots=False)
class Problem:
    """The data as the sampler sees them.

    Attributes
    ----------
    data
        (rows, columns) working cells, centred and scaled. A missing one holds 0, and one that is
        known only to lie in an interval holds a point of it.
    missing
        Flat indices, in rising order, of the cells that are not known exactly.
    known
        Each row's known class, 0 to J-1 with none skipped, or -1.
    bounds
        (2, len(missing)): the interval of each of those cells; by default the whole line.
    covariates
        (rows, covariates), centred and scaled, whose effects form no clusters.
    scale_free
        (columns,): True where the records say nothing of the working cells' scale.
    rivals
        (rivals, rows): partitions from short fits of other models to subsets of the rows.
    signal_components
        If the columns are principal components, how many stand above the noise; else 0.
    predictors
        (rows, predictors), centred but in their own units, for a membership part.
    guessed_effects
        The `rough_effects`, if they are known already.
    names
        Of the working columns. Each has its recorded column's, which a category's several share;
        principal components are ``PC1``, ``PC2`` and so on.
    groups
        (rows,): the number of each row's sample, from 0; all 0 if the user named no ``samples``.
    visits
        If the rows are subjects, their visits, with outcomes and covariates centred and scaled.
        ``data`` then has only the visit nearest to each occasion.
    scales
        (columns,): what each working column was divided by.
    """

    data: Array
    missing: Array = attrs.field(factory=lambda: np.empty(0, np.int64))
    known: Array = _usually(lambda self: np.full(len(self.data), -1))
    bounds: Array = _usually(lambda self: np.outer([-np.inf, np.inf], np.ones(len(self.missing))))
    covariates: Array = _usually(lambda self: np.empty((len(self.data), 0)))
    scale_free: Array = _usually(lambda self: np.zeros(self.data.shape[1], bool))
    rivals: Array = _usually(lambda self: np.empty((0, len(self.data)), np.int16))
    signal_components: int = 0
    predictors: Array = _usually(lambda self: np.empty((len(self.data), 0)))
    guessed_effects: Array | None = attrs.field(default=None, kw_only=True)
    names: tuple[str, ...] = _usually(_numbered_columns, kw_only=True)
    groups: Array = _usually(lambda self: np.zeros(len(self.data), np.int64), kw_only=True)
    visits: Visits | None = attrs.field(default=None, kw_only=True)
    scales: Array = _usually(lambda self: np.ones(self.data.shape[1]), kw_only=True)

    @property
    def n_rows(self) -> int:
        return self.data.shape[0]

    @property
    def n_columns(self) -> int:
        return self.data.shape[1]

    @property
    def n_classes(self) -> int:
        return int(self.known.max()) + 1

    @property
    def has_intervals(self) -> bool:
        """Whether any cell is recorded as an interval, short of being missing."""
        return bool(np.isfinite(self.bounds).any())

    def limits(self) -> tuple[Array, Array]:
        """(rows, columns) twice: every cell's interval, which is a point if the cell is exact."""
        if not len(self.missing):
            return self.data, self.data
        low = self.data.copy()
        high = self.data.copy()
        low.reshape(-1)[self.missing], high.reshape(-1)[self.missing] = self.bounds
        return low, high

    def take(self, rows: Array) -> "Problem":
        """The problem of some rows, given in rising order."""
        cell_rows, cell_columns = np.divmod(self.missing, self.n_columns)
        kept = np.isin(cell_rows, rows)
        return Problem(
            self.data[rows],
            np.searchsorted(rows, cell_rows[kept]) * self.n_columns + cell_columns[kept],
            self.known[rows],
            np.ascontiguousarray(self.bounds[:, kept]),
            self.covariates[rows],
            self.scale_free,
            self.rivals[:, rows],
            self.signal_components,
            self.predictors[rows],
            guessed_effects=self.rough_effects,
            names=self.names,
            groups=self.groups[rows],
            visits=self.visits and self.visits.take(rows),
            scales=self.scales,
        )

    def some_rows(self, count: int, rng: np.random.Generator) -> Array:
        """At most ``count`` random rows in rising order, beside one of each known class."""
        if self.n_rows <= count:
            return np.arange(self.n_rows)
        classes, firsts = np.unique(self.known, return_index=True)
        return np.union1d(rng.choice(self.n_rows, count, replace=False), firsts[classes >= 0])

    @functools.cached_property
    def rough_effects(self) -> Array:
        """(covariates, columns): a first guess at the covariates' effects."""
        if self.guessed_effects is not None:
            return self.guessed_effects
        return shared_effects(self.data, self.covariates)

    @functools.cached_property
    def adjusted(self) -> Array:
        """The data less that guess, for choosing starts and defaults."""
        if not self.covariates.size:
            return self.data
        return self.data - self.covariates @ self.rough_effects

    @functools.cached_property
    def typical_variance(self) -> float:
        """The mean variance of a column: 1 under unit scaling."""
        filled = len(self.missing) - np.count_nonzero(np.isfinite(self.bounds).any(axis=0))
        cells = max(self.data.size - filled - self.n_columns, 1)
        return float(f"{np.einsum('ij,ij->', self.data, self.data) / cells:.6g}") or 1.0

    @functools.cached_property
    def _spectrum(self) -> tuple[int, float]:
        return count_factors(self.adjusted)

    @property
    def spectrum_factors(self) -> int:
        """The number of factors that the data's spectrum suggests."""
        return self.signal_components or self._spectrum[0]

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
    learns_matrices
        Whether the model learns its number of clusters, and each has loadings of its own.
    effects_by_cluster
        Whether each cluster departs from the covariates' shared effects.
    pattern
        The spec's pattern of loadings, if it has one.
    """

    problem: Problem
    score_variance: float | None = None
    n_factors: int = 0
    learns_matrices: bool = False
    effects_by_cluster: bool = False
    pattern: Pattern | None = None

    @property
    def suggested_factors(self) -> int:
        """For one loadings matrix. Given all the table's, each cluster could take in another."""
        if self.pattern:
            return len(self.pattern.names)
        problem = self.problem
        if not self.learns_matrices or problem.signal_components:
            return problem.spectrum_factors
        return min(factors_within(problem.adjusted), problem.spectrum_factors)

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
    # The fewest and the most clusters that the chain, or a search that met it, began with; or
    # 0 if it took another chain's number.
    Variable("chain_origins", (2,), int, "derived"),
    # A step that searches for a better partition says that it has, whether it started the chain
    # again, and the log evidence of the partition that it leaves.
    Variable("chain_searched", (1,), bool, "derived"),
    Variable("chain_evidence", role="derived"),
    Variable("chain_restarted", (1,), bool, "derived"),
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
