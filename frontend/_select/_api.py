"""`select`, as users call it."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import attrs

from factormix._fit import (
    Call,
    ModelLike,
    Request,
    check_length,
    check_sizes,
    keywords_of,
    understand,
)
from factormix._input import Table
from factormix._settings import Settings, whole_number
from factormix._work import Crew
from factormix.core import FactormixError, FactormixWarning
from factormix.core.engine import unknown
from factormix.registry import ModelSpec
from factormix.registry.engine import registry

from ._classes import COMPONENTS, is_of_maxima, select_classes
from ._grid import as_list, expand, select_by_draws
from ._maxima import CRITERIA
from ._selection import UNRELIABLE, Selection

_OF_CLASSES = ("lca", "lpa", "growth")


def _check_criterion(name: str, of_classes: bool) -> None:
    known = registry()
    if name in known.parts["criterion"] or (of_classes and is_of_maxima(name)):
        return
    if is_of_maxima(name):
        raise FactormixError(
            f"The criterion {name} is of a maximum of the likelihood, so it is for growth, lca "
            "and lpa. Other models are judged by their draws: use bic, aic-mcmc or loo."
        )
    valid = sorted({*known.parts["criterion"], *CRITERIA * of_classes})
    raise FactormixError(" ".join([str(unknown("criterion", name, valid)), *known.problems]))


@attrs.frozen
class Question:
    """The models to compare, and how. Any mistake that needs no data is raised on making one.

    If they are ``of_classes``, ``cells`` leave the number of classes open, and ``counts`` are those
    to try; by default, one and up.
    """

    first: Request
    cells: list[tuple[str, ModelSpec]]
    criterion: str
    of_classes: bool
    counts: list[int]
    bootstraps: int

    @classmethod
    def of(
        cls,
        specs: Any,
        grid: Mapping[str, Any] | None,
        changes: Mapping[str, Any],
        criterion: str,
        bootstraps: int,
    ) -> "Question":
        models = as_list(specs)
        axes = dict(grid or {})
        of_classes = all(isinstance(model, str) and model in _OF_CLASSES for model in models)
        cells = expand(models, axes, changes)
        counts = []
        if of_classes:
            counts = as_list(axes.pop(COMPONENTS, changes.get(COMPONENTS, [])))
            counts = sorted({whole_number(COMPONENTS, count, 1) for count in counts})
            cells = expand(models, axes, changes)
        _check_criterion(criterion, of_classes)
        if whole_number("bootstraps", bootstraps, 0) and not of_classes:
            raise FactormixError(
                "The bootstrap test is for growth, lca and lpa. Leave bootstraps out."
            )
        check_sizes({"bootstraps": bootstraps})
        first = Request(cells[0][1])
        if not isinstance(models[0], ModelSpec):
            first = understand(models[0], changes)
        return cls(first, cells, criterion, of_classes, counts, bootstraps)

    def answer(self, table: Table, asked: Settings) -> Selection:
        asked = asked.over(self.first.settings)
        check_length(asked)
        if not self.of_classes:
            return select_by_draws(table, self.cells, self.criterion, asked)
        return select_classes(
            table, self.cells, self.counts, self.criterion, self.bootstraps, asked
        )


def select(
    data: Any,
    specs: ModelLike | Iterable[ModelLike],
    grid: Mapping[str, Any] | None = None,
    *,
    set: Mapping[str, Any] | None = None,
    criterion: str = "bic",
    bootstraps: int = 0,
    sweeps: int | None = None,
    burn_in: int | None = None,
    thin: int | None = None,
    chains: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    progress: bool = True,
    memory: int | None = None,
    **reading: Any,
) -> Selection:
    """Fit several models in parallel and rank them. One that fails is reported in the table.

    Arguments that are not listed here are as for `fit`, but a grid's default run is 2 chains of at
    most 3,000 sweeps.

    Parameters
    ----------
    specs
        A preset, spec or spec file, or a list of them. ``"lca"``, ``"lpa"`` and ``"growth"`` try
        one class and up, and are judged at their maximum likelihood, which the result has as
        ``maximum``.
    grid
        Values to try with each, such as ``{"constraint": ["UUU", "CUU"], "shrinkage.factors":
        range(1, 6)}``. A constraint can also be mclust's EII, VII, EEI, VVI, EEE or VVV.
    set
        Changes to every model, as for `fit`. Where the grid has the same key, its values are used.
    criterion
        ``bic`` (given the modal number of clusters), ``bic-mcmc``, ``aic-mcmc``, ``bicm``,
        ``aicm``, ``dic``, ``loo``, ``waic`` or a plugin's. Higher is better. ``loo`` and ``waic``
        have standard errors, and also compare models that differ in ``scaling`` or ``reduce``.
        Those three also take ``aic``, ``sabic``, ``caic`` and ``icl``. Their table has
        those and BIC in capitals, as they are published: there, lower is better.
    bootstraps
        For those three: test each number of classes against one fewer, on so many
        simulated tables. 99 is usual.
    """
    specs = as_list(specs)
    call = Call(specs[0] if specs else None, keywords_of(select), selects=True)
    call.check(reading, grid)
    attrs.evolve(call, changes_in="set").check({}, set)
    question = Question.of(specs, grid, set or {}, criterion.lower(), bootstraps)
    asked = Settings.of(
        sweeps=sweeps, burn_in=burn_in, thin=thin, chains=chains, seed=seed, memory=memory
    )
    with Crew(jobs, progress).at_work():
        table = question.first.read(data, reading)
        result = question.answer(table, asked)
    failures = [
        f"{row.model} failed: {row.error}" for row in result.table.itertuples() if row.error
    ]
    of_best = {*result.best.warnings} - {*result.best.notes}
    departures = [note for note in result.notes if note in of_best]
    unreliable = [note for note in result.notes if UNRELIABLE in note]
    for note in (*table.notes, *failures, *departures, *unreliable):
        warnings.warn(note, FactormixWarning, stacklevel=2)
    return result
