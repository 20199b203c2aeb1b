"""What a user waits for, as ratios from one run. Keep the cores idle."""

import argparse
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import labelled
import numpy as np
import pandas as pd

import factormix as fm

MCLUST = 'suppressMessages(library(mclust)); fit <- Mclust(read.csv("olive.csv"), verbose = FALSE)'
REPEATS = 5


def seconds(job, *arguments, **options):
    began = time.perf_counter()
    job(*arguments, **options)
    return time.perf_counter() - began


def fit(data, *model, **options):
    return fm.fit(data, *model, progress=False, **options)


def installed(scratch):
    """The environment for a wheel that is built here, and that has never run."""
    pip = [sys.executable, "-m", "pip", "--quiet"]
    root = Path(__file__).parents[1]
    subprocess.run([*pip, "wheel", "--no-deps", root], cwd=scratch, check=True)
    (wheel,) = scratch.glob("*.whl")
    subprocess.run([*pip, "install", "--no-deps", "--target", scratch / "site", wheel], check=True)
    return os.environ | {"PYTHONPATH": str(scratch / "site")}


def launch(folder):
    """From the command to the report on olive, beside R's launch and mclust's fit."""
    with tempfile.TemporaryDirectory() as scratch:
        labelled.load(folder, "olive")[0].to_csv(Path(scratch) / "olive.csv", index=False)
        environment = installed(Path(scratch))
        options = {"cwd": scratch, "env": environment, "check": True, "capture_output": True}
        ours = [
            sys.executable,
            "-m",
            "factormix",
            "fit",
            "olive.csv",
            "--out",
            "out",
            "--overwrite",
        ]
        theirs = ["Rscript", "-e", MCLUST]
        has_peer = shutil.which("Rscript") and not subprocess.run(theirs, cwd=scratch).returncode
        first = seconds(subprocess.run, ours, **options)
        commands = [ours, theirs] if has_peer else [ours]
        turns = [
            [seconds(subprocess.run, own, **options) for own in commands] for _ in range(REPEATS)
        ]
    later, *peer = np.median(turns, axis=0)
    print(f"olive, from the command to the report: {first:.1f} s at first, and then {later:.1f} s")
    if not peer:
        print("  mclust was not run. Debian has it as r-cran-mclust.")
        return
    print(f"  mclust takes {peer[0]:.1f} s: {first / peer[0]:.1f} and {later / peer[0]:.2f} times")


def report(folder):
    """Of a fit that has worked out nothing yet."""
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "report.html"
        for name in ("olive", "olive", "segment", "pendigits", "flowsom_mouse", "shuttle"):
            data, _, options = labelled.load(folder, name)
            began = time.perf_counter()
            result = fit(data, **options)
            fitting = time.perf_counter() - began
            writing = seconds(result.report, path, overwrite=True)
            megabytes = path.stat().st_size / 1e6
            print(
                f"{name}, {len(data):,} rows: the fit takes {fitting:.1f} s, and its report "
                f"{writing:.1f} s ({writing / fitting:.2f} times) for {megabytes:.1f} MB"
            )


def batches(_):
    """3,000 rows of 30 columns in four clusters."""
    rng = np.random.default_rng(0)
    labels = rng.integers(4, size=3000)
    cells = rng.normal(size=(4, 30))[labels] * 1.5 + rng.normal(size=(3000, 30))
    costs = {}
    for count in (4, 4, 150):
        batch = rng.integers(count, size=3000)
        data = pd.DataFrame(cells + rng.normal(size=(count, 30))[batch]).rename(columns=str)
        began = time.perf_counter()
        result = fit(data.assign(batch=[f"b{b}" for b in batch]), adjust="batch", truth=labels)
        costs[count] = time.perf_counter() - began
    ratio = costs[150] / costs[4]
    print(f"150 batches take {costs[150]:.1f} s, {ratio:.1f} times what 4 do; ARI {result.ari:.2f}")


def regroup(folder):
    olive = labelled.load(folder, "olive")[0]
    fit(olive, "imifa", sweeps=200)
    ratios = [
        seconds(fit, olive, "imifa", seed=seed)
        / seconds(fit, olive, "imifa", seed=seed, set={"moves": []})
        for seed in range(REPEATS)
    ]
    print(f"imifa on olive takes {statistics.median(ratios):.2f} times what it does with moves=[]")


def categories(folder):
    data, classes, options = labelled.load(folder, "mushroom")
    began = time.process_time()
    result = fit(data, jobs=1, truth=classes, **options)
    print(f"mushroom takes {time.process_time() - began:.0f} s on one thread; ARI {result.ari:.2f}")


if __name__ == "__main__":
    parts = {job.__name__: job for job in (launch, report, batches, regroup, categories)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public data sets")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fm.FactormixWarning)
    for name in arguments.only:
        parts[name](arguments.data)
