"""Independent block updates on threads, where that is measured to pay."""

import contextlib
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from .machine import core_count
from .threads import limit_this_thread, serial_blas

T = TypeVar("T")

_LEAST_SECONDS = 3e-4  # of a task; a shorter one is mostly Python, and handing it over costs a third as much
_TRIAL_ROUNDS, _TRIAL_SECONDS = 3, 0.06  # long enough for idle BLAS threads to stop spinning


class Workers:
    """Runs rounds of tasks. With `threads=None` it times a few serial rounds, then a few threaded ones.

    While it uses threads, BLAS is held to one. Close it to end both.
    """

    def __init__(self, threads: int | None) -> None:
        self._count, self._decided = threads or 0, threads is not None
        self._threaded = self._decided
        self._resources = contextlib.ExitStack()
        self._pool: ThreadPoolExecutor | None = None
        self._times: list[float] = []
        self._serial_time = 0.0

    def map(self, task: Callable[[int], T], indices: Sequence[int]) -> list[T]:
        """One of the rounds that repeat."""
        started = time.perf_counter()
        results = self.once(task, indices)
        if not self._decided and len(indices) > 1:
            self._judge((time.perf_counter() - started), len(indices))
        return results

    def once(self, task: Callable[[int], T], indices: Sequence[int]) -> list[T]:
        """A round of another kind, whose time says nothing of theirs."""
        count = min(self._count, len(indices)) if self._threaded else 1
        return self._spread(task, indices, count) if count > 1 else list(map(task, indices))

    def each(self, task: Callable[[int], T], indices: Sequence[int]) -> list[T]:
        """A round too light for threads, though not for a cluster, where each task is a trip."""
        return list(map(task, indices))

    def _spread(self, task: Callable[[int], T], indices: Sequence[int], count: int) -> list[T]:
        if self._pool is None:
            self._resources.enter_context(serial_blas())
            self._pool = ThreadPoolExecutor(self._count, "lgadmm", limit_this_thread)
            self._resources.callback(self._pool.shutdown, wait=False, cancel_futures=True)
        size = -(-len(indices) // (4 * count))
        shares = [indices[start : start + size] for start in range(0, len(indices), size)]
        done = self._pool.map(lambda share: list(map(task, share)), shares)
        return [result for share in done for result in share]

    def _judge(self, seconds: float, tasks: int) -> None:
        self._times.append(seconds)
        if len(self._times) < _TRIAL_ROUNDS or (self._threaded and sum(self._times) < _TRIAL_SECONDS):
            return
        best, self._times = min(self._times), []
        if self._threaded:
            self._threaded, self._decided = best < self._serial_time, True
        else:
            self._serial_time, self._threaded = best, best > tasks * _LEAST_SECONDS
            self._decided, self._count = not self._threaded, core_count() if self._threaded else 1
        if not self._threaded:
            self.close()

    def reopen(self) -> None:
        """After `close`. The threads start again when they are needed."""

    def close(self) -> None:
        self._resources.close()
        self._pool = None
