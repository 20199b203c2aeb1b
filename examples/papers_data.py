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
    labels = np.arange(n) % clusters
    loadings, means = rng.normal(size=(clusters, factors, p)), rng.normal(0, 2, (clusters, p))
    signal = np.einsum("ih,ihj->ij", rng.normal(size=(n, factors)), loadings[labels])
    return means[labels] + signal + rng.normal(size=(n, p)), labels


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
