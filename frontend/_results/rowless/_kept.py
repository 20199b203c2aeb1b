"""What a fit keeps when it is saved without its rows.

Each thing is named here, so what is added to a table or a draw later stays out until it is.
"""

import functools
from collections.abc import Mapping, Sequence
from typing import TypeVar

import attrs
import numpy as np

from factormix._components import Classifier
from factormix._input import Covariates, Table
from factormix._prepare import Prepared
from factormix.core import Array, Snapshot
from factormix.core.engine import BACKGROUND, CLUSTER_EFFECTS, COEFFICIENTS, EFFECTS, POINTS
from factormix.registry import ModelSpec

from ..clusters._clustering import Clustering
from ..rows._baseline import Baseline, baseline_of
from ..rows._predict import averaged_draws
from ..rows._typicality import Typicality
from ..rows._yardstick import Yardstick
from ..run._run import Intake
from ._pooled import Pooled

FEWEST_ROWS = 3
"""An average of fewer rows is nearly their values."""

_Entry = TypeVar("_Entry")


@attrs.frozen(eq=False)
class Figures:
    """Of the clusters, as the whole fit gave them. An average of too few rows is NaN.

    ``profiles`` has that table by the names of its columns, and ``marks`` is the summary's.
    """

    sizes: Array
    weights: Array
    means: Array
    profiles: Mapping[str, Array]
    marks: list[list[str]]
    n_warnings: int


@attrs.frozen(eq=False, slots=False, kw_only=True)
class Kept:
    """``like``, ``prepared``, ``effects`` and ``snapshot`` are as in `Intake`.

    Attributes
    ----------
    averaged
        The draws that give a row its density.
    has_classes
        Whether some rows were of known or taught classes, so that a cluster without a name is new.
    """

    spec: ModelSpec
    like: Table
    prepared: Prepared
    effects: Array
    snapshot: Snapshot
    classifier: Classifier
    averaged: Sequence[Snapshot]
    yardstick: Yardstick
    pooled: Pooled
    figures: Figures
    has_classes: bool

    @functools.cached_property
    def baseline(self) -> Baseline:
        return self.pooled.baseline()

    @property
    def intake(self) -> Intake:
        values = np.vstack([self.baseline.values, self.baseline.limits])
        return Intake(self.like, self.prepared, values, self.effects, self.snapshot)


def _only(entries: Mapping[str, _Entry], names: Sequence[str]) -> dict[str, _Entry]:
    return {name: entries[name] for name in names if name in entries}


def _bare_snapshot(snapshot: Snapshot) -> Snapshot:
    """With only the variables that a density reads. A part may keep others for each row."""
    return attrs.evolve(
        snapshot,
        kept=_only(snapshot.kept, [EFFECTS, POINTS, *BACKGROUND]),
        cluster_kept=_only(snapshot.cluster_kept, [COEFFICIENTS, CLUSTER_EFFECTS]),
        factor_axes={},
        signed=frozenset(),
    )


def _bare_classifier(classifier: Classifier) -> Classifier:
    """Without the finer components that part no reported cluster from another."""
    snapshots = list(map(_bare_snapshot, classifier.components.snapshots))
    components = attrs.evolve(classifier.components, snapshots=snapshots, priors=())
    grouping = classifier.grouping
    grouping = grouping and attrs.evolve(grouping, divisions=grouping.needed)
    return attrs.evolve(classifier, components=components, grouping=grouping)


def _bare_table(table: Table) -> Table:
    """The columns and how they were read, with no rows."""

    def emptied(side: Covariates) -> Covariates:
        return attrs.evolve(side, values=side.values[:0])

    return Table(
        np.empty((0, len(table.columns))),
        table.columns,
        np.empty(0, object),
        table.offered,
        attrs.evolve(table.reading, metadata=None),
        labels=_only(table.labels, table.columns),
        worded=table.worded,
        totals=None if table.totals is None else np.empty(0),
        covariates=emptied(table.covariates),
        predictors=emptied(table.predictors),
        units=_only(table.units, table.columns),
        blanks=_only(table.blanks, table.columns),
        ticked=table.ticked,
        dummies=table.dummies,
    )


def _bare_prepared(prepared: Prepared, like: Table) -> Prepared:
    none = np.empty(0, int)
    designs = prepared.design, prepared.predictors
    scaling = prepared.centre, prepared.scale
    return Prepared(prepared.coding, *designs, *scaling, prepared.reduction, none, like.take(none))


def kept_of(clustering: Clustering, typicality: Typicality, figures: Figures) -> Kept:
    run = clustering.run
    intake, like = run.intake, _bare_table(run.table)
    averaged = list(map(_bare_snapshot, averaged_draws(clustering)))
    yardstick = typicality.yardstick()
    cores = [(_bare_snapshot(snapshot), owners) for snapshot, owners in yardstick.cores]
    has_batches = bool(like.covariates.levels)
    return Kept(
        spec=run.spec,
        like=like,
        prepared=_bare_prepared(run.prepared, like),
        effects=intake.effects,
        snapshot=_bare_snapshot(intake.snapshot) if has_batches else averaged[0],
        classifier=_bare_classifier(clustering.classifier),
        averaged=averaged,
        yardstick=attrs.evolve(yardstick, cores=cores),
        pooled=Pooled.of(baseline_of(clustering), clustering.n_clusters),
        figures=figures,
        has_classes=clustering.has_classes,
    )
