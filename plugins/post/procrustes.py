"""Loadings are known only up to rotation, so each draw is first rotated to a template.

Under a sparse prior the rotation may only reorder and flip the factors.
"""

from collections.abc import Mapping

import numpy as np

from factormix.core import Array, Draws, PostProcessor, Problem

from ._axes import mean_axes
from ._clusters import cluster_draws, groups_of


class Procrustes(PostProcessor):
    """Each cluster's modal number of factors, and its mean loadings after Procrustes alignment."""

    name = "procrustes"
    usual = True
    gives = ("n_factors", "loadings")
    needs = ("matching", "probabilities")
    after = ("groups",)

    def run(self, draws: Draws, problem: Problem, results: Mapping[str, Array]) -> dict[str, Array]:
        clusters = [cluster_draws(draws, results, k) for k in range(groups_of(results).max() + 1)]
        counts = np.array(
            [np.bincount([d.n_factors for d in cluster]).argmax() for cluster in clusters]
        )
        loadings = np.zeros((len(clusters), counts.max(), problem.n_columns))
        for k, q in enumerate(counts):
            loadings[k, :q] = mean_axes(clusters[k], q).template
        return {"n_factors": counts, "loadings": loadings}
