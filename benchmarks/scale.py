"""Growth with rows and columns, the partition search, and start-up."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from speed import lamb_simulation, sweep_seconds, warm_chain

import factormix as fm
from factormix.core.engine import one_blas_thread


def timed(job):
    began = time.perf_counter()
    return job(), time.perf_counter() - began


def growth(_):
    """With the clusters and factors held, so that only the size changes."""
    for placement in ("mfa", "lamb"):
        spec = fm.ModelSpec(
            placement=placement,
            shrinkage=fm.Part("gaussian", factors=10),
            mixing=fm.Part("dirichlet", components=10),
        )
        times = []
        for n, p in ((10_000, 500), (100_000, 500), (10_000, 5000)):
            data = lamb_simulation(np.random.default_rng(0), 10, n, p, 10)[0]
            with one_blas_thread():
                times.append(sweep_seconds(warm_chain(spec, data, 5), 25))
        print(
            f"{placement}: {1e3 * times[0]:.0f} ms at 10,000 x 500; ten times the rows costs "
            f"{times[1] / times[0]:.1f} times, the columns {times[2] / times[0]:.1f} times"
        )


def partitions(folder):
    rng = np.random.default_rng(0)
    fm.estimate_partition(rng.integers(3, size=(5, 5)))
    for path in sorted(folder.glob("partitions/draws_*.csv.gz")):
        draws = np.loadtxt(path, delimiter=",")
        found, seconds = timed(lambda draws=draws: fm.estimate_partition(draws))
        print(f"{path.name}: expected VI {found.expected_loss:.6f} in {seconds:.2f} s")
    truth = rng.integers(20, size=100_000, dtype=np.uint8)
    draws = np.array(
        [np.where(rng.random(len(truth)) < 0.1, rng.permutation(truth), truth) for _ in range(1000)]
    )
    found, seconds = timed(lambda: fm.estimate_partition(draws))
    print(f"1,000 draws of 100,000 rows: {found.n_clusters} clusters of 20 in {seconds:.0f} s")


_TINY_FIT = """
import sys, numpy, factormix
data = numpy.random.default_rng(0).normal(size=(100, 8))
factormix.fit(data, sys.argv[1], sweeps=20, progress=False)
"""


def startup(_):
    def seconds(*words, **options):
        return timed(
            lambda: subprocess.run(
                [sys.executable, *words], check=True, capture_output=True, **options
            )
        )[1]

    for preset in ("auto", "imifa", "lamb-cusp"):
        with tempfile.TemporaryDirectory() as cache:
            fresh = os.environ | {"NUMBA_CACHE_DIR": cache}
            cold, warm = (seconds("-c", _TINY_FIT, preset, env=fresh) for _ in range(2))
        print(f"{preset}: a tiny fit takes {cold:.0f} s with compiling, {warm:.1f} s without")
    print(f"factormix --help: {seconds('-m', 'factormix', '--help'):.2f} s")


if __name__ == "__main__":
    parts = {job.__name__: job for job in (growth, partitions, startup)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public data sets")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    for name in arguments.only:
        parts[name](arguments.data)
