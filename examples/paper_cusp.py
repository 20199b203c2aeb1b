"""Legramanti, Durante and Dunson (2020): the cumulative shrinkage process."""

import itertools

import numpy as np
from joblib import Parallel, delayed
from papers_data import compare, cusp_simulation, data_folder, read

import factormix as fm

RUN = {"sweeps": 15_000, "burn_in": 5000, "thin": 5, "chains": 1, "progress": False}


def run(data):
    """The mean number of factors, and draws of the covariance. It starts from p factors."""
    changes = {"scaling": "none", "shrinkage.factors": data.shape[1], "shrinkage.adapt": "always"}
    fit = fm.fit(data, "cusp", set=changes, **RUN)
    drawn = [s.loadings[0].T @ s.loadings[0] + np.diag(s.noise[0]) for s in fit.draws.snapshots]
    return fit.draws.trace["n_factors"].mean(), np.array(drawn)


def mean_squared_gap(drawn, target):
    rows, columns = np.triu_indices(len(target))
    return np.mean((drawn - target)[:, rows, columns] ** 2)


def one_simulation(seed, p, factors):
    data, covariance = cusp_simulation(np.random.default_rng(seed), p, factors)
    found, drawn = run(data)
    return found, mean_squared_gap(drawn, covariance)


def as_typed(seed, p, factors, unit):
    data = unit * cusp_simulation(np.random.default_rng(seed), p, factors)[0]
    return fm.fit(data, "cusp", jobs=1, progress=False).n_factors[0]


def with_no_option():
    for (p, factors), unit in itertools.product(((20, 5), (50, 10), (100, 15)), (1, 100)):
        found = Parallel(-1)(delayed(as_typed)(seed, p, factors, unit) for seed in range(5))
        compare(f"no option, p = {p}, data x {unit}", f"factors {found}", f"{factors} factors")


def main(folder):
    with_no_option()
    for p, factors, error in ((20, 5, 0.75), (50, 10, 2.25), (100, 15, 3.76)):
        found = Parallel(-1)(delayed(one_simulation)(seed, p, factors) for seed in range(25))
        ours = "{:.2f} factors, error {:.2f}".format(*np.median(found, axis=0))
        compare(f"simulation, p = {p}", ours, f"{factors} factors, error {error}")

    people = read(folder, "bfi")[0].dropna()
    items = people[people.age > 50].iloc[:, :25].to_numpy(float)
    items[:, np.array([1, 9, 10, 11, 12, 22, 25]) - 1] *= -1
    found, drawn = run(items)
    spreads = np.sqrt(np.diagonal(drawn, axis1=1, axis2=2))
    gap = mean_squared_gap(drawn / spreads[:, None] / spreads[..., None], np.corrcoef(items.T))
    ours = f"{found:.2f} factors, deviation {gap:.4f}"
    compare(
        f"bfi, {len(items)} people over 50", ours, "2.84 factors, deviation 0.16 (tutorial: 0.0087)"
    )


if __name__ == "__main__":
    main(data_folder(__doc__))
