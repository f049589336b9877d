"""Telling the user about numba's compiling, and keeping its time apart from a solve's."""

import sys
import threading
import time
from typing import Any

from numba.core import event

_NOTICE = "lgadmm: compiling for this machine, just this once; `lgadmm compile` does all of it ahead"


class _Notice(event.Listener):
    """Compilation starts only where the cache has nothing."""

    given = False

    def on_start(self, started: Any) -> None:
        ours = started.data["dispatcher"].py_func.__module__.startswith("lgadmm_kernels")
        if ours and not self.given and sys.stderr is not None and sys.stderr.isatty():
            self.given = True
            print(_NOTICE, file=sys.stderr, flush=True)

    def on_end(self, _: Any) -> None:
        pass


class _Stopwatch(event.Listener, threading.local):
    """Each thread's time under numba's lock, which is held to compile and to load what was compiled."""

    depth, since, total = 0, 0.0, 0.0

    def on_start(self, _: Any) -> None:
        self.depth += 1
        if self.depth == 1:
            self.since = time.perf_counter()

    def on_end(self, _: Any) -> None:
        self.depth -= 1
        if self.depth == 0:
            self.total += time.perf_counter() - self.since


_stopwatch = _Stopwatch()
event.register("numba:compile", _Notice())
event.register("numba:compiler_lock", _stopwatch)


def clock() -> float:
    """Seconds from an arbitrary start, which stand still while this thread compiles."""
    return time.perf_counter() - _stopwatch.total
