"""The pieces of the choice of clusters, each against a slow and plain reckoning."""

import itertools

import numpy as np
import pytest
from scipy import stats

from factormix import _choice
from factormix._choice._evidence import mixture_starts
from factormix._choice._models import has_settled
from factormix._choice._population import (
    leading_components,
    mixture_gain,
    normal_scores,
    normal_where_long_tailed,
    oneness,
)
from factormix._choice._student import fitted_likelihood, monomials_of
from factormix.core.consensus import Branches
from factormix.core.partitions import adjusted_rand, kmeans


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def splits(rng):
    return _choice.Splits.of(Branches(rng.integers(6, size=80), np.array([0, 0, 1, 0, 2, 3])))


def halves(side):
    return _choice.Splits.of(Branches(side.astype(int), np.array([0, 0])))


def test_a_reordered_tree_has_the_same_levels_as_branches(splits):
    other = splits.reordered([0, 2, 4, 1, 3])
    for count in range(1, 7):
        np.testing.assert_array_equal(other.branches().cut(count), other.cut(count))
    assert splits.above().tolist() == [-1, 0, 0, 1, 2]
    assert splits.pairs().sum() == np.sum(splits.leaves[:, None] != splits.leaves) / 2


def test_no_split_is_likelier_than_the_one_above_it(splits):
    given = np.array([0.5, 0.2, 0.9, 0.4, 0.95])
    order, chances = _choice.ranked(splits, given)
    ranked = splits.reordered(order)
    assert np.all(np.diff(chances) <= 0)
    assert np.all(order[ranked.above()[1:]] == splits.above()[order[1:]])
    assert chances @ ranked.pairs() == pytest.approx(given @ splits.pairs())


def test_a_levels_score_is_its_ari_when_the_splits_are_certain(splits):
    scores = _choice.level_scores(splits, np.array([1.0, 1, 1, 0, 0]))
    expected = [adjusted_rand(splits.cut(4), splits.cut(count)) for count in range(1, 7)]
    np.testing.assert_allclose(scores, expected, atol=1e-9)


def test_the_grains_average_to_the_chances():
    chances = np.array([0.05, 0.3, 0.5, 0.9])
    np.testing.assert_allclose(_choice.at_grains(chances, 1.3).mean(axis=0), chances, atol=0.01)


@pytest.mark.parametrize(("apart", "columns"), list(itertools.product((0, 7), (1, 5, 30))))
def test_a_dip_needs_a_gap(rng, apart, columns):
    points = rng.normal(size=(400, columns))
    points[:200, 0] += apart
    dip = _choice.dips(halves(kmeans(points, 2, rng)), points, rng)[0]
    assert (dip >= _choice.CLEAR_DIP) == bool(apart)


def test_a_curve_has_no_gap_although_its_ends_pile_up(rng):
    along = rng.random(1500)
    waves = np.cos(np.pi * along[:, None] * np.arange(1, 6)) / np.arange(1, 6)
    points = waves + 0.03 * rng.normal(size=waves.shape)
    assert _choice.dips(halves(along > 0.5), points, rng)[0] < _choice.CLEAR_DIP


def test_a_mixture_gains_from_clusters_and_not_from_tails(rng):
    normal = rng.normal(size=(600, 4))
    clustered = normal + 1.5 * (np.arange(600) % 2)[:, None]

    def gain(cells):
        starts = [kmeans(cells, count, rng) for count in (2, 3)]
        return mixture_gain(leading_components(cells), starts)

    assert gain(clustered) > 10
    assert gain(normal) < 0
    assert gain(normal / np.sqrt(rng.chisquare(4, (600, 1)))) < 0
    assert gain(normal_where_long_tailed(np.exp(normal))) < 0 < gain(np.exp(normal))


def test_the_halves_of_one_population_look_like_one(rng):
    points = rng.normal(size=(400, 3))
    side = points[:, 0] > 0
    assert oneness(halves(side), points, rng)[0] > 2
    assert oneness(halves(side), points + 3 * side[:, None], rng)[0] < 0.01


def test_normal_scores_share_out_ties(rng):
    cells = rng.poisson(1.0, (50, 3)).astype(float)
    expected = stats.norm.ppf((stats.rankdata(cells, axis=0) - 0.5) / 50) * cells.std(axis=0)
    np.testing.assert_allclose(normal_scores(cells), expected)


def test_a_rival_goes_on_while_its_clusters_merge():
    counts = [*np.linspace(40, 10, 55).round(), *[10, 11] * 20]
    assert [end for end in range(1, 91) if has_settled(counts[:end])] == [80, 90]
    assert [end for end in range(1, 50) if has_settled([16] * end)] == [40]


def test_scraps_at_the_top_of_the_tree_hide_no_split(rng):
    leaves = np.repeat(np.arange(7), [500, 3, 3, 3, 3, 3, 400])
    cells = rng.normal(size=(len(leaves), 5)) + 2 * (leaves == 6)[:, None]
    starts = mixture_starts(_choice.Splits.of(Branches(leaves, np.zeros(7, int))))
    assert adjusted_rand(starts[-1], leaves == 6) == 1
    points = leading_components(cells)
    assert mixture_gain(points, starts, rounds=5) > mixture_gain(points, starts[:-1], rounds=5) + 50


@pytest.mark.parametrize("is_tied", [True, False])
def test_a_round_of_em_gives_students_likelihood(rng, is_tied):
    n, width = 90, 3
    labels = np.arange(n) % 2
    points = rng.standard_t(4, size=(n, width)) + labels[:, None]
    groups = [points[labels == k] for k in range(2)]
    scatters = [np.cov(rows.T, bias=True) * len(rows) for rows in groups]
    pooled = sum(scatters) / n + 1e-3 * np.eye(width)
    own = [(scatter + 5 * pooled) / (n / 2 + 5) for scatter in scatters]

    def likelihood(degrees):
        pairs = zip(groups, [pooled] * 2 if is_tied else own, strict=True)
        laws = [stats.multivariate_t(rows.mean(axis=0), shape, df=degrees) for rows, shape in pairs]
        return np.log(np.mean([law.pdf(points) for law in laws], axis=0)).sum()

    shares = np.eye(2)[:, labels].copy()
    found = fitted_likelihood(monomials_of(points), width, shares, is_tied, 1)
    expected = max(map(likelihood, (2.5, 3.5, 5, 8, 14, 30, 200)))
    assert found - n * width / 2 * np.log(np.pi) == pytest.approx(expected)
