"""`fit`: from data and a request to a `Fit`."""

import contextlib
import os
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from factormix._auto import choose, usual_sweeps
from factormix._input import Reading, Table, read_table
from factormix._progress import say
from factormix._results import Fit
from factormix._settings import Settings
from factormix.core import FactormixError, FactormixWarning
from factormix.core._model import Model
from factormix.core._run import one_blas_thread
from factormix.registry._assembly import assemble, check_spec, resolved_spec

from ._plan import Plan, claim
from ._request import ModelLike, Request, understand
from ._sample import Runner


def read_data(data: Any, options: Mapping[str, Any]) -> Table:
    """``truth`` and ``known`` may be a column's name, or the classes themselves."""
    given = {k: v for k, v in options.items() if k in ("truth", "known") and np.ndim(v) > 0}
    named = {k: v for k, v in options.items() if k not in given and v is not None}
    return read_table(data, Reading.of(named), **given)


def make_plan(
    table: Table, request: Request, asked: Settings, runner: Runner
) -> tuple[Plan, Model]:
    spec, reasons, doubts = request.spec, list[str](), list[str]()
    cells = table.values.size
    settings = asked.complete(cells, None if spec else usual_sweeps(table.values.shape[1]))
    if spec is None:
        workers = runner.workers(cells, 20_000)
        choice, problem = choose(table, settings.seed, workers, runner.progress)
        final = choice.changed(request.changes)
        spec, reasons, doubts = final.spec, final.reasons, final.warnings
        check_spec(spec)
    if request.spec or spec.scaling != choice.spec.scaling:
        problem = table.problem(spec.scaling)
    model = assemble(spec, problem)
    elastic = request.spec is None and asked.sweeps is None and cells <= 1_000_000
    most = settings.sweeps + elastic * (3 if cells <= 200_000 else 1) * (
        settings.sweeps - settings.burn_in
    )
    return Plan(resolved_spec(spec, model), settings, most, reasons, doubts), model


def fit_table(
    table: Table, request: Request | None, asked: Settings, runner: Runner, *, resume: bool = False
) -> Fit:
    """A request of None stands for the model of the run that is resumed, or else for auto."""
    stored = runner.checkpoints
    with one_blas_thread():
        if resume and stored and stored.exist():
            plan = stored.read(request, asked, table.fingerprint())
            model = assemble(plan.spec, table.problem(plan.spec.scaling))
            runner.check_memory(model, plan.settings)
            stored.rewrite(plan)
        else:
            request = request or Request(None)
            plan, model = make_plan(table, request, asked, runner)
            runner.check_memory(model, plan.settings)
            if stored:
                stored.clear()
                stored.write(plan, request, table.fingerprint())
        return runner.run(model, plan, table)


def fit(
    data: Any,
    model: ModelLike | None = None,
    *,
    set: Mapping[str, Any] | None = None,
    sweeps: int | None = None,
    burn_in: int | None = None,
    thin: int | None = None,
    chains: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    progress: bool = True,
    memory: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_every: float = 60.0,
    resume: bool = False,
    **reading: Any,
) -> Fit:
    """Cluster the rows of a table.

    Parameters
    ----------
    data
        An array, DataFrame, sparse matrix, AnnData or path. Cells may be missing.
    model
        A preset's name, a `ModelSpec` or a spec file. The default, ``"auto"``, chooses one.
    set
        Changes to the model, as for `ModelSpec.set`.
    sweeps, burn_in, thin, chains
        ``sweeps`` includes ``burn_in``. The defaults depend on the size of the data.
    seed
        The same seed (0 by default) gives the same fit, for any ``jobs``.
    jobs
        Cores to use; by default all, unless the run is too short to gain from them.
    memory
        MB for stored parameters (256). Beyond it they are kept for fewer draws.
    checkpoint, checkpoint_every, resume
        A folder in which chains are saved every so many seconds, on Ctrl-C and at the end. With
        ``resume``, go on from there; more ``sweeps`` extend a finished run.
    **reading
        ``id``, ``truth``, ``known``, ``ignore``, ``keep``, ``transpose``, ``log1p``, ``missing``,
        and for files ``sep``, ``decimal``, ``encoding``, ``header``, ``skip_rows``, ``sheet``.
        ``truth`` and ``known`` name a column or give a class for each row (None if unknown).

    Raises
    ------
    FactormixError
        For bad input, with the cause and the way out.
    """
    request = understand(model, set)
    asked = Settings.of(
        sweeps=sweeps, burn_in=burn_in, thin=thin, chains=chains, seed=seed, memory=memory
    )
    if resume and checkpoint is None:
        raise FactormixError("To resume, name the run's folder with checkpoint=.")
    with contextlib.nullcontext() if checkpoint is None else claim(checkpoint) as stored:
        if stored and stored.exist() and not resume:
            raise FactormixError(
                f"{checkpoint} holds a run. Pass resume=True, or use another folder."
            )
        table = read_data(data, {**request.reading, **reading})
        for note in table.notes:
            warnings.warn(note, FactormixWarning, stacklevel=2)
        runner = Runner(jobs, progress, stored, checkpoint_every)
        result = fit_table(
            table,
            request if model or set else None,
            asked.over(request.settings),
            runner,
            resume=resume,
        )
    for doubt in result.warnings if progress else ():
        say(f"Warning: {doubt}")
    return result
