"""Telling the user about numba's compiling, and keeping its time apart from a solve's."""

import contextlib
import sys
import threading
import time
from typing import Any

from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

from . import forks

_NOTICE = "lgadmm: compiling for this machine, just this once; `lgadmm compile` does all of it ahead"


class _Notice(event.Listener):
    """Compilation starts only where the cache has nothing."""

    given = False

    def on_start(self, started: Any) -> None:
        # This runs whenever numba compiles anyone's code, so it must never raise.
        with contextlib.suppress(Exception):
            ours = started.data["dispatcher"].py_func.__module__.startswith("lgadmm_kernels")
            if ours and not self.given and sys.stderr.isatty():
                self.given = True
                print(_NOTICE, file=sys.stderr, flush=True)

    def on_end(self, _: Any) -> None:
        pass


class _Stopwatch(event.Listener):
    """The time during which some thread held numba's lock, as it does to compile and to load from the cache.

    `state` is the count of holders, when the first of them came, and the total before that. It is replaced
    whole, so that `clock` needs no lock.
    """

    def __init__(self) -> None:
        self.state, self.lock = (0, 0.0, 0.0), threading.Lock()

    def on_start(self, _: Any) -> None:
        with self.lock:
            holders, since, total = self.state
            self.state = holders + 1, since if holders else time.perf_counter(), total

    def on_end(self, _: Any) -> None:
        with self.lock:
            holders, since, total = self.state
            if holders:  # else the lock was taken before this listened
                ended = time.perf_counter() - since if holders == 1 else 0.0
                self.state = holders - 1, since, total + ended

    def after_fork(self) -> None:
        """Threads that were waiting for numba's lock count as holders, and in a child they never leave."""
        self.state, self.lock = (0, 0.0, time.perf_counter() - clock()), threading.Lock()


_stopwatch = _Stopwatch()
event.register("numba:compile", _Notice())
event.register("numba:compiler_lock", _stopwatch)
forks.guard(global_compiler_lock, _stopwatch.after_fork)


def clock() -> float:
    """Seconds from an arbitrary start, the same in every thread, which stand still while numba compiles."""
    holders, since, total = _stopwatch.state
    return (since if holders else time.perf_counter()) - total
