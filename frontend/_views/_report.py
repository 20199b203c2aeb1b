"""report.html: one page that needs no network and runs no script."""

import base64
import io
import math
import os
import warnings
from typing import TYPE_CHECKING, Any

import jinja2
import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

from factormix.core._files import whole_file

from ._plots import colours
from ._summary import SURE, printable

if TYPE_CHECKING:
    from ._fit import Fit

_DPI, _MOST_CLASSES = 110, 50


def _picture(figure: Figure) -> dict[str, Any]:
    """As a PNG of 128 colours, a third of the size of a full one."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    figure.set_dpi(_DPI)
    canvas, packed = FigureCanvasAgg(figure), io.BytesIO()
    canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    image.quantize(128, Image.Quantize.FASTOCTREE).save(packed, "png")
    return {
        "data": base64.b64encode(packed.getvalue()).decode(),
        "width": round(figure.get_figwidth() * 92),
    }


def _clusters(fit: "Fit", summary: dict[str, Any]) -> list[dict[str, Any]]:
    effects, low, high = fit._contrasts[1], *fit.interval("weights")
    return [
        {
            "number": k,
            "name": fit.names[k],
            "colour": colour,
            "size": summary["sizes"][k],
            "share": f"{low[k]:.0%} to {high[k]:.0%}",
            "sure": summary["sure_rows"][k] / max(summary["sizes"][k], 1),
            "factors": fit.n_factors[k],
            "marks": [
                ("high" if effects[k, j] > 0 else "low", fit.columns[j])
                for j in np.argsort(-np.abs(effects[k]))[:3]
                if abs(effects[k, j]) >= 0.5
            ],
        }
        for k, colour in enumerate(colours(fit.n_clusters))
    ]


def _doubtful(fit: "Fit") -> list[dict[str, Any]]:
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


def _number(value: float | None, digits: int) -> str:
    return "\N{EN DASH}" if value is None or not math.isfinite(value) else f"{value:,.{digits}f}"


def write_report(fit: "Fit", path: str | os.PathLike[str], overwrite: bool) -> None:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": _number, "percent": "{:.0%}".format, "text": printable}
    summary = fit.summary()
    kinds = [
        "rows",
        "means",
        "uncertainty",
        "n_clusters",
        "similarity",
        "predictive",
        "trace",
        "loadings",
    ]
    if any(len(fit.n_factors_posterior(k)) > 1 for k in range(fit.n_clusters)):
        kinds.append("n_factors")
    with whole_file(path, overwrite=overwrite) as partial:
        # A user's own style could turn on TeX, which would read names as commands.
        with matplotlib.style.context("default"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # The tables spell every name.
            pictures = {kind: _picture(getattr(fit.plot, kind)()) for kind in kinds}
        page = environment.get_template("report.html").render(
            s=summary,
            clusters=_clusters(fit, summary),
            doubtful=_doubtful(fit),
            sure=sum(summary["sure_rows"]) / summary["n_rows"],
            crossed=summary["cross_table"] if len(summary["cross_table"]) <= _MOST_CLASSES else {},
            named=fit._table.known is not None,
            pictures=pictures,
            ppre=float(np.median(fit.ppre)),
            spec=fit.spec.to_toml(),
        )
        partial.write_text(page, encoding="utf-8")
