"""What the built-in placements share: a linear factor model with diagonal noise."""

import functools
import math
from collections.abc import Mapping
from typing import Any, Literal

import attrs
import numpy as np

from factormix.core import (
    Array,
    Constraint,
    Partners,
    Placement,
    State,
    Step,
    Variable,
    count_active,
    option,
    tally,
)
from factormix.core.densities import log_gamma_density

from ._complexity import of_noise
from ._regression import follow_columns, update_loadings, update_noise
from ._rows import (
    DEGREES_RATE,
    DEGREES_SHAPE,
    FEWEST_DEGREES,
    expect_cells,
    rescale_rows,
    update_degrees,
)


@functools.lru_cache(16)
def _count_groups(constraint: Constraint, n_columns: int) -> int:
    return int(constraint.noise_groups(n_columns).max()) + 1


@attrs.frozen
class FactorPlacement(Placement):
    """Subclasses supply the clusters' own parameters and the order of the sweep."""

    noise_shape: float = option(2.5, "Gamma shape of a noise precision", above=0)
    noise_rate: float | None = option(None, "Its rate; by default from the data", above=0)
    tails: Literal["gaussian", "student"] = option("gaussian", "The clusters' tails")
    degrees: float | None = option(None, "Fixed degrees of freedom; learned by default", above=2)

    def __attrs_post_init__(self) -> None:
        if self.noise_rate is None and self.noise_shape <= 1:
            raise ValueError("give 'noise_rate' too when 'noise_shape' is 1 or less")
        if self.degrees and not self._student:
            raise ValueError("'degrees' needs tails = 'student'")

    @property
    def _student(self) -> bool:
        return self.tails == "student"

    @property
    def _learns_degrees(self) -> bool:
        return self._student and not self.degrees

    def variables(self) -> list[Variable]:
        fixed = Variable("tail_degrees", role="derived", fill=self.degrees or math.inf)
        return [
            Variable("scores", ("rows", "factors")),
            Variable("noise_precision", ("noises", "columns")),
            Variable(
                "row_weights", ("rows",), role="parameter" if self._student else "derived", fill=1
            ),
            Variable("tail_degrees") if self._learns_degrees else fixed,
            Variable("order", ("rows",), int, "scratch"),
            tally("degree_moves"),
        ]

    def usual_noise(self) -> tuple[float, float | None]:
        return self.noise_shape, self.noise_rate

    @staticmethod
    def _noise_prior(partners: Partners, state: State | None = None) -> dict[str, Any]:
        """The groups of columns, and each one's gamma shape and rate: for a step, or at a state."""
        groups = partners.constraint.noise_groups(partners.context.n_columns)
        find = Variable if state is None else state.arrays.get
        return {
            "noise_groups": np.asarray(groups, np.int64),
            "noise_shapes": find("noise_group_shapes"),
            "noise_rates": find("noise_group_rates"),
        }

    def _cell_step(self, offsets: Any) -> Step:
        return Step(expect_cells, ("cell_means", "cell_precisions"), bind={"offsets": offsets})

    def _regression_steps(
        self, partners: Partners, bind: Mapping[str, Any], *latent: str
    ) -> list[Step]:
        """Loadings, noise, working cells and shrinkage: all that needs the current scores.

        ``latent`` names the placement's variables that are on the scale of the scores.
        """
        bind = {
            **bind,
            **self._noise_prior(partners),
            "shared_noise": partners.constraint.shared_noise,
        }
        steps = [
            Step(update_loadings, "loadings", bind=bind),
            Step(update_noise, "noise_precision", bind=bind),
            *partners.noise,
            *partners.cells,
        ]
        if self._student:
            scaled = ("row_weights", "noise_precision", "loadings", "scores", *latent)
            steps.append(Step(rescale_rows, scaled, reads=scaled, bind=bind, conditional=False))
        if self._learns_degrees:
            steps.append(
                Step(update_degrees, ("tail_degrees", "degree_moves"), reads="tail_degrees")
            )
        return [*steps, *partners.shrinkage]

    @staticmethod
    def _adapting(partners: Partners) -> list[Step]:
        return [step for step in partners.shrinkage if "reshaped" in step.writes]

    def _adaptation_steps(self, partners: Partners, *own: Step) -> list[Step]:
        """If the shrinkage prior adapts: these steps, then the one that moves the loadings."""
        adapting = self._adapting(partners)
        follow = Step(follow_columns, ("loadings", "reshaped"), reads=("loadings", "reshaped"))
        early = all(step.warm_up_only for step in adapting)
        steps = [*own, follow] if adapting else []
        return [attrs.evolve(step, exact=False, warm_up_only=early) for step in steps]

    def _start_noise(self, state: State, partners: Partners, variances: Array) -> None:
        """The posterior mean precision, had the rows these (noises, columns) residual variances."""
        prior = self._noise_prior(partners, state)
        groups = prior["noise_groups"]
        count = len(variances)
        sizes = state.sizes[:count] if count > 1 else [len(state.labels)]
        for s, size in enumerate(sizes):
            shape = prior["noise_shapes"] + 0.5 * size * np.bincount(groups)
            rate = prior["noise_rates"] + 0.5 * size * np.bincount(groups, variances[s])
            state.noise_precision[s] = (shape / rate)[groups]
        state.row_weights[:] = 1
        if self._learns_degrees:
            state.tail_degrees[0] = 8.0

    def _draw_shared_prior(self, state: State, partners: Partners) -> None:
        rng = state.rng
        prior = self._noise_prior(partners, state)
        used = state.live[1]
        precision, noise = state.precision[:used], state.noise_precision[: state.n_clusters[0]]
        state.loadings[:used] = rng.standard_normal(precision.shape) / np.sqrt(precision)
        drawn = rng.standard_gamma(prior["noise_shapes"], (len(noise), len(prior["noise_rates"])))
        noise[:] = (np.maximum(drawn, 1e-100) / prior["noise_rates"])[:, prior["noise_groups"]]
        if self._learns_degrees:
            state.tail_degrees[0] = FEWEST_DEGREES + rng.gamma(DEGREES_SHAPE, 1 / DEGREES_RATE)
        if self._student:
            half = state.tail_degrees[0] / 2
            state.row_weights[:] = rng.gamma(half, 1 / half, len(state.labels))

    def _log_shared_prior(self, state: State, partners: Partners) -> float:
        prior = self._noise_prior(partners, state)
        total = 0.0
        for m, q in enumerate(state.n_factors[: state.live[1]]):
            free = np.isfinite(state.precision[m, :q])
            precision, loadings = state.precision[m, :q][free], state.loadings[m, :q][free]
            total += 0.5 * np.sum(np.log(precision) - precision * loadings**2)
        firsts = np.unique(prior["noise_groups"], return_index=True)[1]
        noise = state.noise_precision[: state.n_clusters[0], firsts]
        total += log_gamma_density(noise, prior["noise_shapes"], prior["noise_rates"])
        degrees = state.tail_degrees[0]
        if self._student:
            total += log_gamma_density(state.row_weights, degrees / 2, degrees / 2)
        if self._learns_degrees:
            total += log_gamma_density(degrees - FEWEST_DEGREES, DEGREES_SHAPE, DEGREES_RATE)
        return total

    def _noise_complexity(self, state: State, partners: Partners, freedoms: Array) -> float:
        """Given the (noises, columns) degrees of freedom that speak of each variance."""
        prior = self._noise_prior(partners, state)
        groups = prior["noise_groups"]
        firsts = np.unique(groups, return_index=True)[1]
        precisions = state.noise_precision[: len(freedoms), firsts]
        pooled = np.array([np.bincount(groups, line) for line in freedoms])
        return of_noise(precisions, pooled, prior["noise_shapes"], prior["noise_rates"])

    @staticmethod
    def _active(state: State) -> Array:
        return state.bound(count_active)()

    def _count_shared(self, state: State, partners: Partners) -> float:
        """Weights, noise and tails."""
        count = int(state.arrays["n_clusters"][0])
        constraint = partners.constraint
        variances = _count_groups(constraint, partners.context.n_columns)
        return (
            count - 1 + variances * (1 if constraint.shared_noise else count) + self._learns_degrees
        )
