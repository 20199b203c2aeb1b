"""The five hooks. Each returns a list of part classes, and runs at assembly, never in a sweep.

A package offers them through an entry point in the group ``factormix``; a script through
`factormix.register`.
"""

from collections.abc import Iterable

import pluggy

from factormix.core import Constraint, Mixing, Placement, PostProcessor, Shrinkage

hookimpl = pluggy.HookimplMarker("factormix")
_hookspec = pluggy.HookspecMarker("factormix")


@_hookspec
def factormix_placement() -> Iterable[type[Placement]] | None:
    """Placements: where the mixture lives."""


@_hookspec
def factormix_shrinkage() -> Iterable[type[Shrinkage]] | None:
    """Priors on loadings matrices."""


@_hookspec
def factormix_mixing() -> Iterable[type[Mixing]] | None:
    """Priors on partitions."""


@_hookspec
def factormix_constraint() -> Iterable[type[Constraint]] | None:
    """Patterns of tied parameters."""


@_hookspec
def factormix_post() -> Iterable[type[PostProcessor]] | None:
    """Summaries of the stored draws."""
