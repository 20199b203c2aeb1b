"""New rows: how they are read, their clusters and their densities."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from factormix._components import Cells, Classifier, Components, FittedComponents, Prior
from factormix._input import Rows, Table, read_new_rows
from factormix._prepare import Prepared
from factormix.core import Array, FactormixError, Snapshot
from factormix.core.engine import COEFFICIENTS, warn
from factormix.core.partitions import spaced

from ..clusters._clustering import Clustering
from ..clusters._parameters import n_averaged
from ..run._batches import Batches
from ..run._pointwise import log_likelihoods, predictive
from ..run._run import Run
from ._baseline import baseline_of
from ._scale import scale_doubts


@attrs.frozen(eq=False)
class NewRows:
    """Their table, and the effects of any batches that the fit never saw."""

    table: Table
    batches: Batches

    @classmethod
    def read(cls, run: Run, data: object, reading: Mapping[str, Any]) -> "NewRows":
        intake = run.intake
        table = read_new_rows(data, intake.like, intake.values, reading)
        batches = Batches.of(intake, table)
        for doubt in (*table.doubts, *batches.doubts):
            warn(doubt)
        return cls(table, batches)


def _require_finite(values: Array) -> Array:
    for row in np.argwhere(~np.isfinite(values))[:1, 0]:
        raise FactormixError(f"New row {row + 1} is too far from the fitted data. Check its units.")
    return values


def _warn_if_prior_is_lost(run: Run, components: Components) -> None:
    part = run.spec.membership
    if not part or components.priors or components.n_clusters == 1:
        return
    if isinstance(components, FittedComponents):
        return
    if COEFFICIENTS not in components.snapshots[0].cluster_kept:
        warn(
            f"The membership part {part.name!r} gives new rows no prior, so they are judged by "
            "their own cells and the clusters' shares. For that prior, the part must be "
            "installed and define new_odds, and the fit must have its rows."
        )


def _classify_block(prepared: Prepared, classifier: Classifier, rows: Rows) -> Array:
    return classifier.probabilities(Cells.of(prepared, rows))


def probabilities(clustering: Clustering, new: NewRows) -> Array:
    """(rows, clusters)."""
    classifier = clustering.classifier
    _warn_if_prior_is_lost(clustering.run, classifier.components)
    if new.batches.new:
        classifier = classifier.shifted(new.batches.shifted)
    job = functools.partial(_classify_block, new.batches.prepared, classifier)
    found = _require_finite(np.concatenate(list(new.table.map(job, "Classifying rows"))))
    coding = new.batches.prepared.coding
    for doubt in scale_doubts(baseline_of(clustering), coding, new.table, found.argmax(axis=1)):
        warn(doubt)
    return found


def _score_block(
    prepared: Prepared, snapshots: Sequence[Snapshot], priors: Sequence[Prior], rows: Rows
) -> Array:
    return predictive(log_likelihoods(prepared, snapshots, rows, priors))


def averaged_places(clustering: Clustering) -> Array:
    """Of the `averaged_draws`, among the parameters of the fit's own clusters."""
    return spaced(len(clustering.chosen.parameters.snapshots), n_averaged(clustering.run))


@functools.singledispatch
def averaged_draws(clustering: Clustering) -> Sequence[Snapshot]:
    """Those that give a new row its density. A fit without rows has them stored."""
    return [clustering.chosen.parameters.snapshots[s] for s in averaged_places(clustering)]


def log_densities(clustering: Clustering, new: NewRows) -> Array:
    """(rows,), averaged over the chains' draws. They are the same at every level of the tree."""
    snapshots = averaged_draws(clustering)
    priors: Sequence[Prior] = ()
    if clustering.run.spec.membership:
        components = clustering.classifier.components
        _warn_if_prior_is_lost(clustering.run, components)
        if priors := components.priors:
            snapshots = components.snapshots
    job = functools.partial(
        _score_block, new.batches.prepared, new.batches.shifted(snapshots), priors
    )
    return _require_finite(np.concatenate(list(new.table.map(job, "Scoring rows"))))
