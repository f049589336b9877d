"""The constraints as the user names them: the shape and the rows of each."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lgadmm_kernels.jit import Array

from ...functions.base import Function
from ...functions.form import Shape
from ...functions.parameters import finite
from .block import Block
from .maps import slices


@dataclasses.dataclass(frozen=True)
class Rows:
    """One constraint: Σ A_i x_i equals `value`, or lies `within` a set and then has a value of zero."""

    span: slice
    shape: Shape
    named: bool
    value: Array
    within: Function | None

    def outline(self) -> "Rows":
        """Without the data, of which a block needs none."""
        return Rows(self.span, self.shape, self.named, np.empty(0), None)

    def as_matrix(self, A: Any) -> Any:
        """In a named constraint on one number, a vector is the row of coefficients."""
        return (
            A
            if self.shape not in ((), (1,)) or not self.named or len(_shape_of(A)) != 1
            else np.reshape(A, (1, -1))
        )


def read_rows(
    b: Mapping[Any, Any], maps: Sequence[Mapping[Any, Any]], blocks: Sequence[Block], named: bool
) -> dict[Any, Rows]:
    sets = {key: side for key, side in b.items() if named and hasattr(side, "prox")}
    values = {key: finite(f"b[{key!r}]" if named else "b", 0 if key in sets else b[key]) for key in b}
    for key in [key for key in b if not any(key in each for each in maps)]:
        raise ValueError(f"no block has a part in the constraint {key!r}")
    shapes = {key: value.shape for key, value in values.items() if value.ndim}
    if named:
        _infer(shapes, maps, blocks)
    elif not shapes:
        heights = [shape[:1] for block in blocks if len(shape := _shape_of(block.A)) == 2]
        shapes = dict.fromkeys(b, heights[0] if heights else (0,))
    for key in b:
        if not math.prod(shapes.get(key, (0,))):
            raise ValueError(
                f"the constraint {key!r} is empty, or nothing gives its shape; give a block its `shape`"
                if named
                else "b sets the variables' shapes, so it must be an array unless some A is a matrix"
            )
    spans = slices(math.prod(shapes[key]) for key in b)
    return {
        key: Rows(span, tuple(shapes[key]), named, np.broadcast_to(values[key], shapes[key]), sets.get(key))
        for key, span in zip(b, spans, strict=True)
    }


def _shape_of(A: Any) -> Shape:
    return tuple(A.shape) if hasattr(A, "shape") else np.shape(A)


def _infer(shapes: dict[Any, Shape], maps: Sequence[Mapping[Any, Any]], blocks: Sequence[Block]) -> None:
    """Add the shapes of constraints that a number or a set leaves open, by way of the variables' shapes."""
    variables = [
        None if block.shape is None else tuple(np.atleast_1d(block.shape).tolist()) for block in blocks
    ]
    parts = [(i, key, _shape_of(A)) for i, each in enumerate(maps) for key, A in each.items()]
    # What a multiple of the identity implies is certain, so it goes before what a matrix suggests.
    parts.sort(key=lambda part: len(part[2]))
    while True:
        for i, key, form in parts:
            if variables[i] is None and key in shapes:
                variables[i] = _variable_shape(form, shapes[key])
                break
            if key not in shapes and (form or variables[i]):
                shapes[key] = _constraint_shape(form, variables[i] or ())
                break
        else:
            return


def _variable_shape(form: Shape, constraint: Shape) -> Shape:
    if len(form) == 2:
        return (form[1], *(constraint[1:] if constraint[:1] == form[:1] else ()))
    if not form or constraint in ((), (1,)):
        return form or constraint or (1,)
    stacked = constraint[0] == form[0] and len(constraint) > 1
    return constraint[1:] if stacked else (constraint[0] // max(form[0], 1), *constraint[1:])


def _constraint_shape(form: Shape, variable: Shape) -> Shape:
    if len(form) == 2:
        return (form[0], *(variable[1:] if variable[:1] == form[1:] else ()))
    return () if form else variable
