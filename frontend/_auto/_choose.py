"""The default model: an ordinary spec, chosen from the data's shape and content."""

import functools
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from factormix._input import Table
from factormix._progress import run_watched
from factormix.core import Array, Problem
from factormix.core._kernel import generator
from factormix.core._run import one_blas_thread
from factormix.plugins.post._partition import adjusted_rand
from factormix.registry import ModelSpec, Part
from factormix.registry._assembly import assemble

from ._search import Search, Trial, best_of, subsample

WIDE = 40
_MOST_LATENT = 30
_FACTOR_LADDER = (1, 2, 4, 6, 9, 13)
_CONSTRAINTS = {
    "CCU": "one covariance for all clusters",
    "CUU": "shared loadings and each cluster's own noise",
    "UCU": "each cluster's own loadings and shared noise",
    "UUU": "each cluster's own loadings and noise",
}
_CLOSE_CALL = 20.0  # In log likelihood: a few times the noise in a pilot's score.
_POST = ("vi", "ecr", "fuse", "procrustes")


@attrs.frozen
class Choice:
    spec: ModelSpec
    reasons: list[str]
    warnings: list[str] = attrs.Factory(list)

    def changed(self, changes: Mapping[str, Any]) -> "Choice":
        """With a user's changes. Whoever gives a number of components wants that many clusters."""
        if not changes:
            return self
        implied = {"mixing": "dirichlet", "post": [name for name in _POST if name != "fuse"]}
        spec = self.spec.set({**(implied if "mixing.components" in changes else {}), **changes})
        reason = f"Then these were set by hand: {', '.join(changes)}."
        return Choice(spec, [*self.reasons, reason], self.warnings)


def _narrow_spec(constraint: str, factors: int) -> ModelSpec:
    """Priors for standardised columns: means within a few units, noise anywhere above 5%."""
    return ModelSpec(
        placement=Part(
            "mfa", tails="student", mean_precision=0.1, noise_shape=1.0, noise_rate=0.05
        ),
        shrinkage=Part("gaussian", factors=factors, learn_variances=True),
        mixing="dp",
        constraint=constraint,
        start="search",
        post=_POST,
    )


def _wide_spec(factors: int, scaling: str) -> ModelSpec:
    """Means a few cluster widths apart, where the paper's prior expects thirty."""
    return ModelSpec(
        placement=Part("lamb", tails="student", mean_precision=0.1),
        shrinkage=Part("gaussian", factors=factors, learn_variances=True),
        mixing="dp",
        scaling=scaling,
        post=_POST,
    )


def _compare_factors(problem: Problem, constraint: str, seed: int) -> dict[int, Trial]:
    """Climb the ladder of factors until two rungs fail, then try the best one's neighbours."""
    rng = generator(seed, 0, list(_CONSTRAINTS).index(constraint))
    most = min(max(problem.n_columns - 2, min(problem.n_columns - 1, 1)), problem.n_rows - 1)
    search = functools.cache(lambda q: Search(assemble(_narrow_spec(constraint, q), problem), rng))
    found: dict[int, Trial] = {}

    def leader() -> int:
        return max(found, key=lambda q: found[q].score)

    with one_blas_thread():
        for q in dict.fromkeys(min(rung, most) for rung in _FACTOR_LADDER):
            if found:  # More factors seldom need more clusters.
                before = found[leader()]
                found[q] = best_of(
                    search(q).descend(before.count + 2), search(q).pilot(before.labels)
                )
            else:
                found[q] = search(q).descend()
            if sum(tried > leader() for tried in found) == 2:
                break
        best = leader()
        found = {best: search(best).refine(found[best])}
        while untried := [
            q for q in (leader() - 1, leader() + 1) if 0 < q <= most and q not in found
        ]:
            labels = found[leader()].labels
            found |= {q: search(q).pilot(labels, 4) for q in untried}
        if leader() != best:
            found[leader()] = search(leader()).refine(found[leader()])
    return found


def _choose_narrow(problem: Problem, seed: int, workers: int, progress: bool) -> Choice:
    part = subsample(problem, np.random.default_rng(seed))
    tasks = [functools.partial(_compare_factors, part, name, seed) for name in _CONSTRAINTS]
    results = dict(
        zip(_CONSTRAINTS, run_watched(tasks, workers, "Choosing a model", progress), strict=True)
    )
    ranked = sorted(
        ((trial, name, q) for name, found in results.items() for q, trial in found.items()),
        key=lambda entry: -entry[0].score,
    )
    best, constraint, factors = ranked[0]
    choice = Choice(
        _narrow_spec(constraint, factors),
        [
            f"With {problem.n_columns} column(s), each cluster is a factor analyser with t tails.",
            f"Pilot runs gave the best BIC to {factors} factor(s), with {_CONSTRAINTS[constraint]} "
            f"({constraint}).",
        ],
    )
    for trial, name, q in ranked[1:]:
        agreement = adjusted_rand(best.labels, trial.labels)
        if trial.score > best.score - _CLOSE_CALL and agreement < 0.7:
            choice.warnings.append(
                f"The choice of model was close: {name} with {q} factor(s) fits about as well and "
                f"groups the rows differently (ARI {agreement:.2f}), so another seed may answer "
                "differently. Compare a few seeds, and trust the rows that stay together."
            )
            break
    return choice


def usual_sweeps(n_columns: int) -> int:
    """A search has done much of the warm-up, and the run is lengthened if it looks short."""
    return 1200 if n_columns <= WIDE else 800


def _one_instrument(values: Array) -> bool:
    """Whether most columns share a floor and none dwarfs the rest, as with pixels or log counts."""
    floors = np.fmin.reduce(values, axis=0)
    ranges = np.fmax.reduce(values, axis=0) - floors
    return bool(np.mean(floors == floors.min()) > 0.5 and ranges.max() <= 4 * np.median(ranges))


def _choose_wide(problem: Problem, scaling: str) -> Choice:
    found = problem.spectrum_factors
    factors = max(1, min(found + 1, _MOST_LATENT, problem.n_rows // 4))
    reasons = [
        f"With {problem.n_columns:,} columns, the clusters share one factor model with t tails and "
        "differ in their scores.",
        f"The spectrum shows {found}{' or more' * (found >= _MOST_LATENT)} direction(s) above the "
        f"noise, so it has {factors} "
        f"factor(s): one spare, but at most {_MOST_LATENT} or a quarter of the rows.",
    ]
    if scaling == "global":
        reasons.append(
            "The columns look like one kind of measurement, so they keep their relative sizes."
        )
    return Choice(_wide_spec(factors, scaling), reasons)


def choose(table: Table, seed: int, workers: int, progress: bool) -> tuple[Choice, Problem]:
    """The choice, and the data as it scales them. Nothing here sees reference classes."""
    wide = len(table.columns) > WIDE
    scaling = "global" if wide and _one_instrument(table.values) else "unit"
    problem = table.problem(scaling)
    if wide:
        return _choose_wide(problem, scaling), problem
    return _choose_narrow(problem, seed, workers, progress), problem
