"""Kaiser's (1958) varimax rotation, without row normalisation."""

from collections.abc import Mapping

from factormix.core import Array, Draws, PostProcessor, Problem

from ._clusters import varimax_rotation


class Varimax(PostProcessor):
    """Rotate each cluster's loadings so that a factor loads on few columns."""

    name = "varimax"
    gives = ("rotated_loadings",)
    needs = ("loadings", "n_factors")

    def run(self, draws: Draws, problem: Problem, results: Mapping[str, Array]) -> dict[str, Array]:
        rotated = results["loadings"].copy()
        for k, q in enumerate(results["n_factors"]):
            if q > 1:
                rotated[k, :q] = varimax_rotation(rotated[k, :q])
        return {"rotated_loadings": rotated}
