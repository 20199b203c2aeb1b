"""The estimate of a partition's evidence, against integrals that owe nothing to it."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import factormix as fm
from factormix.core import Problem
from factormix.core.evidence import EvidenceSearch
from factormix.registry.engine import assemble

MEAN_PRECISION, SHAPE, RATE = 0.01, 2.5, 0.5
PLACEMENT = fm.Part("mfa", mean_precision=MEAN_PRECISION, noise_shape=SHAPE, noise_rate=RATE)


def estimate(data, labels, placement=PLACEMENT, **parts):
    model = assemble(fm.ModelSpec(placement=placement, **parts), Problem(data))
    search = EvidenceSearch(model, np.random.default_rng(0), burn_in=1000)
    return np.mean([search.settle(labels).score for _ in range(3)])


def by_quadrature(columns):
    """Of some clusters' values, which share one noise precision and have a mean each."""
    logs, step = np.linspace(-8, 8, 2000, retstep=True)
    precision = np.exp(logs)
    total = stats.gamma.logpdf(precision, SHAPE, scale=1 / RATE) + logs
    for values in columns:
        n = len(values)
        spread = np.sqrt(1 / MEAN_PRECISION + 1 / (n * precision))
        total += stats.norm.logpdf(values.mean(), 0, spread) - np.log(n) / 2
        total += (n - 1) / 2 * np.log(precision / (2 * np.pi)) - precision * n * values.var() / 2
    return logsumexp(total) + np.log(step)


@pytest.mark.parametrize("constraint", ["UUU", "UCU"])
def test_with_no_factors_it_is_the_integral(constraint):
    rng = np.random.default_rng(0)
    sizes = [40, 20, 4]
    labels = np.repeat(range(3), sizes)
    data = 6 * rng.normal(size=(3, 8))[labels] + rng.normal(size=(64, 8))
    clusters = [[data[labels == k, j] for k in range(3)] for j in range(8)]
    groups = clusters if constraint == "UCU" else [[v] for column in clusters for v in column]
    seatings = sum(np.log(np.arange(1, size)).sum() for size in sizes)
    exact = sum(map(by_quadrature, groups)) + seatings - np.log(np.arange(1, 65)).sum()
    parts = {"shrinkage": fm.Part("gaussian", factors=0), "mixing": fm.Part("dp", alpha=1.0)}
    assert estimate(data, labels, constraint=constraint, **parts) == pytest.approx(exact, abs=2)


def by_annealing(data, q, has_multipliers, steps, rng):
    """One analyser's log evidence, from the prior to the posterior (Neal 2001)."""
    n, p = data.shape
    local = rng.gamma(3, 1 / 2, (q, p)) if has_multipliers else np.ones((q, p))
    shapes = np.where(np.arange(q), 3.1, 2.1)
    multipliers = rng.gamma(shapes) if has_multipliers else np.ones(q)

    def prior():
        return np.vstack([np.full(p, MEAN_PRECISION), local * np.cumprod(multipliers)[:, None]])

    slopes = rng.normal(size=(q + 1, p)) / np.sqrt(prior())
    noise = rng.gamma(SHAPE, 1 / RATE, p)
    design = np.column_stack([np.ones(n), rng.normal(size=(n, q))])
    powers = np.append(0, np.geomspace(1e-7, 1, steps))
    total = 0.0
    for power, rise in zip(powers[1:], np.diff(powers), strict=True):
        squares = np.sum((data - design @ slopes) ** 2, axis=0)
        total += rise * (n * np.log(noise / (2 * np.pi)).sum() - squares @ noise) / 2
        noise = rng.gamma(SHAPE + power * n / 2, 1 / (RATE + power * squares / 2))
        weighted = power * noise * slopes[1:]
        spread = np.linalg.inv(np.eye(q) + weighted @ slopes[1:].T)
        design[:, 1:] = (data - slopes[0]) @ weighted.T @ spread
        design[:, 1:] += rng.normal(size=(n, q)) @ np.linalg.cholesky(spread).T
        systems = power * noise[:, None, None] * (design.T @ design)
        systems += prior().T[:, None] * np.eye(q + 1)
        pulls = (power * noise[:, None] * (data.T @ design))[..., None]
        pulls += np.linalg.cholesky(systems) @ rng.normal(size=pulls.shape)
        slopes = np.linalg.solve(systems, pulls)[..., 0].T
        if has_multipliers:
            local = rng.gamma(3.5, 1 / (2 + np.cumprod(multipliers)[:, None] * slopes[1:] ** 2 / 2))
            for h in range(q):
                later = np.sum((prior() * slopes**2)[1 + h :]) / multipliers[h]
                multipliers[h] = rng.gamma(shapes[h] + p * (q - h) / 2, 1 / (1 + later / 2))
    return total


@pytest.mark.slow
@pytest.mark.parametrize("n", [6, 60])
@pytest.mark.parametrize("name", ["gaussian", "mgp"])
def test_with_factors_it_is_within_ten_of_annealed_importance_sampling(name, n):
    rng = np.random.default_rng(0)
    data = rng.normal(size=(n, 2)) @ rng.normal(0, 0.5, (2, 15)) + rng.normal(0, 0.5, (n, 15))
    runs = [by_annealing(data, 4, name == "mgp", 20_000, rng) for _ in range(3)]
    options = {"adapt": "off", "cluster_shrinkage": False} if name == "mgp" else {}
    shrinkage = fm.Part(name, factors=4, **options)
    found = estimate(data, np.zeros(n, int), shrinkage=shrinkage, mixing="single")
    assert found == pytest.approx(logsumexp(runs) - np.log(len(runs)), abs=10)


@pytest.mark.parametrize("placement", ["mfa", "lamb"])
@pytest.mark.parametrize("constraint", ["CCU", "CCC"])
def test_searches_from_one_and_from_many_meet_at_the_true_number(placement, constraint):
    rng = np.random.default_rng(0)
    labels = np.arange(120) % 3
    scores = 8 * np.eye(3)[labels] + rng.normal(size=(120, 3))
    data = scores @ rng.normal(size=(3, 10)) + rng.normal(size=(120, 10))
    factors = fm.Part("gaussian", factors=3)
    spec = fm.ModelSpec(placement=placement, shrinkage=factors, constraint=constraint)
    search = EvidenceSearch(assemble(spec, Problem(data - data.mean(axis=0))), rng, burn_in=1000)
    for first in (search.from_one(), search.from_many()):
        assert search.climb(search.weigh(first.labels)).count == 3
