"""Each chain's first partition."""

import numpy as np

from factormix.core import Array, FactormixError, Model, Start
from factormix.core.partitions import respect_known

_START_SHARES = (1, 0, 0.4, 0.12)  # Of many clusters, by chain: of 25, they are 25, 1, 10 and 3.


def first_labels(start: Start | Array, count: int, model: Model, rng: np.random.Generator) -> Array:
    """A chain's first partition, from a start or as it was given."""
    labels = np.asarray(
        start.labels(model, rng, count or None) if isinstance(start, Start) else start
    )
    if labels.shape != (model.problem.n_rows,):
        raise FactormixError(
            f"The start gave labels of shape {labels.shape}, not one for each row."
        )
    labels = respect_known(labels, model.problem.known)
    most = model.mixing.most_clusters()
    if most and labels.max() >= most:
        raise FactormixError(
            f"The start has {labels.max() + 1} clusters, but the mixing prior "
            f"{model.mixing.name!r} allows {most}. Allow more components, or start from fewer."
        )
    return labels


def start_count(start: Start | Array, asked: int, model: Model, chain: int) -> int:
    """The clusters that a chain starts from, far from the others' if nothing says how many.

    With 0, as for the first chain, the start chooses.
    """
    if asked or not (isinstance(start, Start) and start.varies_count):
        return asked
    if not model.mixing.learns_count() or chain % len(_START_SHARES) == 0:
        return 0
    return max(round(_START_SHARES[chain % len(_START_SHARES)] * model.many_clusters), 1)
