"""Prepare, choose, assemble, sample, summarise: the order of a fit."""

import hashlib

import attrs
import numpy as np

from factormix import _choice
from factormix._auto import (
    Changes,
    choose,
    leaves_effects_open,
    outline,
    set_by_hand,
    settings_for,
    steered,
    whose_clusters,
)
from factormix._input import Table
from factormix._prepare import (
    Prepared,
    Recipe,
    category_doubts,
    describe_types,
    gaussian_doubts,
    prepare,
    types_for,
)
from factormix._results import (
    Run,
    clusters_of,
    doubts,
    from_known,
    moved_warnings,
    of_kind,
    weights_note,
)
from factormix._settings import Settings
from factormix._views import Fit
from factormix._work import crew
from factormix.core import Array, FactormixError, Model, Problem
from factormix.core.engine import listed
from factormix.registry import ModelSpec
from factormix.registry.engine import EVERY_COLUMN, assemble, check_spec, resolved_spec, usual

from . import _trajectories
from ._conflicts import check_against_table, check_options, startable, switched_on
from ._patterns import check_pattern, pattern_notes
from ._plan import Plan
from ._rehearsal import rehearsals
from ._request import Request
from ._sample import Runner, Sampled
from ._sizes import check_length, check_start


@attrs.frozen(eq=False)
class _Groundwork:
    """What comes before the chains. A spec and a seed repeat it, so no checkpoint holds it."""

    prepared: Prepared
    problem: Problem
    judgement: _choice.Judgement | None = None
    effects: str | None = None  # As the rivals took them.


def _groundwork(
    table: Table,
    spec: ModelSpec,
    seed: int,
    recipe: Recipe | None = None,
    *,
    chooses_effects: bool = False,
) -> _Groundwork:
    prepared = prepare(table, spec, seed, recipe)
    problem = prepared.problem(table)
    if spec.rivals and spec.choice == "splits":  # Known classes are taught to what is found.
        problem = attrs.evolve(problem, known=np.full(problem.n_rows, -1))
    if not spec.rivals:
        return _Groundwork(prepared, problem)
    if spec.choice == "draws":
        rivals = _choice.one_view_rivals(problem, spec.rivals, seed, bool(spec.reduce))
        return _Groundwork(prepared, attrs.evolve(problem, rivals=rivals))
    in_full = recipe is not None and recipe.rivals_in_full
    with attrs.evolve(crew(), rehearsals=rehearsals(problem)).at_work():
        evidence = _choice.gather(
            table, prepared, problem, spec, seed, chooses_effects=chooses_effects, in_full=in_full
        )
    judgement = _choice.judge(evidence, _choice.fitted_rule())
    problem = attrs.evolve(problem, rivals=evidence.votes.labels)
    return _Groundwork(prepared, problem, judgement, evidence.effects)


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


def _absent_types(table: Table, spec: ModelSpec) -> list[str]:
    present = {EVERY_COLUMN, *table.offered, *table.columns, *table.reading.roles}
    absent = dict(spec.types).keys() - present
    if not absent:
        return []
    return [
        f"The spec gives types to columns that the data lack: {listed(sorted(absent))}. Check "
        "their names."
    ]


def _plan_auto(table: Table, changes: Changes, asked: Settings) -> tuple[Plan, _Groundwork]:
    """The table's shape settles how it is prepared, and the rivals and pilots settle the rest."""
    seed = asked.seed or 0
    outlined = outline(table, changes)
    warnings = _absent_types(table, outlined.spec)
    spec = attrs.evolve(outlined.spec, types=types_for(table, outlined.spec))
    ground = _groundwork(table, spec, seed, chooses_effects=leaves_effects_open(changes))
    spec = attrs.evolve(spec, effects=ground.effects or spec.effects)
    start = _given_start(table, ground.prepared)
    chosen = choose(spec, ground.problem, ground.judgement, changes, start, seed)
    check_spec(chosen.spec)
    settings = settings_for(asked, chosen.spec, ground.problem.data.size)
    reasons = [*outlined.reasons, *chosen.reasons, *set_by_hand(chosen.spec, table, changes)]
    return Plan(chosen.spec, settings, reasons, warnings), ground


def _plan_named(
    table: Table, spec: ModelSpec, changes: Changes, asked: Settings
) -> tuple[Plan, _Groundwork]:
    """A preset or a spec, with what it leaves to the table."""
    _trajectories.check_visits(table, spec)
    warnings = _absent_types(table, spec) + _trajectories.wide_warnings(table, spec)
    spec = attrs.evolve(spec, types=types_for(table, spec))
    spec = with_predictors(spec, table)
    spec = steered(spec, table, changes)
    check_spec(spec)
    ground = _groundwork(table, spec, asked.seed or 0)
    if not (spec.rivals or table.visits):
        parts = ground.prepared.coding.parts
        warnings += gaussian_doubts(table, parts) + category_doubts(table, parts)
        warnings += ground.prepared.tie_doubts()
    settings = asked.complete(_trajectories.sweep_cells(table, ground.problem))
    reasons = []
    if changes and spec.choice != "draws":
        reasons = [*whose_clusters(spec), *set_by_hand(spec, table, changes)]
    return Plan(_for_components(spec), settings, reasons, warnings), ground


def _plan_visits(table: Table, changes: Changes, asked: Settings) -> tuple[Plan, _Groundwork]:
    """The default for long data."""
    plan, ground = _plan_named(table, _trajectories.outline(changes), changes, asked)
    choice = _trajectories.choose(table, plan.spec, ground.problem, changes)
    reasons = [*choice.reasons, *set_by_hand(choice.spec, table, changes)]
    return Plan(choice.spec, plan.settings, reasons, [*plan.warnings, *choice.warnings]), ground


def _plan(
    table: Table, request: Request, asked: Settings, fingerprint: str
) -> tuple[Plan, _Groundwork, Model]:
    """The plan with every default written out, and its model."""
    asked.complete(table.values.size)  # Its refusals should come before any work.
    check_length(asked)
    changes = request.changes
    check_start(request.spec, changes, len(table.ids))
    check_against_table(table, changes)
    if request.spec is None and table.visits:
        plan, ground = _plan_visits(table, changes, asked)
    elif request.spec is None:
        plan, ground = _plan_auto(table, changes, asked)
    else:
        plan, ground = _plan_named(table, request.spec, changes, asked)
    spec = switched_on(plan.spec, changes)
    check_options(spec, changes)
    spec = startable(spec, ground.judgement, changes)
    model = assemble(spec, ground.problem)
    spec = resolved_spec(spec, model)
    check_pattern(spec, ground.prepared.coding)
    settings = plan.settings
    decisive = fingerprint, spec.to_dict(), settings.seed, settings.burn_in, settings.thin
    identity = hashlib.sha256(repr(decisive).encode()).hexdigest()[:16]
    return attrs.evolve(plan, spec=spec, identity=identity), ground, model


def _notes(table: Table, prepared: Prepared, spec: ModelSpec) -> list[str]:
    """What preparing left out or assumed."""
    notes = describe_types(table.columns, prepared.coding.parts)
    n = len(table.ids)
    if visits := table.visits:
        notes.append(
            f"The model follows {listed(visits.outcomes)} over all {len(visits.times):,} visits of "
            f"{n:,} subjects. Tables and the map show the visit nearest to each of a few times."
        )
    sampled = len(prepared.rows)
    if prepared.reduction and prepared.coding.each("uses_depth").any():
        notes.append("Counts were scaled to the median total and logged.")
    if prepared.reduction and (used := len(prepared.reduction.chosen)) < len(table.columns):
        notes.append(
            f"The components come from {used:,} of the {len(table.columns):,} columns: the counts "
            "that vary most for their size. Results cover all columns."
        )
    if prepared.originals is not None:
        notes.append(
            f"{n - sampled:,} rows repeat others, so each of the {sampled:,} distinct rows was "
            "counted once. Set repeats=all if the repeats are separate observations."
        )
    if prepared.sampling_weights is not None:
        notes.append(
            f"The model was fitted to {sampled:,} of the {n:,} rows: a random draw, with more "
            "rows of any rare group. The rest were then classified. Set rows=0 to sample all."
        )
    if prepared.reduction and (added := len(prepared.reduction.axes) - spec.reduce) > 0:
        notes.append(
            "Some rare groups stand out in a way that the principal components miss, so the model "
            f"was given {added} more direction(s) in which to see them."
        )
    if table.row_weights is not None:
        notes.append(weights_note(table.row_weights))
    return notes


def _summarised(
    table: Table, ground: _Groundwork, model: Model, sampled: Sampled, start: Array | None
) -> Fit:
    plan = sampled.plan
    notes = [*table.notes, *_notes(table, ground.prepared, plan.spec), *plan.warnings]
    notes += pattern_notes(plan.spec, table.columns)
    run = Run(
        spec=plan.spec,
        settings=plan.settings,
        table=attrs.evolve(table, notes=notes),
        prepared=ground.prepared,
        draws=sampled.draws,
        post=sampled.results,
        rivals=model.problem.rivals,
        diagnostics=sampled.diagnostics,
    )
    clustering = clusters_of(run, model, ground.judgement)
    found = [*of_kind("input", [*table.doubts, *plan.warnings]), *doubts(clustering, model)]
    if ground.judgement and table.predictors.names and plan.spec.start == "consensus":
        found += of_kind("model", moved_warnings(clustering, start))
    if clustering.chosen.votes and table.known_codes.max() >= 0:
        clustering = from_known(clustering)
    return Fit(clustering, found, plan.reasons)


def _stored_plan(
    table: Table,
    request: Request | None,
    asked: Settings,
    runner: Runner,
    overwrite: bool,
) -> Plan | None:
    if not (runner.checkpoints and runner.checkpoints.exist()):
        return None
    try:
        return runner.checkpoints.read(request, asked, table)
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
    plan = _stored_plan(table, request, asked, runner, overwrite) if resume else None
    if stored and plan:
        ground = _groundwork(table, plan.spec, plan.settings.seed, plan.legacy.recipe)
        model = assemble(plan.spec, ground.problem)
        runner.check_memory(model, plan)
        stored.rewrite(plan)
    else:
        request = request or Request(None)
        fingerprint = table.fingerprint() if stored else ""
        plan, ground, model = _plan(table, request, asked, fingerprint)
        runner.check_memory(model, plan)
        if stored:
            stored.require_room(plan.settings.chains)
            stored.clear()
            stored.write(plan, request, fingerprint)
    start = _start(table, ground, plan.spec, model)
    return _summarised(table, ground, model, runner.run(model, plan, start), start)
