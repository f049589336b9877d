"""What a format yields: sheets of cells, or arrays. A text file or a data frame is one sheet."""

import bisect
import dataclasses
import re
from typing import Any, NamedTuple

from .cells import Row, letters

RANGE = r"\$?([A-Za-z]{1,3})\$?([1-9]\d{0,8}):\$?([A-Za-z]{1,3})\$?([1-9]\d{0,8})"


class Area(NamedTuple):
    """Rows count from 1 and columns from 0, as in `Row`. Both ends are inside."""

    top: int
    left: int
    bottom: int
    right: int

    @classmethod
    def parse(cls, text: str) -> "Area":
        if not (match := re.fullmatch(RANGE, text)):
            raise ValueError(f"a range looks like A8:D11, not {text!r}")
        top, bottom = sorted((int(match[2]), int(match[4])))
        left, right = sorted((column_named(match[1]), column_named(match[3])))
        return cls(top, left, bottom, right)

    @property
    def height(self) -> int:
        return self.bottom - self.top + 1

    @property
    def width(self) -> int:
        return self.right - self.left + 1

    def meets(self, other: "Area") -> bool:
        rows = self.top <= other.bottom and other.top <= self.bottom
        return rows and self.left <= other.right and other.left <= self.right

    def __str__(self) -> str:
        return f"{letters(self.left)}{self.top}:{letters(self.right)}{self.bottom}"


def column_named(name: str) -> int:
    return sum((ord(letter) - ord("A") + 1) * 26**k for k, letter in enumerate(reversed(name.upper()))) - 1


class Label(str):
    """A cell that its format states to be a heading or part of the index, whatever it looks like."""


@dataclasses.dataclass
class Sheet:
    """Rows of cells. One empty row may stand for several."""

    name: str | None
    rows: list[Row]
    extent: Area | None = None  # with the empty cells that the file lists
    faults: list[tuple[Area, str]] = dataclasses.field(default_factory=list)  # matter only inside the table
    percent: dict[int, Area] = dataclasses.field(default_factory=dict)  # the cells so shown, by row
    hidden: bool = False
    hides_errors: bool = False  # whether a cell such as #DIV/0! arrives as an empty one
    rounding: float | None = None  # as in `Table`


@dataclasses.dataclass
class Variable:
    """An array, dense or sparse, with the labels of its axes where it has any."""

    name: str | None
    values: Any
    rows: list[str] | None = None
    columns: list[str] | None = None
    refusal: str | None = None  # why it cannot be read, should it be chosen


Part = Sheet | Variable


def crop(rows: list[Row], area: Area) -> list[Row]:
    cropped = []
    for row in rows:
        if area.top <= row.number <= area.bottom:
            columns = row.columns or range(area.right + 1)
            inside = slice(bisect.bisect_left(columns, area.left), bisect.bisect_right(columns, area.right))
            cropped.append(Row(row.number, row.cells[inside], columns[inside]))
    return cropped


def in_full(rows: list[Row], area: Area) -> list[Row]:
    """Every cell of the area, in empty rows and columns too."""
    held = {row.number: {row.column(j): cell for j, cell in enumerate(row.cells)} for row in rows}
    columns = range(area.left, area.right + 1)
    return [
        Row(i, [held.get(i, {}).get(j, "") for j in columns], columns)
        for i in range(area.top, area.bottom + 1)
    ]
