"""From a plan to draws: memory, chains, post-processors and diagnostics."""

import contextlib
import functools
import signal
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from factormix._progress import watch
from factormix._results import diagnose, is_short
from factormix._settings import Settings
from factormix._work import crew
from factormix.core import Array, Draws, FactormixError, Model, Start, count_lanes
from factormix.core.engine import (
    DONE,
    FEWEST_SNAPSHOTS,
    STOP,
    Board,
    ChainJob,
    Schedule,
    combine,
    on_interrupt,
    open_board,
    require_memory,
    run_each,
    write_checkpoint,
)
from factormix.core.partitions import respect_known
from factormix.registry import Part
from factormix.registry.engine import build_part, order_post, run_post

from ._plan import Checkpoints, Plan

_ROUND_SECONDS, _BYTES_A_SECOND = 3.0, 2e7


def first_labels(start: Start | Array, count: int, model: Model, rng: np.random.Generator) -> Array:
    """A chain's first partition, from a start or as it was given."""
    labels = np.asarray(
        start.labels(model, rng, count or None) if isinstance(start, Start) else start
    )
    if labels.shape != (model.problem.n_rows,):
        raise FactormixError(
            f"The start gave labels of shape {labels.shape}, not one for each row."
        )
    labels = respect_known(labels, model.problem.known)
    most = model.mixing.most_clusters()
    if most and labels.max() >= most:
        raise FactormixError(
            f"The start has {labels.max() + 1} clusters, but the mixing prior "
            f"{model.mixing.name!r} allows {most}. Allow more components, or start from fewer."
        )
    return labels


def _is_built_in(model: Model, start: Start | Array) -> bool:
    """A plugin may use a library that does not survive a fork."""
    parts = [*model.parts, *model.moves, *([start] if isinstance(start, Start) else [])]
    return all(type(part).__module__.startswith("factormix.plugins.") for part in parts)


@attrs.frozen
class Runner:
    """How a run is carried out. None of it changes the draws."""

    checkpoints: Checkpoints | None = None
    checkpoint_every: float = 60.0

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

    def _chains(
        self, model: Model, plan: Plan, start: Any, saved: Sequence[Any]
    ) -> list[Mapping[str, Array]]:
        settings = plan.settings
        team = crew()
        cells = model.problem.data.size
        work = max(cells, 1000) * settings.sweeps * settings.chains * len(model.ladder)
        large = count_lanes(*model.problem.data.shape) > 1
        fork = not large and _is_built_in(model, start)
        cores = team.workers(work, fork=fork)
        at_once = min(cores, settings.chains)
        team.compile([model], fork=fork)
        schedule = Schedule(
            settings.burn_in, settings.thin, settings.memory * 2**20 // settings.chains
        )
        with open_board(settings.chains) as board, self._stoppable(board):
            jobs: list[Any] = [
                ChainJob(
                    model,
                    schedule,
                    settings.seed,
                    index,
                    functools.partial(first_labels, start, plan.spec.start_clusters),
                    settings.sweeps,
                    board,
                    saved[index],
                    self.checkpoints.chain(index) if self.checkpoints else None,
                    self.checkpoint_every,
                    threads=cores // at_once if large and not team.remote else 1,
                    identity=plan.identity,
                )
                for index in range(settings.chains)
            ]
            bar = watch(board, "Sampling", settings.sweeps, team.progress)
            if team.remote:
                with bar:
                    return self._in_rounds(jobs, cores, board)
            # A short run of long steps is over before new processes would have started.
            threads = large or (cells > 30_000 and work < 3e8)
            with team.starter(at_once, threads=threads, fork=fork)(jobs) as exports, bar:
                return list(exports)

    def _in_rounds(self, jobs: list[ChainJob], workers: int, board: Board) -> list[Any]:
        """A far worker sees neither the folder nor the board, and may outlive its caller.

        So it runs for a few seconds at a time, and only the caller writes checkpoints.
        """
        seconds = _ROUND_SECONDS + jobs[0].model.problem.data.nbytes / _BYTES_A_SECOND
        options: dict[str, Any] = {
            "checkpoint": None,
            "patience": min(seconds, self.checkpoint_every),
        }
        exports: list[Any] = [job.latest() for job in jobs]
        while not board.lines[0, STOP] and (
            waiting := [
                j for j in jobs if exports[j.index] is None or exports[j.index]["done"] < j.sweeps
            ]
        ):
            tasks: list[Any] = [
                attrs.evolve(job, saved=exports[job.index], **options) for job in waiting
            ]
            for job, export in zip(waiting, run_each(tasks, workers), strict=True):
                exports[job.index], board.lines[job.index, DONE] = export, export["done"]
                if job.checkpoint:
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

    def run(
        self, model: Model, plan: Plan, labels: Array | None
    ) -> tuple[Plan, Draws, dict[str, Array], dict[str, Any]]:
        """The plan as it was carried out, the draws, their summaries and their diagnostics."""
        start = build_part("start", Part(plan.spec.start)) if labels is None else labels
        exports: Sequence[Any] = [None] * plan.settings.chains
        while True:
            exports = self._chains(model, plan, start, exports)
            draws = combine(exports)
            results = run_post(order_post(plan.spec.post), draws, model.problem)
            diagnostics = diagnose(draws, results)
            settings = plan.settings
            longer = 2 * settings.sweeps - settings.burn_in
            if longer > plan.most_sweeps or not is_short(draws, diagnostics):
                return plan, draws, results, diagnostics
            plan = attrs.evolve(plan, settings=attrs.evolve(settings, sweeps=longer))
            if self.checkpoints:
                self.checkpoints.rewrite(plan)
