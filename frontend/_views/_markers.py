"""The columns that mark each cluster: counts by how specific they are, and others by their effects.

There are no p-values: the same data made the clusters, so any usual test would find markers in
pure noise.
"""

from collections.abc import Mapping

import numpy as np

from factormix._results import Answer, Workings, own_profile
from factormix._settings import whole_number
from factormix.core import Array, FactormixError

from ._marks import specificities
from ._picking import Clusters, Names, cluster_numbers, column_places, numeric_places
from ._tables import Columns, with_classes

Groups = Names | Mapping[str, Names]
"""Columns, or groups of them by their headings."""

_LEAST_VARIANCE = 0.002  # Of a share.
_MOST_DRAWN, _MOST_EACH = 40, 10  # Markers in a figure: of all clusters, and of one.


class _Comparison:
    """Sets a cluster against some others. Every figure is a (columns,) array."""

    def __init__(self, fit: Answer) -> None:
        self._workings = workings = Workings(fit)
        posterior = workings.posterior
        self._profile = own_profile(fit)
        self._means = fit.means
        self._weights = fit.weights + 1e-12
        self._shares = {j: posterior.shares.mean(j) for j in workings.answered}
        self._spellings = {j: workings.answers(j)[1] for j in workings.answered}
        self._is_ordered = workings.coding.each("ordered")
        self._is_count = workings.coding.each("uses_depth")

    def _average(self, values: Array, clusters: list[int]) -> Array:
        return np.average(values[clusters], axis=0, weights=self._weights[clusters])

    def figures(self, k: int, others: list[int]) -> Columns:
        """Those of the table, in its order."""
        elsewhere, effects = self._workings.posterior.against(k, np.sort(others))
        figures = {
            "effect": effects,
            # That of two categories' codes would only mislead.
            "mean": np.where(self._is_ordered, self._means[k], np.nan),
            "others": np.where(self._is_ordered, elsewhere, np.nan),
        }
        if self._is_count.any():
            figures |= self._of_counts(k, others, elsewhere)
        if self._shares:
            return figures | self._of_answers(k, others, figures["effect"])
        return figures | {"of_rows": self._profile.values[k]}

    def _of_counts(self, k: int, others: list[int], elsewhere: Array) -> Columns:
        """NaN for columns that are not counts."""
        unseen = 1 / len(self._workings.rows)  # One count in the table: no ratio is infinite.
        firsts = self._profile.lines.firsts
        positives = self._profile.positives[:, firsts]
        seen = self._profile.seen[:, firsts]
        with np.errstate(invalid="ignore", divide="ignore"):
            figures = {
                "log2_fold_change": np.log2((self._means[k] + unseen) / (elsewhere + unseen)),
                "detected": positives[k] / seen[k],
                "others_detected": positives[others].sum(axis=0) / seen[others].sum(axis=0),
            }
        return {name: np.where(self._is_count, line, np.nan) for name, line in figures.items()}

    def _of_answers(self, k: int, others: list[int], effects: Array) -> Columns:
        """The most typical answers. A category's effect is that of this answer's indicator."""
        effects = effects.copy()
        typical = np.full(len(effects), "", object)
        shares, others_shares = np.full((2, len(effects)), np.nan)
        lines = self._profile.lines.firsts
        for j, by_cluster in self._shares.items():
            elsewhere = self._average(by_cluster, others)
            leads = by_cluster[k] - elsewhere
            best = int(leads.argmax())
            typical[j] = self._spellings[j][best]
            shares[j] = by_cluster[k, best]
            others_shares[j] = elsewhere[best]
            lines[j] += best
            if not self._is_ordered[j]:
                variances = self._average(by_cluster * (1 - by_cluster), [k, *others])
                effects[j] = leads[best] / np.sqrt(variances[best] + _LEAST_VARIANCE)
        return {
            "effect": effects,
            "answer": typical,
            "share": shares,
            "others_share": others_shares,
            "of_rows": self._profile.values[k, lines],
            "of_rows_is": np.where(np.isnan(shares), "mean", "share").astype(object),
        }

    def strengths(self, k: int, others: list[int], effects: Array) -> Array:
        """What ranks the columns, on the scale of a mark's strength. Under 0 is lowered."""
        strengths = np.sign(effects) * np.log1p(np.abs(effects))
        counts = self._profile.lines.firsts[self._is_count]
        against = np.bincount(others, minlength=len(self._means))[None]
        strengths[self._is_count] = specificities(self._profile, counts, np.array([k]), against)[0]
        return strengths

    def either_way(self, k: int, others: list[int], effects: Array) -> Array:
        """The `strengths`, where a lowered column is a marker too, unless it is a count."""
        strengths = self.strengths(k, others, effects)
        return np.where(self._is_count, strengths, np.abs(strengths))


def _all_but(fit: Answer, k: int) -> list[int]:
    """A lone cluster has only itself to be set against."""
    return [other for other in range(fit.n_clusters) if other != k] or [k]


def _sides(fit: Answer, cluster: Clusters | None, against: Clusters | None) -> dict[int, list[int]]:
    """For each cluster to describe, those that it is set against."""
    others = [] if against is None else cluster_numbers(fit, against)
    if cluster is None:
        described = [k for k in range(fit.n_clusters) if k not in others]
    else:
        described = cluster_numbers(fit, cluster)
    if not described or set(described) & set(others):
        raise FactormixError(
            "A cluster cannot be set against itself. Leave those to describe out of against."
        )
    return {k: others or _all_but(fit, k) for k in described}


def markers(
    fit: Answer,
    top: int | None = 25,
    *,
    cluster: Clusters | None = None,
    against: Clusters | None = None,
    columns: Names | None = None,
) -> Columns:
    top = None if top is None else whole_number("top", top, 1)
    sides = _sides(fit, cluster, against)
    names = np.array(fit.columns, object)
    among = np.arange(len(names)) if columns is None else column_places(fit, columns)
    comparison = _Comparison(fit)
    parts = []
    for k, others in sides.items():
        figures = comparison.figures(k, others)
        strengths = comparison.either_way(k, others, figures["effect"])
        ranked = _strongest(strengths, among, top if fit.n_clusters > 1 else 0)
        heads = {
            "cluster": np.full(len(ranked), k),
            "rank": np.arange(len(ranked)) + 1,
            "column": names[ranked],
        }
        parts.append(heads | {name: line[ranked] for name, line in figures.items()})
    table = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return with_classes(fit, table)


def _strongest(strengths: Array, among: Array, top: int | None) -> Array:
    return among[np.argsort(-strengths[among], kind="stable")[:top]]


def telling_columns(fit: Answer, among: Array, most: int) -> Array:
    """Each cluster's first marker, then each one's next, and so on."""
    comparison = _Comparison(fit)
    rankings = []
    for k, others in _sides(fit, None, None).items():
        effects = comparison.figures(k, others)["effect"]
        rankings.append(_strongest(comparison.either_way(k, others, effects), among, most))
    return np.array(list(dict.fromkeys(np.ravel(rankings, order="F")))[:most], int)


def column_groups(fit: Answer, columns: Groups | None, top: int | None) -> list[tuple[str, Array]]:
    """The columns for a figure, under their headings. By default, each cluster's most raised."""
    if columns is not None and top is not None:
        raise FactormixError("top says how many markers to pick, so give it or columns, not both.")
    if isinstance(columns, Mapping) and columns:
        return [(str(heading), numeric_places(fit, names)) for heading, names in columns.items()]
    among = numeric_places(fit, columns)
    if not len(among):
        raise FactormixError("Every column holds categories, which have no mean. Use plot.shares.")
    if columns is not None or (top is None and len(among) <= _MOST_DRAWN):
        return [("", among)]
    usual = int(np.clip(_MOST_DRAWN // fit.n_clusters, 1, _MOST_EACH))
    top = usual if top is None else whole_number("top", top, 1)
    if fit.n_clusters == 1:
        profile = own_profile(fit)
        return [("", _strongest(profile.variances[profile.lines.firsts], among, top))]
    comparison = _Comparison(fit)
    groups = []
    for k, name in enumerate(fit.names):
        others = _all_but(fit, k)
        strengths = comparison.strengths(k, others, comparison.figures(k, others)["effect"])
        groups.append((name, _strongest(strengths, among, top)))
    return groups
