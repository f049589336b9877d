"""From what a caller passes to plain float arrays, in the order of the matrix's labels."""

import dataclasses
import re
import sys
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from lgadmm_kernels.jit import Array

from ...runtime.labels import is_pandas, labels_of
from ...runtime.memory import check_memory
from .labels import Lookup, Names, Subset

ROUNDING, SINGLE_ROUNDING = 1e-10, 1e-6  # relative: what a computation in each precision leaves
LARGEST_VALUE = 1e100  # squares and their sums must stay finite


@dataclasses.dataclass(frozen=True)
class Labelled:
    """A vector or matrix with the labels of its axes, where it has any."""

    values: Any
    rows: Sequence[Any] | None = None
    columns: Sequence[Any] | None = None
    rounding: float | None = None  # if the values have been through a lower precision than they now have

    @property
    def shape(self) -> tuple[int, ...]:
        return np.shape(self.values)


def _labels_of(value: Any) -> list[Any]:
    """Those of the last two axes. A DataFrame's axis that only counts takes the other's labels."""
    axes = labels_of(value)[-2:]
    if len(axes) < 2 or not is_pandas(value):
        return axes
    if axes[0].equals(axes[1]):
        return [axes[0]] * 2
    counted = [axis.equals(sys.modules["pandas"].RangeIndex(len(axis))) for axis in axes]
    if counted[0] != counted[1] and set(axes[0]) != set(axes[1]):
        axes[counted.index(True)] = axes[counted.index(False)]
    return axes


def rounding_of(value: Any) -> float:
    """The relative difference that counts as rounding error in this input."""
    if isinstance(value, Labelled):
        return value.rounding or rounding_of(value.values)
    if isinstance(value, np.ndarray):
        return SINGLE_ROUNDING if value.dtype.char == "f" else ROUNDING
    of_arrow = getattr(getattr(value, "schema", None), "types", ())
    kinds = getattr(value, "dtypes", getattr(value, "dtype", of_arrow))
    names = {str(kind).lower() for kind in (kinds if hasattr(kinds, "__iter__") else [kinds])}
    is_single = any(re.search(r"float32|[<>]f4|^float(\[|$)", name) for name in names)
    return SINGLE_ROUNDING if is_single else ROUNDING


def is_single(value: Any) -> bool:
    """Whether it came in float32. The usual inputs are settled first, since a frame is slow to list types."""
    if type(value) is np.ndarray:
        return value.dtype.char == "f"
    if type(value) is list or (is_pandas(value) and value.values.dtype == float):
        return False
    return rounding_of(value) > ROUNDING


def split(name: str, value: Any) -> Labelled:
    """Separate labels from values, without converting them. Labels on one axis only serve for both."""
    if not isinstance(value, Labelled):
        axes = [] if type(value) is np.ndarray else _labels_of(value)
        known = next((axis for axis in axes if axis is not None), None)
        if known is None:
            return Labelled(value)
        value = Labelled(value, *(known if axis is None else axis for axis in axes))
    for labels in (value.rows, value.columns):
        if labels is not None and not getattr(labels, "is_unique", False):  # pandas remembers that
            for label in [label for label, count in Counter(labels).items() if count > 1][:1]:
                raise ValueError(f"{name} has the duplicate label {label!r}")
    return value


def to_float(name: str, given: Labelled) -> Array:
    values = given.values
    if type(values) is np.ndarray and values.dtype.kind in "biuf":
        return np.array(values, dtype=float, order="C")
    if is_pandas(values):
        plain = values.to_numpy()
        values = np.where(values.isna(), np.nan, plain) if plain.dtype == object else plain
    elif hasattr(values, "toarray"):
        values = values.toarray()
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"{name} is ragged: its rows differ in length") from None
    if np.ma.isMaskedArray(values):
        array = np.where(np.ma.getmaskarray(values), np.nan, array)
    if array.dtype.kind == "c" and not array.imag.any():
        raise ValueError(f"{name} is complex, as at {_place(given, (0,) * array.ndim)}; pass its real part")
    if array.dtype.kind not in "biuf":
        for index, entry in np.ndenumerate(array if array.dtype.kind == "c" else np.asarray(values, object)):
            if isinstance(entry, complex | np.complexfloating):
                if entry.imag or array.dtype.kind != "c":
                    raise ValueError(f"{name} has the complex number {entry} at {_place(given, index)}")
            elif entry is not None and (isinstance(entry, str | bytes) or not hasattr(entry, "__float__")):
                raise ValueError(f"{name} has {entry!r} at {_place(given, index)}, which is not a number")
    return np.array(array, dtype=float, order="C")


def _place(given: Labelled, index: tuple[int, ...]) -> str:
    axes = (*[None] * (len(index) - 2), given.rows, given.columns)
    return "(" + ", ".join(repr(Names(axis).label(i)) for axis, i in zip(axes, index, strict=False)) + ")"


def positions_in(name: str, labels: Sequence[Any], wanted: Sequence[Any]) -> list[int]:
    found: list[Any] = list(map(Lookup(labels).get, wanted))
    if None not in found and len(set(found)) == len(found):
        return found
    missing = [i for i, position in enumerate(found) if position is None or found.index(position) < i]
    spare = Lookup(labels[j] for j in sorted({*range(len(labels))} - {*found}))
    hint = spare.hint(wanted[missing[0]]).replace("Did you mean", "Is it misspelt as")
    raise ValueError(f"{name} has no label {Names(wanted).listing(missing, most=5)}{hint}")


def read_matrix(name: str, value: Any, doubles_per_entry: int) -> tuple[Array, Names]:
    """A square matrix of the caller's, copied, with its columns in the order of its rows."""
    given = split(name, value)
    shape: Any = getattr(given.values, "shape", None)
    if shape is None:
        shape = (len(given.values),) * 2 if isinstance(value, Sequence) else ()
    if len(shape) == 2 and shape[0] != shape[1]:
        raise ValueError(f"{name} must be a square matrix, but its shape is {shape}")
    check_memory(max(shape, default=0) if len(shape) == 2 else 0, doubles_per_entry)
    array = to_float(name, given) if len(shape) <= 2 else np.broadcast_to(0.0, shape)
    if array.ndim != 2 or array.shape[0] != array.shape[1] or not array.size:
        raise ValueError(f"{name} must be a square matrix and not empty, but its shape is {array.shape}")
    rows, columns = given.rows, given.columns
    if rows is not None and columns is not None and columns is not rows and list(columns) != list(rows):
        array = array.take(positions_in(f"the column axis of {name}", columns, rows), axis=1)
    return array, Names(given.rows)


def align(name: str, given: Labelled, array: Array, names: Names, n: int) -> Array:
    """`given`'s values, with their last two axes in the order of `names`, or else of their own rows."""
    if given.rows is None:
        return array
    wanted = given.rows if names.labels is None else names.labels
    if list(given.rows) == list(range(n)) and set(wanted) != set(given.rows):  # they only count
        return array
    for axis, labels in zip(range(array.ndim)[-2:], (given.rows, given.columns), strict=False):
        if labels is not None and labels is not wanted:
            array = array.take(positions_in(name, labels, wanted), axis=axis)
    return array


def read_aligned(name: str, value: Any, names: Names, n: int, dimensions: tuple[int, ...]) -> Array:
    """An argument that goes with the matrix: by label if both have labels, else by position."""
    if isinstance(names, Subset):
        return names.taken_from(read_aligned(name, value, names.whole, len(names.is_present), dimensions))
    given = split(name, value)
    array = to_float(name, given)
    if array.ndim in dimensions:
        array = align(name, given, array, names, n)
    if array.ndim not in dimensions or array.shape != (n,) * array.ndim:
        forms = ("a number", f"a vector of length {n}", f"a {n}×{n} matrix")
        allowed = " or ".join(forms[d] for d in dimensions)
        raise ValueError(f"{name} must be {allowed}, not of shape {array.shape}")
    return array


def reject(name: str, array: Array, bad: Array, names: Names, why: str) -> None:
    """Raise a ValueError that names the first bad entry, if there is one."""
    if bad.any():
        index = tuple(np.argwhere(bad)[0]) if bad.ndim else ()
        place = {0: "", 1: f" for variable {names.listing(index)}", 2: f" at ({names.listing(index)})"}
        raise ValueError(f"{name} has {array[index]}{place[len(index)]}: {why}")
