"""A block without its data: all that is needed to lay out the rows of the problem."""

import dataclasses
from collections.abc import Collection
from typing import Any

import numpy as np

from ...functions.form import Shape
from ...functions.layout import Axis, Layout, axes_of, rows_and_columns, shape_of
from .block import Block, is_named, maps_of


@dataclasses.dataclass(frozen=True)
class Outline:
    """`maps` and `row_axes` go by constraint. `variable` is what f, A and P say of x."""

    maps: dict[Any, Shape]
    row_axes: dict[Any, tuple[Axis, ...]]
    shape: Shape | None
    variable: Layout


def outline_of(keys: Collection[Any] | None, i: int, block: Any) -> Outline:
    """Of the i-th block, which is checked first. `keys` are b's, if it is a dict."""
    name = f"blocks[{i}]"
    _check(name, block, keys)
    maps = {key: shape_of(A) for key, A in maps_of(block).items()}
    suggested, own_axes = layout_of_function(block.f)
    axes = [axis._replace(owner=f"{axis.owner} in {name}") for axis in own_axes]
    row_axes = {}
    for key, A in maps_of(block).items():
        rows, columns = rows_and_columns(f"the A of {name}", A)
        row_axes[key] = rows if len(maps[key]) == 2 else ()
        axes += columns if len(maps[key]) == 2 else rows  # a vector is a row of coefficients
    if block.P is not None:
        axes += axes_of(f"the P of {name}", block.P)
        suggested = suggested or shape_of(block.P)[:1]
    shape = None if block.shape is None else tuple(np.atleast_1d(block.shape).tolist())
    return Outline(maps, row_axes, shape, Layout(suggested, tuple(axes)))


def layout_of_function(f: Any) -> Layout:
    layout = getattr(f, "_layout", None)
    return layout if isinstance(layout, Layout) else Layout()


def _check(name: str, block: Any, keys: Collection[Any] | None) -> None:
    if not isinstance(block, Block):
        raise TypeError(f"{name} must be a Block, not {type(block).__name__}")
    if not (callable(block.f) and callable(getattr(block.f, "prox", None))):
        raise TypeError(f"{name}: f must have f(x) and f.prox(v, step), but is {block.f!r}")
    if is_named(block) != (keys is not None):
        raise ValueError(f"{name}: A and b must both be dicts of named constraints, or neither")
    if keys is None:
        return
    if not block.A:
        raise ValueError(f"{name} has a part in no constraint")
    for key in block.A:
        if key not in keys:
            raise ValueError(f"{name}: there is no constraint {key!r}; b has {list(keys)}")
