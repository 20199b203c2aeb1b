"""The clusters' means of each related column, and what must be said of them."""

from collections import defaultdict
from collections.abc import Mapping

import attrs
import numpy as np

from factormix._input import Covariates, Outcomes
from factormix._prepare import Design
from factormix.core import Array, FactormixError
from factormix.core.engine import listed

from ..clusters._clustering import Clustering
from ._classification import classification_of
from ._intervals import NO_CHAINS
from ._means import Means, cluster_means
from ._samples import codes, samples_of


@attrs.frozen(eq=False)
class ByColumn:
    """Each column's ``means``, and its ``levels``: only the empty text for a number."""

    means: Mapping[str, Means]
    levels: Mapping[str, list[str]]
    notes: list[str]


def scarcity_notes(clustering: Clustering, holders: Mapping[str, Array], unit: str) -> list[str]:
    """From each column's (K,) count of the rows, or the samples, that have a value."""
    names = np.array(clustering.names, object)
    weighty = " and a weight" * (clustering.run.table.row_weights is not None)
    texts = (
        f"have no row with a value{weighty} for {{}}: no estimate.",
        f"rest on one {unit} for {{}}: no interval.",
    )
    columns = defaultdict(list)
    for name, counts in holders.items():
        for count, text in enumerate(texts):
            if np.any(counts == count):
                columns[listed(names[counts == count], 30), text].append(repr(name))
    return [
        f"Cluster(s) {clusters} {text.format(listed(spelt))}"
        for (clusters, text), spelt in columns.items()
    ]


def _lines(columns: Covariates, name: str) -> Array:
    """(rows, lines): a number, or an indicator of each level; with NaN in its gaps."""
    values = columns.values[:, [columns.names.index(name)]]
    if name not in columns.levels:
        return values
    return np.where(np.isnan(values), np.nan, values == np.arange(len(columns.levels[name])))


def by_column(clustering: Clustering, outcomes: Outcomes) -> ByColumn:
    columns, covariates = outcomes.columns, outcomes.covariates
    if both := [name for name in columns.names if name in covariates.names]:
        raise FactormixError(f"{both[0]!r} cannot be adjusted for itself. Name it only once.")
    samples = samples_of(clustering, outcomes)
    classification = classification_of(clustering)
    design = Design.learn(covariates).matrix(covariates.values)
    is_complete = ~np.isnan(covariates.values).any(axis=1)
    means = {}
    for name in (name for name in columns.names if name != samples.column):
        lines = _lines(columns, name)
        seen = is_complete & ~np.isnan(lines[:, 0])
        if not seen.any():
            raise FactormixError(
                f"No row has {name!r} and all of {listed(covariates.names)}. Adjust for fewer."
            )
        units = None if samples.codes is None else codes(samples.codes[seen])
        means[name] = cluster_means(classification.some(seen), lines[seen], design[seen], units)
    notes = [*outcomes.notes, *samples.notes]
    if lacking := np.count_nonzero(~is_complete & ~outcomes.absent):
        notes.append(f"{lacking:,} row(s) lack a covariate, and are left out.")
    holders = {name: found.holders for name, found in means.items()}
    notes += scarcity_notes(clustering, holders, samples.unit)
    if clustering.run.lacks_chains:
        notes.append(NO_CHAINS)
        means = {name: attrs.evolve(m, freedom=m.freedom * np.nan) for name, m in means.items()}
    return ByColumn(means, {name: columns.levels.get(name, [""]) for name in means}, notes)
