"""Steps, which declare what they touch, and the sweep that runs them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import attrs

from ._errors import FactormixError
from ._kernel import entry_point, is_compiled, parameter_names
from ._state import State, Variable


def _names(names: str | Iterable[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


@attrs.frozen
class Step:
    """One update of the state: a `kernel`, or a plain Python function.

    The function's parameters are filled by name: ``rngs`` (its only element is the generator),
    ``state``, a variable, an entry of ``bind``, or an option of the part that owns the step.

    Parameters
    ----------
    writes
        The variables that it changes. Every other variable that it takes counts as read.
    integrates_out
        Variables that its conditional is marginal over. No step may read them until one has
        written them.
    reads
        Variables that it reads as well as writes, or reaches through ``state``.
    bind
        Constants for parameters, or `Variable` objects to be passed under another name.
    exact
        False if it does not leave the posterior invariant, as adaptation does not.
    conditional
        False if it is exact by some other argument than being a Gibbs draw or a random-walk
        Metropolis move. The testing kit then leaves it to the joint-distribution test.
    warm_up_only
        True to stop running it after burn-in.
    """

    function: Callable[..., Any]
    writes: tuple[str, ...] = attrs.field(converter=_names)
    integrates_out: tuple[str, ...] = attrs.field(default=(), converter=_names, kw_only=True)
    reads: tuple[str, ...] = attrs.field(default=(), converter=_names, kw_only=True)
    bind: Mapping[str, Any] = attrs.field(factory=dict, kw_only=True, eq=False)
    exact: bool = attrs.field(default=True, kw_only=True)
    conditional: bool = attrs.field(default=True, kw_only=True)
    warm_up_only: bool = attrs.field(default=False, kw_only=True)
    owner: str = attrs.field(default="", kw_only=True)

    @property
    def name(self) -> str:
        return f"{self.owner}.{self.function.__name__}".lstrip(".")

    def _sources(self) -> list[tuple[str, str | None]]:
        """Each parameter, with the name that it is looked up by, or None for a constant."""
        sources: list[tuple[str, str | None]] = []
        for name in parameter_names(self.function):
            if name not in self.bind:
                sources.append((name, name))
            else:
                bound = self.bind[name]
                sources.append((name, bound.name if isinstance(bound, Variable) else None))
        return sources

    def inputs(self) -> list[str]:
        """Every variable that it reads."""
        skip = (None, "rngs", "state", *self.writes)
        taken = [source for _, source in self._sources() if source and source not in skip]
        return list(dict.fromkeys([*taken, *self.reads]))

    def arguments(self, state: State) -> tuple[Any, ...]:
        rngs = state.rngs if is_compiled(self.function) else (state.rng,)
        by_name = {**state.arrays, "rngs": rngs, "state": state}
        return tuple(
            self.bind[name] if source is None else by_name[source]
            for name, source in self._sources()
        )

    def __call__(self, state: State) -> None:
        self.function(*self.arguments(state))


def check_sweep(steps: Sequence[Step], variables: Mapping[str, Variable]) -> None:
    """Refuse unknown names, and any read of a variable that is integrated out at the time."""
    inputs = {id(step): step.inputs() for step in steps}
    for step in steps:
        for name in (*inputs[id(step)], *step.writes, *step.integrates_out):
            if name not in variables:
                raise FactormixError(
                    f"Step {step.name} uses {name!r}, which is no variable of this model and no "
                    f"option of its part. The variables are: {', '.join(variables)}."
                )
    for phase in (steps, [step for step in steps if not step.warm_up_only]):
        stale: dict[str, Step] = {}
        for step in [*phase, *phase]:  # Twice, because the sweep is a cycle.
            for name in inputs[id(step)]:
                if name in stale:
                    raise FactormixError(
                        f"Step {step.name} reads {name!r} after {stale[name].name} integrated it "
                        f"out and before any step redrew it, so the sweep would not sample the "
                        f"posterior. Redraw {name!r} between the two."
                    )
            track_stale(stale, step, variables)


def track_stale(stale: dict[str, Step], step: Step, variables: Mapping[str, Variable]) -> None:
    """Bring past one more step the record of which step has integrated out which variable."""
    for name, variable in variables.items() if step.integrates_out else ():
        if name in step.integrates_out or variable.follows in step.integrates_out:
            stale[name] = step
    for name in step.writes:
        stale.pop(name, None)


class Sweep:
    """Runs steps in order. Arguments are looked up once, and again only if arrays have grown."""

    def __init__(self, steps: Iterable[Step]) -> None:
        self.steps = tuple(steps)

    def _bind(self, state: State) -> list[tuple[Callable[..., Any], tuple[Any, ...]]]:
        calls = state.calls[self] = []
        for step in self.steps:
            function = step.function
            arguments = step.arguments(state)
            calls.append(
                (entry_point(function, arguments) if is_compiled(function) else function, arguments)
            )
        return calls

    def __call__(self, state: State) -> None:
        known = state.calls
        calls = known.get(self) or self._bind(state)
        for position in range(len(calls)):
            if state.calls is not known:
                known = state.calls
                calls = self._bind(state)
            function, arguments = calls[position]
            function(*arguments)
