"""Rows as components read them."""

import attrs
import numpy as np

from factormix._input import Rows
from factormix._prepare import Prepared
from factormix.core import Array, Snapshot, Visits, log_densities
from factormix.core.curves import Curves


@attrs.frozen(eq=False)
class Cells:
    """Some rows on the sampler's scale.

    Attributes
    ----------
    low, high
        (rows, working columns): each cell's limits. ``high`` is None if all are points.
    points
        A point within those limits, or NaN for a missing cell.
    covariates, predictors
        Their design matrices.
    visits
        If the rows are subjects, their visits, of which the cells are only a few.
    effects_differ
        Whether components that are fitted to these rows each get effects of their own.
    """

    low: Array
    high: Array | None
    points: Array
    covariates: Array
    predictors: Array
    visits: Visits | None = None
    effects_differ: bool = False

    @classmethod
    def of(cls, prepared: Prepared, rows: Rows) -> "Cells":
        limits = prepared.limits(rows)
        covariates = prepared.design.matrix(rows.covariates)
        predictors = prepared.predictors.centred(rows.predictors)
        return cls(*limits, prepared.points(limits), covariates, predictors, prepared.visits(rows))

    def __len__(self) -> int:
        return len(self.points)

    def some(self, rows: Array) -> "Cells":
        high = None if self.high is None else self.high[rows]
        designs = self.covariates[rows], self.predictors[rows]
        visits = self.visits and self.visits.take(rows)
        return Cells(self.low[rows], high, self.points[rows], *designs, visits, self.effects_differ)

    def log_densities(self, snapshot: Snapshot, *, rough: bool) -> Array:
        """(rows, components), under one of the chains' draws."""
        if self.visits:
            return Curves.of(snapshot).log_densities(self.visits)
        return log_densities(snapshot, self.low, self.high, self.covariates, rough=rough)

    @property
    def seen(self) -> Array:
        """(rows,): the share of each one's cells that are not missing."""
        return 1 - np.isnan(self.points).mean(axis=1)

    @property
    def blank(self) -> Array:
        """(rows,): True for a row with no value at all."""
        return np.asarray(np.isnan(self.points).all(axis=1))
