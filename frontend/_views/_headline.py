"""The answer in words: whether there are groups, how many, which are shown, and of what kind.

Each function reads the entries of a summary.
"""

from collections.abc import Mapping
from typing import Any

from factormix._prepare import TYPES_NOTE
from factormix.core.engine import listed, percent

from ._changes import sentences
from ._numbers import counted

SURE = 0.9
MOST_CLASSES = 50  # That a table against the clusters lists.
_ROWS_FOR_A_GAP = 10
_SUREST = 0.99  # The splits' probabilities are not calibrated beyond this.
_SLIGHT = 0.05
_COMPARING = "To compare classes with a trait by BIC, run factormix select DATA --model lca."

# Each with the least probability that it stands for.
_VERDICTS = {
    "very likely": 0.95,
    "likely": 0.75,
    "more likely than not": 0.5,
    "less likely than not": 0.25,
    "unlikely": _SLIGHT,
    "very unlikely": 0,
}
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


def _spelt(summary: Mapping[str, Any], share: float) -> str:
    """A probability, and in what sense it is one."""
    if summary["counted"] == "splits":
        return f"probability {percent(min(share, _SUREST))}"
    if summary["counted"] == "refits":
        return f"in {percent(share)} of the refits"
    return f"in {percent(share)} of the draws{_COUNTED[summary['counted']]}"


def _probability(summary: Mapping[str, Any], count: int) -> float:
    return summary["n_clusters_posterior"].get(str(count), 0)


def is_unexplored(summary: Mapping[str, Any]) -> bool:
    """Whether the chains' shares of each number of clusters are no probabilities."""
    return summary["diagnostics"].get("explored") is False


def is_judged(summary: Mapping[str, Any]) -> bool:
    """Whether the numbers of clusters have probabilities."""
    return not (summary["count_is_given"] or is_unexplored(summary))


def chance(summary: Mapping[str, Any], count: int) -> str:
    """How likely this number of clusters is."""
    return _spelt(summary, _probability(summary, count))


def _is_of_curves(summary: Mapping[str, Any]) -> bool:
    return bool(summary["parts"]["placement"] == "growth")


def evidence(summary: Mapping[str, Any]) -> str:
    """What stands behind the number of clusters that is reported."""
    if summary["is_merged"]:
        return f"merged on request, where the fit chose {summary['chosen_clusters']}"
    if summary["is_split"]:
        return f"divided on request, where the fit chose {summary['chosen_clusters']}"
    if summary["is_cut"]:
        return f"cut from the tree, where the fit chose {summary['chosen_clusters']}"
    if summary["teaching"]:
        return "the classes were taught"
    if summary["count_is_given"] and _is_of_curves(summary):
        return "the number of classes was fixed before sampling"
    if summary["count_is_given"]:
        return "the model was told how many to look for"
    if is_unexplored(summary):
        return "the number was not explored, so it has no probability"
    return chance(summary, summary["n_clusters"])


def _too_few(summary: Mapping[str, Any]) -> bool:
    """Whether no gap was found, and no split has the rows on both sides to show one."""
    return (
        summary["structure"] == "continuous" and sorted(summary["sizes"])[-2:][0] < _ROWS_FOR_A_GAP
    )


def kind(summary: Mapping[str, Any]) -> str:
    """The structure in words. A cut has none of its own, and a model of one cluster found none."""
    told_one = summary["count_is_given"] and summary["structure"] == "none"
    if summary["is_cut"] or told_one or summary["teaching"]:
        return ""
    return "too few rows to show a gap" if _too_few(summary) else _KINDS[summary["structure"]]


def _with_kind(summary: Mapping[str, Any], line: str) -> str:
    return f"{line}: {kind(summary)}" if kind(summary) else line


def _whether(summary: Mapping[str, Any]) -> str:
    probability = summary["groups_probability"]
    verdict = next(words for words, least in _VERDICTS.items() if probability >= least)
    return verdict if summary["counted"] == "splits" else f"{verdict} under this model"


def _how_many(summary: Mapping[str, Any]) -> list[str]:
    """Nothing where groups are very unlikely, or the next line would only repeat it."""
    if summary["groups_probability"] < _SLIGHT:
        return []
    likely = summary["likely_range"]
    low, high = likely["low"], likely["high"]
    if low == high == summary["n_clusters"]:
        return []
    counts = str(low) if low == high else f"{low} {'or' if high == low + 1 else 'to'} {high}"
    is_doubted = summary["groups_probability"] < _VERDICTS["likely"]
    question = "How many, if any" if is_doubted else "How many"
    return [f"{question}: {counts} clusters ({_spelt(summary, likely['probability'])})"]


def _shown(summary: Mapping[str, Any]) -> str:
    grounds = evidence(summary)
    if summary["is_cut"] and not (summary["is_split"] or summary["is_merged"]):
        grounds = f"{chance(summary, summary['n_clusters'])}; {grounds}"
    return _with_kind(summary, f"Shown: {counted(summary['n_clusters'], 'cluster')} ({grounds})")


def _taught(summary: Mapping[str, Any]) -> list[str]:
    teaching = summary["teaching"]
    n_others = summary["n_rows"] - teaching["answers"]
    lines = [f"Taught the class of {counted(teaching['answers'], 'row')}."]
    if n_others:
        right = min(teaching["expected_right"], _SUREST)
        lines[0] += (
            f" Of the other {n_others:,}, about {round(right * n_others):,} ({percent(right)}) are "
            "expected to be in the right class."
        )
    if count := teaching["untaught_rows"]:
        lines.append(
            f"{counted(count, 'row')} resemble{'s' * (count == 1)} no taught class, and are shown "
            "as new. Teach or name those next."
        )
    return lines


def headline(summary: Mapping[str, Any]) -> tuple[str, str, list[str]]:
    """Its first line, the grounds for that, and its other lines."""
    table = f"{counted(summary['n_rows'], 'row')} of {counted(summary['n_columns'], 'column')}"
    if _is_of_curves(summary):
        table = f"the trajectories of {counted(summary['n_rows'], 'subject')}"
    if summary["teaching"]:
        return f"{counted(summary['n_clusters'], 'cluster')} among {table}", "", _taught(summary)
    if summary["count_is_given"]:
        first = f"{counted(summary['n_clusters'], 'cluster')} among {table}"
        unjudged = f"Whether there are groups, and how many, was not judged ({evidence(summary)})."
        if _is_of_curves(summary):
            unjudged = f"Whether there are groups has no probability ({evidence(summary)})."
        return _with_kind(summary, first), "", [unjudged]
    if is_unexplored(summary):
        first = f"{counted(summary['n_clusters'], 'cluster')} among {table}"
        grounds = f" ({evidence(summary)})" if summary["is_cut"] else ""
        unexplored = "The number of clusters was not explored, so it has no probability."
        return _with_kind(summary, first + grounds), "", [unexplored]
    first = f"Groups among {table}: {_whether(summary)}"
    grounds = _spelt(summary, summary["groups_probability"])
    return first, f"({grounds})", [*_how_many(summary), _shown(summary)]


def _of_one_population(summary: Mapping[str, Any]) -> list[str]:
    """Why groups were chosen, where none at all has a higher probability than their number."""
    if not is_judged(summary) or summary["is_cut"] or summary["groups_probability"] < 0.5:
        return []
    if _probability(summary, 1) <= _probability(summary, summary["n_clusters"]):
        return []
    return [
        f"One population ({chance(summary, 1)}) is likelier than this very number of clusters, "
        "but less likely than groups of some number."
    ]


def _of_gaps(summary: Mapping[str, Any]) -> list[str]:
    gaps = summary["n_gaps"]
    splits = summary["chosen_clusters"] - 1
    if summary["is_cut"] or gaps == splits or _too_few(summary):
        return []
    if not gaps and _is_of_curves(summary):
        return ["No clear gap parts them, so they may be segments of one continuum of curves."]
    if not gaps:
        return [
            "No clear gap parts them, so they may be segments of one continuum. They still serve "
            "as segments. To place each row on the continuum instead, read fit.cut(1).scores, and "
            "fit.cut(1).loadings(0) for what those mean."
        ]
    return [
        f"A gap shows at {gaps} of the {splits} splits between them. At the rest, the sides shade "
        "into each other, or have too few rows to tell."
    ]


def _of_best_split(summary: Mapping[str, Any]) -> list[str]:
    if not (split := summary["best_split"]):
        return []
    support = f", and the chance that it is real is {percent(split['support'])}"
    return [
        f"The best split would part {split['sizes'][0]:,} rows from {split['sizes'][1]:,}"
        f"{'' if is_unexplored(summary) else support}. Its sides are "
        f"{split['separation']:.1f} standard deviations apart, where the halves of one bell curve "
        f"are 2.7. To see it, look at {split['clusters']} clusters."
    ]


def _of_traits(summary: Mapping[str, Any]) -> list[str]:
    if not summary["traits_suffice"] or summary["structure"] == "separate":
        return []
    if summary["n_clusters"] == 1:
        return [
            "Classes are on offer all the same. Answers like these cannot tell them from people "
            "who differ by degree on one trait, or a few.",
            _COMPARING,
        ]
    return [
        "One continuous trait, or a few, would explain the answers as well as these classes.",
        _COMPARING,
    ]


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
    changes = [" ".join(sentences(summary["changes"]))] * bool(summary["changes"])
    if summary["teaching"]:
        return changes
    parts = (_of_one_population, _of_gaps, _of_best_split, _of_traits, _of_sure_rows)
    return changes + [remark for part in parts for remark in part(summary)]


def _less_likely(summary: Mapping[str, Any]) -> list[int]:
    """The levels that are on offer for differing from the answer, and not for their chance."""
    named = {1, summary["n_clusters"], *summary["likely_others"]}
    offered = [level["clusters"] for level in summary["levels"] if level["clusters"] not in named]
    return sorted(offered, key=lambda count: -_probability(summary, count))


def other_levels(summary: Mapping[str, Any]) -> list[str]:
    """From the likeliest down. The headline has spoken of one population already."""
    if not is_judged(summary):
        named = [counted(count, "cluster") for count in _less_likely(summary)]
        return [f"Also on offer: {'; '.join(named)}."] * bool(named)
    kinds = {
        "Other likely numbers": summary["likely_others"],
        "A different view": _less_likely(summary),
    }
    said = []
    for title, counts in kinds.items():
        named = [f"{counted(count, 'cluster')} ({chance(summary, count)})" for count in counts]
        said += [f"{title}: {'; '.join(named)}."] * bool(named)
    return said


def offers(summary: Mapping[str, Any]) -> dict[int, str]:
    """Every level that a reader is pointed to, with a word on why; the fit's own choice first."""
    offered = {level["clusters"] for level in summary["levels"]}
    chosen = {summary["chosen_clusters"]: "the fit's choice"}
    whys = chosen | dict.fromkeys(summary["likely_others"], "also likely")
    for count in _less_likely(summary):
        whys[count] = "a finer view" if count > summary["n_clusters"] else "a coarser view"
    if 1 in offered:
        whys[1] = "no groups"
    return whys | chosen


def sample_note(n_sampled: int, n_rows: int) -> str:
    return (
        f"This fit has the values of only {n_sampled:,} of its {n_rows:,} rows, so the figures of "
        "a cluster's rows (of_rows) are worked out from that sample."
    )


def _effects_note(summary: Mapping[str, Any]) -> str:
    covariates = listed(summary["covariates"])
    if summary["effects"] == "by-cluster":
        return f"Each cluster's own effects of {covariates} were taken out."
    return f"The effects of {covariates} that all clusters share were taken out, and no others."


def assumptions(summary: Mapping[str, Any]) -> list[str]:
    """What was taken for granted about the columns, short of what is a warning."""
    notes = [note for note in summary["notes"] if note not in summary["warnings"]]
    notes.sort(key=lambda note: not note.startswith(TYPES_NOTE))
    if summary["types"].keys() == {"continuous"}:
        notes.insert(0, "Every column that was clustered was read as a measurement.")
    if summary["covariates"]:
        notes.append(_effects_note(summary))
    if count := summary["n_missing"]:
        were = "was" if count == 1 else "were"
        notes.append(f"{counted(count, 'missing cell')} {were} estimated as part of the model.")
    if summary["n_described_rows"] < summary["n_rows"]:
        notes.append(sample_note(summary["n_described_rows"], summary["n_rows"]))
    return notes
