"""A container's limits, read from control groups of both versions."""

import numpy as np
import pytest

import lgadmm
from lgadmm.runtime import machine

GIB = 2**30


@pytest.fixture
def container(tmp_path, monkeypatch):
    def build(membership, files):
        for name, text in {"membership": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")
        monkeypatch.setattr(machine, "_GROUPS", tmp_path)
        monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
        monkeypatch.setattr("psutil.virtual_memory", lambda: type("Memory", (), {"available": 100 * GIB}))
        return machine.core_count(), machine.free_memory() / GIB

    return build


def test_version_2_with_the_limit_on_a_parent(container):
    files = {
        "pod/box/cpu.max": "max 100000",
        "pod/box/memory.max": "max",
        "pod/box/memory.current": GIB,
        "pod/cpu.max": "250000 100000",
        "pod/memory.max": 8 * GIB,
        "pod/memory.current": 3 * GIB,
        "pod/memory.stat": f"anon 5\ninactive_file {GIB}",
    }
    assert container("0::/pod/box", files) == (3, 6)


def test_version_1_mounted_at_its_own_group(container):
    files = {
        "cpu/cpu.cfs_quota_us": 50_000,
        "cpu/cpu.cfs_period_us": 100_000,
        "memory/memory.limit_in_bytes": 4 * GIB,
        "memory/memory.usage_in_bytes": GIB,
    }
    assert container("4:memory:/docker/abc\n2:cpu,cpuacct:/docker/abc", files) == (1, 3)


def test_no_limit(container):
    assert container("2:cpu:/", {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100_000}) == (64, 100)


@pytest.mark.parametrize(
    ("membership", "folder", "names", "prefix"),
    [
        ("0::/", "", ("max", "current"), ""),
        ("4:memory:/", "memory/", ("limit_in_bytes", "usage_in_bytes"), "total_"),
    ],
)
def test_a_file_that_was_just_read_takes_no_memory(container, membership, folder, names, prefix):
    files = {f"{folder}memory.{name}": 8 * GIB for name in names}
    files[f"{folder}memory.stat"] = f"{prefix}active_file {5 * GIB}\n{prefix}inactive_file {GIB}\nshmem {GIB}"
    assert container(membership, files)[1] == 6


def test_the_user_can_state_the_free_memory(monkeypatch):
    monkeypatch.setenv("LGADMM_FREE_MEMORY", "1e6")
    with pytest.raises(MemoryError, match="LGADMM_FREE_MEMORY=inf"):
        lgadmm.calibrate(np.eye(1700))
    monkeypatch.setenv("LGADMM_FREE_MEMORY", "inf")
    assert lgadmm.calibrate(np.eye(1700)).definite
    monkeypatch.setenv("LGADMM_FREE_MEMORY", "lots")
    with pytest.raises(ValueError, match="number of bytes"):
        machine.free_memory()
