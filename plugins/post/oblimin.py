"""Direct oblimin (Jennrich and Sampson 1966) of the standardised loadings.

Its parameter is 0, which is also called quartimin, and there is no row normalisation.
"""

import importlib.util
from collections.abc import Mapping

import attrs
import numpy as np

from factormix.core import Array, Draws, FactormixError, PostProcessor, Problem

from ._clusters import cluster_draws
from ._oblique import NO_STATSMODELS, oblimin_loadings, rotated_axes


@attrs.frozen
class Oblimin(PostProcessor):
    """Rotate each cluster's loadings so that a column loads on few factors, which may correlate."""

    name = "oblimin"
    gives = ("rotated_loadings", "factor_correlations")
    needs = ("loadings", "n_factors", "matching", "probabilities")
    after = ("groups",)

    def __attrs_post_init__(self) -> None:
        if not importlib.util.find_spec("statsmodels"):  # Said before the chains run, not after.
            raise FactormixError(NO_STATSMODELS)

    def run(self, draws: Draws, problem: Problem, results: Mapping[str, Array]) -> dict[str, Array]:
        rotated = results["loadings"].copy()
        correlations = np.tile(np.eye(rotated.shape[1]), (len(rotated), 1, 1))
        for k, q in enumerate(results["n_factors"]):
            orthogonal = results["loadings"][k, :q]
            rotated[k, :q] = oblimin_loadings(cluster_draws(draws, results, k), orthogonal)
            axes = rotated_axes(orthogonal, rotated[k, :q])
            correlations[k, :q, :q] = axes.mean_factors.correlations
        return {"rotated_loadings": rotated, "factor_correlations": correlations}
