"""The clusters of a fit that has no rows.

Its run, its chosen clusters and its typicality are remnants, which refuse all but a few names. So
any code that needs rows meets the same error, and need not check for them.
"""

import functools
from collections.abc import Sequence
from typing import NoReturn, cast

import attrs

from factormix._components import Classifier
from factormix.core import FactormixError, Snapshot

from ..clusters._chosen import Chosen
from ..clusters._clustering import Change, Clustering
from ..rows._baseline import Baseline, baseline_of
from ..rows._predict import averaged_draws
from ..rows._typicality import Typicality
from ._kept import Kept


def refuse() -> NoReturn:
    raise FactormixError(
        "This fit was saved without its rows (rows=False), and this needs them. It can predict "
        "new rows, and has a summary and profiles. For anything else, use the whole fit that it "
        "was saved from."
    )


class _Remnant:
    def __init__(self, **left: object) -> None:
        vars(self).update(left)

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("__"):  # As when Python asks how to copy it.
            raise AttributeError(name)
        refuse()


@attrs.frozen(eq=False, slots=False, repr=False)
class RowlessClustering(Clustering):
    """Its ``given_names`` include those that known classes gave."""

    kept: Kept = attrs.field(kw_only=True)

    @classmethod
    def of(cls, kept: Kept, names: Sequence[str], changes: Sequence[Change]) -> "RowlessClustering":
        run = _Remnant(has_rows=False, spec=kept.spec, intake=kept.intake)
        chosen = cast(Chosen, _Remnant(run=run))
        return cls(chosen, given_names=names, changes=changes, kept=kept)

    @property
    def n_clusters(self) -> int:
        return len(self.given_names)

    @functools.cached_property
    def own_names(self) -> list[str]:
        return list(self.given_names)

    @property
    def is_named(self) -> bool:
        return any(self.own_names) or self.kept.has_classes

    @property
    def has_classes(self) -> bool:
        return self.kept.has_classes

    @property
    def classifier(self) -> Classifier:
        return self.kept.classifier

    @property
    def typicality(self) -> Typicality:
        yardstick = self.kept.yardstick
        return cast(Typicality, _Remnant(of=yardstick.of, yardstick=lambda: yardstick))


@baseline_of.register
def _stored_baseline(clustering: RowlessClustering) -> Baseline:
    return clustering.kept.baseline


@averaged_draws.register
def _stored_draws(clustering: RowlessClustering) -> Sequence[Snapshot]:
    return clustering.kept.averaged
