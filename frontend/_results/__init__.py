"""A fit as data, and the numbers that follow from it. Nothing here draws or prints."""

from ._answer import Answer
from ._diagnostics import diagnose, doubts, is_convergence_warning, is_short
from ._partitions import estimate_partition
from ._posterior import frequencies
from ._predict import place_other_rows
from ._replicate import Simulation
from ._run import CUT, GIVEN_COUNT, choice_results
from ._store import read, save
from ._tree import Tree

__all__ = [
    "CUT",
    "GIVEN_COUNT",
    "Answer",
    "Simulation",
    "Tree",
    "choice_results",
    "diagnose",
    "doubts",
    "estimate_partition",
    "frequencies",
    "is_convergence_warning",
    "is_short",
    "place_other_rows",
    "read",
    "save",
]
