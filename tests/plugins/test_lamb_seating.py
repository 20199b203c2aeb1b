"""The joint test's tables fit in one block of rows, so longer passes are checked here."""

import numpy as np
import pytest

from factormix.core import random
from factormix.core._kernel import hold
from factormix.plugins.placements._lamb_labels import _log_cluster
from factormix.plugins.placements._lamb_seating import reseat_rows

ROWS, ROOM, DISCOUNT = 150, 100, 0.3


def plain_pass(rng, scores, weights, known, q, prior, log_open, labels):
    """Each row's odds from the clusters' whole marginal likelihoods, with it and without."""

    def gain(rows, row):
        joined = _log_cluster(scores, weights, np.append(rows, row), q, prior, DISCOUNT)
        return joined - (len(rows) and _log_cluster(scores, weights, rows, q, prior, DISCOUNT))

    for row in np.flatnonzero(known < 0):
        old, labels[row] = labels[row], -1
        members = [np.flatnonzero(labels == k) for k in range(ROOM)]
        empty = [k for k in range(ROOM) if not len(members[k])]
        odds = [log_open[ROOM - len(empty)] + gain(members[empty[0]], row)]
        odds += [gain(rows, row) if len(rows) else -np.inf for rows in members]
        place = random.categorical(rng, np.array(odds))
        labels[row] = place - 1 if place else (old if old in empty else empty[0])


@pytest.mark.parametrize("q", [1, 3, 9])
def test_a_pass_makes_the_draws_of_a_plain_one(q):
    rng = np.random.default_rng(q)
    scores, weights = rng.normal(size=(ROWS, q + 1)), rng.gamma(4, 0.25, ROWS)
    known = np.where(np.arange(ROWS) % 20 == 0, 0, -1)
    start = np.where(known < 0, rng.integers(5, size=ROWS), 0)
    start[[1, 40, 70]] = 5, 6, 9
    prior, log_open = (0.5, q + 4.0, 2.0), np.linspace(3, 5, ROOM + 1)
    ours, expected = start.copy(), start.copy()
    given = scores, weights, known, q, prior
    scratch = np.empty(ROWS, int), np.empty(ROOM, int), np.empty(1, int)
    rngs = hold(np.random.default_rng(0))
    assert reseat_rows(rngs, 0, *given, DISCOUNT, log_open, *scratch, ours) == ROWS
    plain_pass(np.random.default_rng(0), *given, log_open, expected)
    assert expected.max() > 16  # Clusters were opened well beyond the places first in use.
    np.testing.assert_array_equal(ours, expected)
