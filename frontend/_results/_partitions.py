"""Point estimates from any sampler's draws of a partition."""

from typing import Any

import numpy as np

from factormix.core import FactormixError
from factormix.core._memory import require_memory
from factormix.plugins.post._partition import (
    PartitionEstimate,
    best_partition,
    canonical,
    describe,
)

from ._posterior import check_loss


def estimate_partition(draws: Any, loss: str = "vi", *, level: float = 0.95) -> PartitionEstimate:
    """The partition of least expected loss, and its credible ball.

    Parameters
    ----------
    draws
        (draws, rows) cluster labels of any kind; each draw may name its clusters as it likes.
    loss
        ``"vi"``, the variation of information in bits, or ``"binder"``.
    level
        The ball's posterior probability.
    """
    check_loss(loss, level)
    try:
        labels = np.asarray(draws)
    except ValueError:
        labels = np.empty(0)
    if labels.ndim != 2 or not labels.size or (labels.dtype.kind == "f" and np.isnan(labels).any()):
        raise FactormixError(
            "Give a full table of labels, with a line for each draw and a column for each row."
        )
    if labels.dtype.kind in "iu" and labels.min() >= 0 and labels.max() < 256:
        labels = canonical(np.ascontiguousarray(labels, np.uint8))
    else:
        lines = labels.astype(str) if labels.dtype == object else labels
        labels = np.array(
            [np.unique(line, return_inverse=True)[1].astype(np.int32) for line in lines]
        )
    counts = labels.max(axis=1).astype(float) + 1
    require_memory(
        24 * counts.sum() * counts.max(), "Comparing so many clusters", "Use fewer draws."
    )
    return describe(labels, best_partition(labels, loss), loss, level)
