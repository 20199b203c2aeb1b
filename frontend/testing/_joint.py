"""The joint-distribution test (Geweke 2004), and exact enumeration for mixing priors.

Many short chains each start from an exact draw of the prior. If the sweep is right, every state
of every chain follows the prior however slowly it mixes, and the chains' averages are independent,
so the standard errors need no estimate of autocorrelation.
"""

import math

import attrs
import numpy as np
from scipy import stats

from factormix.core import Array, Model, State, Step, Sweep
from factormix.core.engine import swap_rungs, track_stale
from factormix.registry import Part
from factormix.registry.engine import count_ways, is_gibbs_type, partition_shapes, urn_agrees

from ._cases import Case, exact_steps

FALSE_ALARM = 1e-4
_LOOKS, _BETWEEN_LOOKS = 8, 5


@attrs.frozen
class Comparison:
    """A z score for each statistic, and the Bonferroni p-value of the largest."""

    z_scores: dict[str, float]
    chains: int

    @property
    def worst(self) -> str:
        return max(self.z_scores, key=lambda name: abs(self.z_scores[name]))

    @property
    def p_value(self) -> float:
        tail = 2 * stats.t.sf(abs(self.z_scores[self.worst]), self.chains - 1)
        return min(1.0, float(tail) * len(self.z_scores))


def _of_first_row(state: State, name: str) -> Array:
    """The part of a variable that bears on row 0, which no relabelling changes."""
    k = state.labels[0]
    q = state.n_factors[k % len(state.n_factors)]
    index = [
        k % length if dim in ("components", "matrices", "noises")
        else state.classes[0] if dim == "classes"
        else slice(q) if dim == "factors"
        else slice(None)
        for dim, length in zip(state.variables[name].dims, state[name].shape, strict=True)
    ]  # fmt: skip
    return np.ravel(state[name][tuple(index)])


def _measure(model: Model, state: State, stale: set[str]) -> dict[str, float]:
    labels, sizes = state.labels, state.sizes[: state.n_clusters[0]]
    measures = {
        "labels: number of clusters": state.n_clusters[0],
        "labels: size of the first row's cluster": state.sizes[labels[0]],
        "labels: size of the last row's cluster": state.sizes[labels[-1]],
        "labels: whether two rows share a cluster": labels[0] == labels[-1],
        "labels: log probability": model.mixing.log_partition(state, sizes),
        "data: log density": model.placement.log_density(state, model.partners, stale),
    }
    if model.membership:
        measures["classes: log probability"] = model.log_mixing(state)
    for name, variable in state.variables.items():
        if name == "data" or (variable.role == "parameter" and name not in {"labels", *stale}):
            values = _of_first_row(state, name)
            if values.size:
                measures[f"{name}: first entry"] = values[0]
            if values.size > 1:
                measures[f"{name}: last entry"] = values[-1]
                measures[f"{name}: sum of squares"] = values @ values
    loadings = _of_first_row(state, "loadings")
    precision = _of_first_row(state, "precision")
    free = np.isfinite(precision)
    measures["loadings: size against their prior"] = loadings[free] ** 2 @ precision[free]
    return measures


def compare_joint(case: Case, *, chains: int = 200) -> Comparison:
    """Compare draws from the prior with chains that alternate the sweep and fresh data."""
    model = case.model()
    state = case.state(model)
    sweep = Sweep(exact_steps(model))
    integrated: dict[str, Step] = {}
    for step in sweep.steps:
        track_stale(integrated, step, model.variables)
    direct = []
    chained = []
    stale = set(integrated)
    for _ in range(chains):
        for _ in range(_LOOKS):
            case.redraw(model, state)
            direct.append(_measure(model, state, stale))
        case.redraw(model, state)
        for count in range(1, _LOOKS * _BETWEEN_LOOKS + 1):
            sweep(state)
            if count % _BETWEEN_LOOKS == 0:
                chained.append(_measure(model, state, stale))
            case.redraw_data(model, state)
    return Comparison(_z_scores(direct, chained, chains), chains)


def _z_scores(
    direct: list[dict[str, float]], chained: list[dict[str, float]], chains: int
) -> dict[str, float]:
    def ranked(name: str) -> Array:
        """Ranks make every statistic bounded, whatever the prior's tails."""
        values = np.array([row[name] for row in (*direct, *chained)], float)
        return stats.rankdata(values) / len(values) - 0.5

    z_scores = {}
    counts = ranked("labels: number of clusters")
    for name in direct[0]:
        ranks = ranked(name)
        if np.isnan(ranks).any():
            z_scores[name] = math.inf
            continue
        moments = {"": ranks, ", its spread": ranks**2, ", with the clusters": ranks * counts}
        for moment, values in moments.items():
            first, second = values.reshape(2, chains, _LOOKS).mean(axis=2)
            # The floor is the variance of independent looks; it guards statistics of rare events.
            floor = values.var() / _LOOKS
            variance = (max(second.var(ddof=1), floor) + floor) / chains
            if variance > 1e-20:
                z_scores[name + moment] = (second.mean() - first.mean()) / variance**0.5
    return z_scores


def check_joint(case: Case, *, chains: int = 200) -> Comparison:
    """Raise `CheckError` unless the sweep leaves the joint distribution invariant."""
    result = compare_joint(case, chains=chains)
    if result.p_value < FALSE_ALARM:
        variable = result.worst.partition(":")[0]
        writers = [s.name for s in exact_steps(case.model()) if variable in s.writes]
        raise case.failure(
            "check_joint",
            f"The sweep does not sample the joint distribution. '{result.worst}' is "
            f"{result.z_scores[result.worst]:+.1f} standard errors from its prior. Look first at "
            f"the steps that write {variable!r} ({', '.join(dict.fromkeys(writers)) or 'none'}), "
            "then at what they read and at the prior's own draws.",
            chains=chains,
        )
    return result


def check_partitions(case: Case, *, chains: int = 300) -> Comparison:
    """Check a mixing prior against the exact probabilities of all partitions of the rows.

    They must sum to 1, and a sampler whose data say nothing must visit them that often,
    tempering included.
    """
    flat = case.spec.set(
        {
            "placement": Part("mfa", mean_precision=1e20, noise_rate=1.0),
            "shrinkage": Part("gaussian", factors=0),
            "constraint": "CCC",
            "moves": [],
        }
    )
    model = attrs.evolve(case, spec=flat).model()
    rng = np.random.default_rng(case.seed)
    seats = is_gibbs_type(model.mixing)
    states = [rung.new_state(rng, own_data=True) for rung in model.ladder]
    sweeps = [Sweep(exact_steps(rung)) for rung in model.ladder]
    shapes = list(partition_shapes(case.rows))
    arrays = [np.array(shape) for shape in shapes]
    ways = np.array(list(map(count_ways, shapes)))
    gaps = np.zeros((chains, len(shapes)))
    floors = np.zeros(len(shapes))
    for chain in range(chains):
        for rung, state in zip(model.ladder, states, strict=True):
            rung.draw_prior(state)
        for look in range(_LOOKS):
            for _ in range(2 * _BETWEEN_LOOKS):
                if len(states) > 1:
                    swap_rungs(model, states, np.zeros(2, np.int64))
                for sweep, state in zip(sweeps, states, strict=True):
                    sweep(state)
            state = states[0]
            exact = ways * np.exp([model.mixing.log_partition(state, sizes) for sizes in arrays])
            if not abs(exact.sum() - 1) < 1e-6:
                reason = (
                    f"{model.mixing.name}.log_partition sums to {exact.sum():.6g} over 'labels'."
                )
                raise case.failure("check_partitions", reason)
            if look == 0 and chain < 10 and seats and not urn_agrees(model.mixing, state):
                reason = f"{model.mixing.name}.urn and log_partition give 'labels' different laws."
                raise case.failure("check_partitions", reason)
            gaps[chain] -= exact
            gaps[chain, shapes.index(tuple(sorted(np.bincount(state.labels))[::-1]))] += 1
            floors += exact * (1 - exact) / chains
    errors = np.sqrt((np.maximum(gaps.var(axis=0, ddof=1), floors) + 4 / chains) / chains)
    z_scores = dict(zip(map(str, shapes), gaps.mean(axis=0) / errors, strict=True))
    result = Comparison(z_scores, chains)
    if result.p_value < FALSE_ALARM:
        raise case.failure(
            "check_partitions",
            f"With no data, 'labels' with sizes {result.worst} come up "
            f"{z_scores[result.worst]:+.1f} standard errors from their exact probability. "
            f"Look at {model.partners.weights.name} and the steps before it.",
            chains=chains,
        )
    return result
