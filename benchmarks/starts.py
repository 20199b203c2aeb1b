"""Whether a named model's number of clusters depends on where its chains start.

Every fit has the preset's defaults, a seed of its own and ``start_clusters``. `fabmix` has only 20
components, so it starts from 20 in place of 25.
"""

import argparse
import itertools
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from simulations import factor_mixture

import factormix as fm

sys.path.append(str(Path(__file__).parents[1] / "examples"))
from papers_data import read

STARTS = (1, 3, 10, 25)
LEARNERS = ("omfa", "omifa", "imfa", "imifa", "fabmix", "lamb-dl", "lamb-cusp")
ON_PUBLIC, PUBLIC = ("imifa", "omifa", "fabmix", "lamb-dl"), ("olive", "wine27", "yeast")
TABLES = 10
NEAR = 0.2  # In total variation.


def from_start(data, preset, start, seed, chains):
    """The number of clusters, each number's share of the draws, and whether that was explored."""
    warnings.simplefilter("ignore")
    changes = {"start_clusters": min(start, 20) if preset == "fabmix" else start}
    fit = fm.fit(data, preset, set=changes, seed=seed, chains=chains, jobs=1, progress=False)
    return fit.n_clusters, fit.n_clusters_posterior, fit.diagnostics["explored"]


def total_variation(first, second):
    return sum(abs(first.get(k, 0) - second.get(k, 0)) for k in first | second) / 2


def farthest(posteriors):
    pairs = itertools.combinations(posteriors, 2)
    return max((total_variation(*pair) for pair in pairs), default=0.0)


def finds(preset, start, table, chains):
    data, labels = factor_mixture(np.random.default_rng(200 + table))
    return from_start(data, preset, start, 100 * table + start, chains)[0] == labels.max() + 1


def simulated(chains, jobs):
    """Of ten tables, those in which the true number is found."""
    cases = list(itertools.product(LEARNERS, STARTS, range(TABLES)))
    found = Parallel(jobs)(delayed(finds)(*case, chains) for case in cases)
    counts = np.reshape(found, (len(LEARNERS), len(STARTS), TABLES)).sum(axis=2)
    return pd.DataFrame(counts, LEARNERS, [f"from {start}" for start in STARTS])


def public(folder, chains, jobs):
    lines = {}
    for name, preset in itertools.product(PUBLIC, ON_PUBLIC):
        data = read(folder, name)[0]
        tasks = (delayed(from_start)(data, preset, start, start, chains) for start in STARTS)
        counts, posteriors, explored = zip(*Parallel(jobs)(tasks), strict=True)
        lines[name, preset] = {
            "clusters": ", ".join(
                f"{k}{'' if e else '?'}" for k, e in zip(counts, explored, strict=True)
            ),
            "farthest apart": round(farthest(posteriors), 2),
            "of the explored": round(farthest(itertools.compress(posteriors, explored)), 2),
            "agree": farthest(posteriors) <= NEAR,
        }
    return pd.DataFrame(lines).T


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public data sets")
    parser.add_argument("--only", choices=["simulated", "public"])
    parser.add_argument("--chains", type=int, help="by default, the presets' own four")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    if arguments.only != "public":
        print(simulated(arguments.chains, arguments.jobs).to_string(), flush=True)
    if arguments.only != "simulated":
        print(f"From {STARTS} clusters. A number that was not explored has a question mark.")
        print(public(arguments.data, arguments.chains, arguments.jobs).to_string())


if __name__ == "__main__":
    main()
