"""The engine and the contracts of its parts: all that a plugin needs to import.

`random`, `linalg`, `densities` and `spectrum` hold shared maths.
"""

from ._density import log_densities
from ._draws import Draws, Snapshot
from ._errors import FactormixError, FactormixWarning
from ._kernel import Array, Rngs, kernel
from ._lanes import count_lanes, in_lanes
from ._model import count_active
from ._parts import (
    Constraint,
    Mixing,
    Partners,
    Placement,
    PostProcessor,
    Shrinkage,
    option,
)
from ._problem import Context, Problem
from ._state import State, Variable, tally
from ._steps import Step

__all__ = [
    "Array",
    "Constraint",
    "Context",
    "Draws",
    "FactormixError",
    "FactormixWarning",
    "Mixing",
    "Partners",
    "Placement",
    "PostProcessor",
    "Problem",
    "Rngs",
    "Shrinkage",
    "Snapshot",
    "State",
    "Step",
    "Variable",
    "count_active",
    "count_lanes",
    "in_lanes",
    "kernel",
    "log_densities",
    "option",
    "tally",
]
