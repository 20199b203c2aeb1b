"""What factormix's own folders need to run chains and keep their draws.

Plugins need none of this, and it may change between releases.
"""

from ._blas import one_blas_thread
from ._board import CLUSTERS, COMPILING, DONE, STOP, Board, note_compiling, open_board
from ._chain import Chain, Schedule, swap_rungs
from ._compile import compile_ahead
from ._counting import count_loadings, surplus_parameters
from ._density import log_priors
from ._departures import (
    CLUSTER_EFFECTS,
    average_effects,
    effects_by_component,
    follow_step,
    fresh_step,
    row_offsets,
)
from ._draws import BACKGROUND, flat_fields, pack_snapshots, prefixed, section, unpack_snapshots
from ._effects import EFFECTS, OFFSETS
from ._errors import listed, percent, printable, unknown, warn
from ._files import replace_together, require_replaceable, whole_file
from ._forks import can_fork, forked
from ._intervals import interval_means
from ._kernel import generator
from ._meeting import Finding, best_finding, meeting_sweep, searches
from ._membership import COEFFICIENTS, turns
from ._memory import available_memory, require_memory, spare_address_space
from ._model import mixing_states
from ._neighbours import nearest, nearest_others
from ._noise import free_groups
from ._parts import BasePart, options_of
from ._record import FEWEST_SNAPSHOTS, combine
from ._run import ChainJob, on_interrupt, run_each, write_checkpoint
from ._scores import POINTS
from ._steps import track_stale

__all__ = [
    "BACKGROUND",
    "CLUSTERS",
    "CLUSTER_EFFECTS",
    "COEFFICIENTS",
    "COMPILING",
    "DONE",
    "EFFECTS",
    "FEWEST_SNAPSHOTS",
    "OFFSETS",
    "POINTS",
    "STOP",
    "BasePart",
    "Board",
    "Chain",
    "ChainJob",
    "Finding",
    "Schedule",
    "available_memory",
    "average_effects",
    "best_finding",
    "can_fork",
    "combine",
    "compile_ahead",
    "count_loadings",
    "effects_by_component",
    "flat_fields",
    "follow_step",
    "forked",
    "free_groups",
    "fresh_step",
    "generator",
    "interval_means",
    "listed",
    "log_priors",
    "meeting_sweep",
    "mixing_states",
    "nearest",
    "nearest_others",
    "note_compiling",
    "on_interrupt",
    "one_blas_thread",
    "open_board",
    "options_of",
    "pack_snapshots",
    "percent",
    "prefixed",
    "printable",
    "replace_together",
    "require_memory",
    "require_replaceable",
    "row_offsets",
    "run_each",
    "searches",
    "section",
    "spare_address_space",
    "surplus_parameters",
    "swap_rungs",
    "track_stale",
    "turns",
    "unknown",
    "unpack_snapshots",
    "warn",
    "whole_file",
    "write_checkpoint",
]
