"""The process-wide BLAS thread limit."""

import contextlib
import functools
import os
import threading
from collections.abc import Iterator
from typing import Any

import scipy.linalg  # noqa: F401  (loads the BLAS that the controller must find)
from threadpoolctl import ThreadpoolController


@functools.cache
def _libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


class _Limit:
    """Holds BLAS to one thread while anyone asks. The last to leave restores what the first one found."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.holders: list[int] = []
        self.found: list[tuple[Any, int]] = []

    def acquire(self) -> None:
        with self.lock:
            if not self.holders:
                self.found = [(library, library.get_num_threads()) for library in _libraries()]
                for library, _ in self.found:
                    library.set_num_threads(1)
            self.holders.append(threading.get_ident())

    def release(self) -> None:
        with self.lock:
            self.holders.remove(threading.get_ident())
            self.restore()

    def restore(self) -> None:
        while self.found and not self.holders:
            library, threads = self.found.pop()
            library.set_num_threads(threads)

    def after_fork(self) -> None:
        """Only the forking thread lives on in a child, so the other holders will never leave."""
        self.holders = [holder for holder in self.holders if holder == threading.get_ident()]
        self.restore()
        self.lock.release()


_limit = _Limit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_limit.lock.acquire, after_in_parent=_limit.lock.release, after_in_child=_limit.after_fork
    )


@contextlib.contextmanager
def serial_blas(wanted: bool = True) -> Iterator[None]:
    if wanted:
        _limit.acquire()
    try:
        yield
    finally:
        if wanted:
            _limit.release()
