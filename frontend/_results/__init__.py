"""A fit as data, and the numbers that follow from it. Nothing here draws or prints."""

from ._answer import Answer
from ._diagnostics import diagnose, doubts, is_convergence_warning, is_short, moved_warnings
from ._lines import Lines, Profile, Profiler, own_profile
from ._odds import has_log_odds, has_relevance
from ._partitions import estimate_partition
from ._posterior import frequencies
from ._predict import place_other_rows
from ._relate import relate
from ._replicate import Simulation
from ._run import choice_results
from ._store import read, save
from ._tree import Tree
from ._tsne import tsne
from ._typicality import NOVEL
from ._weighting import weights_note
from ._workings import Workings

__all__ = [
    "NOVEL",
    "Answer",
    "Lines",
    "Profile",
    "Profiler",
    "Simulation",
    "Tree",
    "Workings",
    "choice_results",
    "diagnose",
    "doubts",
    "estimate_partition",
    "frequencies",
    "has_log_odds",
    "has_relevance",
    "is_convergence_warning",
    "is_short",
    "moved_warnings",
    "own_profile",
    "place_other_rows",
    "read",
    "relate",
    "save",
    "tsne",
    "weights_note",
]
