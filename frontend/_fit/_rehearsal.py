"""What follows the chains, on made-up draws, so that another core can compile it meanwhile."""

from collections.abc import Callable

import numpy as np

from factormix._results import diagnose, tsne
from factormix.core import Array, Draws, Problem, Snapshot, log_densities
from factormix.registry import ModelSpec
from factormix.registry.engine import order_post, run_post

_ROWS, _COLUMNS, _DRAWS = 30, 3, 8


def _cells() -> Array:
    return np.random.default_rng(0).standard_normal((_ROWS, _COLUMNS))


def _snapshot() -> Snapshot:
    means = _cells()[:2]
    return Snapshot(np.full(2, 0.5), means, means[:, None], means**2, np.ones(2, int))


def _integrate() -> None:
    log_densities(_snapshot(), _cells(), _cells() + 1, rough=True)


def _summarise() -> None:
    chances = np.linspace(-1, 2, _ROWS)
    labels = (np.random.default_rng(0).random((_DRAWS, _ROWS)) < chances).astype(np.uint8)
    trace = {"log_likelihood": np.zeros(_DRAWS), "n_clusters": np.full(_DRAWS, 2.0)}
    draws = Draws(2, labels, trace, [_snapshot()] * _DRAWS, np.arange(_DRAWS), np.empty((2, 0)), {})
    diagnose(draws, run_post(order_post(ModelSpec().post), draws, Problem(_cells())))


def _map() -> None:
    tsne(_cells())


def rehearsals(problem: Problem) -> list[Callable[[], None]]:
    return [*([_integrate] if problem.has_intervals else []), _summarise, _map]
