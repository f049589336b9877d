"""Sharing matrices out among this machine's cores, and one warning for all that went wrong."""

import contextlib
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any

from ...runtime.machine import core_count
from ...runtime.threads import limit_this_thread, serial_blas

CHUNK_SECONDS = 0.01  # of work for a thread: long beside handing it over, and short beside a user's wait
LISTED = 10  # indices in a warning


def seconds_in_lanes(n: int) -> float:
    """For one matrix, roughly. Only the sizes of chunks depend on it."""
    return 1e-6 + 1e-8 * n**3


def seconds_alone(n: int) -> float:
    """The same for a call of its own."""
    return 2e-4 + 4e-7 * n**2


@contextlib.contextmanager
def local_threads(serial: bool = True) -> Iterator[Executor]:
    """A thread for each core, with BLAS held to one if `serial`. Leaving does not wait for them."""
    with serial_blas(serial):
        pool = ThreadPoolExecutor(core_count(), "lgadmm", limit_this_thread if serial else None)
        try:
            yield pool
        finally:
            pool.shutdown(wait=False, cancel_futures=True)


def summary(happened: str, count: int, total: int, leading: Sequence[Any], first: Any) -> str:
    """One warning for `count` matrices. `leading` has their first indices, and `first` one message."""
    listed = ", ".join(map(str, leading[:LISTED])) + ", ..." * (count > LISTED)
    counted = f"{count} of {total} matrices {happened}, at index {listed}"
    return f"{counted}. The first is matrix {leading[0]}: {first}"
