"""What a function's parameters say of its variable: a shape, and the labels of its axes.

Entries are always paired by position. Labels serve to refuse arguments whose positions disagree.
"""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..runtime.labels import labels_of
from .form import Shape


class Axis(NamedTuple):
    """`owner` names it in a message, and `position` says which of the variable's axes it runs along."""

    owner: str
    position: int
    labels: tuple[Any, ...]


class Layout(NamedTuple):
    """Parameters broadcast, so the variable may be larger than `shape`."""

    shape: Shape = ()
    axes: tuple[Axis, ...] = ()


def shape_of(value: Any) -> Shape:
    return tuple(value.shape) if hasattr(value, "shape") else np.shape(value)


def axes_of(name: str, value: Any) -> tuple[Axis, ...]:
    if isinstance(value, float | np.ndarray):
        return ()
    found = labels_of(value)
    owners = (f"the rows of {name}", f"the columns of {name}") if len(found) == 2 else (name,) * len(found)
    return tuple(Axis(owners[k], k, tuple(labels)) for k, labels in enumerate(found) if labels is not None)


def rows_and_columns(name: str, matrix: Any) -> tuple[tuple[Axis, ...], tuple[Axis, ...]]:
    """The labels of a matrix's rows, and those of its columns, which run along its variable's first axis."""
    if not (axes := axes_of(name, matrix)):
        return (), ()
    rows = tuple(axis for axis in axes if axis.position == 0)
    return rows, tuple(axis._replace(position=0) for axis in axes if axis.position == 1)


def layout_of(**parameters: Any) -> Layout:
    """Of parameters that have an entry for each of the variable's, or broadcast to that."""
    return joined(Layout(shape_of(value), axes_of(name, value)) for name, value in parameters.items())


def layout_of_system(A: Any, b: Any) -> Layout:
    """Of the x in A x = b."""
    (rows_of_A, columns_of_A), (rows_of_b, columns_of_b) = rows_and_columns("A", A), rows_and_columns("b", b)
    check_order(rows_of_A + rows_of_b)
    return Layout(
        shape_of(A)[1:] + shape_of(b)[1:], columns_of_A + tuple(a._replace(position=1) for a in columns_of_b)
    )


def joined(layouts: Iterable[Layout]) -> Layout:
    shapes, axes = zip(*layouts, strict=True)
    together = tuple(itertools.chain(*axes))
    check_order(together)
    return Layout(max(shapes, key=lambda shape: (len(shape), shape)), together)


def check_order(axes: Iterable[Axis]) -> None:
    """Refuse axes that are paired by position, if their labels say that they should not be."""
    distinct = list({(axis.position, axis.labels): axis for axis in axes}.values())
    for first, second in _sharing_a_label(distinct) if len(distinct) > 1 else ():
        if _disagree(first, second):
            k = next(k for k, label in enumerate(first.labels) if label != second.labels[k])
            raise ValueError(
                f"{first.owner} and {second.owner} are paired by position, but their labels differ: "
                f"{first.labels[k]!r} would meet {second.labels[k]!r}. Put them in one order"
            )


def _sharing_a_label(axes: list[Axis]) -> Iterator[tuple[Axis, Axis]]:
    holders: dict[Any, list[int]] = {}
    for k, axis in enumerate(axes):
        for earlier in sorted({j for label in axis.labels for j in holders.get(label, ())}):
            yield axes[earlier], axis
        for label in set(axis.labels):
            holders.setdefault(label, []).append(k)


def _disagree(first: Axis, second: Axis) -> bool:
    """Labels with nothing in common, and those that only count from 0, make no claim about each other."""
    if len(first.labels) != len(second.labels) or first.labels == second.labels:
        return False
    if set(first.labels) == set(second.labels):
        return True
    only_counts = tuple(range(len(first.labels))) in (first.labels, second.labels)
    return (
        first.position == second.position
        and not only_counts
        and not set(first.labels).isdisjoint(second.labels)
    )
