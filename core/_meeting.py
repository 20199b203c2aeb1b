"""The one point in warm-up at which chains compare what their searches have found.

A chain that holds a partition with far less evidence than another's would otherwise fill its share
of the draws from a mode that has next to no posterior mass.
"""

import math
from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from ._kernel import Array
from ._model import Model

SEARCHED = "chain_searched"
_CLEAR_LEAD = 10.0  # In nats: about the error of an estimate of the evidence.


@attrs.frozen(eq=False)
class Finding:
    """A chain's partition after its latest search, and its log evidence."""

    evidence: float = math.nan
    labels: Array = attrs.field(factory=lambda: np.empty(0, int))

    def export(self) -> dict[str, Array]:
        if not len(self.labels):
            return {}
        return {"found.evidence": np.array(self.evidence), "found.labels": self.labels}

    @classmethod
    def restore(cls, saved: Mapping[str, Array]) -> "Finding":
        if "found.evidence" not in saved:
            return cls()
        return cls(float(saved["found.evidence"]), saved["found.labels"])

    def beats(self, other: "Finding") -> bool:
        return self.evidence > other.evidence + _CLEAR_LEAD


def meeting_sweep(burn_in: int) -> int:
    """Searches must be over by then."""
    return 3 * burn_in // 4


def searches(model: Model) -> bool:
    return any(SEARCHED in step.writes for step in model.steps)


def best_finding(exports: Sequence[Mapping[str, Array]]) -> Finding:
    """Of chains that have reached the meeting. It is the same however far they have gone since."""
    findings = [Finding.restore(export) for export in exports]
    return max(findings, key=lambda found: np.nan_to_num(found.evidence, nan=-np.inf))
