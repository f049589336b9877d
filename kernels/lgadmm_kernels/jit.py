"""The one way a kernel is compiled."""

import ctypes
import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import (
    intrinsic,
    lower_builtin,
    overload,
    register_jitable,
    type_callable,
    typeof_impl,
)
from numpy.typing import NDArray

from .cache import Cache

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


def kernel(function: F) -> F:
    """Compile on first use, and keep the code on disk.

    Kernels are serial: numba's own threads are unsafe after a fork or under a caller's threads.
    """
    dispatcher: Any = numba.njit(**_OPTIONS)(function)
    dispatcher._cache = Cache(function)
    return cast(F, dispatcher)


def inner(function: F) -> F:
    """Compiled as a part of the kernels that call it. Called from Python, it runs as plain Python."""
    return cast(F, register_jitable(**_OPTIONS)(function))


class _TwoWays(functools.partial):
    """Python calls `function`, while compiled code takes this for `kernel`."""

    kernel: Any
    py_func: Callable[..., Any]
    targetoptions: dict[str, Any]

    def __new__(cls, function: Callable[..., Any], kernel: Any) -> "_TwoWays":
        self = super().__new__(cls, function)
        self.kernel, self.py_func = kernel, getattr(kernel, "py_func", kernel)
        self.targetoptions = getattr(kernel, "targetoptions", {})  # where numba looks for `inline`
        return self


def outer(function: F) -> F:
    """Like `inner`, for a function that only calls kernels. Its body is copied into the kernel that calls it.

    numba compiles all of a function's callees again with it, so each level of calls would cost seconds.
    """
    return cast(F, _TwoWays(function, numba.njit(inline="always", **_OPTIONS)(function)))


def overridable(function: F) -> F:
    """For a kernel, or an `outer` function, whose first argument may be an object that numba cannot take.

    That object's method of the same name then runs instead. So code that calls this runs both ways: compiled
    on arrays, or in Python on operators, users' own functions and remote blocks.
    """
    name = getattr(function, "py_func", function).__name__

    def either(subject: Any, *arguments: Any) -> Any:
        if isinstance(subject, (tuple, np.ndarray)):
            return function(subject, *arguments)
        return getattr(subject, name)(*arguments)

    return cast(F, _TwoWays(either, getattr(function, "kernel", function)))


typeof_impl.register(_TwoWays)(lambda both, context: numba.typeof(both.kernel))


def address(array: Array) -> int:
    """Of a contiguous array. Tables hold addresses, so that one argument carries any number of arrays.

    Whoever keeps such a table must keep its arrays too.
    """
    return array.ctypes.data


def array_at(location: Any, length: int, dtype: Any) -> Array:
    """The flat array at an address."""
    size = int(length) * np.dtype(dtype).itemsize
    return np.frombuffer((ctypes.c_char * size).from_address(int(location)), dtype)


@intrinsic
def _as_pointer(typing_context: Any, location: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], cgutils.voidptr_t)

    return types.voidptr(location), generate


_pointer: Any = _as_pointer
overload(array_at, strict=False)(
    lambda location, length, dtype: (
        lambda location, length, dtype: numba.carray(_pointer(location), length, dtype)
    )
)


def borrowed(argument: T) -> T:
    """An array, or a tuple of arrays, that Python passed in, without its reference counts.

    numba counts each view of an array, and each call that takes one, with an atomic operation. On a 3×3
    matrix that takes longer than the arithmetic. The caller keeps the memory alive. Never return the result.
    """
    return argument


@type_callable(borrowed)
def _type_borrowed(context: Any) -> Any:
    return lambda argument: argument


@lower_builtin(borrowed, types.Any)
def _lower_borrowed(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    def without_count(kind: Any, value: Any) -> Any:
        if isinstance(kind, types.BaseTuple):
            items = map(without_count, cast(Any, kind).types, cgutils.unpack_tuple(builder, value))
            return context.make_tuple(builder, kind, list(items))
        if not isinstance(kind, types.Array):
            return value
        field = context.data_model_manager[kind].get_field_position("meminfo")
        return builder.insert_value(value, value.type.elements[field](None), field)

    return without_count(signature.return_type, arguments[0])
