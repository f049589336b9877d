"""A numba type for eight doubles that are operated on as one, and arrays of it.

It has arithmetic, `abs`, comparisons that give masks, and `&`, `|`, `^`, `~` of masks. A number stands for
itself in every lane, and `x[lane]` reads one lane. The type is LLVM's own vector, which LLVM splits to fit
the registers of any CPU. The Python bodies below say what each function means, and are what runs under
NUMBA_DISABLE_JIT.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.extending import lower_builtin, lower_cast, models, register_model, type_callable

WIDTH = 8
Lanes: TypeAlias = Any
Mask: TypeAlias = Any


class _Interpreted(np.ndarray):
    """Without the JIT, the lanes are an array's last axis. Like numbers, they are values and never views."""

    def __getitem__(self, index: Any) -> Any:
        part = super().__getitem__(index)
        return part.copy() if part.ndim == 1 else part

    def __setitem__(self, index: Any, value: Any) -> None:
        np.asarray(self)[index] = value  # NumPy's own would write to the copy

    def __iadd__(self, _: Any) -> Any:  # type: ignore[misc]
        return NotImplemented  # so that Python makes a new value

    __isub__ = __imul__ = __iadd__


def zeros(shape: tuple[int, ...]) -> Any:
    """An array of this shape, each of whose entries has WIDTH lanes."""
    return np.zeros((*shape, WIDTH)).view(_Interpreted)


def spread(number: float) -> Lanes:
    return np.full(WIDTH, float(number)).view(_Interpreted)


def with_lane(x: Lanes, lane: int, number: float) -> Lanes:
    """x, with one lane replaced."""
    return where(np.arange(WIDTH) == lane, number, x)


def where(mask: Mask, x: Lanes, y: Lanes) -> Lanes:
    return np.asarray(np.where(mask, x, y)).view(_Interpreted)


def any_lane(mask: Mask) -> bool:
    return bool(mask.any())


def sqrt(x: Lanes) -> Lanes:
    return np.sqrt(x)


def maximum(x: Lanes, y: Lanes) -> Lanes:
    return where(x < y, y, x)


def minimum(x: Lanes, y: Lanes) -> Lanes:
    return where(y < x, y, x)


# The rest teaches numba the same.

_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(1), WIDTH)
_INDICES = ir.VectorType(ir.IntType(32), WIDTH)
_BYTES = 8 * WIDTH


class _LanesType(types.Type):
    def can_convert_from(self, typingctx: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Float | types.Integer) else None

    def unify(self, typingctx: Any, other: Any) -> Any:
        return self if self.can_convert_from(typingctx, other) else None


class _MaskType(types.Type):
    pass


_LANES, _MASK = _LanesType("lanes"), _MaskType("mask of lanes")


@register_model(_LanesType)
@register_model(_MaskType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _DOUBLES if kind == _LANES else _BITS)


def _broadcast(builder: Any, value: Any) -> Any:
    vector = ir.Constant(ir.VectorType(value.type, WIDTH), ir.Undefined)
    first = builder.insert_element(vector, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, vector, ir.Constant(_INDICES, [0] * WIDTH))


@lower_cast(types.Number, _LanesType)
def _number_to_lanes(context: Any, builder: Any, given: Any, wanted: Any, value: Any) -> Any:
    return _broadcast(builder, context.cast(builder, value, given, types.float64))


def _define(function: Callable[..., Any], signature: Any, emit: Callable[..., Any]) -> None:
    """Compile calls of `function` as `emit(builder, *arguments)`.

    Python's own operators are claimed only if an operand is a vector, so no other code is affected.
    """

    def result_of(context: Any, *given: Any) -> Any:
        ours = function.__module__ == __name__ or _LANES in given or _MASK in given
        fits = len(given) == len(signature.args) and ours
        return signature if fits and all(map(context.can_convert, given, signature.args)) else None

    @type_callable(function)
    def typer(context: Any) -> Any:  # numba wants the arguments spelt out
        return {
            1: lambda a: result_of(context, a),
            2: lambda a, b: result_of(context, a, b),
            3: lambda a, b, c: result_of(context, a, b, c),
        }[len(signature.args)]

    @lower_builtin(function, *signature.args)
    def lower(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return emit(builder, *arguments)


def _llvm_function(name: str) -> Callable[..., Any]:
    def emit(builder: Any, x: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(function, [x])

    return emit


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, x, y: builder.fcmp_ordered(symbol, x, y)


def _emit_maximum(builder: Any, x: Any, y: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", x, y), y, x)


def _emit_minimum(builder: Any, x: Any, y: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", y, x), y, x)


def _emit_any_lane(builder: Any, mask: Any) -> Any:
    return cgutils.is_not_null(builder, builder.bitcast(mask, ir.IntType(WIDTH)))


def _emit_with_lane(builder: Any, x: Any, lane: Any, number: Any) -> Any:
    return builder.insert_element(x, number, lane)


_UNARY, _BINARY, _COMPARISON = _LANES(_LANES), _LANES(_LANES, _LANES), _MASK(_LANES, _LANES)
for _definition in (
    (operator.add, _BINARY, ir.IRBuilder.fadd),
    (operator.iadd, _BINARY, ir.IRBuilder.fadd),
    (operator.sub, _BINARY, ir.IRBuilder.fsub),
    (operator.isub, _BINARY, ir.IRBuilder.fsub),
    (operator.mul, _BINARY, ir.IRBuilder.fmul),
    (operator.imul, _BINARY, ir.IRBuilder.fmul),
    (operator.truediv, _BINARY, ir.IRBuilder.fdiv),
    (operator.neg, _UNARY, ir.IRBuilder.fneg),
    (abs, _UNARY, _llvm_function("fabs")),
    (sqrt, _UNARY, _llvm_function("sqrt")),
    (maximum, _BINARY, _emit_maximum),
    (minimum, _BINARY, _emit_minimum),
    (operator.lt, _COMPARISON, _comparison("<")),
    (operator.le, _COMPARISON, _comparison("<=")),
    (operator.gt, _COMPARISON, _comparison(">")),
    (operator.ge, _COMPARISON, _comparison(">=")),
    (operator.and_, _MASK(_MASK, _MASK), ir.IRBuilder.and_),
    (operator.or_, _MASK(_MASK, _MASK), ir.IRBuilder.or_),
    (operator.xor, _MASK(_MASK, _MASK), ir.IRBuilder.xor),
    (operator.invert, _MASK(_MASK), ir.IRBuilder.not_),
    (where, _LANES(_MASK, _LANES, _LANES), ir.IRBuilder.select),
    (any_lane, types.boolean(_MASK), _emit_any_lane),
    (spread, _LANES(types.float64), _broadcast),
    (with_lane, _LANES(_LANES, types.intp, types.float64), _emit_with_lane),
    (operator.getitem, types.float64(_LANES, types.intp), ir.IRBuilder.extract_element),
    (operator.getitem, types.boolean(_MASK, types.intp), ir.IRBuilder.extract_element),
):
    _define(*_definition)


@type_callable(zeros)
def _type_zeros(context: Any) -> Any:
    def typer(shape: Any) -> Any:
        return types.Array(_LANES, len(shape), "C")(types.UniTuple(types.intp, len(shape)))

    return typer


@lower_builtin(zeros, types.UniTuple)
def _lower_zeros(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """A C-ordered array whose entries are aligned to their own size, as vector instructions need."""
    shape = cgutils.unpack_tuple(builder, arguments[0])
    entry = size = context.get_constant(types.intp, _BYTES)
    strides: list[Any] = []
    for length in reversed(shape):
        strides.insert(0, size)
        size = builder.mul(size, length)
    memory = context.nrt.meminfo_alloc_aligned(builder, size, _BYTES)
    data = context.nrt.meminfo_data(builder, memory)
    cgutils.memset(builder, data, size, 0)
    place = cgutils.alloca_once(builder, context.get_value_type(signature.return_type))
    array = context.make_array(signature.return_type)(context, builder, ref=place)
    data = builder.bitcast(data, array.data.type)
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=entry, meminfo=memory)
    return builder.load(place)
