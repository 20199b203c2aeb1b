"""From data and a request to a `Fit`."""

from ._advice import Call, keywords_of
from ._api import fit
from ._conflicts import switched_on
from ._load import load
from ._mclust import in_our_terms, mclust_name
from ._pipeline import fit_table, with_predictors
from ._plan import Checkpoints, claim
from ._request import ModelLike, Request, named_start, unchanged, understand
from ._sample import Runner
from ._sizes import check_length, check_sizes, sizes_of
from ._starts import first_labels
from ._trajectories import check_visits

__all__ = [
    "Call",
    "Checkpoints",
    "ModelLike",
    "Request",
    "Runner",
    "check_length",
    "check_sizes",
    "check_visits",
    "claim",
    "first_labels",
    "fit",
    "fit_table",
    "in_our_terms",
    "keywords_of",
    "load",
    "mclust_name",
    "named_start",
    "sizes_of",
    "switched_on",
    "unchanged",
    "understand",
    "with_predictors",
]
