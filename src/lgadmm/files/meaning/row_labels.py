"""Which columns of numbers only label the rows of a table of observations."""

import itertools
import re
from typing import NamedTuple

import numpy as np

from lgadmm_kernels.jit import Array

# The parts of a date, and the largest value of each.
_CALENDAR = {"year": 9999, "quarter": 4, "month": 12, "week": 53, "day": 366, "hour": 24, "minute": 59}
_INDEX_HEADING = re.compile(
    r"(.*[ _.])?(date|time|timestamp|day|week|month|quarter|year|period|id|index|obs|t)", re.I
)
_NO_HEADING = re.compile(r"|Unnamed: \d+|\.\.\.\d+")  # as R and pandas write it, and as they read it back
_LEAST_COUNTED = 10  # rows; in fewer, a variable might rise by one at every step
_WIDEST_KEY = 4  # columns, as a firm, a year, a month and a day are; more could sort any table


class Column(NamedTuple):
    heading: str | None  # None if the table has no header
    values: Array  # floats, or text

    @property
    def is_text(self) -> bool:
        return self.values.dtype != float

    @property
    def is_whole(self) -> bool:
        return not self.is_text and np.array_equal(self.values, self.values.round(), equal_nan=True)

    @property
    def is_unheaded(self) -> bool:
        return self.heading is not None and bool(_NO_HEADING.fullmatch(self.heading))

    @property
    def is_part_of_a_date(self) -> bool:
        largest = _CALENDAR.get((self.heading or "").lower())
        return bool(largest and self.is_whole and not ((self.values < 0) | (self.values > largest)).any())

    @property
    def looks_like_an_index(self) -> bool:
        return self.is_part_of_a_date or (
            self.is_whole and bool(_INDEX_HEADING.fullmatch(self.heading or ""))
        )


def row_labels(columns: list[Column]) -> set[int]:
    """Their places. They come before every variable."""
    start = len(list(itertools.takewhile(lambda each: each.is_unheaded, columns)))
    leading = list(
        itertools.takewhile(lambda each: each.is_text or each.looks_like_an_index, columns[start:])
    )
    found = set(range(start + _key_width(leading)))
    if len(parts := {j for j, column in enumerate(leading, start) if column.is_part_of_a_date}) > 1:
        found |= parts
    first = next(j for j, column in enumerate(columns) if not column.is_text)
    return found | {first} if _is_an_index(columns[first]) else found


def width_of_sorting(columns: list[Column]) -> int:
    """How many of the first columns are whole numbers that put all rows in order, whatever their headings."""
    if not columns or len(columns[0].values) < _LEAST_COUNTED:
        return 0
    steps = np.zeros(len(columns[0].values) - 1)
    for width, column in enumerate(itertools.takewhile(lambda each: each.is_whole, columns[:_WIDEST_KEY]), 1):
        steps = np.where(steps == 0, np.diff(column.values), steps)
        if _are_one_way(steps):
            return width
    return 0


def _is_an_index(column: Column) -> bool:
    """Whether it has no heading, counts the rows, or holds dates like 20240131."""
    steps = np.diff(column.values)
    counts = column.is_whole and len(column.values) >= _LEAST_COUNTED and (steps == 1).all()
    return bool(column.is_unheaded or counts or (column.looks_like_an_index and _are_one_way(steps)))


def _key_width(columns: list[Column]) -> int:
    """How many it takes to tell the rows apart, as a firm and a year do in a panel; or 0 if they do not.

    All but the last must form groups, of two rows or more on average. Numbers in the last are then in order.
    """
    groups = np.zeros(len(columns[0].values) if columns else 0, int)
    for width, column in enumerate(columns, 1):
        codes = np.unique(column.values, return_inverse=True)[1]
        keys, finer = np.unique(groups * len(groups) + codes, return_inverse=True)
        if len(keys) == len(groups):
            order = np.argsort(groups, kind="stable")
            steps = np.diff(codes[order])[np.diff(groups[order]) == 0]
            return width if 2 * len(steps) >= len(groups) and (column.is_text or _are_one_way(steps)) else 0
        groups = finer
    return 0


def _are_one_way(steps: Array) -> bool:
    return bool((steps > 0).all() or (steps < 0).all())
