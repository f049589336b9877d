"""A panel: matrices one below another in a DataFrame, as pandas' `rolling().corr()` gives them.

The last levels of its index name the variables, as its columns do. The levels before them are the *key*, such
as a date. Rows may come in any order, and those that are absent are unknown.
"""

import dataclasses
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from lgadmm_kernels.jit import Array

from ...runtime.labels import is_pandas
from .arrays import Labelled, rounding_of, split, to_float
from .labels import Lookup, Names


def is_panel(value: Any) -> bool:
    """A square frame whose columns only count is one matrix, with its rows' labels."""
    if not (is_pandas(value) and value.index.nlevels > value.axes[-1].nlevels):
        return False
    return not value.columns.equals(sys.modules["pandas"].RangeIndex(len(value)))


@dataclasses.dataclass(frozen=True)
class Panel:
    """`places` has each of the frame's rows' place among the stack's, unless the two are in one order."""

    index: Any
    variables: Any
    keys: Any
    places: Array | None = None

    def frame(self, stack: Array, is_square: bool = True) -> Any:
        rows = stack.reshape(-1, stack.shape[-1])
        rows = rows if self.places is None else rows[self.places]
        columns = self.variables if is_square else None
        return sys.modules["pandas"].DataFrame(rows, index=self.index, columns=columns, copy=False)

    def series(self, figures: Array, name: str) -> Any:
        return sys.modules["pandas"].Series(figures, index=self.keys, name=name)

    def part(self, chosen: Array) -> "Panel":
        """The layout of these matrices alone, with their rows in the columns' order."""
        n, keys = len(self.variables), self.keys[chosen]
        inner = self.variables[np.tile(np.arange(n), len(keys))]
        levels = [axis.get_level_values(k) for axis in (keys.repeat(n), inner) for k in range(axis.nlevels)]
        index = sys.modules["pandas"].MultiIndex.from_arrays(levels, names=self.index.names)
        return Panel(index, self.variables, keys)

    def aligned(self, name: str, value: Any) -> Any:
        """An argument, as a stack with this panel's keys if it is a panel too."""
        if not is_panel(value):
            return value
        other, stack = read_panel(name, value)
        if other.keys.equals(self.keys):
            return stack
        if not other.keys.is_unique:
            raise ValueError(f"{name} repeats a key, so it must have just the matrices' keys, in their order")
        if (found := other.keys.get_indexer(self.keys)).min() < 0:
            raise ValueError(f"{name} has no matrix for {key_at(self.keys, int(found.argmin()))}")
        return dataclasses.replace(stack, values=stack.values[found])


def key_at(keys: Sequence[Any], k: int) -> str:
    """For a message."""
    parts = key if isinstance(key := keys[k], tuple) else (key,)
    text = ", ".join(str(part).removesuffix(" 00:00:00") for part in parts)
    return f"({text})" if len(parts) > 1 else text


def read_panel(name: str, frame: Any) -> tuple[Panel, Labelled]:
    """Its layout, and its matrices in the order of its columns. Those may still be the caller's memory."""
    index, variables = frame.index, frame.columns
    n, depth = len(variables), index.nlevels - variables.nlevels
    if not frame.size:
        raise ValueError(f"{name} is a panel with no matrix")
    split(name, Labelled(None, variables))  # refuses duplicates
    values = frame.to_numpy()
    if values.dtype.kind != "f":
        values = to_float(name, Labelled(frame, index, variables))
    inner = _variables_of_rows(name, index, variables)
    outer = _numbered(index, range(depth))
    places = None
    if _are_blocks(outer, inner, n):  # then a key may even be repeated, as a time stamp can be
        firsts = np.arange(0, len(index), n)
    else:
        numbers = sys.modules["pandas"].factorize(outer)[0]
        firsts, places = np.unique(numbers, return_index=True)[1], numbers * n + inner
        for row in np.flatnonzero(np.bincount(places)[places] > 1)[:1]:
            raise ValueError(f"{name} has the row {key_at(index, row)} more than once")
        rows, values = values, np.full((len(firsts) * n, n), np.nan)
        values[places] = rows
    keys = index[firsts].droplevel(list(range(depth, index.nlevels)))
    stack = Labelled(values.reshape(-1, n, n), variables, variables, rounding_of(frame))
    return Panel(index, variables, keys, places), stack


def _numbered(index: Any, levels: range) -> Array:
    """For each row a small number, which it shares with just the rows that agree with it on these levels."""
    numbers = index.codes[levels[0]].astype(np.int64) + 1  # a missing label has the code −1
    for k in levels[1:]:
        numbers = sys.modules["pandas"].factorize(numbers * (len(index.levels[k]) + 1) + index.codes[k])[0]
    return numbers


def _variables_of_rows(name: str, index: Any, variables: Any) -> Array:
    """The column that each row belongs to."""
    levels, lookup = range(index.nlevels - variables.nlevels, index.nlevels), Lookup(variables)
    numbers = _numbered(index, levels)
    some_row = np.full(numbers.max() + 1, -1)
    some_row[numbers] = np.arange(len(numbers))
    columns = np.zeros(len(some_row), np.int64)
    labels = Names(index[some_row].droplevel(list(range(levels[0]))))
    for number in np.flatnonzero(some_row >= 0).tolist():
        if (column := lookup.get(label := labels.label(number))) is None:
            raise ValueError(
                f"{name} has more levels of labels on its rows than on its columns, so it is taken for a "
                f"panel; but the row {label!r} has no column{lookup.hint(label)}"
            )
        columns[number] = column
    return columns[numbers]


def _are_blocks(outer: Array, inner: Array, n: int) -> bool:
    """Whether each matrix has all its rows, together and in the columns' order."""
    if len(inner) % n:
        return False
    keys = outer.reshape(-1, n)
    return bool((inner.reshape(-1, n) == np.arange(n)).all() and (keys == keys[:, :1]).all())
