"""What a plugin can add beside the parts of a model: starts, presets and criteria."""

import abc
import math
from collections.abc import Mapping
from typing import Any, ClassVar, Protocol

import attrs
import numpy as np

from ._kernel import Array
from ._model import Model
from ._parts import BasePart


class Start(BasePart):
    """A way to choose a chain's first partition."""

    __slots__ = ()
    kind = "start"
    varies_count: ClassVar[bool] = False
    """True if it has no number of its own in mind, so that each chain may be given another."""

    @abc.abstractmethod
    def labels(self, model: Model, rng: np.random.Generator, count: int | None) -> Array:
        """A whole number for each row of ``model.problem``; ``count`` clusters, if that is given.

        Known labels are put right afterwards.
        """


class Preset(BasePart):
    """A model with a name."""

    __slots__ = ()
    kind = "preset"

    @abc.abstractmethod
    def spec(self) -> Any:
        """A `factormix.ModelSpec`."""


class RowEvidence(Protocol):
    """How well the draws fit each sampled row, in the data's own units.

    Each array is worked out when it is first read, and cannot be written to.
    """

    @property
    def log_likelihood(self) -> Array:
        """(draws, rows), with clusters, scores and missing cells integrated out.

        The draws are some of the trace's, evenly spaced, one chain after another.
        """

    @property
    def loo(self) -> Array:
        """(rows,): each one's log density given the other rows, by importance sampling."""

    @property
    def pareto_k(self) -> Array:
        """(rows,): above about 0.7, a row's `loo` is unreliable."""


@attrs.frozen(eq=False)
class Evidence:
    """What a criterion is worked out from.

    Attributes
    ----------
    trace
        For each draw: ``log_likelihood``, of the records on the sampler's scale, ``n_parameters``
        and ``n_clusters``.
    n_rows
        The rows that were sampled, less those with no values.
    central_log_likelihood
        Of the rows' posterior predictive densities, which no relabelling or rotation changes.
    rows
        Each row's own figures. A fit always gives them.
    """

    trace: Mapping[str, Array]
    n_rows: int
    central_log_likelihood: float
    rows: RowEvidence | None = None


class Criterion(BasePart):
    """A score by which `factormix.select` ranks fits. Higher is better."""

    __slots__ = ()
    kind = "criterion"

    @abc.abstractmethod
    def value(self, evidence: Evidence) -> float:
        """The score of one fit."""


class RowCriterion(Criterion):
    """A sum over rows, in the data's own units.

    `factormix.select` gives its standard errors, and compares scalings by it. It takes longer than
    other criteria, so a summary leaves it out.
    """

    __slots__ = ()

    @abc.abstractmethod
    def row_values(self, rows: RowEvidence) -> Array:
        """(rows,): each one's part of the score."""

    def value(self, evidence: Evidence) -> float:
        return math.nan if evidence.rows is None else float(self.row_values(evidence.rows).sum())
