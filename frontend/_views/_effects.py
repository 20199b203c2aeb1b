"""Each cluster's own effects of the covariates, as a table for a file."""

import itertools
from typing import Any

from factormix._results import Answer


def cluster_effects(fit: Answer) -> dict[str, Any]:
    """A line for each cluster, covariate and column; none if the clusters share their effects."""
    if fit.spec.effects == "shared":
        return {}
    lines = itertools.product(range(fit.n_clusters), fit.covariates, fit.columns)
    clusters, covariates, columns = map(list, zip(*lines, strict=True))
    effects = fit.cluster_effects.ravel()
    return {"cluster": clusters, "covariate": covariates, "column": columns, "effect": effects}
