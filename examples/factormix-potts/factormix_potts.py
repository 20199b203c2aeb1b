"""A Potts prior (Potts 1952; Besag 1986) on the graph of each row's nearest neighbours.

    P(classes)  ~  exp(strength * the number of edges whose two rows share a class)

The predictors are the rows' coordinates.
"""

import functools

import attrs
import numpy as np
from sklearn.neighbors import NearestNeighbors, kneighbors_graph

from factormix import FactormixError, hookimpl
from factormix.core import Membership, Step, kernel, option
from factormix.core.random import categorical

PRIOR_SWEEPS = 200  # The prior has no direct draw. On the kit's few rows, this many are as good.


@functools.lru_cache(4)
def graph(problem, neighbours):
    """Symmetric, in compressed rows."""
    nearest = kneighbors_graph(problem.predictors, min(neighbours, problem.n_rows - 1))
    return nearest.maximum(nearest.T).tocsr()


@kernel
def set_odds(turn, starts, others, strength, classes, class_odds):
    for i in turn:
        class_odds[i].fill(0.0)
        for other in others[starts[i] : starts[i + 1]]:
            class_odds[i, classes[other]] += strength


@kernel
def draw_prior(rngs, starts, others, strength, classes, class_odds):
    rows = np.arange(len(classes))
    for i in rows:
        classes[i] = int(rngs[0].random() * class_odds.shape[1])
    for _ in range(PRIOR_SWEEPS):
        for i in rows:
            set_odds(rows[i : i + 1], starts, others, strength, classes, class_odds)
            classes[i] = categorical(rngs[0], class_odds[i])


@attrs.frozen
class Potts(Membership):
    """Neighbouring rows tend to share a cluster."""

    name = "potts"
    test_options = {"neighbours": 1}

    strength: float = option(0.8, "The log odds that one neighbour adds to its class", at_least=0)
    neighbours: int = option(4, "How many nearest rows are joined to each", at_least=1)

    def resolve(self, context):
        if not context.problem.predictors.size:
            raise FactormixError("potts needs the rows' coordinates. Give them as predictors.")
        return self

    def edges_of(self, problem):
        edges = graph(problem, self.neighbours)
        return {"starts": edges.indptr, "others": edges.indices}

    def colours(self, problem):
        """Each row takes the first colour that none of its neighbours has."""
        edges = graph(problem, self.neighbours)
        colours = np.full(problem.n_rows, -1)
        for i, others in enumerate(np.split(edges.indices, edges.indptr[1:-1])):
            colours[i] = min(set(range(len(others) + 1)) - set(colours[others]))
        return colours

    def prior_steps(self, problem):
        return [Step(draw_prior, ("classes", "class_odds"), bind=self.edges_of(problem))]

    def odds_step(self, problem):
        return Step(set_odds, "class_odds", bind=self.edges_of(problem))

    def new_odds(self, predictors, snapshot, labels, problem):
        """A new row's neighbours are its nearest fitted rows."""
        search = NearestNeighbors(n_neighbors=min(self.neighbours, problem.n_rows))
        nearest = search.fit(problem.predictors).kneighbors(predictors, return_distance=False)
        return self.strength * np.eye(len(snapshot.weights))[labels[nearest]].sum(axis=1)

    def log_prior(self, state, problem):
        rows, others = graph(problem, self.neighbours).nonzero()
        return self.strength * np.sum(state.classes[rows] == state.classes[others]) / 2


@hookimpl
def factormix_membership():
    return [Potts]
