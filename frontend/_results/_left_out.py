"""Whether a model that was given known classes is as right as it is sure.

Rows of known class are left out in turn, and short chains on the other rows then classify them.
"""

import numpy as np

from factormix._choice import short_run
from factormix._components import Components
from factormix.core import Array, Model
from factormix.core.engine import generator, percent
from factormix.core.partitions import spaced

from .clusters._clustering import Clustering

_FOLDS, _SWEEPS = 5, 40
_MOST_ROWS, _MOST_TRIED = 2000, 500
_FALSE_ALARMS, _LEAST_SHORTFALL = 0.01, 0.05


def _folds(known: Array) -> list[Array]:
    """Each class is spread over them. One that has a single row cannot do without it."""
    rows = np.flatnonzero((known >= 0) & (np.bincount(known + 1)[known + 1] > 1))
    rows = rows[np.argsort(known[rows], kind="stable")]
    tried = rows[spaced(len(rows), _MOST_TRIED)]
    return [tried[fold::_FOLDS] for fold in range(min(_FOLDS, len(tried)))]


def _without(clustering: Clustering, model: Model, rows: Array, rng: np.random.Generator) -> Array:
    """(rows, clusters): their probabilities under a model that has not seen them."""
    others = np.setdiff1d(np.arange(model.problem.n_rows), rows)
    others = others[model.problem.take(others).some_rows(_MOST_ROWS, rng)]
    smaller = model.with_problem(model.problem.take(others))
    labels = clustering.sampled_labels[others]
    state = short_run(smaller, np.unique(labels, return_inverse=True)[1], _SWEEPS, rng)
    snapshot = smaller.snapshot(state)
    is_known = smaller.problem.known >= 0
    drawn = state.labels[: len(others)]
    shared = np.zeros((len(snapshot.weights), clustering.n_clusters))
    np.add.at(shared, (drawn, labels), np.where(is_known, len(others), 1))  # A known row decides.
    shares = np.bincount(labels, minlength=clustering.n_clusters) / len(labels)
    components = Components([snapshot], [shared.argmax(axis=1)], shares)
    return components.of_fitted_rows(clustering.run.cells.some(rows))


def left_out_warnings(clustering: Clustering, model: Model) -> list[str]:
    from scipy.special import bdtr

    known = model.problem.known
    folds = _folds(known)
    if not folds or np.all(known >= 0) or clustering.n_clusters == 1:
        return []
    rng = generator(clustering.run.settings.seed, 7)
    given = np.vstack([_without(clustering, model, rows, rng) for rows in folds])
    n_right = np.count_nonzero(given.argmax(axis=1) == clustering.sampled_labels[np.hstack(folds)])
    said = clustering.chosen.sampled_probabilities[known < 0].max(axis=1).mean()
    right = n_right / len(given)
    if said - right < _LEAST_SHORTFALL or bdtr(n_right, len(given), said) > _FALSE_ALARMS:
        return []
    return [
        f"This model is surer than it should be. It gives the other rows' classes a probability of "
        f"{percent(said)} on average, but when rows of known class were left out in turn, it put "
        f"only {n_right} of {len(given)} ({percent(right)}) in their class. Use the default model, "
        "whose probabilities allow for this, or one with fewer parameters."
    ]
