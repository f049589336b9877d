"""The cores and the memory that this process may use, within any container's limits."""

import math
import os
from collections.abc import Iterator
from pathlib import Path

_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's control group, in either version, and of all above it."""
    for line in _read(_MEMBERSHIP).splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            own = Path(path.lstrip("/"))
            yield from (_GROUPS / (controller if controllers else "") / part for part in (own, *own.parents))


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


def _numbers(*paths: Path) -> list[int]:
    """Those in the files; none if any is "max", or −1, for no limit."""
    words = " ".join(map(_read, paths)).split()
    return list(map(int, words)) if all(word.isdecimal() for word in words) else []


def core_count() -> int:
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for group in _groups("cpu"):
        share = _numbers(group / "cpu.max", group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us")
        if len(share) == 2:
            count = min(count, math.ceil(share[0] / share[1]))
    return count


def free_memory() -> int:
    """In bytes. Cached files that the system would drop count as free."""
    import psutil

    free = psutil.virtual_memory().available
    for group in _groups("memory"):
        names = "memory.max", "memory.current", "memory.limit_in_bytes", "memory.usage_in_bytes"
        if len(sizes := _numbers(*(group / name for name in names))) == 2:
            details = dict(line.split() for line in _read(group / "memory.stat").splitlines())
            cached = int(details.get("total_inactive_file", details.get("inactive_file", 0)))
            free = min(free, max(sizes[0] - sizes[1] + cached, 0))
    return free
