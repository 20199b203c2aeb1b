"""Differences between the clusters in columns that played no part in the fit."""

import numpy as np

from factormix._input import Outcomes
from factormix.core import Array, FactormixError
from factormix.core.engine import listed

from ..clusters._clustering import Clustering
from ._by_column import by_column
from ._intervals import tails
from ._jackknife import of_differences
from ._means import Means


def require_several(clustering: Clustering) -> None:
    if clustering.n_clusters == 1:
        raise FactormixError(
            "This fit has one cluster, so there is none to compare it with. Its cut(2) has two."
        )


def _near_edges(means: Means) -> Array:
    """(lines, K, K) to add to the covariance of shares, which near 0 and 1 says too little.

    It is what two more successes and two more failures would add (Agresti and Coull 1998).
    """
    shares = means.estimates
    padded = (shares * means.sizes + 2) / (means.sizes + 4)
    added = np.sqrt(np.maximum(padded * (1 - padded) - shares * (1 - shares), 0))
    return means.pulls * added[:, :, None] * added[:, None, :]


def _simes(chances: Array) -> float:
    """The p-value that all of these hypotheses hold (Simes 1986)."""
    ordered = np.sort(chances[~np.isnan(chances)])
    if not len(ordered):
        return np.nan
    return float(np.min(ordered * len(ordered) / np.arange(1, len(ordered) + 1)))


def _pairs(means: Means, levels: list[str], upper_tail: float) -> dict[str, Array]:
    """A line for each level and pair."""
    from scipy.special import stdtr, stdtrit

    clusters, others = np.triu_indices(len(means.holders), 1)[::-1]
    covariances = means.covariances + (_near_edges(means) if means.are_shares else 0)
    errors = np.sqrt(of_differences(covariances).max(axis=0)[:, clusters, others])
    freedom = np.minimum(means.freedom[clusters], means.freedom[others])
    widest = means.bounds[1] - means.bounds[0]
    differences = np.clip(means.adjusted[:, clusters] - means.adjusted[:, others], -widest, widest)
    differences[:, means.confounded[clusters, others]] = np.nan
    half = stdtrit(freedom, upper_tail) * errors
    chances = 2 * stdtr(freedom, -np.abs(differences) / np.maximum(errors, 1e-300))
    return {
        "level": np.repeat(np.array(levels, object), len(clusters)),
        "cluster": np.tile(clusters, len(levels)),
        "other": np.tile(others, len(levels)),
        "difference": means.unit * differences.ravel(),
        "low": means.unit * np.maximum(differences - half, -widest).ravel(),
        "high": means.unit * np.minimum(differences + half, widest).ravel(),
        "p": chances.ravel(),
        "p_overall": np.full(chances.size, _simes(chances)),
    }


def _confounding_notes(clustering: Clustering, confounded: Array) -> list[str]:
    names = clustering.names
    pairs = [f"{names[k]} from {names[other]}" for other, k in np.argwhere(np.triu(confounded))]
    note = (
        f"The covariates alone all but tell cluster {listed(pairs)}, so such pairs cannot be "
        "compared at equal covariates. Adjust for fewer."
    )
    return [note] if pairs else []


def contrast(
    clustering: Clustering, outcomes: Outcomes, level: float
) -> tuple[dict[str, Array], list[str]]:
    """The table, and what must be said with it."""
    require_several(clustering)
    upper_tail = tails(level)[1]
    found = by_column(clustering, outcomes)
    parts = [_pairs(means, found.levels[name], upper_tail) for name, means in found.means.items()]
    lengths = [len(part["level"]) for part in parts]
    table = {"column": np.repeat(np.array(list(found.means), object), lengths)}
    table |= {heading: np.concatenate([part[heading] for part in parts]) for heading in parts[0]}
    confounded = np.any([means.confounded for means in found.means.values()], axis=0)
    return table, found.notes + _confounding_notes(clustering, confounded)
