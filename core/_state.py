"""A chain's state: named, preallocated arrays."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal

import attrs
import numpy as np

from ._errors import FactormixError
from ._kernel import Array, entry_point, hold, is_compiled, parameter_names

_BY_CLUSTER = ("components", "offers")


@attrs.frozen
class Variable:
    """One array of the state.

    Parameters
    ----------
    name
        Steps receive the array through a parameter of this name.
    dims
        Integers, or the names ``rows``, ``columns``, ``factors``, ``lanes``, ``components``,
        ``matrices`` (one per cluster, or one in all when loadings are shared) and ``noises`` (the
        same for noise); ``groups``, of the rows; in a membership part, ``classes`` and ``terms``;
        and in a noise part, ``variances``. The default is a scalar, in an array of one element.
    role
        ``parameter``: a random variable of the model. A scalar one is traced in the result.
        ``fixed``: keeps the value that its ``fill``, a prior step or warm-up gave it.
        ``derived``: worked out from others, or auxiliary. ``scratch``: means nothing between
        sweeps. ``tally``: accepted and tried moves, for `accept`.
    follows
        A variable that this one is worked out from; integrating that out makes this stale too.
    keep
        Store it with each stored draw, so that it reaches the fit's ``kept``. One whose first
        dimension runs over clusters is relabelled with them, and a ``factors`` dimension is put in
        the order of the fit's loadings.
    signed
        True if a kept variable changes sign with its factor, as scores do. It is then flipped or
        rotated with the loadings, and not only reordered.
    """

    name: str
    dims: tuple[str | int, ...] = (1,)
    dtype: type = float
    role: Literal["parameter", "fixed", "derived", "scratch", "tally"] = "parameter"
    fill: float = 0
    follows: str | None = None
    keep: bool = False
    signed: bool = False


def tally(name: str) -> Variable:
    """The counts from which a Metropolis step's acceptance rate is reported."""
    return Variable(name, (2,), int, "tally")


class State:
    """The arrays of one chain, by attribute or by key, and its random generator ``rng``.

    Arrays are padded: only the first ``n_clusters[0]`` clusters and the first ``n_factors[m]``
    columns of matrix ``m`` mean anything. Write into them; never rebind them. A Python step that
    calls kernels uses `bound`, or hands them ``state.rngs``.
    """

    def __init__(
        self,
        variables: Iterable[Variable],
        dims: Mapping[str, int | str],
        rng: np.random.Generator,
        given: Mapping[str, Array],
        whole_data: bool = False,
    ) -> None:
        self._given = set(given)
        self._whole_data = whole_data
        self.variables = {variable.name: variable for variable in variables}
        self.dims = dict(dims)
        self.arrays = {
            name: given[name] if name in given else self._allocate(variable)
            for name, variable in self.variables.items()
        }
        self.rng = rng
        self.rngs = hold(rng)
        self.calls: dict[
            Any, Any
        ] = {}  # Bound to the arrays, so replaced whenever one of those is.
        self._by_cluster = [
            name
            for name, variable in self.variables.items()
            if self._axis(variable.dims[0]) in _BY_CLUSTER
        ]
        self._moved = [n for n in self._by_cluster if self.variables[n].role != "scratch"]

    def __getitem__(self, name: str) -> Array:
        return self.arrays[name]

    def __getattr__(self, name: str) -> Array:
        try:
            return self.__dict__["arrays"][name]
        except KeyError:
            raise AttributeError(f"The state has no variable {name!r}") from None

    def bound(self, function: Any, *first: Any) -> Callable[..., Any]:
        """A kernel whose parameters, after some like ``first``, are filled by name.

        For Python steps that call kernels: the look-ups and type checks are done once.
        """
        if function not in self.calls:
            names = parameter_names(function)[len(first) :]
            rest = [self.rngs if name == "rngs" else self.arrays[name] for name in names]
            code = entry_point(function, [*first, *rest]) if is_compiled(function) else function
            self.calls[function] = lambda *given: code(*given, *rest)
        return self.calls[function]

    def _axis(self, dim: str | int) -> Any:
        """What a dimension stands for: ``matrices`` may be another name of ``components``."""
        alias = self.dims.get(dim) if isinstance(dim, str) else None
        return alias if isinstance(alias, str) else dim

    def _length(self, dim: str | int) -> int:
        if isinstance(dim, int):
            return dim
        if dim == "offers":
            return self._length("components") + self._length("fresh")
        return int(self.dims[self._axis(dim)])

    def _allocate(self, variable: Variable) -> Array:
        shape = [self._length(dim) for dim in variable.dims]
        try:
            if variable.fill == 0:  # Untouched zeros take no memory.
                return np.zeros(shape, variable.dtype)
            return np.full(shape, variable.fill, variable.dtype)
        except MemoryError:
            sizes = " by ".join(f"{length:,}" for length in shape)
            raise FactormixError(
                f"There is no memory for the model's {variable.name}, of {sizes} numbers. Use "
                "fewer components or factors."
            ) from None

    def reserve(self, components: int) -> None:
        """Make room for this many components. Arrays fetched earlier may go out of date."""
        if components <= len(self.arrays["sizes"]):
            return
        self.dims["components"] = components + components // 4
        for name in self._by_cluster:
            old = self.arrays[name]
            self.arrays[name] = self._allocate(self.variables[name])
            self.arrays[name][: len(old)] = old
        self.calls = {}

    def move(self, source: int, target: int) -> None:
        """Copy all that belongs to one component into another's place."""
        for name in self._moved:
            array = self.arrays[name]
            array[target] = array[source]

    def export(self) -> dict[str, Array]:
        """Copies of all that a later sweep depends on. Of the data, the cells that can change."""
        saved = {
            name: array.copy()
            for name, array in self.arrays.items()
            if name != "data" and self.variables[name].role != "scratch"
        }
        data = self.data.copy() if self._whole_data else self.data.reshape(-1)[self.missing]
        return saved | {"data": data}

    def restore(self, saved: Mapping[str, Array]) -> None:
        """Undo `export`. Kernels check no bounds, so an array of another shape is refused."""
        self.dims["components"] = len(saved["sizes"])
        for name, variable in self.variables.items():
            array = self.arrays[name] if name in self._given else self._allocate(variable)
            if name == "data" and saved[name].ndim == 1:
                _require_like(name, saved[name], np.empty(len(self.missing)))
                if self.missing.size:
                    array.reshape(-1)[self.missing] = saved[name]
            elif name in saved:
                _require_like(name, saved[name], array)
                self.arrays[name] = saved[name].copy()
            else:
                self.arrays[name] = array
        self.calls = {}


def _require_like(name: str, saved: Array, expected: Array) -> None:
    if saved.shape != expected.shape or saved.dtype != expected.dtype:
        raise FactormixError(
            f"its {name!r} has the shape {saved.shape}, where this run's has {expected.shape}"
        )
