"""The kinds of part in a sweep. A part is a frozen attrs class whose fields are its options."""

import abc
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, ClassVar, Self

import attrs
import numpy as np

from ._draws import Draws, Snapshot
from ._kernel import Array
from ._problem import Context, Problem
from ._state import State, Variable
from ._steps import Step


def option(
    default: Any,
    doc: str,
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
) -> Any:
    """A part's option, with the line that ``factormix parts`` shows and its bounds."""
    checks = attrs.validators
    bounds = ((checks.gt, above), (checks.ge, at_least), (checks.lt, below), (checks.le, at_most))
    validators: Any = [check(bound) for check, bound in bounds if bound is not None]
    return attrs.field(
        default=default, validator=checks.optional(validators), metadata={"doc": doc}
    )


def options_of(part: Any) -> dict[str, Any]:
    return attrs.asdict(part, recurse=False) if attrs.has(type(part)) else {}


class BasePart(abc.ABC):
    """What all kinds share. The first line of a part's docstring describes it to users."""

    __slots__ = ()
    kind: ClassVar[str]
    name: ClassVar[str]
    test_options: ClassVar[Mapping[str, Any]] = {}
    """Options for the testing kit's tiny problems, where the defaults would hide an error."""

    def resolve(self, context: Context) -> Self:
        """This part with the defaults that depend on the data filled in."""
        return self

    def variables(self) -> Sequence[Variable]:
        """The part's own arrays."""
        return ()


def owned(part: BasePart, steps: Iterable[Step], **bind: Any) -> list[Step]:
    """The steps, able to reach their part's options. Steps that have an owner keep it."""
    reach = {**options_of(part), **bind}
    return [
        step if step.owner else attrs.evolve(step, owner=part.name, bind={**reach, **step.bind})
        for step in steps
    ]


class Shrinkage(BasePart):
    """A Gaussian scale-mixture prior on loadings matrices.

    Its steps loop over the matrices ``m`` in ``range(span[0], span[1])`` and may read
    ``loadings[m, h, j]`` for ``h < n_factors[m]``.
    """

    __slots__ = ()
    kind = "shrinkage"

    @abc.abstractmethod
    def columns(self) -> tuple[int, int]:
        """The number of factors that a matrix starts with, and the most that it may have."""

    def most_active(self) -> int:
        """The most factors that can be active, so that a fit can warn on reaching that."""
        return self.columns()[1]

    def shared_prior_steps(self) -> Sequence[Step]:
        """Draw from the prior the variables that all matrices share."""
        return ()

    @abc.abstractmethod
    def prior_steps(self) -> Sequence[Step]:
        """Draw from the prior the variables of the matrices in ``span``."""

    @abc.abstractmethod
    def steps(self) -> Sequence[Step]:
        """Update the variables given the loadings."""

    @abc.abstractmethod
    def precision_step(self) -> Step:
        """Write ``precision[m, h, j]`` from the variables. Infinity pins a loading at zero."""

    @abc.abstractmethod
    def log_prior(self, state: State) -> float:
        """The log density of the variables, for the ``state.live[1]`` matrices in use."""


class Mixing(BasePart):
    """An exchangeable prior on partitions. It keeps no state for single clusters."""

    __slots__ = ()
    kind = "mixing"

    def most_clusters(self) -> int | None:
        """The bound on the number of clusters, if there is one."""
        return None

    def start_clusters(self, n_rows: int) -> int:
        """How many clusters a chain starts from."""
        generous = min(n_rows - 1, max(25, math.ceil(3 * math.log(n_rows))))
        return max(1, min(self.most_clusters() or generous, n_rows))

    def most_fresh(self) -> int:
        """The most empty components that `weights_step` offers at once."""
        return self.most_clusters() or 0

    def learns_count(self) -> bool:
        """False if the user chose the number of clusters, so that reaching it is no news."""
        return True

    def ladder(self) -> Sequence[Self]:
        """Hotter copies of this prior, coolest first, to opt into parallel tempering."""
        return ()

    @abc.abstractmethod
    def prior_steps(self) -> Sequence[Step]:
        """Draw the variables, then ``labels`` (numbered from 0 with no gaps), from the prior."""

    def steps(self) -> Sequence[Step]:
        """Update the variables given ``sizes[:n_clusters[0]]``, the weights integrated out."""
        return ()

    @abc.abstractmethod
    def weights_step(self) -> Step:
        """Write ``n_offered`` and ``log_weights``: the clusters first, then empty components.

        It may also write slice ``levels``, which must not depend on the labels given the weights.
        A row then weighs only the components whose level is above a uniform draw below its own
        cluster's. Level 0 closes a cluster for this sweep.
        """

    @abc.abstractmethod
    def log_partition(self, state: State, sizes: Array) -> float:
        """The log probability, given the variables, of one partition with these sizes."""

    def log_prior(self, state: State) -> float:
        """The log density of the variables."""
        return 0.0

    def urn(self, state: State, most: int) -> tuple[float, Array]:
        """The prior as a seating rule, for collapsed moves: ``discount`` and ``log_open``.

        Beside k other clusters (k < most), a row joins one of size m with weight m - discount
        and opens its own with weight exp(log_open[k]). This default works both out from
        `log_partition`, which must be of Gibbs type; override it for speed.
        """
        n = len(state.labels)

        def log_probability(*small: int) -> float:
            return self.log_partition(state, np.array([n - sum(small), *small]))

        discount = 0.0
        if n >= 4 and math.isfinite(log_probability(1)):
            ratio = math.exp(log_probability(2) - log_probability(1))  # (1 - d) / (n - 2 - d)
            discount = (1 - ratio * (n - 2)) / (1 - ratio)
        log_open = np.full(most, -np.inf)
        log_open[0] = 0.0
        before = log_probability()
        for k in range(1, min(most, n)):
            after = log_probability(*[1] * k)
            if after == -math.inf:
                break
            log_open[k] = after - before + math.log(n - k - discount)
            before = after
        return discount, log_open


class Constraint(BasePart):
    """Which parameters are tied. Tied parameters pool their sufficient statistics."""

    __slots__ = ()
    kind = "constraint"
    shared_loadings: ClassVar[bool]
    shared_noise: ClassVar[bool]

    def noise_groups(self, n_columns: int) -> Array:
        """For each column a group, 0 to G-1; the columns of a group have one noise variance."""
        return np.arange(n_columns)


class Means(BasePart):
    """A normal prior on the clusters' means, with a centre and a precision for each column.

    Its steps may read ``means[k, j]`` for ``k < n_clusters[0]``. A chain starts with each of its
    variables at its ``fill``. A kept variable named ``relevance`` (columns,), which is 1 where a
    column separates the clusters and else 0, gives a fit's ``relevance``.
    """

    __slots__ = ()
    kind = "means"

    @abc.abstractmethod
    def prior_steps(self) -> Sequence[Step]:
        """Draw the variables from the prior."""

    @abc.abstractmethod
    def steps(self) -> Sequence[Step]:
        """Update the variables given the means."""

    @abc.abstractmethod
    def moments_step(self) -> Step:
        """Write ``mean_centres[j]`` and ``mean_precisions[j]`` from the variables."""

    @abc.abstractmethod
    def log_prior(self, state: State) -> float:
        """The log density of the variables."""


@attrs.frozen
class Partners:
    """The other parts' contributions, which a placement puts in order with its own.

    Attributes
    ----------
    fresh_matrices
        Draw the shrinkage variables and precisions of the matrices in ``fresh`` from the prior.
    shrinkage
        Update those of the matrices in ``live``. If one of these steps writes ``reshaped``,
        the placement must then rearrange its own columns by ``column_source``.
    cells
        The placement's `Placement.cell_step`, then the covariates' effects and fresh working cells.
        If the placement leaves these out of its sweep, they come first in it.
    data_changes
        Whether any step but the placement's own writes ``data``.
    seating
        If there is a membership part, the steps that draw the labels. They take the place of the
        placement's own, after its `Placement.fits_step`.
    means
        If there is a prior on the means, its steps. They belong where only the occupied clusters
        have means.
    noise
        If there is a noise part, its steps. They belong where only the occupied clusters have
        ``noise_precision``.
    scores
        If there is a scores part that is not standard, its steps, which read ``scores``.
    """

    context: Context
    constraint: Constraint
    mixing: Mixing
    fresh_matrices: Sequence[Step]
    shrinkage: Sequence[Step]
    mixing_updates: Sequence[Step]
    weights: Step
    cells: Sequence[Step] = ()
    data_changes: bool = False
    seating: Sequence[Step] = ()
    means: Sequence[Step] = ()
    noise: Sequence[Step] = ()
    scores: Sequence[Step] = ()


class Placement(BasePart):
    """Where the mixture lives. It gives the working cells' likelihood and the order of the sweep.

    `factormix.core.labels` has the steps that move labels, and a base class that needs no more
    than one cluster's prior and likelihood.
    """

    __slots__ = ()
    kind = "placement"
    default_constraint: ClassVar[str] = ""
    """For a spec that names none; if empty, the one that ties nothing."""
    for_pattern: ClassVar[str] = ""
    """The placement that takes its options and follows ``context.pattern``; if empty, none does."""
    fixes_factors: ClassVar[bool] = False
    """True if it takes no shrinkage prior that adds and drops factors."""
    needs_urn: ClassVar[bool] = False
    """True if it seats rows by `Mixing.urn`, so that the prior must be of Gibbs type."""
    marginal_over: ClassVar[frozenset[str]] = frozenset()
    """The variables that `log_density` can integrate out."""
    takes_means: ClassVar[bool] = False
    """True if its sweep runs ``partners.means``, and its ``means`` then have that prior."""
    takes_cluster_effects: ClassVar[bool] = False
    """True if its sweep heeds ``context.effects_by_cluster``."""
    takes_visits: ClassVar[bool] = False
    """True if it models ``problem.visits``. It then draws the covariates' effects itself."""

    def dimensions(self, problem: Problem) -> Mapping[str, int]:
        """The lengths of any dimensions of its own that its variables name."""
        return {}

    def refusal(self, constraint: Constraint) -> str | None:
        """Why this constraint makes no sense here, if it does not."""
        return None

    def usual_noise(self) -> tuple[float, float | None] | None:
        """The gamma shape and rate of a noise precision; a rate of None comes from the data.

        With these a placement takes noise parts. It must run ``partners.noise``, and draw
        ``noise_precision`` (noises, columns) from ``noise_group_shapes`` and ``noise_group_rates``,
        which have an entry for each of the constraint's groups.
        """
        return None

    def scores_refusal(self) -> str | None:
        """Why it takes no scores part.

        One that does runs ``partners.scores``, and draws ``scores`` (rows, factors) from
        ``score_centres`` and ``score_scales``. Its snapshots are as if the scores were standard.
        """
        return "its clusters are not factor analysers with standard normal scores"

    def score_variance(self) -> float | None:
        """See `Context`."""
        return None

    def cell_step(self) -> Step | None:
        """Write ``cell_means`` and ``cell_precisions``, given all else, for ``cell_places``.

        Those are flat indices of ``data``. With this step a placement takes missing cells, every
        observation part and covariates. Without it, it must draw the ``missing`` cells itself.
        """
        return None

    def fits_step(self) -> Step | None:
        """Write ``fits[i, k]``, the log density of row i under each offered component k.

        With this step, followed by ``partners.seating``, a placement takes membership parts.
        """
        return None

    @abc.abstractmethod
    def sweep(self, partners: Partners) -> Sequence[Step]:
        """The whole sweep. While ``recording``, it must leave ``log_likelihood`` up to date."""

    @abc.abstractmethod
    def start(self, state: State, partners: Partners) -> None:
        """Set the parameters to a fair guess, given the data and the labels."""

    @abc.abstractmethod
    def draw_prior(self, state: State, partners: Partners) -> None:
        """Draw the parameters given the labels and the loadings' precisions."""

    @abc.abstractmethod
    def draw_data(self, state: State) -> None:
        """Draw ``data`` given the parameters."""

    @abc.abstractmethod
    def log_density(self, state: State, partners: Partners, without: Collection[str]) -> float:
        """The log density of data and parameters given labels and precisions, up to a constant.

        The variables in ``without`` are integrated out.
        """

    @abc.abstractmethod
    def snapshot(self, state: State) -> Snapshot:
        """A copy of the clusters' parameters."""

    @abc.abstractmethod
    def count_parameters(self, state: State, partners: Partners) -> float:
        """The number of free parameters at this state, for information criteria."""

    def count_surplus(self, state: State, partners: Partners) -> float:
        """How many of those no data could tell, since the covariances have fewer entries.

        Criteria leave them out. A search among pilot runs still charges for them.
        """
        return 0

    def complexity(self, state: State, partners: Partners) -> float:
        """How far the data have moved the parameters from their prior, given labels and precisions.

        That is the Kullback-Leibler divergence, in nats, as this one draw suggests it. The mean log
        likelihood less this is the log evidence. This default is BIC's, which ignores the prior.
        """
        weights = state.n_clusters[0] - 1
        price = max(math.log(len(state.labels)) - 1, 1) / 2
        return price * (self.count_parameters(state, partners) - weights)


class Move(BasePart):
    """Steps that join the sweep at a named ``point``, beside those of the other parts.

    The points are ``start`` and ``end``; ``shrinkage``, after the shrinkage prior's steps;
    ``weights``, before the weights are drawn, where clusters may be opened and closed; and
    ``labels``, after the labels are. A step may take the parameter ``model``.
    """

    __slots__ = ()
    kind = "move"
    point: ClassVar[str] = "end"

    def refusal(self, placement: Placement) -> str | None:
        """Why it cannot work with this placement, if it cannot."""
        return None

    @abc.abstractmethod
    def steps(self, partners: Partners) -> Sequence[Step]:
        """The steps, in order."""


class PostProcessor(BasePart):
    """Turns stored draws into named arrays, which are saved with the fit."""

    __slots__ = ()
    kind = "post"
    gives: ClassVar[tuple[str, ...]]
    needs: ClassVar[tuple[str, ...]] = ()
    after: ClassVar[tuple[str, ...]] = ()
    """Results that it uses if the spec has a post-processor that gives them."""
    by_draw: ClassVar[tuple[str, ...]] = ()
    """Results that hold the draws' own cluster numbers. No other may depend on those."""

    @abc.abstractmethod
    def run(
        self, draws: Draws, problem: Problem, results: Mapping[str, Array]
    ) -> Mapping[str, Any]:
        """A number or a numeric array for each name in ``gives``. It changes no argument."""
