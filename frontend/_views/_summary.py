"""The answer as a dict, which is summary.json and prints as a few lines."""

import html
import json
import math
from collections import Counter
from typing import Any

import numpy as np

from factormix._results import Answer, Workings, own_profile
from factormix.registry import ModelSpec
from factormix.registry.engine import SAMPLED_KINDS

from . import _beside, _chances, _headline, _marks, _terminal
from ._headline import SURE
from ._tables import cross_table

FORMAT = 1


def model_line(spec: ModelSpec) -> str:
    parts = (spec.placement, spec.shrinkage, spec.mixing, spec.constraint)
    return " + ".join(part.name for part in parts if part) + f", {spec.scaling} scaling"


def _parts(spec: ModelSpec) -> dict[str, str]:
    return {kind: part.name for kind in SAMPLED_KINDS if (part := getattr(spec, kind))}


def _json_safe(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _json_safe(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_json_safe(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _best_split(fit: Answer) -> dict[str, Any] | None:
    """What an answer of one cluster leaves unsplit: the split that parts the most pairs of rows."""
    if fit.n_clusters > 1 or not len(tree := fit.tree):
        return None
    split = int(tree.sizes.prod(axis=1, dtype=float).argmax())
    return {
        "sizes": tree.sizes[split].tolist(),
        "support": float(tree.support[split]),
        "separation": float(tree.separation[split]),
        "clusters": split + 2,
    }


class Summary(dict[str, Any]):
    """The contents of summary.json. It prints as a short table, with any warnings first."""

    @classmethod
    def of(cls, fit: Answer) -> "Summary":
        return cls(without_criteria(fit), criteria=_json_safe(Workings(fit).quick_criteria))

    def to_json(self) -> str:
        return json.dumps(self, indent=2, allow_nan=False) + "\n"

    def evidence(self) -> str:
        """What stands behind the number of clusters that is reported."""
        return _headline.evidence(self)

    def remarks(self) -> list[str]:
        """What the headline should not be read without."""
        return _headline.remarks(self)

    def __repr__(self) -> str:
        return _terminal.text(self)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def without_criteria(fit: Answer) -> Summary:
    """Those can take seconds, and neither the page nor the terminal shows them."""
    workings = Workings(fit)
    sure = 1 - fit.uncertainty >= SURE
    posterior = fit.n_clusters_posterior
    is_explored = fit.diagnostics["explored"]
    is_judged = is_explored and not workings.count_is_given
    by_level = {k: posterior.get(k, 0.0) if is_explored else None for k in fit.levels}
    summary = {
        "format": FORMAT,
        "warnings": fit.warnings,
        "n_rows": len(fit.ids),
        "n_columns": len(fit.columns),
        "n_missing": workings.table.n_missing,
        "n_clusters": fit.n_clusters,
        "n_components": fit.post["probabilities"].shape[1],
        "chosen_clusters": workings.chosen_count,
        "counted": workings.counted,
        "best_split": _best_split(fit),
        "is_cut": workings.is_cut,
        "is_split": workings.is_split,
        "is_merged": workings.clustering.is_merged,
        "count_is_given": workings.count_is_given,
        "n_clusters_posterior": posterior,
        "groups_probability": _chances.of_groups(posterior) if is_judged else None,
        "likely_range": _chances.likely_range(posterior) if is_judged else None,
        "likely_others": _chances.likely_others(posterior, fit.n_clusters) if is_judged else [],
        "levels": [{"clusters": k, "probability": chance} for k, chance in by_level.items()],
        "structure": fit.structure,
        "n_gaps": workings.n_gaps,
        "traits_suffice": workings.traits_suffice,
        "names": fit.names,
        "changes": fit.changes,
        "teaching": fit.teaching,
        "sizes": fit.sizes.tolist(),
        "weights": fit.weights.tolist(),
        "n_factors": fit.n_factors,
        "sure_rows": np.bincount(fit.labels[sure], minlength=fit.n_clusters).tolist(),
        "marks": [list(map(str, marks)) for marks in _marks.own_marks(fit)],
        "n_described_rows": len(workings.rows if own_profile(fit).from_sample else fit.ids),
        "patterns": _marks.patterns(fit),
        "ari": fit.ari,
        "cross_table": cross_table(fit),
        "model": model_line(fit.spec),
        "parts": _parts(fit.spec),
        "types": dict(Counter(fit.types.values())),
        "covariates": fit.covariates,
        "effects": fit.spec.effects,
        "predictors": fit.predictors,
        **_beside.summary_entries(fit),
        "reasons": fit.reasons,
        "notes": fit.notes,
        "settings": fit.settings,
        "stored_draws": {
            "labels": len(workings.draws.labels),
            "parameters": len(workings.draws.snapshots),
        },
        "diagnostics": fit.diagnostics,
    }
    return Summary(_json_safe(summary))
