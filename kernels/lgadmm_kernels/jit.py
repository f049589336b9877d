"""The one way a kernel is compiled."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, register_jitable, type_callable
from numpy.typing import NDArray

Array = NDArray[Any]
T = TypeVar("T")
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


def borrowed(argument: T) -> T:
    """An array, or a tuple of arrays, that Python passed in, without its reference counts.

    numba counts each view of an array, and each call that takes one, with an atomic operation. On a 3×3
    matrix that takes longer than the arithmetic. The caller keeps the memory alive, so long as this is not
    returned.
    """
    return argument


@type_callable(borrowed)
def _type_borrowed(context: Any) -> Any:
    return lambda argument: argument


@lower_builtin(borrowed, types.Any)
def _lower_borrowed(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    def without_count(kind: Any, value: Any) -> Any:
        if not isinstance(kind, types.Array):
            items = map(without_count, kind.types, cgutils.unpack_tuple(builder, value))
            return context.make_tuple(builder, kind, list(items))
        field = context.data_model_manager[kind].get_field_position("meminfo")
        return builder.insert_value(value, value.type.elements[field](None), field)

    return without_count(signature.return_type, arguments[0])
