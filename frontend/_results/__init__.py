"""A fit as data, and the numbers that follow from it. Nothing here draws or prints.

Each folder has one job, and imports only those before it: `run`, `clusters`, `estimates`, `rows`
and `files`. `Answer` names the results, and hands each over to them. Last, `rowless` keeps what
new rows need of all those.
"""

from ._answer import Answer
from ._doubts import doubts, moved_warnings
from ._lines import Lines, Profile, Profiler, own_profile
from ._serial import serial
from ._workings import Workings
from .clusters._choosers import (
    GIVEN,
    clusters_of,
    counts_by_chance,
    drawn_counts,
    from_draws,
)
from .clusters._chosen import Chosen, Counts
from .clusters._clustering import Clustering, Cut
from .clusters._hierarchy import Hierarchy, consensus, measured
from .clusters._parameters import summed
from .clusters._teaching import from_known
from .clusters._tree import Tree
from .estimates._composition import Compared, Composition
from .estimates._contrast import contrast
from .estimates._factors import has_factor_means
from .estimates._intervals import NO_CHAINS
from .estimates._odds import has_log_odds, has_relevance
from .estimates._regress import regress
from .estimates._relate import relate
from .estimates._samples import samples_of
from .estimates._survival import Curve, Lifetimes, lifetimes
from .estimates._trajectories import fitted_visits, no_trajectories, trajectories
from .estimates._weighting import weights_note
from .files._store import Contents, Stored, opened, save
from .rowless._clustering import RowlessClustering, refuse
from .rowless._file import save_rowless, stored_rowless
from .rowless._kept import FEWEST_ROWS, Figures, Kept, kept_of
from .rowless._traces import traces
from .rows._pseudobulk import summed_counts
from .rows._replicate import Simulation
from .rows._tsne import tsne
from .rows._typicality import NOVEL, Typicality
from .run._convergence import convergence
from .run._criteria import is_by_rows
from .run._diagnostics import diagnose
from .run._exploration import chains_agree, commonest_counts, is_explored
from .run._partitions import estimate_partition
from .run._run import Chains, Doubt, Run, frequencies, of_kind

__all__ = [
    "FEWEST_ROWS",
    "GIVEN",
    "NOVEL",
    "NO_CHAINS",
    "Answer",
    "Chains",
    "Chosen",
    "Clustering",
    "Compared",
    "Composition",
    "Contents",
    "Counts",
    "Curve",
    "Cut",
    "Doubt",
    "Figures",
    "Hierarchy",
    "Kept",
    "Lifetimes",
    "Lines",
    "Profile",
    "Profiler",
    "RowlessClustering",
    "Run",
    "Simulation",
    "Stored",
    "Tree",
    "Typicality",
    "Workings",
    "chains_agree",
    "clusters_of",
    "commonest_counts",
    "consensus",
    "contrast",
    "convergence",
    "counts_by_chance",
    "diagnose",
    "doubts",
    "drawn_counts",
    "estimate_partition",
    "fitted_visits",
    "frequencies",
    "from_draws",
    "from_known",
    "has_factor_means",
    "has_log_odds",
    "has_relevance",
    "is_by_rows",
    "is_explored",
    "kept_of",
    "lifetimes",
    "measured",
    "moved_warnings",
    "no_trajectories",
    "of_kind",
    "opened",
    "own_profile",
    "refuse",
    "regress",
    "relate",
    "samples_of",
    "save",
    "save_rowless",
    "serial",
    "stored_rowless",
    "summed",
    "summed_counts",
    "traces",
    "trajectories",
    "tsne",
    "weights_note",
]
