"""Priors on the labels that differ from row to row, and the steps that the engine adds for them.

Such a prior speaks of a fixed set of *classes*, which keep their numbers even while they are empty.
The clusters are the occupied ones, and ``class_of`` says which class each cluster is.
"""

import abc
import math
from collections.abc import Sequence

import numpy as np

from ._draws import Snapshot
from ._kernel import Array, Rngs, kernel
from ._parts import BasePart, owned
from ._problem import Problem
from ._state import State, Variable
from ._steps import Step
from .random import categorical, dirichlet_weights

COEFFICIENTS = "class_coefficients"
VARIABLES = (
    Variable("classes", ("rows",), int),
    Variable("class_of", ("offers",), int, "derived"),
    Variable("class_odds", ("rows", "classes"), role="scratch"),
    Variable("fits", ("rows", "classes"), role="scratch"),
)


class Membership(BasePart):
    """A prior on the rows' ``classes`` that may use ``problem.predictors``.

    It takes the place of the mixing prior's weights, and keeps that prior's fixed number of
    components. It must treat all classes alike. Its variables may have the dimensions ``classes``
    and ``terms``, which is one more than the predictors, and a chain starts with each at its
    ``fill``. A kept variable named ``class_coefficients`` (classes, terms) is taken for the
    intercepts and slopes of a multinomial logit: it gives a fit's ``log_odds``, and the prior of
    new rows. Any other part gives that by `new_odds`.
    """

    __slots__ = ()
    kind = "membership"

    def colours(self, problem: Problem) -> Array:
        """(rows,) numbers. Rows of one colour are independent given all others' classes."""
        return np.zeros(problem.n_rows, int)

    @abc.abstractmethod
    def prior_steps(self, problem: Problem) -> Sequence[Step]:
        """Draw the variables, and then ``classes``, from the prior."""

    def steps(self, problem: Problem) -> Sequence[Step]:
        """Update the variables given ``classes``."""
        return ()

    @abc.abstractmethod
    def odds_step(self, problem: Problem) -> Step:
        """Write ``class_odds[i]`` for each row i in ``turn``, the rows of one colour.

        Those are the logs of its prior weights, given the other rows' classes, up to a constant.
        """

    @abc.abstractmethod
    def log_prior(self, state: State, problem: Problem) -> float:
        """The log density of the variables and ``classes`` together, up to a constant."""

    def new_odds(
        self, predictors: Array, snapshot: Snapshot, labels: Array, problem: Problem
    ) -> Array:
        """(new rows, K): log prior weights of one draw's clusters, up to a constant for each row.

        ``predictors`` are the new rows', centred as the ``problem``'s are. ``labels`` are the
        fitted rows' clusters in that draw. The ``snapshot`` has its kept variables: in
        ``cluster_kept``, with a line for each cluster, if their first dimension is ``classes``, and
        else in ``kept``. Without this method, new rows get the overall weights, and a warning.
        """
        return np.tile(np.log(snapshot.weights), (len(predictors), 1))

    def count_parameters(self, state: State) -> float:
        """Free parameters beyond a weight for each cluster, for information criteria."""
        return 0.0


@kernel
def offer_classes(
    rngs: Rngs,
    count: int,
    sizes: Array,
    n_clusters: Array,
    class_of: Array,
    log_weights: Array,
    n_offered: Array,
) -> None:
    """Offer every empty class. The weights are only reported, as shares of the population."""
    occupied = np.zeros(count, np.bool_)
    for k in range(n_clusters[0]):
        occupied[class_of[k]] = True
    place = n_clusters[0]
    for number in range(count):
        if not occupied[number]:
            class_of[place] = number
            place += 1
    n_offered[0] = count
    dirichlet_weights(rngs[0], sizes, n_clusters[0], count, 1.0, log_weights)


@kernel
def _log_total(logs: Array) -> float:
    top = logs.max()
    total = 0.0
    for value in logs:
        total += math.exp(value - top)
    return top + math.log(total)


@kernel
def draw_classes(
    rngs: Rngs,
    turn: Array,
    first_turn: bool,
    recording: Array,
    known: Array,
    fits: Array,
    class_odds: Array,
    class_of: Array,
    labels: Array,
    classes: Array,
    log_likelihood: Array,
) -> None:
    """Where rows are coupled, the log likelihood is a pseudo-likelihood (Besag 1975)."""
    odds = np.empty(fits.shape[1])
    total = 0.0 if first_turn else log_likelihood[0]
    for i in turn:
        for k in range(len(odds)):
            odds[k] = fits[i, k] + class_odds[i, class_of[k]]
        if recording[0]:
            total += _log_total(odds) - _log_total(class_odds[i])
        if known[i] < 0:
            labels[i] = categorical(rngs[0], odds)
            classes[i] = class_of[labels[i]]
    log_likelihood[0] = total


def label_classes(classes: Array, class_of: Array, labels: Array) -> None:
    occupied, labels[:] = np.unique(classes, return_inverse=True)
    class_of[: len(occupied)] = occupied


def start(state: State) -> None:
    """Each cluster is the class of its own number."""
    state.classes[:] = state.labels
    label_classes(state.classes, state.class_of, state.labels)


def turns(part: Membership, problem: Problem) -> list[Array]:
    """The rows of each colour."""
    colours = np.asarray(part.colours(problem))
    return [np.flatnonzero(colours == colour) for colour in np.unique(colours)]


def prior_steps(part: Membership, problem: Problem) -> list[Step]:
    return owned(part, [*part.prior_steps(problem), Step(label_classes, ("class_of", "labels"))])


def offer_step(part: Membership, count: int) -> Step:
    writes = ("class_of", "log_weights", "n_offered")
    return Step(offer_classes, writes, reads="class_of", bind={"count": count}, owner=part.name)


def seating_steps(part: Membership, problem: Problem) -> list[Step]:
    """Colour by colour: the rows' prior odds, and then their classes."""
    steps = []
    odds = part.odds_step(problem)
    draw = Step(draw_classes, ("labels", "classes", "log_likelihood"))
    for number, turn in enumerate(turns(part, problem)):
        steps += owned(part, [odds, draw], turn=turn, first_turn=number == 0)
    return steps
