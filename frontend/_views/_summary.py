"""The answer in a few lines, and the same as JSON."""

import html
import json
import math
import textwrap
import unicodedata
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from factormix.registry import ModelSpec

from ._tables import cross_table

if TYPE_CHECKING:
    from ._fit import Fit

FORMAT = 1
SURE = 0.9


def printable(text: object) -> str:
    """Control characters shown as escapes, so that a name cannot drive a terminal."""
    return "".join(
        ascii(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cs") else c for c in str(text)
    )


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


class Summary(dict[str, Any]):
    """The contents of summary.json. It prints as a short table, with any warnings first."""

    @classmethod
    def of(cls, fit: "Fit") -> "Summary":
        sure = 1 - fit.uncertainty >= SURE
        summary = {
            "format": FORMAT,
            "warnings": fit.warnings,
            "n_rows": len(fit.ids),
            "n_columns": len(fit.columns),
            "n_missing": fit.draws.imputed.shape[1],
            "n_clusters": fit.n_clusters,
            "n_components": len(fit._groups),
            "n_clusters_posterior": fit.n_clusters_posterior,
            "names": fit.names,
            "sizes": fit.sizes.tolist(),
            "weights": fit.weights.tolist(),
            "n_factors": fit.n_factors,
            "sure_rows": np.bincount(fit.labels[sure], minlength=fit.n_clusters).tolist(),
            "ari": fit.ari,
            "cross_table": cross_table(fit),
            "model": model_line(fit.spec),
            "reasons": fit.reasons,
            "notes": fit.notes,
            "settings": fit.settings,
            "stored_draws": {
                "labels": len(fit.draws.labels),
                "parameters": len(fit.draws.snapshots),
            },
            "diagnostics": fit.diagnostics,
            "criteria": fit.criteria,
        }
        return cls(_json_safe(summary))

    def to_json(self) -> str:
        return json.dumps(self, indent=2, allow_nan=False) + "\n"

    def _headline(self) -> str:
        count, components = self["n_clusters"], self["n_components"]
        fused = f", fused from {components} components" if components > count else ""
        chance = self["n_clusters_posterior"].get(str(count), 0)
        return (
            f"{count} cluster{'s' * (count > 1)}{fused or f' (in {chance:.0%} of the draws)'} "
            "among "
            f"{self['n_rows']:,} rows of {self['n_columns']:,} "
            f"column{'s' * (self['n_columns'] > 1)}"
        )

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
        lines += [self._headline(), "", *text_table(list(zip(*columns, strict=True))), ""]
        if self["ari"] is not None:
            crossed = [[name, *counts] for name, counts in self["cross_table"].items()]
            lines += [f"Against the given classes: ARI {self['ari']:.3f}", ""]
            if len(crossed) <= 50:
                lines += [*text_table([["cluster", *range(self["n_clusters"])], *crossed]), ""]
        lines += _paragraphs("Model", [" ".join([f"{self['model']}.", *self["reasons"]])])
        gaps = [f"{self['n_missing']:,} missing cell(s) were estimated as part of the model."]
        return "\n".join(
            lines + _paragraphs("Note", self["notes"] + gaps * bool(self["n_missing"]))
        )

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"
