"""What marks each cluster, in the user's units and words.

A *trait* is a column's mean, an answer's share, or the share of a run of ordered answers. It marks
a cluster if most other clusters differ from it there, so a middling value can be a mark too.
Answers are only quoted, since their codes may run either way. Every figure is that of the rows
that carry the label.
"""

import attrs
import numpy as np

from factormix._results import Answer, Lines, Profile, Workings, own_profile
from factormix.core import Array
from factormix.core.engine import listed, printable

from ._numbers import decimals_for, number, share

_MOST_MARKS, _CANDIDATES = 3, 60
# The strength of 0.4 spreads from every other cluster, or of a count that is 1.4 times theirs.
_FAINTEST = np.log1p(0.4)
_LOWERED = 0.7  # What a lower mean counts for beside a higher, which is easier to read.
_BETWEEN = 0.6  # And what a middling one does.
_LEAD = 0.3  # Over the next cluster, in spreads, to be called the highest.
_MIDDLING = 0.35  # So near to the overall mean, in standard deviations of all rows.
_LEAST_VARIANCE = 0.02  # Of a share, or one answer in a thousand would be a strong mark.
_PSEUDOCOUNT = 0.1  # Added to a mean count, or a few stray ones would be a large ratio.
_DECIMALS = 10  # Of a log ratio, so that rounding breaks no tie.
_MOST_PATTERNS, _PATTERN_COLUMNS = 3, 4
_FAINTEST_LOADING, _FAINTEST_PATTERN = 0.3, 0.03


@attrs.frozen
class Mark:
    column: str
    value: str
    remark: str

    def __str__(self) -> str:
        return f"{self.column}: {self.value} ({self.remark})"


def _runs(answers: list[str], ordered: bool) -> list[tuple[int, int, str]]:
    """Each answer, and if they are ordered, each run from either end: its first, last and name."""
    last = len(answers) - 1
    runs = [(i, i, answer) for i, answer in enumerate(answers)]
    for inner in range(1, last) if ordered else ():
        for low, high in ((0, inner), (inner, last)):
            word = "or" if high - low == 1 else "to"
            runs.append((low, high, f"{answers[low]} {word} {answers[high]}"))
    return runs


def _standing(values: Array, k: int, overall: float, within: float, total: float) -> str:
    """``within`` and ``total`` are the standard deviations in a cluster, and among all rows."""
    leads = (values[k] - np.delete(values, k)) / within
    leads = leads[~np.isnan(leads)]
    if len(leads) and (leads.min() > _LEAD or leads.max() < -_LEAD):
        word = "high" if leads[0] > 0 else "low"
        return f"{word}er" if len(values) == 2 else f"{word}est"
    if abs(values[k] - overall) < _MIDDLING * total:
        return "middling"
    return "high" if values[k] > overall else "low"


def specificities(profile: Profile, counts: Array, clusters: Array, others: Array) -> Array:
    """(clusters, counts): the log of a cluster's mean over another's, averaged over its others.

    ``counts`` are lines of the profile, and ``others`` is (clusters, K), with 1 for each other.

    Means are at the typical depth, or large cells would have every gene. Averaging the logs keeps
    a gene that a related cluster shares. One that is below the others taken together has that
    log ratio instead, so it never counts as raised.
    """
    means = profile.at_typical_depth[:, counts] + _PSEUDOCOUNT
    seen = profile.seen[:, counts]
    seen_elsewhere = others @ seen
    with np.errstate(invalid="ignore", divide="ignore"):
        logs = np.log(means)
        over_each = logs[clusters] - others @ np.nan_to_num(seen * logs) / seen_elsewhere
        over_all = logs[clusters] - np.log(others @ np.nan_to_num(seen * means) / seen_elsewhere)
    chosen = np.where(over_all.round(_DECIMALS) > 0, over_each, over_all)
    return np.nan_to_num(chosen).round(_DECIMALS)


class Traits:
    """Those of some `Lines`. Each is the sum of the lines from its first to its last."""

    def __init__(self, fit: Answer, lines: Lines) -> None:
        workings = Workings(fit)
        ordered = workings.coding.each("ordered")
        entries = [(line, line, "") for line in np.flatnonzero(~lines.is_share).tolist()]
        for j, places in lines.answered().items():
            runs = _runs(workings.answers(j)[1], ordered[j])
            entries += [(places[low], places[high], name) for low, high, name in runs]
        firsts, lasts, self._answers = zip(*entries, strict=True)
        self._firsts = np.array(firsts)
        self._lasts = np.array(lasts)
        self._lines = lines
        self._names = fit.columns
        self.columns = lines.columns[self._firsts]
        self._is_share = lines.is_share[self._firsts]
        self._is_count = workings.coding.each("uses_depth")[self.columns]

    def _of_lines(self, values: Array) -> Array:
        """(..., traits), from (..., lines) values."""
        shares = np.where(self._lines.is_share, np.nan_to_num(values), 0)
        running = np.cumsum(shares, axis=-1)
        later = running[..., self._lasts] - running[..., self._firsts]
        return values[..., self._firsts] + later

    def _values(self, profile: Profile) -> tuple[Array, Array]:
        """(K, traits) values, and their (traits,) spreads within a cluster."""
        values = self._of_lines(profile.values)
        shares = np.where(self._is_share, np.nan_to_num(values), 0)
        share_spreads = np.sqrt(profile.weights @ np.abs(shares * (1 - shares)) + _LEAST_VARIANCE)
        return values, np.where(self._is_share, share_spreads, profile.spreads[self._firsts])

    def standardised(self, profile: Profile) -> Array:
        """(K, traits), in spreads within a cluster, and nearer to 0 where few rows have a value."""
        values, spreads = self._values(profile)
        seen = profile.seen[:, self._firsts]
        deviations = values - self._of_lines(profile.overall)
        return np.nan_to_num(deviations / spreads * seen / (seen + 1)).astype(np.float32)

    def strengths(self, profile: Profile) -> Array:
        """(K, traits). A share or a count marks a cluster only where it is raised.

        A count's is its `specificities`, if the figures that its mark would quote show a rise too.
        """
        strengths = np.zeros((len(profile.sizes), len(self.columns)))
        strengths[:, ~self._is_count] = self._by_spreads(profile, ~self._is_count)
        counts = self._firsts[self._is_count]
        is_raised = (profile.values > profile.elsewhere)[:, counts]
        clusters = np.arange(len(strengths))
        specific = specificities(profile, counts, clusters, 1 - np.eye(len(clusters)))
        strengths[:, self._is_count] = np.where(is_raised, specific, 0)
        return np.where(profile.seen[:, self._firsts] > 0, strengths, 0)

    def _by_spreads(self, profile: Profile, among: Array) -> Array:
        standard = self.standardised(profile)[:, among]
        lowered = np.where(self._is_share[among], -1, _LOWERED).astype(np.float32)
        strengths = np.zeros(standard.shape)
        for k, others in enumerate(_others(profile.weights)):
            gaps = standard[k] - standard
            sizes = np.log1p(np.abs(gaps))
            one_sidedness = np.abs(others @ gaps) / (others @ np.abs(gaps) + 1e-30)
            strengths[k] = others @ np.where(gaps < 0, lowered * sizes, sizes)
            strengths[k] *= _BETWEEN + (1 - _BETWEEN) * one_sidedness
        return strengths

    def strongest(self, strengths: Array, most: int) -> list[int]:
        """One cluster's strongest traits, each of another column."""
        by_column: dict[int, int] = {}
        for trait in np.argsort(-strengths, kind="stable")[: most + _CANDIDATES].tolist():
            if strengths[trait] < _FAINTEST or len(by_column) == most:
                break
            by_column.setdefault(self.columns[trait], trait)
        return list(by_column.values())

    def parting(self, profile: Profile, first: int, second: int) -> str:
        """What two clusters differ most in."""
        values, spreads = self._values(profile)
        trait = int(np.nan_to_num(np.abs(values[first] - values[second]) / spreads).argmax())
        name = self._names[self.columns[trait]]
        pair = values[[first, second], trait]
        if self._is_share[trait]:
            return f"{name}: {self._answers[trait]} ({share(pair[0])} against {share(pair[1])})"
        spelt = [number(value, decimals_for(spreads[trait])) for value in pair]
        return f"{name} ({spelt[0]} against {spelt[1]})"

    def marks(self, profile: Profile) -> list[list[Mark]]:
        """Each cluster's."""
        values, spreads = self._values(profile)
        elsewhere = self._of_lines(profile.elsewhere)
        overall = self._of_lines(profile.overall)
        total_spreads = profile.total_spreads[self._firsts]

        def mark(k: int, trait: int) -> Mark:
            name = self._names[self.columns[trait]]
            here, others = values[k, trait], elsewhere[k, trait]
            if self._is_share[trait]:
                return Mark(name, self._answers[trait], f"{share(here)}; others {share(others)}")
            decimals = decimals_for(spreads[trait])
            if self._is_count[trait]:
                return Mark(name, number(here, decimals), f"others {number(others, decimals)}")
            standing = _standing(
                values[:, trait], k, overall[trait], spreads[trait], total_spreads[trait]
            )
            return Mark(name, number(here, decimals), standing)

        return [
            [mark(k, trait) for trait in self.strongest(strengths, _MOST_MARKS)]
            for k, strengths in enumerate(self.strengths(profile))
        ]


def _others(weights: Array) -> Array:
    """(K, K) weights that average over the other clusters; zeros if there are none."""
    others = (1 - np.eye(len(weights))) * (weights + 1e-12)
    return others / np.maximum(others.sum(axis=1, keepdims=True), 1e-300)


def own_marks(fit: Answer) -> list[list[Mark]]:
    if fit.n_clusters == 1:
        return [[]]
    profile = own_profile(fit)
    return Traits(fit, profile.lines).marks(profile)


def correlations(fit: Answer, k: int) -> Array:
    """(columns, factors): a cluster's standardised loadings; 0 for a category."""
    return np.nan_to_num(fit.standardised_loadings(k))


def _direction(fit: Answer, j: int, rising: bool) -> str:
    if answers := Workings(fit).answers(j)[1]:
        return f"toward {printable(answers[-1 if rising else 0])}"
    return "higher" if rising else "lower"


def patterns(fit: Answer) -> list[str]:
    """How the rows of one population differ: its first factors, in words."""
    if fit.n_clusters > 1 or not fit.n_factors[0]:
        return []
    names = fit.columns
    sentences = []
    factors = fit.factor_names(0), correlations(fit, 0).T, fit.variance_explained(0)
    for factor, loadings, part in zip(*factors, strict=True):
        strongest = np.argsort(-np.abs(loadings), kind="stable")
        strongest = strongest[np.abs(loadings[strongest]) >= _FAINTEST_LOADING].tolist()
        if len(strongest) < 2 or part < _FAINTEST_PATTERN:
            continue
        by_direction: dict[str, list[str]] = {}
        sign = 1 if fit.spec.pattern else loadings[strongest[0]]  # A named factor has its own.
        for j in strongest:
            rising = loadings[j] * sign > 0
            by_direction.setdefault(_direction(fit, j, rising), []).append(names[j])
        groups = [
            f"{listed(columns, _PATTERN_COLUMNS)} ({way})" for way, columns in by_direction.items()
        ]
        together = ", with ".join(groups[:_PATTERN_COLUMNS])
        named = f"{printable(factor)} is " if fit.spec.pattern else ""
        sentences.append(f"{named}{together}: {part:.0%} of the variation.")
    return sentences[:_MOST_PATTERNS]
