"""From a plan to a fit: memory, chains, post-processors and diagnostics."""

import contextlib
import signal
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import joblib

from factormix._auto import STARTS
from factormix._input import Table
from factormix._progress import watch
from factormix._results import Fit
from factormix._results._diagnostics import (
    bound_warnings,
    convergence_warnings,
    diagnose,
    fusing_warnings,
    is_short,
)
from factormix._settings import Settings, whole_number
from factormix.core import Array, FactormixError, count_lanes
from factormix.core._board import STOP, Board, open_board
from factormix.core._chain import Schedule
from factormix.core._memory import require_memory
from factormix.core._model import Model
from factormix.core._record import FEWEST_SNAPSHOTS, combine
from factormix.core._run import ChainJob, on_interrupt, run_each, write_checkpoint
from factormix.registry._assembly import order_post, run_post

from ._plan import Checkpoints, Plan

_WORTH_PROCESSES = 2e7  # Cell visits below which starting workers costs more than it saves.


def count_workers(jobs: int | None, work: float = float("inf")) -> int:
    """By default all cores, or as many as joblib's active back end has."""
    if jobs is not None and jobs != -1:
        return whole_number("jobs", jobs, 1)
    configured = joblib.parallel.get_active_backend()[1]
    if configured is not None:
        return max(joblib.effective_n_jobs(configured), 2 if configured == -1 else 1)
    return joblib.cpu_count() if work > _WORTH_PROCESSES or jobs else 1


@attrs.frozen
class Runner:
    """How a run is carried out. None of it changes the draws."""

    jobs: int | None
    progress: bool
    checkpoints: Checkpoints | None = None
    checkpoint_every: float = 60.0

    def workers(self, cells: int, sweeps: int) -> int:
        return count_workers(self.jobs, max(cells, 1000) * sweeps)

    def check_memory(self, model: Model, settings: Settings) -> None:
        n, p = model.problem.data.shape
        factors = max(model.shrinkage.columns()[1], 1)
        components = max(model.mixing.start_clusters(n), model.mixing.most_fresh() // 3) + 8
        state = 8 * (n * (2 * factors + 8) + 6 * components * factors * (p + factors))
        state += model.problem.data.nbytes if len(model.problem.missing) else 0
        # Labels exist up to four times over while chains are joined and searched.
        labels = settings.chains * settings.draws * (4 * n + 400)
        snapshot = (
            8
            * model.mixing.start_clusters(n)
            * p
            * (2 if model.constraint.shared_loadings else factors + 2)
        )
        stored = 3 * max(settings.memory * 2**20, settings.chains * FEWEST_SNAPSHOTS * snapshot)
        stored = min(stored, 3 * settings.chains * settings.draws * snapshot)
        require_memory(
            state * len(model.ladder) * 2 * settings.chains + labels + stored,
            f"This run ({settings.chains * settings.draws:,} draws of {n:,} rows, up to {factors} "
            "factors)",
            "Raise thin, or lower sweeps, chains, or the factors or components of the model."
            if labels < 2 * state * settings.chains
            else "Keep fewer draws: raise thin, or lower sweeps or chains.",
        )

    def _chains(self, model: Model, plan: Plan, saved: Sequence[Any]) -> list[Mapping[str, Array]]:
        settings, large = plan.settings, count_lanes(*model.problem.data.shape) > 1
        cores = self.workers(
            model.problem.data.size, settings.sweeps * settings.chains * len(model.ladder)
        )
        at_once = min(cores, settings.chains)
        schedule = Schedule(
            settings.burn_in, settings.thin, settings.memory * 2**20 // settings.chains
        )
        remote = joblib.parallel.get_active_backend()[1] is not None
        with open_board(settings.chains) as board, self._stoppable(board):
            jobs: list[Any] = [
                ChainJob(
                    model,
                    schedule,
                    settings.seed,
                    index,
                    STARTS[plan.spec.start],
                    settings.sweeps,
                    board,
                    saved[index],
                    self.checkpoints.chain(index) if self.checkpoints else None,
                    self.checkpoint_every,
                    threads=cores // at_once if large and not remote else 1,
                )
                for index in range(settings.chains)
            ]
            with watch(board, "Sampling", settings.sweeps, self.progress):
                exports = list(run_each(jobs, cores if remote else at_once, share_memory=large))
        for job, export in zip(jobs, exports, strict=True):
            if job.checkpoint and (remote or not job.checkpoint.exists()):
                write_checkpoint(job.checkpoint, export)
        return exports

    @contextlib.contextmanager
    def _stoppable(self, board: Board) -> Any:
        """With checkpoints, the first Ctrl-C asks the chains to save; a second does not wait."""

        def ask(*_: object) -> None:
            if board.lines[0, STOP]:
                raise KeyboardInterrupt
            board.lines[:, STOP] = 1

        with on_interrupt(ask if self.checkpoints else signal.getsignal(signal.SIGINT)):
            try:
                yield
            except FactormixError:
                raise
            except Exception:
                if not board.lines[0, STOP]:  # Otherwise Ctrl-C caught a worker as it started.
                    raise
            finally:
                stopped, board.lines[:, STOP] = board.lines[0, STOP], 1
        if stopped:
            raise KeyboardInterrupt

    def run(self, model: Model, plan: Plan, table: Table) -> Fit:
        exports: Sequence[Any] = [None] * plan.settings.chains
        while True:
            exports = self._chains(model, plan, exports)
            draws = combine(exports)
            results = run_post(order_post(plan.spec.post), draws, model.problem)
            diagnostics, settings = diagnose(draws, results), plan.settings
            longer = 2 * settings.sweeps - settings.burn_in
            if longer > plan.most_sweeps or not is_short(draws, diagnostics):
                break
            plan = attrs.evolve(plan, settings=attrs.evolve(settings, sweeps=longer))
            if self.checkpoints:
                self.checkpoints.rewrite(plan)
        warnings = [
            *convergence_warnings(diagnostics, settings.sweeps),
            *plan.warnings,
            *fusing_warnings(results),
            *bound_warnings(model, draws, results["n_factors"]),
        ]
        return Fit(plan.spec, settings, table, draws, results, diagnostics, warnings, plan.reasons)
