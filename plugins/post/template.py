"""Square assignment to a template draw (Murphy, Viroli and Gormley 2020)."""

from collections.abc import Mapping

import numpy as np

from factormix.core import Array, Draws, Problem
from factormix.core.partitions import by_size

from ._relabel import Relabelling


class Template(Relabelling):
    """Relabel the draws to match the likeliest one with the modal number of clusters."""

    name = "template"

    def run(
        self, draws: Draws, problem: Problem, results: Mapping[str, Array]
    ) -> Mapping[str, Array]:
        modal = draws.n_clusters == np.bincount(draws.n_clusters).argmax()
        best = np.argmax(np.where(modal, draws.trace["log_likelihood"], -np.inf))
        return self._relabel(draws, problem, by_size(draws.labels[best]), rounds=1)
