"""What goes with the clusters, as tables and in words: predictors, outcomes, outliers, columns."""

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from factormix._input import Covariates, Outcomes, held_outcomes, read_outcomes
from factormix._results import NOVEL, Answer, Workings, has_log_odds, has_relevance, relate
from factormix.core import Array, FactormixError, FactormixWarning
from factormix.core.engine import listed, warn

from ._conditions import compared_conditions
from ._numbers import counted, share, title
from ._tables import Columns, by_cluster, data_frame, records, with_classes

if TYPE_CHECKING:
    import pandas as pd

_MOST_NAMED = 100
_ESTIMATE = ("estimate", "low", "high")


def outcomes_of(
    fit: Answer, data: object, options: Mapping[str, object], role: str = "relate"
) -> Outcomes:
    """The columns of the data, or with none those that the fit holds."""
    table = Workings(fit).table
    if isinstance(data, str) and data in table.outcomes.names:
        raise FactormixError(f"The fit holds {data!r} already. Give it as columns={data!r}.")
    if data is None:
        return held_outcomes(table, options)
    return read_outcomes(data, table, options, role)


def _of_rows(fit: Answer, outcomes: Covariates, name: str, level: str) -> Array:
    """(K,): a column's mean, or a level's share, among each cluster's rows that have a value."""
    values = outcomes.values[:, outcomes.names.index(name)]
    is_seen = ~np.isnan(values)
    if name in outcomes.levels:
        values = values == outcomes.levels[name].index(level)
    labels = fit.labels[is_seen]
    sums = np.bincount(labels, values[is_seen], fit.n_clusters)
    counts = np.bincount(labels, minlength=fit.n_clusters)
    return sums / np.where(counts, counts, np.nan)


def related(
    fit: Answer, data: Any, options: Mapping[str, Any], level: float = 0.95
) -> tuple[Columns, list[str]]:
    """The table, and what must be said with it."""
    outcomes = outcomes_of(fit, data, options)
    if outcomes.covariates.names:
        raise FactormixError(
            "relate does not adjust. For differences at equal covariates, use contrast."
        )
    relation = relate(Workings(fit).clustering, outcomes, level)
    table = by_cluster(relation.columns, relation.levels, relation.numbers)
    lines = zip(relation.columns, relation.levels, strict=True)
    table["of_rows"] = np.ravel([_of_rows(fit, outcomes.columns, *line) for line in lines])
    return with_classes(fit, table), relation.notes


def related_with_warnings(
    fit: Answer, data: Any, options: Mapping[str, Any], level: float
) -> "pd.DataFrame":
    return with_warnings(*related(fit, data, options, level))


def with_warnings(table: Columns, notes: list[str]) -> "pd.DataFrame":
    """A DataFrame has no place for notes."""
    for note in notes:
        warn(note)
    return data_frame(table)


def against(predictors: list[str], numbers: Array, reference: int) -> Columns:
    """From (3, predictors, K) log odds and limits. The reference has no lines."""
    table = by_cluster(predictors, [""] * len(predictors), numbers)
    del table["level"]
    table = {"predictor": table.pop("column"), **table}
    return {name: line[table["cluster"] != reference] for name, line in table.items()}


def log_odds(fit: Answer) -> Columns:
    """With their intervals. Cluster 0, which the others are compared with, has no lines."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FactormixWarning)  # A view says what is withheld.
        numbers = np.array([fit.log_odds, *Workings(fit).limits("log_odds")])
    return with_classes(fit, against(fit.predictors, numbers, 0))


def _about_conditions(fit: Answer) -> list[str]:
    """Their wide ranges would pass for a finding that they make no difference."""
    if not (conditions := compared_conditions(fit)):
        return []
    return [
        f"The ranges for {listed(map(repr, conditions))} mostly show how few samples there are. To "
        "see whether a cluster is commoner under one condition, look at its share of the samples "
        "(composition)."
    ]


def summary_entries(fit: Answer) -> dict[str, Any]:
    outliers = fit.ids[fit.outliers]
    entries: dict[str, Any] = {
        "n_outliers": len(outliers),
        "outliers": outliers[:_MOST_NAMED].tolist(),
        "log_odds": records(log_odds(fit)) if has_log_odds(Workings(fit).clustering) else [],
        "related": [],
        "related_notes": [],
        "relevance": {},
    }
    if Workings(fit).table.outcomes.names:
        table, entries["related_notes"] = related(fit, None, {})
        entries["related"] = records(table)
        entries["related_notes"] += _about_conditions(fit)
    if has_relevance(Workings(fit).clustering):
        entries["relevance"] = dict(zip(fit.columns, fit.relevance.tolist(), strict=True))
    return entries


def _finite(line: Mapping[str, Any], *names: str) -> list[float]:
    numbers = [line[name] for name in names]
    return [number for number in numbers if number is not None and np.isfinite(number)]


def spelt(line: Mapping[str, Any], *names: str) -> str:
    """One figure of a line, or one with its limits, in as many digits as its interval calls for."""
    if not (numbers := _finite(line, *names)):
        return "none"
    if line.get("level"):
        texts = list(map(share, numbers))
    else:
        estimates = _finite(line, *_ESTIMATE) or numbers
        size = np.ptp(estimates) or abs(estimates[0]) or 1
        digits = int(np.clip(1 - np.floor(np.log10(size)), 0, 12))
        texts = [f"{number:z,.{digits}f}" for number in numbers]
    return f"{texts[0]} ({texts[1]} to {texts[2]})" if len(texts) == 3 else texts[0]


def wide(lines: list[dict[str, Any]]) -> list[list[str]]:
    """A heading, and then each quantity: among the rows if it has such a figure, and estimated."""
    clusters = {line["cluster"]: line.get("class") for line in lines}
    rows = [["", *(f"cluster {title(k, name)}" for k, name in clusters.items())]]
    for first in range(0, len(lines), len(clusters)):
        of_quantity = lines[first : first + len(clusters)]
        name = of_quantity[0].get("predictor") or of_quantity[0]["column"]
        name = f"{name}: {of_quantity[0]['level']}" if of_quantity[0].get("level") else name
        if "of_rows" in of_quantity[0]:
            rows.append([f"{name}, its rows", *(spelt(line, "of_rows") for line in of_quantity)])
            name = "population"
        rows.append([name, *(spelt(line, *_ESTIMATE) for line in of_quantity)])
    return rows


def tables(summary: Mapping[str, Any]) -> list[tuple[str, list[list[str]]]]:
    """Each with its title."""
    titles = {
        "log_odds": "What one unit of each predictor adds to the log odds against cluster 0",
        "related": "Columns that were not clustered: in each cluster's rows, and estimated for its "
        "population, allowing for doubtful rows",
    }
    return [
        (f"{heading} (95% range)", wide(summary[name]))
        for name, heading in titles.items()
        if summary[name]
    ]


def remarks(summary: Mapping[str, Any]) -> list[str]:
    texts = list(summary["related_notes"])
    if chances := summary["relevance"]:
        chosen = sorted((name for name in chances if chances[name] > 0.5), key=chances.get)[::-1]
        texts.append(
            f"{len(chosen):,} of the {len(chances):,} columns are more likely than not to separate "
            f"the clusters{': ' * bool(chosen)}{listed(chosen, 12)}."
        )
    return texts


def outliers(summary: Mapping[str, Any]) -> list[str]:
    if not (count := summary["n_outliers"]):
        return []
    names = ", ".join(summary["outliers"][:5]) + f" and {count - 5:,} more" * (count > 5)
    return [f"{counted(count, 'row')} lie{'s' * (count == 1)} far from every cluster: {names}."]


def novelty(ids: Array, typicality: Array) -> str:
    """What to tell whoever classified these rows; nothing if all fit in."""
    novel = np.flatnonzero(typicality < NOVEL)
    if not len(novel):
        return ""
    worst = ids[novel[np.argsort(typicality[novel], kind="stable")]]
    return (
        f"{len(novel):,} of the {len(ids):,} rows may belong to no cluster, whatever their "
        f"probability: {listed(worst)}. They are less typical than {1 - NOVEL:.0%} of the fitted "
        f"rows, as about {NOVEL * len(ids):,.{int(len(ids) < 1000)}f} would be by chance."
    )
