"""The prior that a membership part gives to rows that were not sampled, if it is no logit."""

import attrs
import numpy as np

from factormix.core import Array, Membership, Problem, Snapshot
from factormix.core.engine import COEFFICIENTS
from factormix.registry import parts
from factormix.registry.engine import build_part

from ..run._run import Run


@attrs.frozen(eq=False)
class _DrawnPrior:
    """At one draw. ``corrections`` (clusters,) are for how many rows each sampled one stands."""

    part: Membership
    problem: Problem
    snapshot: Snapshot
    labels: Array
    corrections: Array

    def __call__(self, predictors: Array) -> Array:
        from scipy.special import log_softmax

        odds = self.part.new_odds(predictors, self.snapshot, self.labels, self.problem)
        return log_softmax(odds + self.corrections, axis=1)


def has_own_priors(run: Run) -> bool:
    """Whether the rows have priors that no snapshot holds, as from their neighbours."""
    return bool(run.spec.membership) and COEFFICIENTS not in run.draws.snapshots[0].cluster_kept


def drawn_priors(run: Run, places: Array) -> list[_DrawnPrior]:
    """For the snapshots at these places; none if the part is not installed, or does not say."""
    named = run.spec.membership
    if named is None or not has_own_priors(run):
        return []
    if parts()["membership"].get(named.name, Membership).new_odds is Membership.new_odds:
        return []
    part = build_part("membership", named)
    priors = []
    for s in places:
        labels = run.draws.labels[run.draws.snapshot_draws[s]].astype(int)
        corrections = np.log(np.bincount(labels, run.counts) / np.bincount(labels))
        priors.append(_DrawnPrior(part, run.problem, run.draws.snapshots[s], labels, corrections))
    return priors
