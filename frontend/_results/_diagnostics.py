"""Whether a fit can be trusted, in figures and then in plain words."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from factormix.core import Array, Draws
from factormix.core._model import Model
from factormix.plugins.post._clusters import groups_of
from factormix.plugins.post._partition import adjusted_rand, best_partition

MOST_RHAT, FEWEST_EFFECTIVE, LEAST_AGREEMENT = 1.1, 50, 0.9
_FEWEST_DRAWS = 8
_WATCHED = {"log_likelihood": "log likelihood", "n_clusters": "number of clusters"}


def _convergence(values: Array) -> tuple[float, float]:
    """Rank-normalised split R-hat and bulk ESS (Vehtari and others 2021) of (chains, draws)."""
    if values.shape[1] < _FEWEST_DRAWS:
        return math.nan, math.nan
    if np.ptp(values) == 0:
        return 1.0, float(values.size)
    from arviz_stats.base import array_stats

    halves = values if len(values) > 1 else values[:, values.size % 2 :].reshape(2, -1)
    with np.errstate(all="ignore"):
        rhat = array_stats.rhat(halves, method="z_scale")
        return min(float(rhat), 1e6), float(array_stats.ess(values, method="bulk"))


def chain_partitions(draws: Draws, results: Mapping[str, Array]) -> list[Array]:
    """Each chain's own point estimate. Components that were fused count as one cluster."""
    groups = groups_of(results)
    fused, found = groups[results["probabilities"].argmax(axis=1)], []
    for labels in draws.by_chain(draws.labels):
        own = best_partition(labels[:: 1 + len(labels) // 50], "vi", thorough=False)
        if groups.max() + 1 < len(groups):
            table = np.zeros((own.max() + 1, groups.max() + 1))
            np.add.at(table, (own, fused), 1)
            own = table.argmax(axis=1)[own]
        found.append(own)
    return found


def diagnose(draws: Draws, results: Mapping[str, Array]) -> dict[str, Any]:
    figures = {
        name: _convergence(draws.by_chain(v))
        for name, v in draws.trace.items()
        if name != "n_parameters"
    }
    pairs = (
        itertools.combinations(chain_partitions(draws, results), 2) if draws.n_chains > 1 else ()
    )
    agreements = [adjusted_rand(*pair) for pair in pairs]
    return {
        "rhat": {name: pair[0] for name, pair in figures.items()},
        "ess": {name: pair[1] for name, pair in figures.items()},
        "agreement": float(np.mean(agreements)) if agreements else math.nan,
        "acceptance": dict(draws.acceptance),
    }


def is_short(draws: Draws, diagnostics: Mapping[str, Any]) -> bool:
    """Whether more sweeps might help: the chains disagree, or each moves too slowly.

    Chains that have settled at slightly different levels are not helped by going on.
    """
    fits = draws.by_chain(draws.trace["log_likelihood"])
    effective = sum(_convergence(chain[None])[1] for chain in fits)
    return diagnostics["agreement"] < LEAST_AGREEMENT or effective < FEWEST_EFFECTIVE


def convergence_warnings(diagnostics: Mapping[str, Any], sweeps: int) -> list[str]:
    rhat, ess, agreement = (diagnostics[key] for key in ("rhat", "ess", "agreement"))
    longer = f"Run longer (--sweeps {4 * sweeps})"
    if math.isnan(ess["log_likelihood"]):
        return [f"Too few draws were kept to tell whether the sampler had settled. {longer}."]
    if agreement < LEAST_AGREEMENT:
        return [
            f"Independent runs of the sampler found different clusters (they agree at ARI "
            f"{agreement:.2f}, where 1 is full agreement), so another seed may answer differently. "
            f"{longer} or with more --chains, and rely on the rows with a high probability."
        ]
    if drifting := [name for name in _WATCHED if rhat[name] > MOST_RHAT]:
        calm = "The runs agree on most rows, but" if agreement >= 0 else "The draws"
        return [
            f"{calm} have not settled on the {_WATCHED[drifting[0]]} (R-hat "
            f"{min(rhat[drifting[0]], 99):.2f}, where under {MOST_RHAT} is good), so probabilities "
            f"and intervals are rough. {longer} or with more --chains if you need those."
        ]
    if ess["log_likelihood"] < FEWEST_EFFECTIVE:
        return [
            f"The draws are worth only {ess['log_likelihood']:.0f} independent ones, so "
            f"probabilities and intervals are rough. {longer}."
        ]
    return []


def fusing_warnings(results: Mapping[str, Array]) -> list[str]:
    stability = float(results.get("groups_stability", 1))
    if stability >= LEAST_AGREEMENT:
        return []
    return [
        f"Which components to fuse was a close call (a slightly different threshold agrees at ARI "
        f"{stability:.2f}), so another seed may join or part some clusters. For finer ones, set "
        "post.fuse.resolution=2, or read fit.components."
    ]


def bound_warnings(model: Model, draws: Draws, n_factors: Array) -> list[str]:
    found, most = [], model.mixing.most_clusters()
    if model.mixing.learns_count() and most and most < model.problem.n_rows:
        share = np.mean(draws.n_clusters >= most)
        if share > 0.01:
            found.append(
                f"All {most} components were in use in {share:.0%} of the draws, so there may be "
                "more clusters than the model allows. Raise the mixing prior's bound."
            )
    most = model.shrinkage.most_active()
    adapts = any("reshaped" in step.writes for step in model.partners.shrinkage)
    if adapts and n_factors.max() >= most and most < min(model.problem.data.shape) - 1:
        found.append(
            f"Cluster {int(n_factors.argmax())} reached the bound of {most} factor(s). If it is "
            "not "
            "tiny, it may need more: raise the shrinkage prior's max_factors."
        )
    return found
