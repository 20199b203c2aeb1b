"""Our own samplers against SciPy."""

import numpy as np
import pytest
from scipy import integrate, stats

from factormix.core import kernel, random

LEVEL = 1e-4


def draw(function, *parameters, count=4000):
    rng = np.random.default_rng(0)
    return np.array([function(rng, *parameters) for _ in range(count)])


@pytest.mark.parametrize("order", [-2000.0, -3.0, -0.95, -0.5, 0.0, 0.01, 1.0, 40.0])
@pytest.mark.parametrize("omega", [1e-30, 1e-8, 0.1, 3.0, 1e6])
@pytest.mark.filterwarnings("ignore:Infinite values encountered in scipy")
def test_gig_follows_scipys_density(order, omega):
    """SciPy's own CDF and normaliser fail at extremes, so its kernel is integrated here."""
    logs = np.log(draw(random.gig, order, 2 * omega, omega / 2, count=2000) * 2)
    grid = np.linspace(logs.min() - 3 * logs.std(), logs.max() + 3 * logs.std(), 40_001)
    with np.errstate(over="ignore"):
        kernel = order * grid - omega * np.cosh(grid)
    reference = stats.geninvgauss.logpdf(np.exp(logs[:9]), order, omega) + logs[:9]
    if np.isfinite(reference).all():
        assert np.ptp(reference - order * logs[:9] + omega * np.cosh(logs[:9])) < 1e-6
    cdf = integrate.cumulative_trapezoid(np.exp(kernel - kernel.max()), grid, initial=0)
    assert stats.kstest(logs, lambda x: np.interp(x, grid, cdf / cdf[-1])).pvalue > LEVEL


@pytest.mark.parametrize(("mean", "shape"), [(1, 1), (1e-6, 2e-12), (1e12, 1), (3, 1e4)])
def test_inverse_gaussian(mean, shape):
    out = np.empty(20_000)
    random.fill_inverse_gaussian(
        np.random.default_rng(0), np.full_like(out, mean), np.full_like(out, shape), out
    )
    assert stats.kstest(out, stats.invgauss(mean / shape, scale=shape).cdf).pvalue > LEVEL


def test_normals_are_right_in_the_body_and_the_tails():
    out = np.empty(5_000_000)
    random.fill_normal(np.random.default_rng(0), out)
    edges = np.concatenate([[-np.inf], np.linspace(-4.4, 4.4, 177), [np.inf]])
    expected = len(out) * np.diff(stats.norm.cdf(edges))
    assert stats.chisquare(np.histogram(out, edges)[0], expected).pvalue > LEVEL


def test_normals_are_independent_within_calls_and_between_them():
    rng, out = np.random.default_rng(0), np.empty((100_000, 3))
    for row in out:
        random.fill_normal(rng, row)
    quartiles = np.digitize(out, stats.norm.ppf([0.25, 0.5, 0.75]))
    fours = np.column_stack([quartiles[::2], quartiles[1::2, 0]]) @ 4 ** np.arange(4)
    assert stats.chisquare(np.bincount(fours, minlength=256)).pvalue > LEVEL


def test_the_ziggurats_layers_are_equal():
    areas = random._EDGES[1:-1] * np.diff(random._HEIGHTS[1:])
    np.testing.assert_allclose(areas, random._EDGES[0] * random._HEIGHTS[1], rtol=1e-8)


@pytest.mark.parametrize("shape", [0.01, 0.7, 5.0])
def test_log_gamma(shape):
    assert stats.kstest(draw(random.log_gamma, shape), stats.loggamma(shape).cdf).pvalue > LEVEL


def test_categorical():
    logs = np.array([1000.0, -np.inf, 1001.0, 998.0])
    counts = np.bincount(draw(lambda rng: random.categorical(rng, logs.copy())), minlength=4)
    weights = np.exp(logs[[0, 2, 3]] - 1000)
    assert counts[1] == 0
    assert stats.chisquare(counts[[0, 2, 3]], 4000 * weights / weights.sum()).pvalue > LEVEL


@kernel
def _log_gamma_law(x, given):
    return (given[0] - 1) * np.log(x) - given[1] * x if x > 0 else -np.inf


@kernel
def _slice_once(rng, starts, width):
    for i in range(len(starts)):
        starts[i] = random.slice_draw(rng, _log_gamma_law, starts[i], width, (2.5, 3.0))


@pytest.mark.parametrize("width", [0.002, 0.5, 50.0])
@pytest.mark.parametrize("move", [_slice_once, _slice_once.py_func], ids=["compiled", "plain"])
def test_a_slice_draw_moves_and_keeps_its_law(move, width):
    rng = np.random.default_rng(0)
    starts = rng.gamma(2.5, 1 / 3, 4000)
    draws = starts.copy()
    for _ in range(3):
        move(rng, draws, width)
    assert (draws != starts).all()
    assert stats.kstest(draws, stats.gamma(2.5, scale=1 / 3).cdf).pvalue > LEVEL


def test_a_kernel_with_a_slice_draw_can_be_cached():
    _slice_once(np.random.default_rng(0), np.ones(1), 1.0)
    assert not any(code.library.has_dynamic_globals for code in _slice_once.overloads.values())
