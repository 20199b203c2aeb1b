"""Work that a fork does meanwhile."""

import os
import time

import pytest

from factormix._work import Crew
from factormix.core.engine import can_fork
from factormix.registry.engine import registry


def worker(crew):
    with crew.ahead(os.getpid) as result:
        time.sleep(0.5)
        return result()


def test_work_is_done_ahead_only_with_a_core_and_no_plugin(monkeypatch):
    if not can_fork():
        pytest.skip("this process cannot fork")
    monkeypatch.setattr(registry(), "origins", {("mixing", "dp"): "factormix"})
    assert worker(Crew(jobs=2)) != os.getpid()
    assert worker(Crew(jobs=1)) == os.getpid()
    registry().origins["mixing", "other"] = "factormix-other"
    assert worker(Crew(jobs=2)) == os.getpid()
