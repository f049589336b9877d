"""The constraints as the user names them: the shape and the rows of each."""

import dataclasses
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from lgadmm_kernels.jit import Array

from ...functions.base import Function
from ...functions.form import Shape
from ...functions.layout import Layout, axes_of, check_order, shape_of
from ...functions.parameters import finite
from .outline import Outline, layout_of_function


def slices(sizes: Iterable[int]) -> list[slice]:
    """Consecutive parts of a flat array."""
    return [slice(*ends) for ends in itertools.pairwise(itertools.accumulate(sizes, initial=0))]


@dataclasses.dataclass(frozen=True)
class Rows:
    """One constraint: Σ A_i x_i equals `value`, or lies `within` a set and then has a value of zero."""

    span: slice
    shape: Shape
    named: bool
    value: Array
    within: Function | None
    layout: Layout

    def without_data(self) -> "Rows":
        """A block needs none of it."""
        return Rows(self.span, self.shape, self.named, np.empty(0), None, Layout())

    def with_side(self, key: Any, side: Any) -> "Rows":
        """With another value or set, for the same rows."""
        value, within, layout = _read_side(key, side, self.named)
        if value.shape not in ((), self.shape):
            raise ValueError(f"{_name(key, self.named)} has shape {value.shape}, but it had {self.shape}")
        return Rows(self.span, self.shape, self.named, np.full(self.shape, value), within, layout)

    def as_matrix(self, A: Any) -> Any:
        """In a named constraint on one number, a vector is the row of coefficients."""
        is_a_row = self.named and self.shape in ((), (1,)) and len(shape_of(A)) == 1
        return np.reshape(A, (1, -1)) if is_a_row else A


def _name(key: Any, named: bool) -> str:
    return f"b[{key!r}]" if named else "b"


def _read_side(key: Any, side: Any, named: bool) -> tuple[Array, Function | None, Layout]:
    if named and hasattr(side, "prox"):
        return np.zeros(()), side, layout_of_function(side)
    value = finite(_name(key, named), side)
    return value, None, Layout(value.shape, axes_of(_name(key, named), side))


def read_rows(b: Mapping[Any, Any], outlines: Sequence[Outline], named: bool) -> dict[Any, Rows]:
    values, sets, layouts = {}, {}, {}
    for key, side in b.items():
        values[key], sets[key], layouts[key] = _read_side(key, side, named)
        if not any(key in outline.maps for outline in outlines):
            raise ValueError(f"no block has a part in the constraint {key!r}")
    shapes = {key: value.shape for key, value in values.items() if value.ndim}
    heights = [shape[:1] for outline in outlines for shape in outline.maps.values() if len(shape) == 2]
    if not named and not shapes and heights:
        shapes = dict.fromkeys(b, heights[0])
    _infer(shapes, outlines, layouts, named)
    for key in b:
        if not math.prod(shapes.get(key, (0,))):
            raise ValueError(
                f"the constraint {key!r} is empty, or nothing gives its shape; give a block its `shape`"
                if named
                else "b sets the variables' shapes, so it must be an array unless some A is a matrix"
            )
    spans = slices(math.prod(shapes[key]) for key in b)
    rows = {
        key: Rows(span, tuple(shapes[key]), named, np.full(shapes[key], values[key]), sets[key], layouts[key])
        for key, span in zip(b, spans, strict=True)
    }
    check_labels(rows, outlines)
    return rows


def check_labels(constraints: Mapping[Any, Rows], outlines: Sequence[Outline]) -> None:
    """A multiple of the identity pairs a variable's entries with a constraint's, so those share one list."""
    axes = {("rows", key): list(rows.layout.axes) for key, rows in constraints.items()}
    for i, outline in enumerate(outlines):
        axes["variable", i] = list(outline.variable.axes)
        for key, row_axes in outline.row_axes.items():
            axes["rows", key] += row_axes
    if not any(axes.values()):
        return
    paired = DisjointSet(axes)
    for i, outline in enumerate(outlines):
        for key, shape in outline.maps.items():
            if len(shape) < 2 and math.prod(constraints[key].shape) > 1:
                paired.merge(("variable", i), ("rows", key))
    for members in paired.subsets():
        check_order(axis for member in axes if member in members for axis in axes[member])


def _infer(
    shapes: dict[Any, Shape], outlines: Sequence[Outline], layouts: dict[Any, Layout], named: bool
) -> None:
    """Add the shapes of constraints that a number or a set leaves open, by way of the variables' shapes."""
    variables = {i: outline.shape for i, outline in enumerate(outlines) if outline.shape is not None}
    # What a multiple of the identity implies is certain, so it goes before what a matrix suggests.
    parts = [(i, key, form) for i, outline in enumerate(outlines) for key, form in outline.maps.items()]
    parts.sort(key=lambda part: len(part[2]))
    # The parameters of functions and sets may broadcast, so they come last, and those with most axes first.
    hints: list[tuple[dict[Any, Shape], Any, Shape]] = [
        (shapes, key, each.shape) for key, each in layouts.items()
    ]
    hints += [(variables, i, outline.variable.shape) for i, outline in enumerate(outlines)]
    hints = sorted((hint for hint in hints if hint[2]), key=lambda hint: (len(hint[2]), hint[2]))
    while len(shapes) < len(layouts):
        for i, key, form in parts:
            if i not in variables and key in shapes:
                variables[i] = _variable_shape(form, shapes[key])
                break
            if key not in shapes and (i in variables or (form and named)):
                shapes[key] = _constraint_shape(form, variables.get(i, ()), named)
                break
        else:
            if not hints:
                return
            known, key, shape = hints.pop()
            known.setdefault(key, shape)


def _variable_shape(form: Shape, constraint: Shape) -> Shape:
    if len(form) == 2:
        return (form[1], *(constraint[1:] if constraint[:1] == form[:1] else ()))
    if not form or constraint in ((), (1,)):
        return form or constraint or (1,)
    stacked = constraint[0] == form[0] and len(constraint) > 1
    return constraint[1:] if stacked else (constraint[0] // max(form[0], 1), *constraint[1:])


def _constraint_shape(form: Shape, variable: Shape, named: bool) -> Shape:
    if len(form) == 2:
        return (form[0], *(variable[1:] if variable[:1] == form[1:] else ()))
    return () if form and named else form + variable
