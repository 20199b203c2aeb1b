"""Priors on the factors' scores that differ from row to row, and what a snapshot keeps of them.

    scores[i, h]  ~  N(score_centres[i, h], score_scales[i, h]^2)

A cluster is then a mixture of Gaussians, one for each centre and scale that a row could have. A
snapshot has that mixture's mean and spread as its own, and some of those *points* for its shape.
"""

import abc
from collections.abc import Iterator, Sequence
from typing import ClassVar

import attrs
import numpy as np

from ._draws import Snapshot
from ._kernel import Array
from ._parts import BasePart, owned
from ._state import State, Variable
from ._steps import Step, Sweep

POINTS = "score_points"
VARIABLES = (
    Variable("score_centres", ("rows", "factors"), role="derived"),
    Variable("score_scales", ("rows", "factors"), role="derived", fill=1),
)
_POINTS = 48
_REDRAWS = 16  # Of all rows. Their error then adds a sixteenth to the variance of a mean.


class Scores(BasePart):
    """A normal prior on the factors' scores, with a centre and a scale for each row and factor.

    Its steps may read all of ``scores[i, h]``: a factor that a row's cluster lacks is drawn from
    this prior. Its variables belong to the rows or are shared by them, never to a cluster. A chain
    starts with each at its ``fill``, and then runs `row_steps`. A step may also turn a
    factor round, in ``scores`` and ``loadings`` together.
    """

    __slots__ = ()
    kind = "scores"
    is_standard: ClassVar[bool] = False
    """True if every centre is 0 and every scale 1, so that a placement may skip the part."""

    def prior_steps(self) -> Sequence[Step]:
        """Draw from the prior the variables that all rows share."""
        return ()

    def row_steps(self) -> Sequence[Step]:
        """Draw each row's own variables from the prior, given the shared ones."""
        return ()

    def steps(self) -> Sequence[Step]:
        """Update the variables given the scores."""
        return ()

    @abc.abstractmethod
    def moments_step(self) -> Step:
        """Write ``score_centres[i, h]`` and ``score_scales[i, h]`` from the variables."""

    @abc.abstractmethod
    def log_prior(self, state: State) -> float:
        """The log density of the variables, the rows' own included."""


def hold_standard(sweep: Array, burn_in: Array, score_centres: Array, score_scales: Array) -> None:
    """Early in warm-up. A row's own prior suits its present cluster, and would keep it there."""
    if sweep[0] < burn_in[0] // 2:
        score_centres[:] = 0
        score_scales[:] = 1


def steps(part: Scores) -> list[Step]:
    hold = Step(hold_standard, ("score_centres", "score_scales"), exact=False, warm_up_only=True)
    return owned(part, [*part.steps(), part.moments_step(), hold])


def _like_new_rows(part: Scores, state: State, rng: np.random.Generator) -> Array:
    """(2, many rows, factors): centres and scales from the prior, given the shared variables."""
    redraw = Sweep(owned(part, [*part.row_steps(), part.moments_step()]))
    copies = {name: state[name].copy() for step in redraw.steps for name in step.writes}
    other = State(state.variables.values(), state.dims, rng, state.arrays | copies)
    drawn = []
    for _ in range(_REDRAWS if part.row_steps() else 1):
        redraw(other)
        drawn.append([other.score_centres.copy(), other.score_scales.copy()])
    return np.concatenate(drawn, axis=1)


def _strata(values: Array, some: Array) -> Array:
    """(points, members, factors): of equal strata, the one whose rank each of ``some`` has."""
    members = -(-len(values) // _POINTS)
    places = np.linspace(0, len(values) - 1, _POINTS * members).round().astype(int)
    strata = np.sort(values, axis=0)[places].reshape(_POINTS, members, -1)
    ranks = values[some].argsort(axis=0, kind="stable").argsort(axis=0)
    return np.take_along_axis(strata, ranks[:, None], axis=0)


def _points(centres: Array, scales: Array, rng: np.random.Generator) -> Array:
    """(2, points, factors): a Latin hypercube that keeps some random rows' ranks (Stein 1987).

    A point stands for its whole stratum, so its scale takes in the spread of the centres there.
    """
    some = rng.choice(len(centres), _POINTS)
    of_centres = _strata(centres, some)
    variances = np.mean(_strata(scales, some) ** 2, axis=1) + of_centres.var(axis=1)
    return np.array([of_centres.mean(axis=1), np.sqrt(variances)])


def described(snapshot: Snapshot, part: Scores, state: State) -> Snapshot:
    """A snapshot of standard scores, made true of the part's. The chain's generator is not used."""
    rng = np.random.default_rng(np.abs(state.scores[0]).view(np.uint64))
    centres, scales = _like_new_rows(part, state, rng)
    mean = centres.mean(axis=0)
    spread = np.sqrt(centres.var(axis=0) + np.mean(scales**2, axis=0))
    points = _points((centres - mean) / spread, scales / spread, rng)
    q = snapshot.loadings.shape[1]
    return attrs.evolve(
        snapshot,
        means=snapshot.means + mean[:q] @ snapshot.loadings,
        loadings=spread[:q, None] * snapshot.loadings,
        kept={**snapshot.kept, POINTS: points},
        is_sparse=True,  # A rotation would mix factors whose laws differ.
    )


def at_points(snapshot: Snapshot) -> Iterator[Snapshot]:
    """Snapshots of Gaussian clusters, whose even mixture is this one's."""
    q = snapshot.loadings.shape[1]
    loadings = np.array([snapshot.cluster_loadings(k) for k in range(len(snapshot.weights))])
    kept = {name: values for name, values in snapshot.kept.items() if name != POINTS}
    plain = attrs.evolve(snapshot, roots=np.empty((0, 0, 0)), kept=kept)
    for centre, scale in zip(*snapshot.kept[POINTS][..., :q], strict=True):
        means = snapshot.means + centre @ loadings
        yield attrs.evolve(plain, means=means, loadings=scale[:, None] * loadings)
