"""The engine and the contracts of its parts: all that a plugin needs to import.

`random`, `linalg`, `densities`, `spectrum`, `partitions`, `consensus`, `search`, `evidence` and
`curves` hold shared maths, and `labels` the steps that placements share.
"""

from ._choices import Criterion, Evidence, Preset, RowCriterion, RowEvidence, Start
from ._density import log_densities
from ._draws import Draws, Snapshot
from ._errors import FactormixError, FactormixWarning
from ._kernel import Array, Rngs, kernel
from ._lanes import count_lanes, in_lanes
from ._membership import Membership
from ._model import Model, count_active
from ._noise import Noise
from ._observation import Column, Observation
from ._parts import (
    Constraint,
    Means,
    Mixing,
    Move,
    Partners,
    Placement,
    PostProcessor,
    Shrinkage,
    option,
)
from ._pattern import Pattern
from ._problem import Context, Problem
from ._scores import Scores
from ._state import State, Variable, tally
from ._steps import Step, Sweep
from ._visits import Visits

__all__ = [
    "Array",
    "Column",
    "Constraint",
    "Context",
    "Criterion",
    "Draws",
    "Evidence",
    "FactormixError",
    "FactormixWarning",
    "Means",
    "Membership",
    "Mixing",
    "Model",
    "Move",
    "Noise",
    "Observation",
    "Partners",
    "Pattern",
    "Placement",
    "PostProcessor",
    "Preset",
    "Problem",
    "Rngs",
    "RowCriterion",
    "RowEvidence",
    "Scores",
    "Shrinkage",
    "Snapshot",
    "Start",
    "State",
    "Step",
    "Sweep",
    "Variable",
    "Visits",
    "count_active",
    "count_lanes",
    "in_lanes",
    "kernel",
    "log_densities",
    "option",
    "tally",
]
