"""Holding BLAS to one thread.

OpenBLAS with its own threads has one setting for the whole process. MKL, and OpenBLAS on OpenMP, have one for
each thread, so every thread that computes must ask for itself. Apple's Accelerate has none.
"""

import contextlib
import functools
import itertools
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import scipy.linalg  # noqa: F401  (loads the BLAS that the controller must find)
from threadpoolctl import ThreadpoolController

from . import forks


class _Setting(NamedTuple):
    get: Callable[[], int]
    set: Callable[[int], Any]


def _openblas_setting(library: Any) -> _Setting:
    """The library's own calls. threadpoolctl's obey only the first thread that ever used them."""
    for prefix, suffix in itertools.product(("", "scipy_"), ("", "64_", "_64")):
        with contextlib.suppress(AttributeError):
            names = (f"{prefix}openblas_{verb}_num_threads{suffix}" for verb in ("get", "set"))
            return _Setting(*(getattr(library.dynlib, name) for name in names))
    return _Setting(library.get_num_threads, library.set_num_threads)


@functools.cache
def _settings() -> tuple[list[_Setting], list[Any]]:
    """Those of the whole process, and the libraries that have one for each thread."""
    shared, local = [], []
    for library in ThreadpoolController().select(user_api="blas").lib_controllers:
        if library.internal_api == "mkl" or getattr(library, "threading_layer", None) == "openmp":
            local.append(library)
        else:
            shared.append(_openblas_setting(library))
    return shared, local


class _SharedLimit:
    """Holds while anyone asks. The last to leave restores what the first one found."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.holders: list[int] = []
        self.found: list[tuple[_Setting, int]] = []

    def acquire(self) -> None:
        with self.lock:
            if not self.holders:
                self.found = [(setting, setting.get()) for setting in _settings()[0]]
                for setting, _ in self.found:
                    setting.set(1)
            self.holders.append(threading.get_ident())

    def release(self) -> None:
        with self.lock:
            self.holders.remove(threading.get_ident())
            self.restore()

    def restore(self) -> None:
        while self.found and not self.holders:
            setting, threads = self.found.pop()
            if setting.get() == 1:  # any other number is one that the user has set since
                setting.set(threads)

    def after_fork(self) -> None:
        """Only the forking thread lives on in a child, so the other holders will never leave."""
        self.holders = [holder for holder in self.holders if holder == threading.get_ident()]
        self.restore()


_limit = _SharedLimit()
forks.guard(_limit.lock, _limit.after_fork)


def limit_this_thread() -> list[tuple[Any, int]]:
    """Limit the libraries that have a setting for each thread. Returns what would restore them."""
    found = []
    for library in _settings()[1]:
        threads = library.get_num_threads()
        own = library.set_num_threads(1)  # MKL returns the thread's own setting, which is 0 if it had none
        found.append((library, own if library.internal_api == "mkl" else threads))
    return found


class serial_blas:
    """A context in which BLAS has one thread, if that is `wanted`."""

    def __init__(self, wanted: bool = True) -> None:
        self._wanted = wanted

    def __enter__(self) -> None:
        if self._wanted:
            self._found = limit_this_thread()
            _limit.acquire()

    def __exit__(self, *_: object) -> None:
        if self._wanted:
            _limit.release()
            for library, threads in self._found:
                library.set_num_threads(threads)
