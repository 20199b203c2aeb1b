"""Checkpoints of formats 1 to 3, whose runs must go on as they would have then."""

from collections.abc import Callable, Mapping
from typing import Any, Self

import attrs

from factormix._input import Table
from factormix._prepare import Recipe
from factormix._results import convergence
from factormix._settings import Settings
from factormix.core import Draws
from factormix.registry import ModelSpec

from ._fingerprint import older_fingerprint
from ._subsets import rows_by_chance, rows_by_strata

_LEAST_AGREEMENT, _FEWEST_EFFECTIVE = 0.9, 50
# Presets' options since format 1.
_REVISED = ("mean_precision", "mean_spread", "cap_by_size", "spike")


_THIRD = Recipe(
    choose_rows=rows_by_strata,
    keeps_wild_cells=True,
    blank_at_origin=True,
    rivals_in_full=True,
    always_double=True,
)
_SECOND = attrs.evolve(
    _THIRD, choose_rows=rows_by_chance, always_dense=True, scales_blocks_by_sample=True
)
_RECIPES = {1: _SECOND, 2: _SECOND, 3: _THIRD}  # By the checkpoint's format.


def _is_short(draws: Draws, diagnostics: Mapping[str, Any]) -> bool:
    """Whether more sweeps might help: the chains disagree, or each moves too slowly.

    Chains that have settled at slightly different levels are not helped by going on.
    """
    fits = draws.by_chain(draws.trace["log_likelihood"])
    effective = sum(convergence(chain[None])[1] for chain in fits)
    return diagnostics["agreement"] < _LEAST_AGREEMENT or effective < _FEWEST_EFFECTIVE


def _unrevised(spec: ModelSpec) -> tuple[object, ...]:
    parts = spec.placement, spec.shrinkage, spec.mixing
    options = [{k: v for k, v in part.options.items() if k not in _REVISED} for part in parts]
    return [part.name for part in parts], options, spec.constraint, spec.post


def _restated(requested: ModelSpec, resolved: ModelSpec) -> list[ModelSpec]:
    """The ways to make an earlier request today. Moves have gained a default since, and the preset
    ``cusp`` now states its spike."""
    specs = [requested]
    if not requested.moves:
        specs.append(attrs.evolve(requested, moves=ModelSpec().moves))
    if requested.shrinkage.name == "cusp":
        spike = resolved.shrinkage.options["spike"]
        specs += [spec.set({"shrinkage.spike": spike}) for spec in specs]
    return specs


@attrs.frozen
class Legacy:
    """How a resumed run differs from one of today's. By default it does not.

    Attributes
    ----------
    version
        The checkpoint's format, if it is an older one.
    requested
        The spec that was asked for, which may be a preset as it then stood.
    most_sweeps
        In format 1, the default model's run doubled up to this length while it looked short.
    """

    version: int | None = None
    requested: ModelSpec | None = None
    most_sweeps: int = 0

    @classmethod
    def of(cls, document: Mapping[str, Any], asked: Settings) -> Self:
        """From a checkpoint's run.json. A length that is asked for is not exceeded."""
        version = document["format"]
        if version not in _RECIPES:
            return cls()
        requested = document["request"]["spec"]
        return cls(
            version=version,
            requested=ModelSpec.from_dict(requested) if requested else None,
            most_sweeps=0 if asked.sweeps else document["most_sweeps"],
        )

    def entries(self) -> dict[str, int]:
        """What run.json keeps for it."""
        return {"most_sweeps": self.most_sweeps} if self.version else {}

    @property
    def recipe(self) -> Recipe:
        return _RECIPES[self.version] if self.version else Recipe()

    def table(self, table: Table, read: Callable[..., Table]) -> Table:
        """Each dummy was a column of its own."""
        dummies = [name for category in table.dummies for name in category.columns]
        return read(keep=[*table.reading.keep, *dummies]) if self.version else table

    def fingerprint(self, table: Table) -> str:
        return older_fingerprint(table) if self.version in (1, 2) else table.fingerprint()

    def was_requested(self, spec: ModelSpec, is_preset: bool, resolved: ModelSpec) -> bool:
        """Whether the run was started with this spec, before its defaults were revised."""
        if self.requested is None:
            return False
        if is_preset and self.version == 1:
            return _unrevised(spec) == _unrevised(self.requested)
        return spec in _restated(self.requested, resolved)

    def longer(
        self, settings: Settings, draws: Draws, diagnostics: Mapping[str, Any]
    ) -> Settings | None:
        """With twice the sweeps after burn-in, if the run is to go on."""
        sweeps = 2 * settings.sweeps - settings.burn_in
        goes_on = sweeps <= self.most_sweeps and _is_short(draws, diagnostics)
        return attrs.evolve(settings, sweeps=sweeps) if goes_on else None
