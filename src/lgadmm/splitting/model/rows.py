"""The constraints as the user names them: the shape and the rows of each."""

import dataclasses
import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from lgadmm_kernels.jit import Array

from ...functions.base import Function
from ...functions.form import Shape
from ...functions.layout import Axis, Layout, axes_of, check_order, shape_of
from ...functions.parameters import finite
from .outline import Outline, layout_of_function
from .shapes import infer_shapes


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
    used = {key for outline in outlines for key in outline.maps}
    for key, side in b.items():
        values[key], sets[key], layouts[key] = _read_side(key, side, named)
        if key not in used:
            raise ValueError(f"no block has a part in the constraint {key!r}")
    shapes = {key: value.shape for key, value in values.items() if value.ndim}
    heights = [shape[:1] for outline in outlines for shape in outline.maps.values() if len(shape) == 2]
    if not named and not shapes and heights:
        shapes = dict.fromkeys(b, heights[0])
    infer_shapes(shapes, outlines, layouts, named)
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
    together = defaultdict[Any, list[Axis]](list)
    for member, own in axes.items():
        together[paired[member]] += own
    for group in together.values():
        check_order(group)
