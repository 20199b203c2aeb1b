"""A stand-in generator that notes the law of every draw that a step makes, and can replay them.

Running a kernel's own Python source on it tells us the density that the kernel really samples, so
no author has to write that density down a second time.
"""

import inspect
import math
import types
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np
from scipy.special import betaln, kve, log_expit, log_softmax

from factormix.core import Array, random


class UntraceableError(Exception):
    """The step does something whose law the tape cannot work out."""


@attrs.frozen
class Draw:
    """``spread`` is a scale on which to nudge the value; 0 for a discrete one."""

    law: str
    value: Any
    log_density: float
    spread: float


def _log_gamma(x: float, shape: float, scale: float) -> float:
    return (shape - 1) * math.log(x) - x / scale - math.lgamma(shape) - shape * math.log(scale)


def _log_gig(x: float, order: float, a: float, b: float) -> float:
    omega = math.sqrt(a * b)
    constant = 0.5 * order * math.log(a / b) - math.log(2 * kve(order, omega)) + omega
    return constant + (order - 1) * math.log(x) - 0.5 * (a * x + b / x)


class Tape:
    """Takes its first values from ``script`` and the rest from a real generator."""

    def __init__(
        self, rng: np.random.Generator, script: Sequence[Any], before: Callable[[int], None]
    ) -> None:
        self._rng, self._script, self._before = rng, script, before
        self.draws: list[Draw] = []

    def __getattr__(self, name: str) -> Any:
        raise UntraceableError(f"it calls rng.{name}")

    def _next(self, sample: Callable[[], Any]) -> Any:
        position = len(self.draws)
        self._before(position)
        return self._script[position] if position < len(self._script) else sample()

    def _each(self, one: Callable[..., float], size: Any, *parameters: Any) -> Any:
        if size is None and not any(np.ndim(value) for value in parameters):
            return one(*parameters)
        shape = np.broadcast(*parameters).shape if size is None else size
        columns = [np.broadcast_to(value, shape).ravel() for value in parameters]
        return np.array([one(*values) for values in zip(*columns, strict=True)]).reshape(shape)

    def _normal(self, sample: Callable[[], float]) -> float:
        z = self._next(sample)
        self.draws.append(Draw("normal", z, -0.5 * (z * z + math.log(2 * math.pi)), 1.0))
        return z

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        def one(mean: float, spread: float) -> float:
            return mean + spread * self._normal(self._rng.standard_normal)

        return self._each(one, size, loc, scale)

    def standard_normal(self, size: Any = None) -> Any:
        return self.normal(size=size)

    def gamma(self, shape: Any, scale: Any = 1.0, size: Any = None) -> Any:
        def one(a: float, s: float) -> float:
            x = self._next(lambda: self._rng.gamma(a, s))
            self.draws.append(Draw("gamma", x, _log_gamma(x, a, s), x))
            return x

        return self._each(one, size, shape, scale)

    def standard_gamma(self, shape: Any, size: Any = None) -> Any:
        return self.gamma(shape, 1.0, size)

    def chisquare(self, df: Any, size: Any = None) -> Any:
        return self.gamma(np.divide(df, 2), 2.0, size)

    def exponential(self, scale: Any = 1.0, size: Any = None) -> Any:
        return self.gamma(1.0, scale, size)

    def standard_exponential(self, size: Any = None) -> Any:
        return self.gamma(1.0, 1.0, size)

    def beta(self, a: Any, b: Any, size: Any = None) -> Any:
        def one(a: float, b: float) -> float:
            x = self._next(lambda: self._rng.beta(a, b))
            density = (a - 1) * math.log(x) + (b - 1) * math.log1p(-x) - betaln(a, b)
            self.draws.append(Draw("beta", x, density, min(x, 1 - x)))
            return x

        return self._each(one, size, a, b)

    def gig(self, order: float, a: float, b: float) -> float:
        x = self._next(lambda: random.gig(self._rng, order, a, b))
        self.draws.append(Draw("gig", x, _log_gig(x, order, a, b), x))
        return x

    def fill_inverse_gaussian(self, means: Array, shapes: Array, out: Array) -> None:
        fresh = np.empty(len(out))
        random.fill_inverse_gaussian(self._rng, means, shapes, fresh)
        for i, (mean, shape) in enumerate(zip(means, shapes, strict=True)):
            x = fresh[i] = self._next(fresh[i].item)
            self.draws.append(Draw("gig", x, _log_gig(x, -0.5, shape / mean**2, shape), x))
        out[:] = fresh

    def fill_normal(self, out: Array) -> None:
        fresh = np.empty(len(out))
        random.fill_normal(self._rng, fresh)
        out[:] = [self._normal(z.item) for z in fresh]

    def categorical(self, log_weights: Array) -> int:
        k = self._next(lambda: random.categorical(self._rng, np.array(log_weights)))
        self.draws.append(Draw("categorical", k, log_softmax(log_weights)[k], 0.0))
        return k

    def bernoulli(self, log_odds: float) -> bool:
        drawn = self._next(lambda: random.bernoulli(self._rng, log_odds))
        self.draws.append(
            Draw("bernoulli", drawn, log_expit(log_odds if drawn else -log_odds), 0.0)
        )
        return drawn

    def slice_draw(
        self, log_density: Callable[[float, Any], float], x: float, width: float, given: Any
    ) -> float:
        """It leaves that density invariant, which is known only up to a constant."""
        new = self._next(lambda: random.slice_draw(self._rng, log_density, x, width, given))
        self.draws.append(Draw("slice", new, log_density(new, given), min(width, abs(new))))
        return new

    def accept(self, log_ratio: float, tally: Array) -> bool:
        """The draw's ``log_density`` holds the log acceptance ratio."""
        accepted = self._next(lambda: random.accept(self._rng, log_ratio, tally))
        self.draws.append(Draw("accept", accepted, log_ratio, 0.0))
        return accepted


_PRIMITIVES = (
    "accept",
    "bernoulli",
    "categorical",
    "fill_inverse_gaussian",
    "fill_normal",
    "gig",
    "slice_draw",
)


def on_tape(function: Any, seen: dict[Any, Any] | None = None) -> Callable[..., Any]:
    """The function's own source as plain Python, and likewise each helper that it gives an rng."""
    seen = {} if seen is None else seen
    if inspect.ismethod(function):
        return types.MethodType(on_tape(function.__func__, seen), function.__self__)
    for name in _PRIMITIVES:
        if function is getattr(random, name):
            return getattr(Tape, name)
    source = getattr(function, "py_func", function)
    if not inspect.isfunction(source):
        raise UntraceableError("it is not a plain function")
    if source not in seen:
        names = dict(source.__globals__)
        seen[source] = types.FunctionType(
            source.__code__, names, source.__name__, source.__defaults__, source.__closure__
        )
        for name in source.__code__.co_names:
            helper = getattr(names.get(name), "py_func", names.get(name))
            if inspect.isfunction(helper) and {"rng", "rngs"} & {
                *inspect.signature(helper).parameters
            }:
                names[name] = on_tape(names[name], seen)
    return seen[source]
