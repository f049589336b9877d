"""Sharing matrices out among this machine's cores, and one warning for all that went wrong."""

import contextlib
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any

from ...machine import core_count
from ...threads import limit_this_thread, serial_blas
from ..notes import Note

CHUNK_SECONDS = (
    0.01  # of work for a thread: long beside the cost of handing it over, and short beside a user's wait
)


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


def summaries(
    total: int, errors: Mapping[Any, Any], notes: Mapping[Any, list[Note]], kept_in: str
) -> Iterator[str]:
    """`errors` and `notes` are keyed by index, in order. `kept_in` says where to find the errors."""
    noted = {index: "; ".join(map(str, own)) for index, own in notes.items() if own}
    for found, verb, hint in (errors, "failed", f"; {kept_in}"), (noted, "raised a warning", ""):
        if found:
            indices = list(found)
            listed = ", ".join(map(str, indices[:10])) + ", ..." * (len(indices) > 10)
            first = f"The first is matrix {indices[0]}: {found[indices[0]]}"
            yield f"{len(indices)} of {total} matrices {verb}, at index {listed}{hint}. {first}"
