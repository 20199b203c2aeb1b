"""The factors as tables, for Python, the results' folder and the terminal."""

import numpy as np

from factormix._results import Answer, Workings, has_factor_means
from factormix.core import Array
from factormix.core.engine import printable

from ._numbers import title
from ._section import Section
from ._tables import Columns, with_classes

_MOST_WITH_LIMITS = 200  # Columns. The limits need every draw of every loading at once.


def _stacked(fit: Answer, by_cluster: list[Columns]) -> Columns:
    """The clusters' tables, one below another."""
    counts = [len(table["estimate"]) for table in by_cluster]
    stacked = {
        name: np.concatenate([table[name] for table in by_cluster]) for name in by_cluster[0]
    }
    return with_classes(fit, {"cluster": np.repeat(range(len(counts)), counts), **stacked})


def _figures(estimates: Array, limits: Array) -> Columns:
    return {"estimate": estimates.ravel(), "low": limits[0].ravel(), "high": limits[1].ravel()}


def _names(fit: Answer, k: int) -> Array:
    return np.array(fit.factor_names(k), object)


def _loadings(fit: Answer, k: int) -> Columns:
    workings = Workings(fit)
    estimates = fit.standardised_loadings(k)
    is_narrow = len(estimates) <= _MOST_WITH_LIMITS and not fit.spec.reduce
    limits = np.full((2, estimates.size), np.nan)
    if is_narrow and estimates.size:
        limits = workings.limits("standardised_loadings", k)
    places = {
        "column": np.repeat(np.array(fit.columns, object), estimates.shape[1]),
        "factor": np.tile(_names(fit, k), len(estimates)),
    }
    return places | _figures(estimates, limits)


def _correlations(fit: Answer, k: int) -> Columns:
    names = _names(fit, k)
    first, second = np.triu_indices(len(names), 1)
    limits = Workings(fit).limits("factor_correlations", k)[:, first, second]
    figures = _figures(fit.factor_correlations(k)[first, second], limits)
    return {"factor": names[first], "other": names[second], **figures}


def _variances(fit: Answer, k: int) -> Columns:
    limits = Workings(fit).limits("factor_variances", k)
    return {"factor": _names(fit, k), **_figures(fit.factor_variances(k), limits)}


def factor_files(fit: Answer) -> dict[str, Columns]:
    """By their names in the results' folder. Only correlated factors have more than loadings."""
    makers = {"loadings.csv": _loadings}
    clusters = range(fit.n_clusters)
    if any(Workings(fit).clustering.axes(k).is_oblique for k in clusters):
        makers["factor_correlations.csv"] = _correlations
    if fit.spec.pattern:
        makers["factor_variances.csv"] = _variances
    return {name: _stacked(fit, [make(fit, k) for k in clusters]) for name, make in makers.items()}


def _with_limits(estimate: float, low: float, high: float) -> str:
    return f"{estimate:.2f}" + ("" if np.isnan(low) else f" ({low:.2f} to {high:.2f})")


def sections(fit: Answer) -> list[Section]:
    """The factor means, for a model that has them and several clusters."""
    if fit.n_clusters == 1 or not has_factor_means(Workings(fit).clustering):
        return []
    means, limits = fit.factor_means, Workings(fit).limits("factor_means")
    names = _names(fit, 0)
    lines = [{"factor": names, **_figures(means[k], limits[:, k])} for k in range(len(means))]
    rows = [["cluster", *map(printable, names)]]
    for k, name in list(enumerate(fit.names))[1:]:
        rows.append([title(k, name), *map(_with_limits, means[k], *limits[:, k])])
    heading = f"Factor means, less those of cluster {printable(fit.names[0])}, with 95% intervals"
    unit = (
        "The unit is the factor's standard deviation within the clusters, unless a fixed loading "
        "gives it another."
    )
    return [Section("factor_means", _stacked(fit, lines), heading, rows, [unit])]
