"""A table of linear constraints: a column for each, and a row for each variable that any of them involves."""

import dataclasses
import math

import numpy as np

from lgadmm_kernels.jit import Array

from ..cells import Row, label_of
from ..table import Dialect
from .values import labels_at, parse

_HEADS = "kind", "lower", "upper"  # the labels of the rows under the names
_MARKS = {
    "": (0, 0),
    "0": (0, 0),
    "a": (1, 0),
    "x": (1, 0),
    "1": (1, 0),
    "1.0": (1, 0),
    "b": (0, 1),
    "ab": (1, 1),
}


@dataclasses.dataclass
class Column:
    """`values` has a row for each variable: its weight; or for an average, whether it is in A and in B."""

    name: str
    is_average: bool
    lower: float | None
    upper: float | None
    values: Array


def to_constraints(rows: list[Row], dialect: Dialect) -> tuple[list[str], list[Column]]:
    """The variables' labels, and the constraints."""
    rows = [row for row in rows if row.filled and not str(row.cells[0]).startswith("# ")]
    layout = "under the constraints' names come rows labelled kind, lower and upper, and then the variables"
    for row, word in zip(rows[1:], _HEADS, strict=False):
        if label_of(row.cell(0)).lower() != word:
            raise ValueError(f"{row.place(0)} should say {word}, not {label_of(row.cell(0))!r}: {layout}")
    if len(rows) <= 1 + len(_HEADS):
        raise ValueError(f"it names no variable: {layout}")
    width = max(j + 1 for row in rows for j, cell in enumerate(row.cells) if cell != "")
    head, kinds, lower, upper, *body = rows
    names, labels = labels_at([(head, j) for j in range(1, width)]), labels_at([(row, 0) for row in body])
    for j in range(1, width):
        if label_of(kinds.cell(j)).lower() not in ("average", "variance"):
            raise ValueError(
                f"{kinds.place(j)} should say average or variance, not {label_of(kinds.cell(j))!r}"
            )
    is_average = [label_of(kinds.cell(j)).lower() == "average" for j in range(width)]

    # All the numbers are read together, so that one decimal mark serves.
    limits = [row.take(range(width)) for row in (lower, upper)]
    weights = [
        row.with_cells(["" if skip else row.cell(j) for j, skip in enumerate(is_average)]) for row in body
    ]
    numbers, columns = parse(limits + weights, 1, dialect, truth=False), []
    for j, name in enumerate(names, 1):
        low, high = (None if math.isnan(limit) else limit for limit in numbers[:2, j - 1].tolist())
        if low is None and high is None:
            raise ValueError(f"the constraint {name!r} has no limit")
        values = (
            np.array([_groups(row, j) for row in body])
            if is_average[j]
            else _weights(body, j, numbers[2:, j - 1])
        )
        if not values.any():
            raise ValueError(f"the constraint {name!r} involves no variable")
        columns.append(Column(name, is_average[j], low, high, values))
    return labels, columns


def _groups(row: Row, j: int) -> tuple[int, int]:
    if (mark := label_of(row.cell(j))).lower() not in _MARKS:
        raise ValueError(f"{row.place(j)} holds {mark!r}; mark the groups of an average with A, B or AB")
    return _MARKS[mark.lower()]


def _weights(rows: list[Row], j: int, numbers: Array) -> Array:
    for row, number in zip(rows, numbers, strict=True):
        if math.isnan(number) and row.cell(j) != "":
            raise ValueError(f"{row.place(j)} holds {row.cell(j)!r}; a weight is a number, or empty for zero")
    return np.nan_to_num(numbers, nan=0.0, posinf=np.inf, neginf=-np.inf)
