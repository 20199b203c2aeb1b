"""What a plugin can add beside the parts of a model: starts, presets and criteria."""

import abc
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from ._kernel import Array
from ._model import Model
from ._parts import BasePart


class Start(BasePart):
    """A way to choose a chain's first partition."""

    __slots__ = ()
    kind = "start"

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


@attrs.frozen(eq=False)
class Evidence:
    """What a criterion is worked out from.

    Attributes
    ----------
    trace
        For each draw: ``log_likelihood``, of the records on the sampler's scale, ``n_parameters``
        and ``n_clusters``.
    n_rows
        The rows that were sampled.
    central_log_likelihood
        Of the rows' posterior predictive densities, which no relabelling or rotation changes.
    """

    trace: Mapping[str, Array]
    n_rows: int
    central_log_likelihood: float


class Criterion(BasePart):
    """A score by which `factormix.select` ranks fits. Higher is better."""

    __slots__ = ()
    kind = "criterion"

    @abc.abstractmethod
    def value(self, evidence: Evidence) -> float:
        """The score of one fit."""
