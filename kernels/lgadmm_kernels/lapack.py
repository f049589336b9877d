"""SciPy's BLAS and LAPACK, callable from kernels without the GIL.

Each routine takes the Fortran arguments in order, scalars by value, and runs in the precision of its first
array. It is linked by name, since numba cannot cache code that holds a function pointer.
"""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic, overload

from .jit import Array, kernel

# Fortran sees a C-ordered array transposed, so its LOWER is our upper triangle.
LOWER, LEFT, PLAIN, TRANSPOSED, VECTORS, IDENTITY = (np.uint8(ord(letter)) for letter in "LLNTVI")
RIGHT, BY_INDEX, BY_BLOCK = (np.uint8(ord(letter)) for letter in "RIB")

# Shares of a matrix's diagonal to add to it, where rounding may have left it indefinite. The next is tried
# if a factorisation fails.
RIDGES = 1e-14, 1e-11, 1e-8, 1e-5

_LARGEST = 2**31 - 1  # only a workspace's length can exceed this, and LAPACK then needs no more of it


def integer_bits(version: Callable[..., None]) -> int:
    """The width of LAPACK's integers, by how much of three wide slots its `ilaver` fills."""
    slots = [(ctypes.c_int32 * 2)(-1, -1) for _ in range(3)]
    version(*slots)
    return 64 if slots[0][1] != -1 else 32


_ilaver = get_cython_function_address("scipy.linalg.cython_lapack", "ilaver")
if integer_bits(ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)(_ilaver)) != 32:
    raise ImportError("this SciPy's LAPACK has 64-bit integers; lgadmm needs a build with 32, as on PyPI")


def _routine(library: str, name: str) -> Callable[..., None]:
    addresses = {}
    for prefix, bits in (("s", 32), ("d", 64)):
        addresses[bits] = get_cython_function_address(f"scipy.linalg.cython_{library}", prefix + name)
        binding.add_symbol(f"lgadmm_{name}{bits}", addresses[bits])

    def interpreted(*args: Any) -> None:
        """What runs under NUMBA_DISABLE_JIT."""
        real = next(a.dtype for a in args if isinstance(a, np.ndarray))
        kinds = {"f": real, "i": np.int32}
        held = [np.asarray(min(a, _LARGEST) if isinstance(a, int) else a) for a in args]
        held = [a if a.ndim else a.astype(kinds.get(a.dtype.kind, a.dtype)) for a in held]
        function = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(held))(addresses[8 * real.itemsize])
        function(*[a.ctypes.data for a in held])

    @intrinsic
    def emit(typing_context: Any, args: Any) -> Any:
        real = next(kind.dtype for kind in args if isinstance(kind, types.Array))

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pointers = []
            for kind, value in zip(args, cgutils.unpack_tuple(builder, values[0]), strict=True):
                if isinstance(kind, types.Array):
                    pointer = context.make_array(kind)(context, builder, value).data
                else:
                    if types.unliteral(kind) == types.int64:
                        limit = ir.Constant(value.type, _LARGEST)
                        value = builder.select(builder.icmp_signed(">", value, limit), limit, value)
                    whole = kind if kind == types.uint8 else types.int32
                    stored = real if isinstance(kind, types.Float) else whole
                    pointer = cgutils.alloca_once_value(builder, context.cast(builder, value, kind, stored))
                pointers.append(builder.bitcast(pointer, cgutils.voidptr_t))
            prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
            symbol = f"lgadmm_{name}{real.bitwidth}"
            builder.call(cgutils.get_or_insert_function(builder.module, prototype, symbol), pointers)
            return context.get_dummy_value()

        return types.void(args), generate

    compiled: Any = emit
    overload(interpreted, strict=False)(lambda *args: lambda *args: compiled(args))
    return interpreted


@kernel
def succeeded(info: Array) -> bool:
    """From a routine's INFO. A negative one is a mistake in the call, and never a property of the matrix."""
    if info[0] < 0:
        raise RuntimeError("LAPACK rejected an argument, which is a fault in lgadmm")
    return info[0] == 0


gemv = _routine("blas", "gemv")
trsv = _routine("blas", "trsv")
trsm = _routine("blas", "trsm")
gemm = _routine("blas", "gemm")
symm = _routine("blas", "symm")
syrk = _routine("blas", "syrk")
syr2k = _routine("blas", "syr2k")
potrf = _routine("lapack", "potrf")
potrs = _routine("lapack", "potrs")
ormtr = _routine("lapack", "ormtr")
stebz = _routine("lapack", "stebz")
stein = _routine("lapack", "stein")
stedc = _routine("lapack", "stedc")
sytrd = _routine("lapack", "sytrd")
syevd = _routine("lapack", "syevd")
