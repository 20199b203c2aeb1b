"""`fit`, as users call it."""

import contextlib
import functools
import os
import warnings
from collections.abc import Mapping
from typing import Any

from factormix._progress import say
from factormix._settings import Settings
from factormix._views import Fit
from factormix._work import Crew
from factormix.core import FactormixError, FactormixWarning

from ._advice import Call, keywords_of
from ._pipeline import fit_table
from ._plan import claim
from ._request import ModelLike, named_start, understand
from ._sample import Runner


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
        An array, DataFrame, sparse matrix, Dask array, AnnData or path. Cells may be missing.
    model
        A preset's name, a `ModelSpec` or a spec file. The default, ``"auto"``, chooses one.
    set
        Changes to the model, as for `ModelSpec.set`. Under ``auto``, those to the clusters' prior
        or start make the clusters that model's own; `Fit.reasons` says what each change did.
    sweeps
        Rounds of the sampler in each chain, with the burn-in. The defaults of this and of the next
        three depend on the size of the data.
    burn_in
        How many of those are thrown away, from the start.
    thin
        Of the rest, one in so many is kept.
    chains
        Separate runs of the sampler.
    seed
        The same seed (0 by default) gives the same fit, for any ``jobs``.
    jobs
        Cores to use; by default all, unless the run is too short to gain from them.
    progress
        Whether to show progress, and to print warnings at the end.
    memory
        MB for stored parameters (256). Beyond it they are kept for fewer draws.
    checkpoint
        A folder in which chains are saved as they run, on Ctrl-C and at the end.
    checkpoint_every
        Seconds between those saves.
    resume
        Go on from the checkpoint; more ``sweeps`` extend a finished run.
    **reading
        ``id``, ``truth``, ``known``, ``ignore``, ``keep``, ``transpose``, ``log1p``, ``missing``,
        ``types``, ``layer``, ``metadata``, and for files ``sep``, ``decimal``, ``encoding``,
        ``header``, ``skip_rows``, ``sheet``, ``cofactor``, ``compensate``. ``truth``, ``known``,
        ``start``, ``total``, ``adjust``, ``predictors``, ``relate``, ``row_weights`` and
        ``samples`` name columns, or give a value for each row. ``survival`` names the columns of a
        time and an event, for `Fit.survival`. ``types`` and ``missing`` are for all columns, or as
        a dict for some. For long data, ``subject`` and ``time`` name the columns that say whose
        visit a row is and when; the subjects are then clustered, by their `Fit.trajectories`.
        `inspect` shows how the columns are read.

    Raises
    ------
    FactormixError
        For bad input, with the cause and the way out.
    """
    Call(model, keywords_of(fit)).check(reading, set)
    changes = named_start(set, reading)
    request = understand(model, changes)
    asked = Settings.of(
        sweeps=sweeps, burn_in=burn_in, thin=thin, chains=chains, seed=seed, memory=memory
    )
    if resume and checkpoint is None:
        raise FactormixError("To resume, name the run's folder with checkpoint=.")
    with (
        contextlib.nullcontext() if checkpoint is None else claim(checkpoint) as stored,
        Crew(jobs, progress).at_work(),
    ):
        if stored and stored.exist() and not resume:
            raise FactormixError(
                f"{checkpoint} holds a run. Pass resume=True, or use another folder."
            )
        read = functools.partial(request.read, data, reading)
        table = stored.table(read) if stored and resume else read()
        for note in table.notes:
            warnings.warn(note, FactormixWarning, stacklevel=2)
        runner = Runner(stored, checkpoint_every)
        result = fit_table(
            table,
            request if model or changes else None,
            asked.over(request.settings),
            runner,
            resume=resume,
        )
    for doubt in result.warnings:
        if doubt in result.notes and doubt not in table.notes:
            warnings.warn(doubt, FactormixWarning, stacklevel=2)
        elif progress and doubt not in table.notes:
            say(f"Warning: {doubt}")
    return result
