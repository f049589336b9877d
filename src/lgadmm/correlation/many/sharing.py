"""Sharing matrices out among this machine's cores, and one warning for all that went wrong."""

import contextlib
import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any

from ...runtime.machine import core_count
from ...runtime.threads import limit_this_thread, serial_blas
from ..notes import Note
from .result import indices_of

CHUNK_SECONDS = 0.01  # of work for a thread: long beside handing it over, and short beside a user's wait
_LISTED = 10  # indices in a warning


def seconds_each(n: int, in_lanes: bool) -> float:
    """For one matrix, roughly. Only the sizes of chunks depend on it."""
    return 1e-6 + 1e-8 * n**3 if in_lanes else 2e-4 + 4e-7 * n**2


@contextlib.contextmanager
def local_threads(serial: bool = True) -> Iterator[Executor]:
    """A thread for each core, with BLAS held to one if `serial`. Leaving does not wait for them."""
    with serial_blas(serial):
        pool = ThreadPoolExecutor(core_count(), "lgadmm", limit_this_thread if serial else None)
        try:
            yield pool
        finally:
            pool.shutdown(wait=False, cancel_futures=True)


def summary(positions: Any, shape: tuple[int, ...], first: Callable[[int], Any], happened: str) -> list[str]:
    """One warning for the matrices at these flat positions, if any, with the message of the first."""
    if not len(positions):
        return []
    indices = indices_of(positions[:_LISTED], shape)
    listed = ", ".join(map(str, indices)) + ", ..." * (len(positions) > _LISTED)
    counted = f"{len(positions)} of {math.prod(shape)} matrices {happened}, at index {listed}"
    return [f"{counted}. The first is matrix {indices[0]}: {first(positions[0])}"]


def summary_of_notes(notes: dict[int, list[Note]], shape: tuple[int, ...]) -> list[str]:
    return summary(sorted(notes), shape, lambda k: "; ".join(map(str, notes[k])), "raised a warning")
