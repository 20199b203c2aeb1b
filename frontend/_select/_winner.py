"""The winning line of a table of classes as a fit, beside the Bayesian fit of the same model."""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from factormix._results import (
    NO_CHAINS,
    Chains,
    Chosen,
    Clustering,
    Doubt,
    Run,
    Workings,
    from_draws,
    of_kind,
)
from factormix._views import Fit
from factormix.core import Array, Draws
from factormix.plugins.post import favour, groups_of
from factormix.registry.engine import order_post

from ._maxima import Solution, entropy

_DRAWS = 128  # Of the rows' classes, for what no parameter gives.
_SAME_CLASS = 0.2  # The share of a class's probability in which two fits of it may differ.
_OF_LOADINGS = {"n_factors", "loadings", "rotated_loadings", "factor_correlations"}
_NO_DIAGNOSTICS = {"rhat": {}, "ess": {}, "agreement": math.nan, "acceptance": {}, "explored": True}


def _with_no_class_empty(probabilities: Array) -> Array:
    """A class that is no row's likeliest takes the row that comes nearest, as a tie."""
    count = probabilities.shape[1]
    labels = probabilities.argmax(axis=1)
    shortfalls = probabilities.max(axis=1, keepdims=True) - probabilities
    for k in np.setdiff1d(np.arange(count), labels):
        is_spare = np.bincount(labels)[labels] > 1
        labels[np.argmin(np.where(is_spare, shortfalls[:, k], np.inf))] = k
    return favour(probabilities, labels)


def _drawn_labels(probabilities: Array) -> Array:
    """(draws, rows). Every class has a row in each draw, as in a chain's."""
    rng = np.random.default_rng(0)
    n_rows, count = probabilities.shape
    edges = probabilities.cumsum(axis=1)[:, :-1]
    is_own = probabilities.argmax(axis=1)[:, None] == np.arange(count)
    surest_rows = np.argmax(probabilities * is_own, axis=0)
    labels = np.empty((_DRAWS, n_rows), np.uint8 if count < 256 else np.int32)
    for line in labels:
        line[:] = np.sum(rng.random((n_rows, 1)) >= edges, axis=1)
        if len(np.unique(line)) < count:
            line[surest_rows] = np.arange(count)
    return labels


def _run_at(solution: Solution, bayesian: Run) -> Run:
    maximum, problem = solution.maximum, solution.family.problem
    probabilities = _with_no_class_empty(maximum.probabilities)
    figures = {
        "log_likelihood": solution.log_likelihood,
        "n_clusters": solution.count,
        "n_factors": solution.factors,
        "n_parameters": solution.parameters,
    }
    draws = Draws(
        n_chains=1,
        labels=_drawn_labels(probabilities),
        trace={name: np.full(_DRAWS, value, float) for name, value in figures.items()},
        snapshots=[maximum.snapshot()] * _DRAWS,
        snapshot_draws=np.arange(_DRAWS),
        imputed=maximum.imputed(problem),
    )
    classes = np.tile(np.arange(solution.count), (_DRAWS, 1))
    post = {"probabilities": probabilities, "matching": classes, "owners": classes}
    for part in order_post(bayesian.spec.post):
        if {*part.gives} <= _OF_LOADINGS:
            post |= part.run(draws, problem, post)
    return attrs.evolve(
        bayesian,
        draws=draws,
        post=post,
        rivals=problem.rivals,
        diagnostics=_NO_DIAGNOSTICS,
        is_maximum=True,
    )


def _partners(ours: Array, theirs: Array) -> Array | None:
    """Our class for each of theirs, if these (rows, classes) probabilities are of one solution."""
    from scipy.optimize import linear_sum_assignment

    if ours.shape != theirs.shape:
        return None
    distances = np.array([np.abs(ours - column[:, None]).sum(axis=0) for column in theirs.T])
    differences = distances / np.add.outer(theirs.sum(axis=0), ours.sum(axis=0))
    pairs = linear_sum_assignment(differences)
    return pairs[1] if differences[pairs].max() <= _SAME_CLASS else None


def _with_values(chosen: Chosen) -> Array:
    """The probabilities of the sampled rows that have values."""
    return chosen.sampled_probabilities[~chosen.run.cells.blank]


def _with_chains(chosen: Chosen, bayesian: Chosen) -> Chosen:
    """With the Bayesian fit's chains, if they are of the same solution."""
    partners = _partners(_with_values(chosen), _with_values(bayesian))
    if partners is None or not bayesian.are_drawn:
        return chosen
    lender = bayesian.run
    post = {name: lender.post[name] for name in ("probabilities", "matching", "owners")}
    chains = Chains(lender.draws, post | {"groups": partners[groups_of(lender.post)]})
    run = attrs.evolve(chosen.run, chains=chains, diagnostics=lender.diagnostics)
    return attrs.evolve(chosen, run=run)


def _described(probabilities: Array) -> str:
    count = probabilities.shape[1]
    if count == 1:
        return "one class"
    sizes = np.sort(np.bincount(probabilities.argmax(axis=1), minlength=count))[::-1]
    rows = ", ".join(f"{size:,}" for size in sizes)
    return f"classes of {rows} rows and an entropy of {entropy(probabilities):.2f}"


def departure(solution: Solution, best: Fit) -> list[str]:
    """The warning, if the Bayesian fit is another solution than this one."""
    ours = solution.probabilities
    theirs = _with_values(Workings(best).clustering.chosen)
    if _partners(ours, theirs) is not None:
        return []
    return [
        f"The Bayesian fit (best) is another solution than the table's: it has "
        f"{_described(theirs)}, and the table's has {_described(ours)}. Report the table with its "
        "own solution (maximum), and try fewer classes: the data do not settle these."
    ]


def fit_at_maximum(solution: Solution, best: Fit, reason: str, warnings: Sequence[str]) -> Fit:
    """Its intervals come from the chains of ``best``, unless that is a `departure`."""
    bayesian = Workings(best)
    run = _run_at(solution, bayesian.run)
    chosen = from_draws(run, run.prepared.originals, is_given=True).chosen
    chosen = _with_chains(chosen, bayesian.clustering.chosen)
    chains = chosen.run.chains
    doubts = [doubt for doubt in bayesian.doubts if chains or doubt.kind == "input"]
    doubts += of_kind("model", warnings)
    reasons = [reason, "This is its maximum-likelihood solution."]
    if chains:
        reasons.append("The intervals are those of its Bayesian fit, which agrees with it.")
    else:
        doubts.append(Doubt("model", NO_CHAINS))
    if len(np.unique(solution.maximum.probabilities.argmax(axis=1))) < solution.count:
        text = (
            "A class is no row's likeliest, so the row that comes nearest was given to it, as a "
            "tie. Try fewer classes."
        )
        doubts.append(Doubt("model", text))
    return Fit(Clustering(chosen), doubts, reasons)
