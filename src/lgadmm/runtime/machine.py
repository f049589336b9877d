"""The cores and the memory that this process may use, within any container's limits."""

import contextlib
import math
import os
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .forks import importing

FREE_MEMORY_VARIABLE = "LGADMM_FREE_MEMORY"
_RECLAIMABLE = "active_file", "inactive_file", "slab_reclaimable"  # cached files, and the kernel's own caches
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


def free_memory() -> float:
    """In bytes, or as the user has stated it. What the kernel would reclaim counts as free."""
    with importing:
        import psutil

    if stated := os.environ.get(FREE_MEMORY_VARIABLE):
        with contextlib.suppress(ValueError):
            if float(stated) >= 0:
                return float(stated)
        raise ValueError(f"{FREE_MEMORY_VARIABLE} must be a number of bytes or inf, not {stated!r}")
    free = psutil.virtual_memory().available
    for group in _groups("memory"):
        names = "memory.max", "memory.current", "memory.limit_in_bytes", "memory.usage_in_bytes"
        if len(sizes := _numbers(*(group / name for name in names))) == 2:
            limit, used = sizes
            details = dict(line.split() for line in _read(group / "memory.stat").splitlines())
            # In version 1 it is the totals that count the groups below too.
            reclaimable = sum(
                int(details.get(f"total_{kind}", details.get(kind, 0))) for kind in _RECLAIMABLE
            )
            free = min(free, max(limit - used + reclaimable, 0))
    return free


def bytes_held(value: Any) -> int:
    """By the arrays that a value refers to, through containers and attributes. Each counts once."""
    total, seen, pending = 0, set(), [value]
    while pending:
        item = pending.pop()
        if id(item) in seen or isinstance(item, type | types.ModuleType):
            continue
        seen.add(id(item))
        if isinstance(item, np.ndarray):
            total += item.nbytes
        elif isinstance(item, dict):
            pending += item.values()
        else:
            pending += item if isinstance(item, list | tuple) else getattr(item, "__dict__", {}).values()
    return total
