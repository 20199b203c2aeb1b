"""Kaiser's (1958) varimax rotation, without row normalisation."""

from collections.abc import Mapping

import numpy as np

from factormix.core import Array, Draws, PostProcessor, Problem

from ._clusters import orient


def _varimax(loadings: Array) -> Array:
    rotated, before = loadings, 0.0
    for _ in range(1000):
        gradient = rotated**3 - rotated * np.mean(rotated**2, axis=1, keepdims=True)
        left, singular, right = np.linalg.svd(gradient @ loadings.T)
        rotated = left @ right @ loadings
        if singular.sum() <= before * (1 + 1e-12):
            break
        before = singular.sum()
    return orient(rotated)


class Varimax(PostProcessor):
    """Rotate each cluster's loadings so that a factor loads on few columns."""

    name = "varimax"
    gives = ("rotated_loadings",)
    needs = ("loadings", "n_factors")

    def run(self, draws: Draws, problem: Problem, results: Mapping[str, Array]) -> dict[str, Array]:
        rotated = results["loadings"].copy()
        for k, q in enumerate(results["n_factors"]):
            if q > 1:
                rotated[k, :q] = _varimax(rotated[k, :q])
        return {"rotated_loadings": rotated}
