"""Rows of cells, and the labels that cells hold."""

import dataclasses
import itertools
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

from ..runtime.lazy import lazy
from .numbers import DASHES, Cell, is_missing, is_value

SAMPLE = 40  # cells that suffice to tell a row or column of numbers from one of words
_MOST_SPANS = 8  # of rows that a message lists
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


@dataclasses.dataclass(frozen=True)
class Row:
    """A row's cells, with its number in the file and each cell's column there."""

    number: int
    cells: list[Cell]
    columns: list[int] | range = range(0)

    def cell(self, index: int) -> Cell:
        return self.cells[index] if index < len(self.cells) else ""

    def column(self, index: int) -> int:
        return self.columns[index] if index < len(self.columns) else index

    def take(self, indices: Sequence[int]) -> "Row":
        return Row(self.number, list(map(self.cell, indices)), list(map(self.column, indices)))

    def with_cells(self, cells: list[Cell]) -> "Row":
        return Row(self.number, cells, self.columns)

    def place(self, index: int) -> str:
        column = self.column(index)
        return f"cell {letters(column)}{self.number} (row {self.number}, column {column + 1})"

    @lazy
    def filled(self) -> list[Cell]:
        return [cell for cell in self.cells if cell != ""] if "" in self.cells else self.cells

    @lazy
    def holds_data(self) -> bool:
        """Whether it is mostly numbers, leaving aside a label in front. A header of numbers counts."""
        if not self.filled or str(self.filled[0]).startswith("# "):
            return False
        first = self.filled[0]
        dashes_count = first not in DASHES and self.filled[-1] in DASHES  # as in a journal's triangle
        rest = known_sample(self.filled[1:])
        needed = len(rest) // 2 if is_value(first) else max(math.ceil(len(rest) / 2), 1)
        numbers = (cell for cell in rest if is_value(cell) or (dashes_count and cell in DASHES))
        return len(list(itertools.islice(numbers, needed))) == needed


def known_sample(cells: Iterable[Cell]) -> list[Cell]:
    """The first few cells that are not missing."""
    return list(itertools.islice(itertools.filterfalse(is_missing, cells), SAMPLE))


def letters(column: int) -> str:
    """A spreadsheet's name for the column, which counts from 0."""
    return (letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def runs(numbers: set[int]) -> list[tuple[int, int]]:
    """The ends of each run of consecutive numbers."""
    starts = sorted(k for k in numbers if k - 1 not in numbers)
    ends = sorted(k for k in numbers if k + 1 not in numbers)
    return list(zip(starts, ends, strict=True))


def note_left_out(rows: Iterable[Row]) -> list[str]:
    """What to say of rows that were not read: nothing, unless they hold numbers."""
    numbers = {row.number for row in rows if row.holds_data}
    if not numbers:
        return []
    spans = [str(first) if first == last else f"{first} to {last}" for first, last in runs(numbers)]
    listed = ", ".join(spans[:_MOST_SPANS]) + ", ..." * (len(spans) > _MOST_SPANS)
    return [f"left out the numbers in {'rows' if len(numbers) > 1 else 'row'} {listed}"]


def cell_of(value: Any) -> Cell:
    """The cell for a value from a format that has types: a number, a date, text or nothing."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value) if value == value else "NaN"
    text = "" if value is None else str(value).strip().removesuffix(" 00:00:00")
    return guarded(text) if text.startswith("'") else text  # here an apostrophe is the user's own


def label_of(cell: Cell) -> str:
    """A cell as a label, without the guard that `guarded` adds."""
    if not isinstance(cell, str):
        return repr(cell).removesuffix(".0")
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def guarded(label: str) -> str:
    """A label that a spreadsheet would run as a formula gets an apostrophe, which keeps it text."""
    return "'" + label if _FORMULA.match(label) and not re.fullmatch(r"[+-]?\d+(\.\d+)?", label) else label
