"""The answer in words: how many clusters, how sure, of what kind, and what else is worth a look.

Each function reads the entries of a summary.
"""

from collections.abc import Mapping
from typing import Any

from factormix._prepare import TYPES_NOTE
from factormix.core.engine import listed, percent

from ._numbers import counted

SURE = 0.9
MOST_CLASSES = 50  # That a table against the clusters lists.
_ROWS_FOR_A_GAP = 10

_KINDS = {
    "separate": "separate clusters",
    "continuous": "groups that shade into each other",
    "none": "one population",
}
_COUNTED = {
    "all": "",
    "substantial": ", stray rows aside",
    "distinct": ", counting components that overlap as one",
}


def chance(summary: Mapping[str, Any], count: int) -> str:
    """How likely this number of clusters is, and in what sense."""
    share = summary["n_clusters_posterior"].get(str(count), 0)
    if summary["counted"] == "splits":
        return f"probability {percent(min(share, 0.99))}"
    if summary["counted"] == "refits":
        return f"in {percent(share)} of the refits"
    return f"in {percent(share)} of the draws{_COUNTED[summary['counted']]}"


def evidence(summary: Mapping[str, Any]) -> str:
    """What stands behind the number of clusters that is reported."""
    if summary["is_split"]:
        return f"divided on request, where the fit chose {summary['chosen_clusters']}"
    if summary["is_cut"]:
        return f"cut from the tree, where the fit chose {summary['chosen_clusters']}"
    if summary["count_is_given"]:
        return "the model was told how many to look for"
    return chance(summary, summary["n_clusters"])


def _too_few(summary: Mapping[str, Any]) -> bool:
    """Whether no gap was found, and no split has the rows on both sides to show one."""
    return summary["structure"] == "continuous" and summary["sizes"][1] < _ROWS_FOR_A_GAP


def kind(summary: Mapping[str, Any]) -> str:
    """The structure in words. A cut has none of its own, and a model of one cluster found none."""
    told_one = summary["count_is_given"] and summary["structure"] == "none"
    if summary["is_cut"] or told_one:
        return ""
    return "too few rows to show a gap" if _too_few(summary) else _KINDS[summary["structure"]]


def headline(summary: Mapping[str, Any]) -> str:
    clusters = counted(summary["n_clusters"], "cluster")
    table = f"{counted(summary['n_rows'], 'row')} of {counted(summary['n_columns'], 'column')}"
    line = f"{clusters} ({evidence(summary)}) among {table}"
    return f"{line}: {kind(summary)}" if kind(summary) else line


def _of_gaps(summary: Mapping[str, Any]) -> list[str]:
    gaps = summary["n_gaps"]
    splits = summary["chosen_clusters"] - 1
    if summary["is_cut"] or gaps == splits or _too_few(summary):
        return []
    if not gaps:
        return ["No clear gap parts them, so they may be segments of one continuum."]
    return [
        f"A gap shows at {gaps} of the {splits} splits between them. At the rest, the sides shade "
        "into each other, or have too few rows to tell."
    ]


def _of_best_split(summary: Mapping[str, Any]) -> list[str]:
    if not (split := summary["best_split"]):
        return []
    return [
        f"The best split would part {split['sizes'][0]:,} rows from {split['sizes'][1]:,}, and the "
        f"chance that it is real is {percent(split['support'])}. Its sides are "
        f"{split['separation']:.1f} standard deviations apart, where the halves of one bell curve "
        f"are 2.7. To see it, look at {split['clusters']} clusters."
    ]


def _of_traits(summary: Mapping[str, Any]) -> list[str]:
    if not summary["traits_suffice"] or summary["structure"] == "separate":
        return []
    if summary["n_clusters"] == 1:
        return [
            "Classes are on offer all the same. Answers like these cannot tell them from people "
            "who differ by degree on one trait, or a few."
        ]
    return ["One continuous trait, or a few, would explain the answers as well as these classes."]


def _of_sure_rows(summary: Mapping[str, Any]) -> list[str]:
    sure = sum(summary["sure_rows"]) / summary["n_rows"]
    if sure >= 0.5:
        return []
    return [
        f"Only {sure:.0%} of the rows are {SURE:.0%} sure of their cluster. Fewer clusters may be "
        "firmer."
    ]


def remarks(summary: Mapping[str, Any]) -> list[str]:
    """What the headline should not be read without."""
    parts = (_of_gaps, _of_best_split, _of_traits, _of_sure_rows)
    return [remark for part in parts for remark in part(summary)]


def other_levels(summary: Mapping[str, Any]) -> list[str]:
    others = [level["clusters"] for level in summary["levels"]]
    others = [count for count in others if count != summary["n_clusters"]]
    if not others:
        return []
    offers = [f"{counted(count, 'cluster')} ({chance(summary, count)})" for count in others]
    return [
        f"Also worth a look: {'; '.join(offers)}. Use fit.cut({others[0]}), or factormix cut "
        f"DIR {others[0]}."
    ]


def assumptions(summary: Mapping[str, Any]) -> list[str]:
    """What was taken for granted about the columns, short of what is a warning."""
    notes = [note for note in summary["notes"] if note not in summary["warnings"]]
    notes.sort(key=lambda note: not note.startswith(TYPES_NOTE))
    if summary["types"].keys() == {"continuous"}:
        notes.insert(0, "Every column that was clustered was read as a measurement.")
    if summary["covariates"]:
        notes.append(f"The effects of {listed(summary['covariates'])} were taken out.")
    if count := summary["n_missing"]:
        were = "was" if count == 1 else "were"
        notes.append(f"{counted(count, 'missing cell')} {were} estimated as part of the model.")
    return notes
