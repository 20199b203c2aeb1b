"""The papers' data sets and simulations, and a way to print our figure beside theirs."""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import factormix as fm

CLASS_COLUMNS = ["label", "region", "region4"]


def data_folder(description):
    """The script's one argument: a folder of NAME.csv.gz files with the classes in ``label``."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="the folder of public data sets")
    warnings.simplefilter("ignore", fm.FactormixWarning)
    return parser.parse_args().data


def read(folder, name, classes="label"):
    """(columns to cluster, reference classes)."""
    path = Path(folder) / f"{name}.csv.gz"
    if not path.exists():
        raise SystemExit(f"{path} is missing. docs/papers.md says where the data come from.")
    frame = pd.read_csv(path)
    return frame.drop(columns=CLASS_COLUMNS, errors="ignore"), frame.get(classes)


def compare(experiment, ours, published):
    print(f"{experiment:<36} ours: {ours:<52} published: {published}", flush=True)


def imifa_simulation(rng, n, p=50, clusters=3, factors=4):
    """Means about -2, 0 and 2, standard normal loadings, and inverse gamma(2, 1) noise."""
    labels = np.arange(n) % clusters
    means = rng.normal(np.linspace(-2, 2, clusters)[:, None], 1, (clusters, p))
    loadings, noise = rng.normal(size=(clusters, factors, p)), 1 / rng.gamma(2, 1, (clusters, p))
    signal = np.einsum("ih,ihj->ij", rng.normal(size=(n, factors)), loadings[labels])
    return means[labels] + signal + rng.normal(size=(n, p)) * np.sqrt(noise[labels]), labels


def fabmix_simulation(rng, first, p=30):
    """After Papastamoulis (2020, section 5.1), whose sizes and noise variances these are.

    Means are waves of amplitude 20 or 40. In the first set a factor loads on one block of columns,
    by 10, 20 or 30 either way. In the second its loadings are a ramp up to that, whose sign changes
    from block to block. That is like the paper's generator, but not the same.
    """
    n, clusters, factors, growth = (300, 6, 2, 20) if first else (200, 2, 3, 1000)
    labels = rng.choice(clusters, n, p=rng.dirichlet(np.full(clusters, 10.0)))
    data, block = np.empty((n, p)), np.arange(p) * factors // p
    own = block == np.arange(factors)[:, None]
    for k in range(clusters):
        sizes, rows = rng.choice([-30, -20, -10, 10, 20, 30], (factors, 1)), np.sum(labels == k)
        shapes = own if first else np.where(own, -1, 1) * np.linspace(0, 1, p)[:: (-1) ** k]
        angles = np.linspace(0, (k + 1) * np.pi, p)
        mean = rng.choice([20 * np.sin(angles), 20 * np.cos(angles), -40 * np.cos(2 * angles)])
        noise = rng.normal(0, np.sqrt(1 + growth * np.log(k + 2)), (rows, p))
        signal = rng.normal(size=(rows, factors)) @ rng.normal(sizes * shapes, 2)
        data[labels == k] = mean + signal + noise
    return data, labels


def cusp_simulation(rng, p, factors, n=100):
    """(data, their true covariance)."""
    loadings = rng.normal(size=(factors, p))
    data = rng.normal(size=(n, factors)) @ loadings + rng.normal(size=(n, p))
    return data, loadings.T @ loadings + np.eye(p)


def _unequal_labels(rng, n, clusters):
    """Two thirds of the clusters are major; the rest together weigh as much as one of those."""
    major = 2 * clusters // 3
    weights = np.append(np.ones(major), np.full(clusters - major, 1 / (clusters - major)))
    return rng.choice(clusters, n, p=weights / weights.sum())


def _sparse_loadings(rng, factors, p):
    return rng.normal(size=(factors, p)) * (rng.random((factors, p)) > 0.7)


def lamb_simulation(rng, clusters, n=2000, p=2500, factors=20):
    labels = _unequal_labels(rng, n, clusters)
    scores = rng.normal(0, 2, (clusters, factors))[labels] + rng.normal(size=(n, factors))
    data, loadings = rng.normal(size=(n, p)), _sparse_loadings(rng, factors, p)
    for first in range(0, n, 5000):
        data[first : first + 5000] += scores[first : first + 5000] @ loadings
    return data, labels


def chandra_simulation(rng, clusters, n=2000, p=2500, factors=20):
    """Chandra's own Lamb scenario: the clusters' means lie along one line in the scores."""
    labels = _unequal_labels(rng, n, clusters)
    chances = 0.4 + 0.2 / np.arange(1, factors + 1)[:, None]
    loadings = rng.choice([-1, 1], (factors, p)) * rng.uniform(0.5, 1, (factors, p))
    loadings *= rng.random((factors, p)) < chances
    loadings /= np.sqrt(np.quantile(np.sum(loadings**2, axis=0), 0.75))
    scores = np.empty((n, factors))
    for k, mean in enumerate(np.linspace(-2 * clusters, 2 * clusters, clusters)):
        rotation = np.linalg.qr(rng.normal(size=(factors, factors)))[0]
        spreads = np.sqrt(rng.chisquare(1, factors))
        scores[labels == k] = (
            mean + rng.normal(size=(np.sum(labels == k), factors)) * spreads @ rotation
        )
    return scores @ loadings + rng.normal(0, np.sqrt(0.5), (n, p)), labels


def mfa_simulation(rng, clusters, n=2000, p=2500, factors=20):
    """Each cluster has sparse loadings of its own, and N(0, 1) means."""
    labels, data = _unequal_labels(rng, n, clusters), rng.normal(size=(n, p))
    for k in range(clusters):
        scores = rng.normal(size=(np.sum(labels == k), factors))
        data[labels == k] += rng.normal(size=p) + scores @ _sparse_loadings(rng, factors, p)
    return data, labels


def count_simulation(rng, clusters, n=2000, p=2500):
    """Each cluster expresses its own block of columns, at a Poisson rate from 1 to 10."""
    labels, blocks = _unequal_labels(rng, n, clusters), rng.permutation(p) % clusters
    rates = rng.uniform(1, 10, clusters)[labels, None]
    counts = np.maximum(rng.poisson(rates, (n, p)) + rng.normal(size=(n, p)), 0)
    return np.log1p(counts * (blocks == labels[:, None])), labels
