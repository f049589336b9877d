"""Sending work to an executor that may lose it, be shut down, or go away."""

import contextlib
import functools
import itertools
import queue
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any, TypeVar

from .machine import core_count
from .threads import limit_this_thread, serial_blas

T = TypeVar("T")

_POLL = 0.2  # seconds between looks at a Dask client, whose futures stay pending for ever if it closes


@contextlib.contextmanager
def local_threads(serial: bool = True) -> Iterator[Executor]:
    """A thread for each core, with BLAS held to one if `serial`. Leaving does not wait for them."""
    with serial_blas(serial):
        pool = ThreadPoolExecutor(core_count(), "lgadmm", limit_this_thread if serial else None)
        try:
            yield pool
        finally:
            pool.shutdown(wait=False, cancel_futures=True)


def dispatch(
    executor: Executor,
    task: Callable[..., Any],
    chunks: Iterator[T],
    arguments: tuple,
    in_flight: int,
    attempts: int,
    is_over: Callable[[], bool] = lambda: False,
) -> Iterator[tuple[T, Any]]:
    """Yield each chunk with `task(chunk, *arguments)`, or with the error that lost it for the last time.

    At most `in_flight` chunks are out at once. Once `is_over`, those that are still out are given up.
    """
    pending: dict[Future[Any], tuple[T, int]] = {}
    # `concurrent.futures.wait` would never wake for a future that `shutdown` cancels. A callback does.
    finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()

    def send(chunk: T, attempt: int) -> None:
        try:
            future = executor.submit(functools.partial(_attempt, uuid.uuid4().hex, task), chunk, *arguments)
        except Exception as error:  # a broken executor must not cost the results that are already in
            future = Future()
            future.set_exception(error)
        pending[future] = chunk, attempt
        future.add_done_callback(finished.put)

    try:
        while not is_over():
            for chunk in itertools.islice(chunks, in_flight - len(pending)):
                send(chunk, 1)
            if not pending:
                return
            try:
                future = finished.get(timeout=_POLL)
            except queue.Empty:
                if _has_closed(executor):
                    _cancel(list(pending))
                continue
            chunk, attempt = pending.pop(future)
            try:
                outcome = future.result()
            except Exception as error:
                if attempt < attempts:
                    send(chunk, attempt + 1)
                    continue
                outcome = error
            yield chunk, outcome
    finally:
        _cancel(list(pending))


def _attempt(token: str, task: Callable[..., Any], *arguments: Any) -> Any:
    """Dask names work by its arguments, and remembers failures by name. The token makes each name new."""
    return task(*arguments)


def _has_closed(executor: Executor) -> bool:
    """Whether it is a Dask executor that takes no more work."""
    if not type(executor).__module__.startswith("distributed."):
        return False
    try:
        executor.submit(_attempt, uuid.uuid4().hex, int).cancel()
    except Exception:
        return True
    return False


def _cancel(futures: list[Future[Any]]) -> None:
    for future in futures:
        with contextlib.suppress(Exception):
            future.cancel()
