"""How many latent classes there are, as the social sciences ask it: by maximum likelihood."""

import functools
from collections.abc import Iterable, Iterator
from typing import Any

import attrs

from factormix._fit import Request, Runner, fit_table
from factormix._input import Table
from factormix._results import Workings, of_kind
from factormix._settings import Settings
from factormix._views import Fit
from factormix._work import Work, crew
from factormix.core.engine import listed
from factormix.registry import ModelSpec
from factormix.registry.engine import registry

from ._grid import blank_notes, check_same_likelihood, select_by_draws
from ._maxima import CRITERIA, Family, Solution, bootstrap_p
from ._selection import DIFFERENCE_SE, SE, TRAIT, UNRELIABLE, Selection
from ._winner import departure, fit_at_maximum

COMPONENTS = "mixing.components"
_MOST_CLASSES = 12
_PAST_THE_BEST = 2  # Numbers of classes that are tried after the best so far.
_SIGNIFICANT = 0.05
_AGAINST_COLLAPSE = "Try equal variances; or for columns with few values, use lca."


def is_of_maxima(criterion: str) -> bool:
    """Whether it is one of the table's own. A plugin's of the same name is judged by draws."""
    return criterion == "bic" or criterion in {*CRITERIA} - registry().parts["criterion"].keys()


def _best(solutions: Iterable[Solution], criterion: str) -> Solution:
    """One that has collapsed comes last."""
    return min(solutions, key=lambda own: (own.maximum.collapsed, own.criteria[criterion]))


def _one_and_up(family: Family, criterion: str, notes: list[str]) -> list[Solution]:
    first = max(family.problem.n_classes, 1)
    solutions = [family.at(first)]
    for count in range(first + 1, min(_MOST_CLASSES, family.n_rows) + 1):
        if count > _best(solutions, criterion).count + _PAST_THE_BEST:
            return solutions
        solution = family.at(count)
        if solution.parameters > family.prepared.coding.most_parameters:
            notes.append(f"These questions are too few to identify {count} classes or more.")
            return solutions
        if solution.maximum.collapsed:
            notes.append(
                f"With {count} classes, one has no variance in some direction, so the likelihood "
                f"means nothing and the search stops. {_AGAINST_COLLAPSE}"
            )
            return solutions
        solutions.append(solution)
    last = solutions[-1]
    if _best(solutions, criterion) is last:
        cause = (
            "columns go together within a class: add a factor, with a grid of shrinkage.factors"
            if last.factors < family.problem.n_columns - 1 and not family.is_of_curves
            else "the columns are skewed or have ties, which more classes only imitate"
        )
        notes.append(
            f"{criterion.upper()} was still falling at {last.count} classes, where the search "
            f"stops. That usually means that {cause}. For more classes, give a grid of "
            f"{COMPONENTS}."
        )
    return solutions


def _enumerated(
    family: Family, counts: list[int], criterion: str
) -> tuple[list[Solution], list[str]]:
    notes: list[str] = []
    return [family.at(count) for count in counts] or _one_and_up(family, criterion, notes), notes


def _trait(family: Family, seed: int) -> Solution:
    """One factor and no classes. Categories are also tried as ordered, and the better is kept."""
    spec = family.spec.set({"shrinkage.factors": 1, "shrinkage.full": None})
    table = attrs.evolve(family.table, known=None)
    solutions = [Family.of(table, spec, seed).at(1)]
    coding = family.prepared.coding
    wide = [
        name for name, width in zip(coding.names, coding.each("width"), strict=True) if width > 1
    ]
    ordered = {name: "ordinal" for name in wide if coding.code(coding.names.index(name)).levels}
    if ordered and not spec.reduce:
        table = attrs.evolve(table, types={**table.types, **ordered})
        solutions.append(Family.of(table, spec, seed).at(1))
    return min(solutions, key=lambda solution: solution.bic)


def _name(label: str, solution: Solution, alone: bool) -> str:
    classes = f"{solution.count} class{'es' * (solution.count > 1)}"
    return classes if alone else f"{classes}, {label}"


def _p_values(
    solutions: list[Solution], bootstraps: int, seed: int
) -> Iterator[tuple[Solution, float]]:
    """Upward, until one more class is no longer needed."""
    by_count = {solution.count: solution for solution in solutions}
    for solution in solutions:
        if fewer := by_count.get(solution.count - 1):
            p_value = bootstrap_p(fewer, solution, bootstraps, seed)
            yield solution, p_value
            if p_value > max(_SIGNIFICANT, 1 / (1 + bootstraps)):
                return


def _doubts(named: dict[str, Solution]) -> list[str]:
    proper = {name: solution for name, solution in named.items() if not solution.maximum.collapsed}
    kinds = {
        "There are under two rows for each parameter of {}, which is too few to trust.": [
            name
            for name, solution in named.items()
            if 2 * solution.parameters > solution.family.n_rows
        ],
        "A class has too few rows for variances of its own for {}, so that maximum may be a "
        "spurious one.": [name for name, solution in proper.items() if solution.has_thin_class],
        "Only one start reached the maximum for {}, so there may be a higher one.": [
            name for name, solution in proper.items() if solution.maximum.repeats < 2
        ],
        "A class has no variance in some direction for {}, so that likelihood means nothing. "
        + _AGAINST_COLLAPSE: [
            name for name, solution in named.items() if solution.maximum.collapsed
        ],
        "There are more parameters than patterns of answers for {}, so those are not identified.": [
            name
            for name, solution in named.items()
            if solution.parameters > solution.family.prepared.coding.most_parameters
        ],
    }
    return [text.format(listed(names)) for text, names in kinds.items() if names]


def _sampled(
    table: Table, named: dict[str, Solution], criterion: str, asked: Settings
) -> tuple[str, Fit, dict[str, dict[str, Any]], list[str]]:
    """The winner, its fit, and any criteria that needed every model's draws, with their notes."""
    specs = {name: solution.family.spec_for(solution.count) for name, solution in named.items()}
    if is_of_maxima(criterion):
        best = _best(named.values(), criterion)
        name = next(name for name, solution in named.items() if solution is best)
        return name, fit_table(table, Request(specs[name]), asked, Runner()), {}, []
    selection = select_by_draws(table, list(specs.items()), criterion, asked)
    by_model = selection.table.set_index("model")
    values = by_model.filter([criterion, SE, DIFFERENCE_SE, UNRELIABLE, "error"]).to_dict("index")
    return selection.table.model[0], selection.best, values, selection.notes


def select_classes(
    table: Table,
    cells: list[tuple[str, ModelSpec]],
    counts: list[int],
    criterion: str,
    bootstraps: int,
    asked: Settings,
) -> Selection:
    """Each cell with each of the ``counts``, or one class and up. Only the winner is sampled."""
    import pandas as pd

    seed = asked.complete(table.values.size).seed
    check_same_likelihood(cells)
    families = {label: Family.of(table, spec, seed) for label, spec in cells}
    for family in families.values():  # Its refusals should come before any work.
        family.shape(max(counts or [family.problem.n_classes or 1]))
    guide = criterion if is_of_maxima(criterion) else "bic"
    tasks = [functools.partial(_enumerated, family, counts, guide) for family in families.values()]
    results = list(crew().run(tasks, Work(runs_plugins=True), "Maximising likelihoods"))
    named: dict[str, Solution] = {}
    p_values: dict[Solution, float] = {}
    for label, (solutions, _) in zip(families, results, strict=True):
        named |= {_name(label, solution, len(families) == 1): solution for solution in solutions}
        p_values |= _p_values(solutions, bootstraps, seed) if bootstraps else {}
    winner, best, more, of_criterion = _sampled(table, named, criterion, asked)
    lines = [
        {
            "model": name,
            **solution.line(guide),
            "p_value": p_values.get(solution),
            "error": "",
            **more.get(name, {}),
        }
        for name, solution in named.items()
    ]
    lines.sort(key=lambda line: (line["model"] != winner, -line[criterion]))
    weights = sorted(named[winner].maximum.weights, reverse=True)
    shares = ", ".join(f"{weight:.1%}" for weight in weights)
    reason = f"Of {len(named)} models, that with {winner} had the best {criterion.upper()}."
    reason = reason if len(named) > 1 else f"Only the model with {winner} was fitted."
    notes = [f"{reason} At its maximum likelihood the shares are {shares}."]
    notes += blank_notes(named[winner].family.blank)
    departures = departure(named[winner], best)
    notes += departures + of_criterion
    has_trait = any((solution.count, solution.factors) == (1, 1) for solution in named.values())
    if not (has_trait or named[winner].family.is_of_curves):
        trait = _trait(named[winner].family, seed)
        lines.append({"model": TRAIT, **trait.line(guide), "error": ""})
        if trait.bic < named[winner].bic and named[winner].count > 1:
            notes.append(
                "A single trait has a better BIC still, so the classes may be no more than grades "
                "of one scale."
            )
    for label, (_, texts) in zip(families, results, strict=True):
        notes += [f"{label}: {text}" if len(families) > 1 else text for text in texts]
    notes += _doubts(named)
    notes += [warning for warning in best.warnings if warning in best.notes]
    if table.row_weights is not None:
        notes.append("The likelihoods and shares in this table count every row alike, unweighted.")
    if 0 < bootstraps < 1 / _SIGNIFICANT - 1:
        notes.append(
            f"With {bootstraps} bootstraps, p is never under {1 / (1 + bootstraps):.2g}. Use 99."
        )
    frame = pd.DataFrame(lines).astype({"p_value": float})
    last = ["p_value"] * bool(bootstraps) + ["error"]
    frame = frame[[*frame.columns.drop(["p_value", "error"]), *last]]
    maximum = fit_at_maximum(named[winner], best, reason, _doubts({winner: named[winner]}))
    doubts = [*of_kind("model", departures), *Workings(best).doubts]
    best = attrs.evolve(best, doubts=doubts, reasons=[reason])
    return Selection(best, frame, criterion, notes=list(dict.fromkeys(notes)), maximum=maximum)
