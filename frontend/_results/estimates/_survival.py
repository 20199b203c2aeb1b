"""Each cluster's survival, and its hazard against another's, corrected for doubtful labels."""

import attrs
import numpy as np

from factormix._input import Covariates
from factormix.core import Array, FactormixError
from factormix.core.engine import listed

from ..clusters._clustering import Clustering
from ._correction import correction
from ._cox import Cox
from ._intervals import NO_CHAINS, tails
from ._kaplan_meier import curve, median
from ._risk import RiskSets

# See `RiskSets`. Dividing by a number at risk that is in doubt would draw a large ratio towards 1.
_CURVE_MARGIN, _RATIO_MARGIN = 0.5, 4.0
_WORTH_A_STEP = 0.01  # A curve has a line at the time of each row that is so likely to be its own.
_MANY_BEYOND = 0.1  # The share of a cluster's rows that may outlast its curve without a note.
_OUTLASTED = (
    "have curves that end before their rows do, since the rows that remain could all be other "
    "clusters'."
)


@attrs.frozen(eq=False)
class Curve:
    """One cluster's (3, times) ``numbers`` and (3,) ``median``: estimates, then their limits.

    ``followed`` has the rising times of the rows that carry its label, and ``events`` their ends.
    """

    times: Array
    numbers: Array
    median: Array
    followed: Array
    events: Array

    def at_risk(self, times: Array) -> Array:
        return len(self.followed) - np.searchsorted(self.followed, times)


@attrs.frozen(eq=False)
class Lifetimes:
    """``ratios`` are (3, K): estimates, then their limits. ``p_value`` is of equal hazards."""

    curves: list[Curve]
    ratios: Array
    p_value: float
    notes: list[str]


def _say(text: str, clustering: Clustering, are_meant: Array) -> list[str]:
    names = [name for name, is_meant in zip(clustering.names, are_meant, strict=True) if is_meant]
    return [f"Cluster(s) {listed(names)} {text}"] if names else []


def _curve(risk: RiskSets, k: int, is_labelled: Array, upper: float, has_limits: bool) -> Curve:
    order = np.argsort(risk.places[is_labelled], kind="stable")
    followed = risk.times[risk.places[is_labelled][order]]
    events = risk.events[is_labelled][order] > 0
    if not (span := risk.spans[k]):
        return Curve(np.empty(0), np.empty((3, 0)), np.full(3, np.nan), followed, events)
    is_likely = is_labelled | (risk.correction.probabilities[:, k] >= _WORTH_A_STEP)
    places = np.unique(np.minimum(risk.places[is_likely], span - 1))
    times, numbers = risk.times[places], curve(risk, k, upper)[:, places]
    if times[0] > 0:
        times, numbers = np.insert(times, 0, 0), np.insert(numbers, 0, 1, axis=1)
    if not has_limits:
        numbers[1:] = np.nan
    return Curve(times, numbers, np.array([median(times, y) for y in numbers]), followed, events)


def _design(covariates: Covariates, rows: Array) -> Array:
    """(rows, terms), standardised: a number, or a mark for each level but the first."""
    design = np.empty((len(rows), 0))
    for name, values in zip(covariates.names, covariates.values[rows].T, strict=True):
        if not np.ptp(values):
            raise FactormixError(f"{name!r} is the same in every row. Leave it out of adjust.")
        terms = values[:, None]
        if name in covariates.levels:
            terms = terms == np.unique(values)[1:]
        design = np.hstack([design, (terms - terms.mean(axis=0)) / terms.std(axis=0)])
        if np.linalg.matrix_rank(design) < design.shape[1]:
            raise FactormixError(f"{name!r} repeats the other covariates. Leave it out of adjust.")
    return design


def _most_without_events(risk: RiskSets, expected: Array, other: int, upper: float) -> Array:
    """(K,): the upper limit of a hazard that gave no event, over the ``other`` cluster's.

    It is the exact one for two Poisson counts, widened by the events that doubt may hide.
    """
    weights = risk.correction.weights
    exposures = np.maximum(np.sum(weights * expected, axis=0), 1e-300)
    count = weights[:, other] @ risk.counted_events[:, other]
    most_events = count * np.expm1(-np.log(1 - upper) / count) + risk.unseen_events(upper)
    return most_events / count * exposures[other] / exposures


def _ratios(risk: RiskSets, design: Array, reference: int, upper: float) -> Array:
    """(3, K). A cluster without events has no part in the regression, as if its hazard were 0."""
    from scipy.special import stdtrit

    ratios = np.full((3, len(risk.spans)), np.nan)
    eventful = np.flatnonzero(risk.has_events)
    eventless = np.flatnonzero(~risk.has_events & (risk.spans > 0))
    if not len(eventful) or not risk.spans[reference]:
        return ratios
    estimate, expected = Cox(risk, eventful, design).estimate()
    if reference in eventless:
        most = [
            _most_without_events(risk, expected, k, upper)[reference] for k in eventful.tolist()
        ]
        ratios[:, eventful] = np.inf
        ratios[1, eventful] = np.reciprocal(most)
        ratios[1:, eventless] = [[0], [np.inf]]
        return ratios
    terms = np.eye(len(estimate.coefficients))[: len(eventful)]
    contrasts = terms - terms[eventful == reference]
    logs = contrasts @ estimate.coefficients
    errors = np.sqrt(np.sum(contrasts @ estimate.covariance * contrasts, axis=1))
    freedom = risk.correction.freedom
    reach = stdtrit(np.minimum(freedom[eventful], freedom[reference]), upper) * errors
    with np.errstate(over="ignore"):
        ratios[:, eventful] = np.exp([logs, logs - reach, logs + reach])
    ratios[:2, eventless] = 0
    ratios[2, eventless] = _most_without_events(risk, expected, reference, upper)[eventless]
    return ratios


def _p_value(risk: RiskSets, design: Array) -> float:
    from scipy.special import chdtrc, fdtrc

    if not risk.has_events.any():
        return np.nan
    first_event = risk.places[risk.events > 0].min()
    clusters = np.flatnonzero(risk.spans > first_event)
    if (count := len(clusters) - 1) < 1:
        return np.nan
    statistic = Cox(risk, clusters, design).score_statistic()
    if risk.correction.samples is None:
        return float(chdtrc(count, statistic))
    return float(fdtrc(count, risk.correction.freedom[clusters].min(), statistic / count))


def _compared(
    risk: RiskSets, design: Array, reference: int, upper: float
) -> tuple[Array, float, list[str]]:
    ratios, p_value, notes = np.full((3, len(risk.spans)), np.nan), np.nan, []
    try:
        p_value = _p_value(risk, design)
        ratios = _ratios(risk, design, reference, upper)
    except np.linalg.LinAlgError:
        notes.append(
            "The hazard ratios have no finite estimate, as when all events of one cluster or level "
            "come before any of another's, or a covariate repeats the clusters. Merge small "
            "clusters or levels, or adjust for less."
        )
    ratios[:, reference] = 1 if risk.spans[reference] else np.nan
    return ratios, p_value, notes


def _cluster_notes(clustering: Clustering, risk: RiskSets, rows: Array) -> list[str]:
    is_followed = risk.spans > 0
    is_present = np.bincount(clustering.labels[rows], minlength=clustering.n_clusters) > 0
    lacking = "They have no estimate."
    cases: dict[str, Array] = {
        f"have no follow-up: no row with a time. {lacking}": ~is_present & ~is_followed,
        f"have too few sure rows to be told from the others. {lacking} Merge them with "
        "others.": is_present & ~is_followed,
        "have no events, once doubtful rows are allowed for, so they are bounded on one side "
        "only.": is_followed & ~risk.has_events,
        "rest on one sample: no interval.": is_followed & np.isnan(risk.correction.freedom),
    }
    return [note for text, are_meant in cases.items() for note in _say(text, clustering, are_meant)]


def _is_outlasted(curve: Curve) -> bool:
    if not len(curve.times):
        return False
    return bool(np.sum(curve.followed > curve.times[-1]) > _MANY_BEYOND * len(curve.followed))


def lifetimes(
    clustering: Clustering,
    follow_up: Covariates,
    covariates: Covariates,
    samples: Array | None,
    reference: int,
    level: float,
) -> Lifetimes:
    """``follow_up`` has each row's time, and 1 for an event or 0 if it was censored."""
    upper = tails(level)[1]
    run = clustering.run
    times, events = follow_up.values.T
    is_seen = ~np.isnan(follow_up.values).any(axis=1)
    if run.table.row_weights is not None:
        is_seen &= run.table.row_weights > 0
    rows = np.flatnonzero(is_seen)
    complete = rows[~np.isnan(covariates.values[rows]).any(axis=1)]
    if not len(complete):
        names = listed(map(repr, [*follow_up.names, *covariates.names]))
        raise FactormixError(f"No row that counts has all of {names}. Check those columns.")
    design = _design(covariates, complete)

    corrected = correction(clustering, rows, samples)
    risk = RiskSets(times[rows], events[rows], corrected, _CURVE_MARGIN)
    labels = clustering.labels[rows]
    curves = [
        _curve(risk, k, labels == k, upper, has_limits=not run.lacks_chains)
        for k in range(clustering.n_clusters)
    ]
    notes = _cluster_notes(clustering, risk, rows)
    notes += _say(_OUTLASTED, clustering, np.array(list(map(_is_outlasted, curves))))

    if incomplete := len(rows) - len(complete):
        notes.append(f"{incomplete:,} row(s) lack a covariate, and are in the curves only.")
        corrected = correction(clustering, complete, samples)
    risk = RiskSets(times[complete], events[complete], corrected, _RATIO_MARGIN)
    further = [note for note in _cluster_notes(clustering, risk, complete) if note not in notes]
    notes += [f"In the ratios: {note}" for note in further]
    ratios, p_value, failures = _compared(risk, design, reference, upper)
    if not risk.spans[reference] and clustering.n_clusters > 1:
        notes.append(
            f"There are no hazard ratios, since cluster {clustering.names[reference]} is their "
            "reference. Choose another with reference= (--reference)."
        )
    if run.lacks_chains:
        ratios[1:], p_value = np.nan, np.nan
        notes.append(NO_CHAINS)
    return Lifetimes(curves, ratios, p_value, notes + failures)
