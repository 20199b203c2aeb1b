"""From data and a request to a `Fit`."""

from ._api import fit
from ._pipeline import fit_table, with_predictors
from ._plan import Checkpoints, claim
from ._request import ModelLike, Request, named_start, understand
from ._sample import Runner, first_labels

__all__ = [
    "Checkpoints",
    "ModelLike",
    "Request",
    "Runner",
    "claim",
    "first_labels",
    "fit",
    "fit_table",
    "named_start",
    "understand",
    "with_predictors",
]
