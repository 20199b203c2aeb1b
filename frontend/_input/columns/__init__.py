"""What each column is: its role, type, levels and gaps, by one set of rules for every reader."""

from . import _checks as checks
from ._answers import key_of
from ._cells import NUMBERS, STRAYS, Cells, coded, read_cells
from ._clustered import NOT_TICKED, Clustered
from ._codes import beside_code_doubts, code_doubts
from ._counts import FEW, like_counts
from ._covariates import Beside, covariates, describe, gathered, new_covariates
from ._describe import Columns, words_error
from ._dummies import as_marks, misfits
from ._follow_up import follow_up, named_follow_up, survival_types
from ._identity import first_names, names_rows
from ._kinds import CONTINUOUS, any_counted, settled, typed
from ._roles import Roles, classes, without_unlabelled
from ._scan import Scan, scan
from ._totals import empty_row_doubts
from ._values import Values, stray_error

__all__ = [
    "CONTINUOUS",
    "FEW",
    "NOT_TICKED",
    "NUMBERS",
    "STRAYS",
    "Beside",
    "Cells",
    "Clustered",
    "Columns",
    "Roles",
    "Scan",
    "Values",
    "any_counted",
    "as_marks",
    "beside_code_doubts",
    "checks",
    "classes",
    "code_doubts",
    "coded",
    "covariates",
    "describe",
    "empty_row_doubts",
    "first_names",
    "follow_up",
    "gathered",
    "key_of",
    "like_counts",
    "misfits",
    "named_follow_up",
    "names_rows",
    "new_covariates",
    "read_cells",
    "scan",
    "settled",
    "stray_error",
    "survival_types",
    "typed",
    "without_unlabelled",
    "words_error",
]
