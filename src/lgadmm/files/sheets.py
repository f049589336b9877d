"""Sheets of cells, and rectangles within them. A text file is one sheet."""

import bisect
import dataclasses
import re
from collections.abc import Iterator
from typing import NamedTuple

from .cells import Row, is_text, letters
from .region import filled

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
        left, right = sorted((_column(match[1]), _column(match[3])))
        return cls(top, left, bottom, right)

    def meets(self, other: "Area") -> bool:
        rows = self.top <= other.bottom and other.top <= self.bottom
        return rows and self.left <= other.right and other.left <= self.right

    def __str__(self) -> str:
        return f"{letters(self.left)}{self.top}:{letters(self.right)}{self.bottom}"


def _column(name: str) -> int:
    return sum((ord(letter) - ord("A") + 1) * 26**k for k, letter in enumerate(reversed(name.upper()))) - 1


@dataclasses.dataclass
class Sheet:
    """`faults` are cells that cannot be read, which matter only inside the table. `percent` are so shown."""

    name: str | None
    rows: list[Row]
    extent: Area | None = None
    faults: list[tuple[Area, str]] = dataclasses.field(default_factory=list)
    percent: list[Area] = dataclasses.field(default_factory=list)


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


def _runs(numbers: set[int]) -> list[tuple[int, int]]:
    """The ends of each run of consecutive numbers."""
    starts, ends = (sorted(k for k in numbers if k + step not in numbers) for step in (-1, 1))
    return list(zip(starts, ends, strict=True))


def islands(rows: list[Row]) -> Iterator[tuple[Area, list[Row]]]:
    """The rectangles that empty rows and columns set apart, in reading order and without their titles."""
    waiting = [rows]
    while waiting:
        by_number = {row.number: row for row in waiting.pop() if filled(row)}
        parts = []
        for top, bottom in _runs(set(by_number)):
            band = [by_number[number] for number in range(top, bottom + 1)]
            used = {row.column(j) for row in band for j, cell in enumerate(row.cells) if cell != ""}
            areas = [Area(top, left, bottom, right) for left, right in _runs(used)]
            parts += [(area, crop(band, area)) for area in areas]
        if len(parts) == 1:
            area, inside = parts[0]
            while len(inside) > 1 and len(title := filled(inside[0])) == 1 and is_text(title[0]):
                inside = inside[1:]
            yield area._replace(top=inside[0].number), inside
        else:
            waiting += [inside for _, inside in reversed(parts)]
