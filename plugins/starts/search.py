"""A start that pilot runs choose."""

import numpy as np

from factormix.core import Array, Model, Start
from factormix.core.partitions import kmeans
from factormix.core.search import searched_labels
from factormix.core.spectrum import embed


class Searched(Start):
    """The best partition of a merge and split search, judged by the BIC of pilot runs."""

    name = "search"

    def labels(self, model: Model, rng: np.random.Generator, count: int | None) -> Array:
        rival = kmeans(embed(model.problem.adjusted), count, rng) if count else None
        return searched_labels(model, rng, rival)
