"""Skew-normal factors (Azzalini 1985; in factor mixtures, Lin, McLachlan and Lee 2016).

    scores[i, h]   ~  N(skewness[h] (|tilts[i, h]| - sqrt(2 / pi)) scale[h], scale[h]^2)
    tilts          ~  N(0, 1)
    skewness       ~  N(0, spread^2)

with scale^-2 = 1 + (1 - 2 / pi) skewness^2, so that every factor has mean 0 and variance 1.
"""

import math

import attrs
import numpy as np

from factormix import hookimpl
from factormix.core import Scores, Step, Variable, kernel, option
from factormix.core.random import bernoulli, slice_draw

HALF_MEAN = math.sqrt(2 / math.pi)
HALF_VARIANCE = 1 - 2 / math.pi


def draw_skewness(rngs, spread, skewness):
    skewness[:] = rngs[0].normal(0, spread, len(skewness))


def draw_tilts(rngs, tilts):
    tilts[:] = rngs[0].standard_normal(tilts.shape)


@kernel
def log_posterior(skewness, given):
    """Of one factor's skewness, given its scores, with the tilts integrated out."""
    spread, scores = given
    stretch = math.sqrt((1 + HALF_VARIANCE * skewness**2) / (1 + skewness**2))
    offset = HALF_MEAN * skewness / math.sqrt(1 + skewness**2)
    total = len(scores) * math.log(stretch) - 0.5 * (skewness / spread) ** 2
    for score in scores:
        z = stretch * score + offset
        total += math.log(math.erfc(-skewness * z / math.sqrt(2))) - 0.5 * z**2
    return total


@kernel
def update_skewness(rngs, spread, scores, skewness):
    for h in range(len(skewness)):
        given = (spread, scores[:, h])
        skewness[h] = slice_draw(rngs[0], log_posterior, skewness[h], spread, given)


def turn_factors(rngs, spread, labels, live, n_factors, skewness, scores, loadings):
    """Draw each factor's sign, cluster by cluster, or their tails could stay opposed."""
    for m in range(live[1]):
        rows = labels % live[1] == m
        for h in range(n_factors[m]):
            own = scores[rows, h]
            turned, kept = (log_posterior(skewness[h], (spread, side)) for side in (-own, own))
            if bernoulli(rngs[0], turned - kept):
                scores[rows, h] *= -1
                loadings[m, h] *= -1


@kernel
def normal_above(rng, low):
    """A standard normal above ``low``; far out, by Robert's (1995) exponential proposals."""
    while True:
        if low < 0.5:
            z = rng.standard_normal()
            if z > low:
                return z
        else:
            z = low + rng.standard_exponential() / low
            if rng.standard_exponential() > 0.5 * (z - low) ** 2:
                return z


@kernel
def update_tilts(rngs, scores, skewness, tilts):
    for h, slope in enumerate(skewness):
        inverse_scale = math.sqrt(1 + HALF_VARIANCE * slope**2)
        deviation = 1 / math.sqrt(1 + slope**2)
        for i in range(len(scores)):
            mean = slope * (scores[i, h] * inverse_scale + slope * HALF_MEAN) * deviation**2
            size = mean + deviation * normal_above(rngs[0], -mean / deviation)
            tilts[i, h] = size if rngs[0].random() < 0.5 else -size


def set_moments(skewness, tilts, score_centres, score_scales):
    score_scales[:] = (1 + HALF_VARIANCE * skewness**2) ** -0.5
    score_centres[:] = skewness * (np.abs(tilts) - HALF_MEAN) * score_scales


@attrs.frozen
class Skewed(Scores):
    """Each factor may have a long tail on one side."""

    name = "skewed"

    spread: float = option(3.0, "The prior's standard deviation of a factor's skewness", above=0)

    def variables(self):
        return [
            Variable("skewness", ("factors",), keep=True, signed=True),
            Variable("tilts", ("rows", "factors")),
        ]

    def prior_steps(self):
        return [Step(draw_skewness, "skewness")]

    def row_steps(self):
        return [Step(draw_tilts, "tilts")]

    def steps(self):
        turned = ("scores", "loadings")
        return [
            Step(turn_factors, turned, reads=turned, integrates_out="tilts"),
            Step(update_skewness, "skewness", reads="skewness", integrates_out="tilts"),
            Step(update_tilts, "tilts"),
        ]

    def moments_step(self):
        return Step(set_moments, ("score_centres", "score_scales"))

    def log_prior(self, state):
        return -0.5 * (np.sum(state.tilts**2) + np.sum(state.skewness**2) / self.spread**2)


@hookimpl
def factormix_scores():
    return [Skewed]
