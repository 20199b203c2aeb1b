"""Cifelli's thesis on Lamb-CUSP, section 4.1: n = 2000, p = 2500. No prior is set by hand."""

import time

import numpy as np
from papers_data import (
    compare,
    count_simulation,
    data_folder,
    lamb_simulation,
    mfa_simulation,
    read,
)

import factormix as fm

SHORT = {"sweeps": 400, "chains": 2}


def run(name, data, classes, published, **length):
    for preset in ("lamb-dl", "lamb-cusp"):
        began = time.perf_counter()
        fit = fm.fit(data, preset, truth=classes, progress=False, **length)
        ours = f"{fit.n_clusters} clusters, ARI {fit.ari:.2f}, {fit.n_factors[0]} factors"
        compare(f"{name}, {preset}", f"{ours}, {time.perf_counter() - began:.0f} s", published)


def main(folder):
    scenarios = {
        "Lamb": (lamb_simulation, "ARI near 1; 67 (DL) or 49 (CUSP) minutes"),
        "MFA": (mfa_simulation, "the generator's constants are not given"),
        "counts": (count_simulation, "the generator's constants are not given"),
    }
    for name, (simulation, published) in scenarios.items():
        length = {} if name == "Lamb" else SHORT
        for clusters in (10, 25):
            data, labels = simulation(np.random.default_rng(0), clusters)
            run(f"{name}, {clusters} clusters", data, labels, published, **length)
    for name in ("zeisel", "pbmc68k_reduced"):
        run(name, *read(folder, name), "ARI 0.88, on pancreas cells", **SHORT)


if __name__ == "__main__":
    main(data_folder(__doc__))
