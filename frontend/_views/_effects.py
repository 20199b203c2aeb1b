"""Each cluster's own effects of the covariates, as a table for a file."""

import itertools
from typing import Any

from factormix._results import Answer, Workings


def cluster_effects(fit: Answer) -> dict[str, Any]:
    """A line for each cluster, covariate and column; none if the clusters share their effects."""
    if fit.spec.effects == "shared":
        return {}
    lines = itertools.product(range(fit.n_clusters), fit.covariates, fit.columns)
    clusters, covariates, columns = map(list, zip(*lines, strict=True))
    table: dict[str, Any] = {"cluster": clusters, "covariate": covariates, "column": columns}
    table["effect"] = fit.cluster_effects.ravel()
    if not fit.spec.reduce:  # There the limits of thousands of columns would take long.
        table["low"], table["high"] = Workings(fit).limits("cluster_effects").reshape(2, -1)
    return table
