"""How much memory a run may take."""

import pytest

from factormix.core import _memory

pytestmark = pytest.mark.filterwarnings("ignore::factormix.FactormixWarning")


@pytest.mark.parametrize(
    ("line", "limit"),
    [("0::/slurm/job", "slurm/memory.max"), ("4:memory:/job", "memory/job/memory.limit_in_bytes")],
)
def test_a_batch_jobs_memory_limit_is_seen(tmp_path, monkeypatch, line, limit):
    (tmp_path / "cgroup").write_text(line)
    (tmp_path / limit).parent.mkdir(parents=True)
    (tmp_path / limit).write_text("1000")
    monkeypatch.setattr(_memory, "_PROCESS_GROUPS", tmp_path / "cgroup")
    monkeypatch.setattr(_memory, "_GROUPS", tmp_path)
    assert _memory.available_memory() == 0


def test_a_groups_other_processes_count_and_its_cached_files_do_not(tmp_path, monkeypatch):
    files = {"cgroup": "0::/", "memory.max": 9 * 10**9, "memory.current": 9 * 10**9}
    for name, text in (files | {"memory.stat": "active_file 300\ninactive_file 200"}).items():
        (tmp_path / name).write_text(str(text))
    monkeypatch.setattr(_memory, "_PROCESS_GROUPS", tmp_path / "cgroup")
    monkeypatch.setattr(_memory, "_GROUPS", tmp_path)
    assert _memory.available_memory() == 500
