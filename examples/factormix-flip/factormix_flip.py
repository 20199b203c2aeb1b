"""Flip the sign of factors' loadings, so that chains visit both mirror images.

With the scores integrated out the likelihood cannot see a flip, and every prior on loadings is
symmetric about 0. So the proposal, which is its own inverse, is always accepted. The step declares
that it integrates the scores out, and assembly then checks that nothing reads the old ones.
"""

import attrs

from factormix import hookimpl
from factormix.core import Move, Step, kernel, option


@kernel
def flip_factor(rngs, live, n_factors, chance, loadings):
    for m in range(live[1]):
        for h in range(n_factors[m]):
            if rngs[0].random() < chance:
                for j in range(loadings.shape[2]):
                    loadings[m, h, j] = -loadings[m, h, j]


@attrs.frozen
class Flip(Move):
    """Flip the signs of factors at random."""

    name = "flip"
    point = "weights"

    chance: float = option(0.5, "The probability that a factor flips", above=0, below=1)

    def refusal(self, placement):
        return None if "scores" in placement.marginal_over else "it keeps its scores between sweeps"

    def steps(self, partners):
        options = {"reads": "loadings", "integrates_out": "scores", "conditional": False}
        return [Step(flip_factor, "loadings", **options)]


@hookimpl
def factormix_move():
    return [Flip]
