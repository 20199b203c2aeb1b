"""The section for statisticians: the model's terms, its chains, and how well it fits."""

import inspect
from typing import Any

import numpy as np

from factormix._results import Answer, Workings
from factormix.core.engine import printable
from factormix.core.partitions import spaced
from factormix.registry import parts

_TRACED_DRAWS, _CHECKED_COLUMNS, _LOADED_COLUMNS, _LOADED_FACTORS = 300, 6, 20, 10
_ALL_COLUMNS = 100  # Up to so many, each one's loadings are shown.
_TRACES = {"log_likelihood": "log likelihood", "n_clusters": "components", "n_factors": "factors"}


def described_parts(names: dict[str, str]) -> list[tuple[str, str, str]]:
    """Each part's kind, name, and what it says of itself if it is installed."""
    known = parts()
    described = []
    for kind, name in names.items():
        text = inspect.getdoc(known[kind][name]) if name in known[kind] else ""
        described.append((kind, name, (text or "").partition("\n")[0]))
    return described


def factors(fit: Answer) -> dict[str, Any] | None:
    """The largest cluster's standardised loadings. Of a wide table, those that load most."""
    largest = int(fit.sizes.argmax())
    count = fit.n_factors[largest] if fit.spec.pattern else _LOADED_FACTORS
    table = fit.standardised_loadings(largest)[:, :count]
    sizes = np.sum(table**2, axis=1)
    shown = np.flatnonzero(~np.isnan(sizes))  # A category has none.
    if not (table.size and len(shown)):
        return None
    is_wide = len(shown) > _ALL_COLUMNS
    if is_wide:
        shown = np.sort(np.argsort(-sizes, kind="stable")[:_LOADED_COLUMNS])
    names = fit.factor_names(largest)[:count]
    names = names if fit.spec.pattern else [f"Factor {name}" for name in names]
    correlations = fit.factor_correlations(largest)[:count, :count].tolist()
    is_oblique = len(names) > 1 and Workings(fit).clustering.axes(largest).is_oblique
    columns = fit.columns
    return {
        "names": names,
        "loadings": [(columns[j], table[j].tolist()) for j in shown],
        "correlations": list(zip(names, correlations, strict=True)) if is_oblique else [],
        "is_wide": is_wide,
        "has_more": len(names) < fit.n_factors[largest],
    }


def traces(fit: Answer) -> list[dict[str, Any]]:
    """Those that move, with a line for each chain."""
    draws = Workings(fit).draws
    kept = spaced(len(draws.labels) // draws.n_chains, _TRACED_DRAWS)
    sweeps = fit.settings["burn_in"] + fit.settings["thin"] * (kept + 1)
    return [
        {
            "title": title,
            "sweeps": sweeps.tolist(),
            "chains": np.nan_to_num(draws.by_chain(draws.trace[name])[:, kept]).round(2).tolist(),
        }
        for name, title in _TRACES.items()
        if np.ptp(draws.trace[name])
    ]


def can_simulate(fit: Answer) -> bool:
    """That needs the plugins that record the columns."""
    return {*fit.types.values()} <= parts()["observation"].keys()


def checks(fit: Answer) -> list[dict[str, Any]]:
    """Some columns' histograms beside the model's, from the one that fits worst to the best."""
    if not can_simulate(fit):
        return []
    workings = Workings(fit)
    histograms = workings.histograms
    misfit = np.abs(histograms.copies.mean(axis=0) - histograms.observed).sum(axis=0)
    panels = []
    for c in np.argsort(-misfit, kind="stable")[spaced(len(misfit), _CHECKED_COLUMNS)]:
        j = histograms.columns[c]
        answers = workings.answers(j)[1]
        edges = np.arange(len(answers) + 1) - 0.5 if answers else histograms.edges[:, c]
        bins = slice(len(edges) - 1)
        low, high = np.quantile(histograms.copies[:, bins, c], [0.025, 0.975], axis=0)
        panels.append(
            {
                "title": printable(workings.table.columns[j]),
                "answers": list(map(printable, answers)) or None,
                "edges": edges.tolist(),
                "counts": histograms.observed[bins, c].tolist(),
                "low": low.round(1).tolist(),
                "high": high.round(1).tolist(),
            }
        )
    return panels
