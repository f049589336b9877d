"""Forking while another thread is at work.

Only the forking thread lives on, so a lock that another holds would never be released. A fork therefore waits
for every lock that is registered here, and releases them on both sides. This module loads with the package,
before any other thread can be importing the rest.
"""

# These take locks of their own before a fork, which an import or a compilation may need in order to finish.
# Handlers run in the reverse order of their registration, so importing these first makes ours run first.
import concurrent.futures.thread  # noqa: F401
import logging  # noqa: F401
import os
import threading
from collections.abc import Callable
from typing import Any

importing = threading.RLock()  # held while a part of lgadmm, or a package that it needs, is imported late

_locks: list[Any] = [importing]
_resets: list[Callable[[], None]] = []
_forking = threading.local()


def guard(lock: Any, reset: Callable[[], None] | None = None) -> None:
    """Its holder must not wait for an earlier lock. In a child, `reset` forgets the other threads."""
    _locks.append(lock)
    if reset:
        _resets.append(reset)


def _before() -> None:
    _forking.held = []
    for lock in _locks:  # the list may grow while this waits for an import
        lock.acquire()
        _forking.held.append(lock)


def _release() -> None:
    while _forking.held:
        _forking.held.pop().release()


def _in_child() -> None:
    _release()
    for reset in _resets:
        reset()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before, after_in_parent=_release, after_in_child=_in_child)
