"""A continuous spike and slab (George and McCulloch 1993) on each loading.

    loadings[m, h, j] ~ N(0, slab if included[m, h, j] else spike)
    included          ~ Bernoulli(share)

``included`` asks to be kept, so ``fit.kept["included"]`` has the inclusion probabilities, as
(clusters, factors, columns), with cluster k's factors in the order of ``fit.loadings(k)``.
"""

import math

import attrs
import numpy as np

from factormix import hookimpl
from factormix.core import Shrinkage, Step, Variable, kernel, option
from factormix.core.random import bernoulli


def draw_prior(rngs, span, share, included):
    own = included[span[0] : span[1]]
    own[:] = rngs[0].random(own.shape) < share


@kernel
def update_included(rngs, span, factors, loadings, share, spike, slab, included):
    prior = math.log(share / (1 - share)) + 0.5 * math.log(spike / slab)
    for m in range(span[0], span[1]):
        for h in range(factors):
            for j in range(loadings.shape[2]):
                evidence = 0.5 * loadings[m, h, j] ** 2 * (1 / spike - 1 / slab)
                included[m, h, j] = bernoulli(rngs[0], prior + evidence)


def set_precision(span, included, spike, slab, precision):
    own = slice(span[0], span[1])
    precision[own] = np.where(included[own], 1 / slab, 1 / spike)


@attrs.frozen
class SpikeSlab(Shrinkage):
    """Each loading is in a narrow spike or a wide slab."""

    name = "spike-slab"
    test_options = {"spike": 0.2}

    factors: int = option(2, "The number of factors", at_least=0)
    share: float = option(0.3, "The prior probability of the slab", above=0, below=1)
    spike: float = option(0.005, "The spike's variance", above=0)
    slab: float = option(1.0, "The slab's variance", above=0)

    def columns(self):
        return self.factors, self.factors

    def variables(self):
        return [Variable("included", ("matrices", "factors", "columns"), int, keep=True)]

    def prior_steps(self):
        return [Step(draw_prior, "included")]

    def steps(self):
        return [Step(update_included, "included")]

    def precision_step(self):
        return Step(set_precision, "precision")

    def log_prior(self, state):
        used = state.included[: state.live[1], : self.factors]
        return np.sum(np.log(np.where(used, self.share, 1 - self.share)))


@hookimpl
def factormix_shrinkage():
    return [SpikeSlab]
