"""Other processes, for tests of what is installed."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
SHORT = "--truth kind --sweeps 200 --chains 2 --quiet"


def run(words, cwd, site=None, python=sys.executable):
    environment = os.environ | ({"PYTHONPATH": str(site)} if site else {})
    return subprocess.run(
        [python, *words], cwd=cwd, env=environment, capture_output=True, text=True, check=False
    )


def pip_install(source, site):
    offline = ["--no-deps", "--no-index", "--no-build-isolation"]
    done = run(["-m", "pip", "install", *offline, "--target", str(site), "."], source)
    assert done.returncode == 0, done.stderr
