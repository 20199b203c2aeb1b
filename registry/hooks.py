"""The hooks. Each returns a list of classes, and runs at assembly, never in a sweep.

A package offers them through an entry point in the group ``factormix``; a script through
`factormix.register`.
"""

from collections.abc import Iterable

import pluggy

from factormix.core import (
    Constraint,
    Criterion,
    Means,
    Membership,
    Mixing,
    Move,
    Noise,
    Observation,
    Placement,
    PostProcessor,
    Preset,
    Scores,
    Shrinkage,
    Start,
)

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
def factormix_membership() -> Iterable[type[Membership]] | None:
    """Priors on labels that differ from row to row."""


@_hookspec
def factormix_means() -> Iterable[type[Means]] | None:
    """Priors on the clusters' means."""


@_hookspec
def factormix_noise() -> Iterable[type[Noise]] | None:
    """Priors on the noise precisions."""


@_hookspec
def factormix_scores() -> Iterable[type[Scores]] | None:
    """Priors on the factors' scores."""


@_hookspec
def factormix_constraint() -> Iterable[type[Constraint]] | None:
    """Patterns of tied parameters."""


@_hookspec
def factormix_post() -> Iterable[type[PostProcessor]] | None:
    """Summaries of the stored draws."""


@_hookspec
def factormix_observation() -> Iterable[type[Observation]] | None:
    """Kinds of column."""


@_hookspec
def factormix_move() -> Iterable[type[Move]] | None:
    """Steps that join a sweep."""


@_hookspec
def factormix_start() -> Iterable[type[Start]] | None:
    """Ways to choose a chain's first partition."""


@_hookspec
def factormix_preset() -> Iterable[type[Preset]] | None:
    """Models with names."""


@_hookspec
def factormix_criterion() -> Iterable[type[Criterion]] | None:
    """Scores that rank fits."""
