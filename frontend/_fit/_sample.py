"""From a plan to draws: memory, chains, post-processors and diagnostics."""

import contextlib
import functools
import signal
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from factormix._progress import watch
from factormix._results import diagnose, is_explored
from factormix._work import Work, crew
from factormix.core import Array, Draws, FactormixError, Model, Start
from factormix.core.engine import (
    DONE,
    FEWEST_SNAPSHOTS,
    STOP,
    Board,
    ChainJob,
    Finding,
    Schedule,
    best_finding,
    combine,
    meeting_sweep,
    on_interrupt,
    open_board,
    require_memory,
    searches,
    write_checkpoint,
)
from factormix.registry import ModelSpec, Part
from factormix.registry.engine import build_part, order_post, run_post

from ._plan import Checkpoints, Plan
from ._starts import first_labels, start_count

_ROUND_SECONDS, _BYTES_A_SECOND = 3.0, 2e7
_Export = Mapping[str, Array]  # All that a chain has done, as a checkpoint holds it.


def _explored(
    model: Model, spec: ModelSpec, exports: Sequence[_Export], draws: Draws, results: _Export
) -> bool:
    """A number that was given, or that the rivals chose, leaves the chains nothing to explore."""
    is_the_rivals = spec.choice == "splits" or len(results.get("refits", ()))
    if is_the_rivals or not model.mixing.learns_count():
        return True
    origins = np.array([export.get("state0.chain_origins", [0, 0]) for export in exports])
    return is_explored(draws, results, origins, model)


def _is_built_in(model: Model, start: Start | Array) -> bool:
    parts = [*model.parts, *model.moves, *([start] if isinstance(start, Start) else [])]
    return all(type(part).__module__.startswith("factormix.plugins.") for part in parts)


@attrs.frozen(eq=False)
class Sampled:
    """The plan as it was carried out, its draws, the post-processors' results, and diagnostics."""

    plan: Plan
    draws: Draws
    results: dict[str, Array]
    diagnostics: dict[str, Any]


@attrs.frozen
class Runner:
    """How a run is carried out. None of it changes the draws."""

    checkpoints: Checkpoints | None = None
    checkpoint_every: float = 60.0

    def check_memory(self, model: Model, plan: Plan) -> None:
        settings = plan.settings
        n, p = model.problem.data.shape
        factors = max(model.shrinkage.columns()[1], 1)
        first = max(model.mixing.start_clusters(n), min(plan.spec.start_clusters, n))
        components = max(first, model.mixing.most_fresh() // 3) + 8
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
        probabilities = 8 * n * first
        require_memory(
            state * len(model.ladder) * 2 * settings.chains + labels + stored + probabilities,
            f"This run ({settings.chains * settings.draws:,} draws of {n:,} rows, from {first:,} "
            f"clusters with up to {factors} factors)",
            "Raise thin, or lower sweeps, chains, or the factors or components of the model."
            if labels < 2 * state * settings.chains + probabilities
            else "Keep fewer draws: raise thin, or lower sweeps or chains.",
        )

    def _chains(
        self,
        model: Model,
        plan: Plan,
        start: Start | Array,
        saved: Sequence[_Export | None],
        best_found: Finding | None,
    ) -> list[_Export]:
        """To the end; or if what they have found is not yet known, to their meeting."""
        settings = plan.settings
        sweeps = settings.sweeps if best_found else meeting_sweep(settings.burn_in)
        team = crew()
        work = Work(
            shape=(model.problem.n_rows, model.problem.n_columns),
            sweeps=settings.sweeps * settings.chains * len(model.ladder),
            runs_plugins=not _is_built_in(model, start),
        )
        team.compile([model], work)
        schedule = Schedule(
            settings.burn_in, settings.thin, settings.memory * 2**20 // settings.chains
        )
        asked = plan.spec.start_clusters
        counts = [start_count(start, asked, model, chain) for chain in range(settings.chains)]
        with open_board(settings.chains) as board, self._stoppable(board):
            jobs = [
                ChainJob(
                    model,
                    schedule,
                    settings.seed,
                    index,
                    functools.partial(first_labels, start, counts[index]),
                    sweeps,
                    board,
                    saved[index],
                    self.checkpoints.chain(index) if self.checkpoints else None,
                    self.checkpoint_every,
                    threads=team.lane_threads(work, settings.chains),
                    identity=plan.identity,
                    best_found=best_found or Finding(),
                )
                for index in range(settings.chains)
            ]
            bar = watch(board, "Sampling" if best_found else "Searching", sweeps, team.progress)
            if team.remote:
                with bar:
                    return self._in_rounds(jobs, board)
            with team.start(jobs, work) as exports, bar:
                return list(exports)

    def _in_rounds(self, jobs: list[ChainJob], board: Board) -> list[_Export]:
        """A far worker sees neither the folder nor the board, and may outlive its caller.

        So it runs for a few seconds at a time, and only the caller writes checkpoints.
        """
        seconds = _ROUND_SECONDS + jobs[0].model.problem.data.nbytes / _BYTES_A_SECOND
        patience = min(seconds, self.checkpoint_every)
        exports: list[Any] = [job.latest() for job in jobs]
        while not board.lines[0, STOP] and (
            waiting := [
                j for j in jobs if exports[j.index] is None or exports[j.index]["done"] < j.sweeps
            ]
        ):
            tasks = [
                attrs.evolve(job, saved=exports[job.index], checkpoint=None, patience=patience)
                for job in waiting
            ]
            with crew().start(tasks, Work()) as results:
                for job, export in zip(waiting, results, strict=True):
                    exports[job.index], board.lines[job.index, DONE] = export, export["done"]
                    if job.checkpoint:
                        write_checkpoint(job.checkpoint, export)
        return exports

    @contextlib.contextmanager
    def _stoppable(self, board: Board) -> Iterator[None]:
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

    def run(self, model: Model, plan: Plan, labels: Array | None) -> Sampled:
        """The chains start from the labels, or else as the spec says."""
        start = build_part("start", Part(plan.spec.start)) if labels is None else labels
        saved: Sequence[_Export | None] = [None] * plan.settings.chains
        best_found = Finding()
        if plan.settings.chains > 1 and searches(model):
            saved = exports = self._chains(model, plan, start, saved, None)
            best_found = best_finding(exports)
        while True:
            saved = exports = self._chains(model, plan, start, saved, best_found)
            draws = combine(exports)
            results = run_post(order_post(plan.spec.post), draws, model.problem)
            diagnostics = diagnose(draws, results)
            diagnostics["explored"] = _explored(model, plan.spec, exports, draws, results)
            longer = plan.legacy.longer(plan.settings, draws, diagnostics)
            if longer is None:
                return Sampled(plan, draws, results, diagnostics)
            plan = attrs.evolve(plan, settings=longer)
            if self.checkpoints:
                self.checkpoints.rewrite(plan)
