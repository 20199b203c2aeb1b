"""Long data: the visits of subjects, each at its own times."""

import functools

import attrs
import numpy as np

from ._kernel import Array


@attrs.frozen(eq=False, slots=False)
class Visits:
    """Subject by subject. A subject may have none.

    Attributes
    ----------
    lengths
        (subjects,): how many visits each has.
    times, values, covariates
        (visits,), (visits, outcomes) with NaN where one is missing, and (visits, covariates).
    occasions
        A few times that stand for all. A table of the subjects has a column for each outcome at
        each of these, outcome by outcome.
    outcomes
        Their names.
    """

    lengths: Array
    times: Array
    values: Array
    covariates: Array
    occasions: Array
    outcomes: tuple[str, ...]

    @functools.cached_property
    def subjects(self) -> Array:
        """(visits,): whose each is."""
        return np.repeat(np.arange(len(self.lengths)), self.lengths)

    @functools.cached_property
    def counts(self) -> Array:
        """(subjects, outcomes): how many values each has."""
        seen = ~np.isnan(self.values)
        counts = [np.bincount(self.subjects, column, len(self.lengths)) for column in seen.T]
        return np.column_stack(counts).astype(float)

    def take(self, subjects: Array | slice) -> "Visits":
        lengths = self.lengths[subjects]
        old_ends = np.cumsum(self.lengths)[subjects]
        rows = np.arange(lengths.sum()) + np.repeat(old_ends - np.cumsum(lengths), lengths)
        return attrs.evolve(
            self,
            lengths=lengths,
            times=self.times[rows],
            values=self.values[rows],
            covariates=self.covariates[rows],
        )
