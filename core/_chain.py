"""The engine: one chain's warm-up, thinning, tempering and recording. It knows no model."""

import json
from collections.abc import Mapping

import attrs
import numpy as np

from ._draws import prefixed, section
from ._errors import FactormixError
from ._kernel import Array
from ._meeting import SEARCHED, Finding, meeting_sweep
from ._model import Model
from ._record import Record
from ._state import State
from ._steps import Sweep
from .random import accept

SWAP_EVERY = 10


@attrs.frozen
class Schedule:
    """Which sweeps are kept, and the bytes that one chain's stored parameters may take."""

    burn_in: int
    thin: int
    budget: int = 64 * 2**20


class Chain:
    """A state for each rung of the model's ladder; the first rung is the one recorded.

    Only that rung searches. ``best_found`` is the best that any chain of the run has found.
    """

    def __init__(self, model: Model, schedule: Schedule, rng: np.random.Generator) -> None:
        self.model, self.schedule, self.rng = model, schedule, rng
        self.states = [rung.new_state(rng) for rung in model.ladder]
        self.record = Record.empty(model)
        self.swaps = np.zeros(2, np.int64)
        self.done = 0
        self.found = self.best_found = Finding()
        self._warm_up = [
            Sweep(step for step in rung.steps if rung is model or SEARCHED not in step.writes)
            for rung in model.ladder
        ]
        self._sampling = [
            Sweep(step for step in rung.steps if not step.warm_up_only) for rung in model.ladder
        ]

    def start(self, labels: Array) -> None:
        for rung, state in zip(self.model.ladder, self.states, strict=True):
            state.burn_in[0] = self.schedule.burn_in
            state.chain_origins[:] = labels.max() + 1
            rung.start(state, labels)

    def _follow_search(self) -> None:
        """The hotter rungs start again where the first has, or swaps would undo its search."""
        first = self.states[0]
        self.found = Finding(float(first.chain_evidence[0]), first.labels.copy())
        for rung, state in zip(self.model.ladder[1:], self.states[1:], strict=True):
            state.chain_origins[:] = first.chain_origins
            if first.chain_restarted[0]:
                rung.start(state, first.labels)
        first.chain_searched[0] = first.chain_restarted[0] = False

    def _meet(self) -> None:
        """Go on from the best partition of all, if this chain's is clearly worse."""
        best = self.best_found
        if not best.beats(self.found):
            return
        for rung, state in zip(self.model.ladder, self.states, strict=True):
            if best.labels.max() != self.found.labels.max():
                state.chain_origins[:] = 0
            rung.start(state, best.labels)

    def _tallies(self, state: State) -> dict[str, Array]:
        return {n: state[n] for n, v in state.variables.items() if v.role == "tally"}

    def advance(self, sweeps: int) -> None:
        burn_in, thin = self.schedule.burn_in, self.schedule.thin
        meeting = meeting_sweep(burn_in)
        for sweep in range(self.done, self.done + sweeps):
            if sweep == meeting:
                self._meet()
            if sweep == burn_in:
                self.swaps[:] = 0
                for state in self.states:
                    for counts in self._tallies(state).values():
                        counts[:] = 0
            if len(self.states) > 1 and sweep % SWAP_EVERY == 0:
                swap_rungs(self.model, self.states, self.swaps)
            keep = sweep >= burn_in and (sweep - burn_in + 1) % thin == 0
            for rung, run in enumerate(self._warm_up if sweep < burn_in else self._sampling):
                state = self.states[rung]
                state.arrays["sweep"][0] = sweep
                state.arrays["recording"][0] = keep and rung == 0
                run(state)
            if sweep < burn_in and self.states[0].arrays[SEARCHED][0]:
                self._follow_search()
            if keep:
                self._keep()
            self.done = sweep + 1

    def _keep(self) -> None:
        self.record.add(self.model, self.states[0], self.schedule.budget)
        if not -np.inf < self.record.trace[-1][0] < np.inf:
            raise FactormixError(
                "The likelihood overflowed: the data are too far from the scale of the priors. "
                'Use scaling="unit" (--set scaling=unit), or rescale the data.'
            )

    def export(self) -> dict[str, Array]:
        """All that is needed to go on with the same draws as an unbroken run."""
        saved = {
            "done": np.array(self.done),
            "rng": np.array(json.dumps(self.rng.bit_generator.state, default=np.ndarray.tolist)),
            "tally.tempering_swap": self.swaps.copy(),
        }
        for rung, state in enumerate(self.states):
            saved |= prefixed(state.export(), f"state{rung}.")
        for name in self._tallies(self.states[0]):
            saved[f"tally.{name}"] = np.sum([state[name] for state in self.states], axis=0)
        return saved | self.found.export() | prefixed(self.record.export(), "record.")

    def restore(self, saved: Mapping[str, Array]) -> None:
        self.done = int(saved["done"])
        self.rng.bit_generator.state = json.loads(str(saved["rng"]))
        self.found = Finding.restore(saved)
        self.swaps[:] = saved["tally.tempering_swap"]
        for rung, state in enumerate(self.states):
            state.restore(section(saved, f"state{rung}."))
        self.record = Record.restore(section(saved, "record."))


def swap_rungs(model: Model, states: list[State], tally: Array) -> None:
    """Propose to exchange two neighbouring rungs' states. Only their mixing priors differ."""
    rng = states[0].rng
    j = int(rng.integers(len(states) - 1))
    cool = model.ladder[j].log_mixing
    hot = model.ladder[j + 1].log_mixing
    first = states[j]
    second = states[j + 1]
    if accept(rng, float(cool(second) + hot(first) - cool(first) - hot(second)), tally):
        states[j], states[j + 1] = second, first
