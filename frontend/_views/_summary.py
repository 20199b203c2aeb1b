"""The answer in a few lines, and the same as JSON."""

import html
import json
import math
import textwrap
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from factormix._results import CUT, GIVEN_COUNT, Answer
from factormix.core.engine import printable
from factormix.registry import ModelSpec

from . import _beside, _headline
from ._headline import SURE
from ._tables import cross_table

FORMAT = 1


def text_table(rows: Sequence[Sequence[object]]) -> list[str]:
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [
        "  ".join(c.rjust(w) for c, w in zip(row, widths, strict=True)).rstrip() for row in cells
    ]


def model_line(spec: ModelSpec) -> str:
    parts = (spec.placement, spec.shrinkage, spec.mixing, spec.constraint)
    return " + ".join(part.name for part in parts if part) + f", {spec.scaling} scaling"


def _json_safe(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _json_safe(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_json_safe(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _paragraphs(label: str, texts: Sequence[str]) -> list[str]:
    return [textwrap.fill(f"{label}: {printable(t)}", 100, subsequent_indent="  ") for t in texts]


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


def _is_split(fit: Answer) -> bool:
    """Whether `split` has made clusters that are no level of the tree."""
    if CUT not in fit.post:
        return False
    level = fit.tree.labels(min(fit.n_clusters, fit.tree.most))
    return not np.array_equal(level, fit.labels)


class Summary(dict[str, Any]):
    """The contents of summary.json. It prints as a short table, with any warnings first."""

    @classmethod
    def of(cls, fit: Answer) -> "Summary":
        sure = 1 - fit.uncertainty >= SURE
        posterior = fit.n_clusters_posterior
        summary = {
            "format": FORMAT,
            "warnings": fit.warnings,
            "n_rows": len(fit.ids),
            "n_columns": len(fit.columns),
            "n_missing": fit._table.n_missing,
            "n_clusters": fit.n_clusters,
            "n_components": fit.post["probabilities"].shape[1],
            "chosen_clusters": fit._uncut.shape[1],
            "counted": fit._counts[1],
            "best_split": _best_split(fit),
            "is_cut": CUT in fit.post,
            "is_split": _is_split(fit),
            "count_is_given": GIVEN_COUNT in fit.post,
            "n_clusters_posterior": posterior,
            "levels": [{"clusters": k, "probability": posterior.get(k, 0.0)} for k in fit.levels],
            "structure": fit.structure,
            "n_gaps": int(fit._gaps.sum()),
            "traits_suffice": bool(fit._judgement and fit._judgement.traits_suffice),
            "names": fit.names,
            "sizes": fit.sizes.tolist(),
            "weights": fit.weights.tolist(),
            "n_factors": fit.n_factors,
            "sure_rows": np.bincount(fit.labels[sure], minlength=fit.n_clusters).tolist(),
            "ari": fit.ari,
            "cross_table": cross_table(fit),
            "model": model_line(fit.spec),
            "types": dict(Counter(fit.types.values())),
            "covariates": fit.covariates,
            "predictors": fit.predictors,
            **_beside.summary_entries(fit),
            "reasons": fit.reasons,
            "notes": fit.notes,
            "settings": fit.settings,
            "stored_draws": {
                "labels": len(fit._draws.labels),
                "parameters": len(fit._draws.snapshots),
            },
            "diagnostics": fit.diagnostics,
            "criteria": fit.criteria,
        }
        return cls(_json_safe(summary))

    def to_json(self) -> str:
        return json.dumps(self, indent=2, allow_nan=False) + "\n"

    def evidence(self) -> str:
        """What stands behind the number of clusters that is reported."""
        return _headline.evidence(self)

    def remarks(self) -> list[str]:
        """What the headline should not be read without."""
        return _headline.remarks(self)

    def __repr__(self) -> str:
        named = self["names"] != [str(k) for k in range(self["n_clusters"])]
        columns = [
            ["cluster", *range(self["n_clusters"])],
            *([["class", *self["names"]]] if named else []),
            ["rows", *self["sizes"]],
            [f"{SURE:.0%} sure", *self["sure_rows"]],
            ["factors", *self["n_factors"]],
        ]
        lines = [*_paragraphs("Warning", self["warnings"]), *[""][: len(self["warnings"])]]
        lines += [
            _headline.headline(self),
            *(textwrap.fill(text, 100) for text in self.remarks() + _headline.other_levels(self)),
            "",
            *text_table(list(zip(*columns, strict=True))),
            "",
        ]
        for title, rows in _beside.tables(self):
            lines += [f"{title}:", "", *text_table(rows), ""]
        for remark in _beside.remarks(self):
            lines += [textwrap.fill(printable(remark), 100), ""]
        if self["ari"] is not None:
            crossed = [[name, *counts] for name, counts in self["cross_table"].items()]
            lines += [f"Against the given classes: ARI {self['ari']:.3f}", ""]
            if len(crossed) <= 50:
                lines += [*text_table([["cluster", *range(self["n_clusters"])], *crossed]), ""]
        lines += _paragraphs("Model", [" ".join([f"{self['model']}.", *self["reasons"]])])
        gaps = [f"{self['n_missing']:,} missing cell(s) were estimated as part of the model."]
        return "\n".join(
            lines
            + _paragraphs(
                "Note",
                [n for n in self["notes"] if n not in self["warnings"]]
                + gaps * bool(self["n_missing"]),
            )
        )

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"
