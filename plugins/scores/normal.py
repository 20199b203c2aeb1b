"""The scores that a placement has unless the spec names others."""

import attrs

from factormix.core import Array, Scores, State, Step


def set_moments(score_centres: Array, score_scales: Array) -> None:
    score_centres[:] = 0
    score_scales[:] = 1


@attrs.frozen
class Normal(Scores):
    """Standard normal scores, as in ordinary factor analysis."""

    name = "normal"
    usual = True
    is_standard = True

    def moments_step(self) -> Step:
        return Step(set_moments, ("score_centres", "score_scales"))

    def log_prior(self, state: State) -> float:
        return 0.0
