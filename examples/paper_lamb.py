"""Cifelli's thesis on Lamb-CUSP, section 4.1: n = 2000, p = 2500. No prior is set by hand.

Each figure is the median of three data sets. To save an hour, each gets one chain of 600 sweeps.
"""

import itertools

import numpy as np
from joblib import Parallel, delayed
from papers_data import (
    chandra_simulation,
    compare,
    count_simulation,
    data_folder,
    mfa_simulation,
    read,
)

import factormix as fm

PRESETS, RUN = ("lamb-dl", "lamb-cusp"), {"sweeps": 600, "chains": 1, "jobs": 1, "progress": False}
SCENARIOS = {"Lamb": chandra_simulation, "own loadings": mfa_simulation, "counts": count_simulation}


def run(preset, data, classes):
    fit = fm.fit(data, preset, truth=classes, **RUN)
    return fit.n_clusters, fit.ari, fit.n_factors[0]


def simulated(name, clusters, preset, seed):
    return run(preset, *SCENARIOS[name](np.random.default_rng(100 + seed), clusters))


def main(folder):
    line = "{:.0f} clusters, ARI {:.2f}, {:.0f} factors"
    cases = list(itertools.product(SCENARIOS, (10, 25), PRESETS))
    found = Parallel(-1, return_as="generator")(
        delayed(simulated)(*case, seed) for case in cases for seed in range(3)
    )
    for case in cases:
        ours = line.format(*np.median(list(itertools.islice(found, 3)), axis=0))
        compare("{}, {}, {}".format(*case), ours, "ARI near 1")
    for name, preset in itertools.product(("zeisel", "pbmc68k_reduced"), PRESETS):
        ours = line.format(*run(preset, *read(folder, name)))
        compare(f"{name}, {preset}", ours, "ARI 0.88, on pancreas cells")


if __name__ == "__main__":
    main(data_folder(__doc__))
