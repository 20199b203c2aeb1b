"""report.html: one page that needs no network and runs no script."""

import base64
import io
import math
import os
import warnings
from typing import Any

import jinja2
import numpy as np

from factormix._results import Answer
from factormix.core.engine import printable, whole_file
from factormix.registry import parts

from . import _beside, _headline
from ._canvas import Figure, colours, foreign, mpl, style
from ._headline import SURE
from ._plots import Plots
from ._summary import Summary
from ._tables import answered, contrasts

_DPI, _MOST_CLASSES = 110, 50


def _picture(figure: Figure) -> dict[str, Any]:
    """As a PNG of 128 colours, a third of the size of a full one.

    One with names in other scripts is an SVG, whose text the reader's own browser draws.
    """
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    figure.set_dpi(_DPI)
    canvas, packed = FigureCanvasAgg(figure), io.BytesIO()
    if as_text := foreign(text.get_text() for text in figure.findobj(mpl.text.Text)):
        for dots in figure.findobj(mpl.collections.PathCollection):
            dots.set_rasterized(True)
        with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "factormix"}):
            figure.savefig(
                packed, format="svg", bbox_inches="tight", pad_inches=0.4, metadata={"Date": None}
            )
    else:
        canvas.draw()
        image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        image.quantize(128, Image.Quantize.FASTOCTREE).save(packed, "png")
    return {
        "kind": "svg+xml" if as_text else "png",
        "data": base64.b64encode(packed.getvalue()).decode(),
        "width": round(figure.get_figwidth() * 92),
    }


def _marks(fit: Answer, k: int) -> list[tuple[str, str, str]]:
    """What sets a cluster apart: a word before each column's name, and some after it."""
    found, marks = contrasts(fit), []
    for j in np.argsort(-np.abs(found.effects[k]))[:3]:
        effect, name = found.effects[k, j], fit._table.columns[j]
        way, answer = "high" if effect > 0 else "low", ""
        if j in found.answers:
            answer, share, _ = found.answers[j][k]
            way = way if len(fit._levels(j)[0]) > 2 and fit._prepared.coding.code(j).ordered else ""
            answer = f" ({share:.0%} are {answer})"
        marks += [(way, name, answer)] * bool(abs(effect) >= 0.5)
    return marks


def _share(weight: float, low: float, high: float) -> str:
    """With its range, unless that is withheld or there is only one cluster."""
    return f"{weight:.0%}" + (f" ({low:.0%} to {high:.0%})" if high - low > 1e-9 else "")


def _clusters(fit: Answer, summary: dict[str, Any]) -> list[dict[str, Any]]:
    low, high = fit._limits("weights")
    return [
        {
            "number": k,
            "name": fit.names[k],
            "colour": colour,
            "size": summary["sizes"][k],
            "share": _share(fit.weights[k], low[k], high[k]),
            "sure": summary["sure_rows"][k] / max(summary["sizes"][k], 1),
            "factors": fit.n_factors[k],
            "marks": _marks(fit, k),
        }
        for k, colour in enumerate(colours(fit.n_clusters))
    ]


def _doubtful(fit: Answer) -> list[dict[str, Any]]:
    rows = [
        i for i in np.argsort(-fit.uncertainty, kind="stable")[:10] if fit.uncertainty[i] > 1 - SURE
    ]
    return [
        {
            "id": fit.ids[i],
            "choices": [
                (k, fit.probabilities[i, k])
                for k in np.argsort(-fit.probabilities[i], kind="stable")[:2]
            ],
        }
        for i in rows
    ]


def _levels(fit: Answer, summary: Summary) -> list[dict[str, Any]]:
    """None if the fit's own is the only one."""
    if fit.levels == [fit.n_clusters]:
        return []
    return [
        level | {"sizes": np.bincount(fit.tree.labels(level["clusters"])).tolist()}
        for level in summary["levels"]
    ]


def _number(value: float | None, digits: int) -> str:
    return "\N{EN DASH}" if value is None or not math.isfinite(value) else f"{value:,.{digits}f}"


def write_report(fit: Answer, path: str | os.PathLike[str], overwrite: bool) -> None:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": _number, "percent": _headline.percent, "text": printable}
    summary = Summary.of(fit)
    kinds = [
        "rows",
        "means",
        "uncertainty",
        "n_clusters",
        "similarity",
        "predictive",
        "trace",
        "loadings",
        "tree",
    ]
    if not fit._prepared.coding.each("ordered").any():
        kinds.remove("means")
    if answered(fit):
        kinds.append("shares")
    if not (simulates := {*fit.types.values()} <= parts()["observation"].keys()):
        kinds.remove("predictive")  # It needs the plugin that records the columns.
    if any(len(fit.n_factors_posterior(k)) > 1 for k in range(fit.n_clusters)):
        kinds.append("n_factors")
    with whole_file(path, overwrite=overwrite) as partial:
        # A user's own style could turn on TeX, which would read names as commands.
        with style.context("default"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Matplotlib currently does not support")
            warnings.filterwarnings("ignore", "Glyph .* missing")  # The browser draws those.
            pictures = {kind: _picture(getattr(Plots(fit), kind)()) for kind in kinds}
        page = environment.get_template("report.html").render(
            s=summary,
            clusters=_clusters(fit, summary),
            doubtful=_doubtful(fit),
            sure=sum(summary["sure_rows"]) / summary["n_rows"],
            crossed=summary["cross_table"] if len(summary["cross_table"]) <= _MOST_CLASSES else {},
            named=fit._table.known is not None,
            pictures=pictures,
            ppre=float(np.median(fit.ppre)) if simulates else None,
            kind=_headline.kind(summary),
            levels=_levels(fit, summary),
            evidence=summary.evidence(),
            remarks=summary.remarks(),
            beside=_beside.tables(summary),
            beside_remarks=_beside.remarks(summary),
            spec=fit.spec.to_toml(),
        )
        partial.write_text(page, encoding="utf-8")
