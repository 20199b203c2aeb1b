"""Prepare, choose, assemble, sample, summarise: the order of a fit."""

import hashlib

import attrs
import numpy as np

from factormix import _choice
from factormix._auto import choose, outline, settings_for
from factormix._input import Table, older_fingerprint
from factormix._prepare import (
    Prepared,
    category_doubts,
    describe_types,
    gaussian_doubts,
    prepare,
    types_for,
)
from factormix._results import (
    choice_results,
    doubts,
    moved_warnings,
    place_other_rows,
    weights_note,
)
from factormix._settings import Settings
from factormix._views import Fit
from factormix._work import crew
from factormix.core import Array, FactormixError, Model, Problem
from factormix.core.engine import listed
from factormix.registry import ModelSpec
from factormix.registry.engine import EVERY_COLUMN, assemble, check_spec, resolved_spec, usual

from ._plan import FORMAT, Plan
from ._rehearsal import rehearsals
from ._request import Request
from ._sample import Runner


@attrs.frozen(eq=False)
class _Groundwork:
    """What comes before the chains. A spec and a seed repeat it, so no checkpoint holds it."""

    prepared: Prepared
    problem: Problem
    judgement: _choice.Judgement | None = None


def _groundwork(table: Table, spec: ModelSpec, seed: int, version: int = FORMAT) -> _Groundwork:
    """``version`` is the format of the checkpoint that the run was begun under."""
    prepared = prepare(table, spec, seed, as_format_2=version <= 2)
    problem = prepared.problem(table)
    if not spec.rivals:
        return _Groundwork(prepared, problem)
    if spec.choice == "draws":
        rivals = _choice.one_view_rivals(problem, spec.rivals, seed, bool(spec.reduce))
        return _Groundwork(prepared, attrs.evolve(problem, rivals=rivals))
    with attrs.evolve(crew(), rehearsals=rehearsals(problem)).at_work():
        evidence = _choice.gather(table, prepared, problem, spec, seed)
    judgement = _choice.judge(evidence, _choice.fitted_rule())
    return _Groundwork(prepared, attrs.evolve(problem, rivals=evidence.votes.labels), judgement)


def _given_start(table: Table, prepared: Prepared) -> Array | None:
    if table.start is None:
        return None
    return np.unique(table.start[prepared.rows], return_inverse=True)[1]


def _start(table: Table, ground: _Groundwork, spec: ModelSpec, model: Model) -> Array | None:
    """The chains' first labels, unless the spec's start is to draw them."""
    judgement = ground.judgement
    if table.start is not None or not judgement or spec.start != "consensus":
        return _given_start(table, ground.prepared)
    allowed = model.mixing.most_clusters() or judgement.count
    count = spec.start_clusters or min(judgement.count, allowed)
    return judgement.splits.cut(min(count, len(judgement.splits) + 1))


def _for_components(spec: ModelSpec) -> ModelSpec:
    """Noise is about the same in all principal components, so that is the default under reduce.

    A cluster with its own noise in each could take in another by widening along one of them.
    """
    if spec.reduce and spec.constraint is None and spec.placement.name == "mfa":
        return attrs.evolve(spec, constraint="UUC")
    return spec


def with_predictors(spec: ModelSpec, table: Table) -> ModelSpec:
    """Predictors need a membership part."""
    if table.predictors.names and spec.membership is None:
        return attrs.evolve(spec, membership=usual("membership")[0])
    return spec


def _plan(
    table: Table, request: Request, asked: Settings, fingerprint: str
) -> tuple[Plan, _Groundwork, Model]:
    seed = asked.seed or 0
    warnings = list[str]()
    reasons = list[str]()
    asked.complete(table.values.size)  # Its refusals should come before any work.
    begun = None if request.spec else outline(table, request.changes)
    spec = begun.spec if begun else request.spec
    assert spec is not None
    if absent := sorted(
        dict(spec.types).keys() - {EVERY_COLUMN, *table.offered, *table.reading.roles}
    ):
        warnings.append(
            f"The spec gives types to columns that the data lack: {listed(absent)}. Check their "
            "names."
        )
    spec = attrs.evolve(spec, types=types_for(table, spec))
    if not begun:
        spec = with_predictors(spec, table)
        check_spec(spec)
    ground = _groundwork(table, spec, seed)
    prepared, problem = ground.prepared, ground.problem
    if begun:
        begun = attrs.evolve(begun, spec=spec)
        start = _given_start(table, prepared)
        choice = choose(begun, problem, ground.judgement, request.changes, start, seed)
        spec, reasons = choice.spec, choice.reasons
        check_spec(spec)
    else:
        spec = _for_components(spec)
        if not spec.rivals:
            parts = prepared.coding.parts
            warnings += gaussian_doubts(table, parts) + category_doubts(table, parts)
            warnings += prepared.tie_doubts()
    cells = problem.data.size
    settings = settings_for(asked, spec, cells) if begun else asked.complete(cells)
    model = assemble(spec, problem)
    spec = resolved_spec(spec, model)
    decisive = fingerprint, spec.to_dict(), seed, settings.burn_in, settings.thin
    identity = hashlib.sha256(repr(decisive).encode()).hexdigest()[:16]
    return Plan(spec, settings, settings.sweeps, reasons, warnings, identity), ground, model


def _notes(table: Table, prepared: Prepared) -> list[str]:
    """What preparing left out or assumed."""
    notes = describe_types(table.columns, prepared.coding.parts)
    n = len(table.ids)
    sampled = len(prepared.rows)
    if prepared.reduction and prepared.coding.each("uses_depth").any():
        notes.append("Counts were scaled to the median total and logged.")
    if prepared.reduction and (used := len(prepared.reduction.chosen)) < len(table.columns):
        notes.append(
            f"The components come from {used:,} of the {len(table.columns):,} columns: the counts "
            "that vary most for their size. Results cover all columns."
        )
    if prepared.twins is not None:
        notes.append(
            f"{n - sampled:,} rows repeat others, so each of the {sampled:,} distinct rows was "
            "counted once. Set repeats=all if the repeats are separate observations."
        )
    if prepared.multiples is not None:
        notes.append(
            f"The model was fitted to {sampled:,} of the {n:,} rows, with rare groups topped up, "
            "and the rest were then classified. Set rows=0 to sample all."
        )
    if table.row_weights is not None:
        notes.append(weights_note(table.row_weights))
    return notes


def _stored_plan(
    table: Table,
    request: Request | None,
    asked: Settings,
    runner: Runner,
    fingerprint: str,
    overwrite: bool,
) -> Plan | None:
    if not (runner.checkpoints and runner.checkpoints.exist()):
        return None
    try:
        older = runner.checkpoints.version() <= 2
        return runner.checkpoints.read(
            request, asked, older_fingerprint(table) if older else fingerprint
        )
    except FactormixError:
        if overwrite:
            return None
        raise


def fit_table(
    table: Table,
    request: Request | None,
    asked: Settings,
    runner: Runner,
    *,
    resume: bool = False,
    overwrite: bool = False,
) -> Fit:
    """A request of None stands for the model of the run that is resumed, or else for auto."""
    stored = runner.checkpoints
    fingerprint = table.fingerprint() if stored else ""
    plan = _stored_plan(table, request, asked, runner, fingerprint, overwrite) if resume else None
    if stored and plan:
        ground = _groundwork(table, plan.spec, plan.settings.seed, stored.version())
        model = assemble(plan.spec, ground.problem)
        runner.check_memory(model, plan.settings)
        stored.rewrite(plan)
    else:
        request = request or Request(None)
        plan, ground, model = _plan(table, request, asked, fingerprint)
        runner.check_memory(model, plan.settings)
        if stored:
            stored.require_room(plan.settings.chains)
            stored.clear()
            stored.write(plan, request, fingerprint)
    prepared = ground.prepared
    start = _start(table, ground, plan.spec, model)
    plan, draws, results, diagnostics = runner.run(model, plan, start)
    results |= choice_results(plan.spec, model, ground.judgement)
    table = attrs.evolve(table, notes=[*table.notes, *_notes(table, prepared), *plan.warnings])
    fit = Fit(
        plan.spec,
        plan.settings,
        table,
        draws,
        results,
        diagnostics,
        [],
        plan.reasons,
        prepared,
        model.problem.rivals,
    )
    if len(prepared.rows) < len(table.ids):
        fit = attrs.evolve(fit, post=results | place_other_rows(fit))
    fit.warnings.extend([*table.doubts, *plan.warnings, *doubts(fit, model)])
    if ground.judgement and table.predictors.names and plan.spec.start == "consensus":
        fit.warnings.extend(moved_warnings(fit, start))
    return fit
