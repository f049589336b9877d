"""The one way a kernel is compiled."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable
from numpy.typing import NDArray

Array = NDArray[Any]
F = TypeVar("F", bound=Callable[..., Any])

# Reordering sums lets reductions vectorise. Full fastmath would also assume away NaN and infinite bounds.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"reassoc", "contract"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}

# numba's cache notices a change to a kernel's own file only, though the cached code holds its callees too. It
# names its files after the function, so this digest in the name keeps the code of every version apart.
_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
_VERSION = hashlib.sha256(_SOURCES).hexdigest()[:10]


def kernel(function: F) -> F:
    """Compile on first use, and keep the code on disk if any cache folder is writable.

    Kernels are serial: numba's own threads are unsafe after a fork or under a caller's threads.
    """
    function.__qualname__ += f"_{_VERSION}"
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(F, numba.njit(**_OPTIONS)(function))


def inner(function: F) -> F:
    """For a function that only kernels call. It needs no entry from Python, so it compiles sooner."""
    return cast(F, register_jitable(**_OPTIONS)(function))
