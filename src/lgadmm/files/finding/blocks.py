"""A sheet that is not one table, cut into the blocks of cells that might be."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

from ..cells import Row, runs
from ..numbers import is_text, is_value
from ..sheets import Area, crop
from .exports import MOST_TITLES


class CellBlock(NamedTuple):
    area: Area
    rows: list[Row]

    @property
    def is_square(self) -> bool:
        """Whether its numbers are about so; labels may add a column."""
        if self.area.height > self.area.width + MOST_TITLES:
            return False
        with_numbers = [row for row in self.rows if any(map(is_value, row.cells))]
        width = len(_columns_used(with_numbers))
        return abs(len(with_numbers) - width) <= 1 and width > 2


def islands(rows: list[Row]) -> Iterator[CellBlock]:
    """The rectangles that empty rows and columns set apart, in reading order and without their titles."""
    waiting = [rows]
    while waiting:
        bands = [list(band) for full, band in itertools.groupby(waiting.pop(), _is_filled) if full]
        parts = [part for band in bands for part in _side_by_side(band)]
        if len(parts) == 1:
            yield _without_titles(parts[0])
        else:
            waiting += reversed(parts)


def under_each_heading(rows: list[Row]) -> Iterator[CellBlock]:
    """Tables that follow one another with no empty row between: words below numbers start the next."""
    starts = [k for k in range(1, len(rows)) if not _is_heading(rows[k - 1]) and _is_heading(rows[k])]
    if starts:
        for start, stop in itertools.pairwise([0, *starts, len(rows)]):
            yield _without_titles(rows[start:stop])


def _is_heading(row: Row) -> bool:
    """A label with only missing entries beside it is a row of the table."""
    return not row.holds_data and (len(row.cells) == 1 or any(map(is_text, row.cells[1:])))


def _is_filled(row: Row) -> bool:
    return bool(row.filled)


def _columns_used(rows: list[Row]) -> set[int]:
    used: set[int] = set()
    for row in rows:
        used.update(itertools.compress(row.columns or itertools.count(), [cell != "" for cell in row.cells]))
    return used


def _side_by_side(band: list[Row]) -> list[list[Row]]:
    spans = runs(_columns_used(band))
    if spans == [(0, max(row.column(len(row.cells) - 1) for row in band))]:  # there is nothing to cut off
        return [band]
    return [crop(band, Area(band[0].number, left, band[-1].number, right)) for left, right in spans]


def _without_titles(rows: list[Row]) -> CellBlock:
    """A title is a single word or phrase; or, above the header, a row of words wider than the data."""
    width = max((len(row.filled) for row in rows if row.holds_data), default=0)
    first = 0
    for row, below in itertools.pairwise(rows):
        is_phrase = len(row.filled) == 1 and is_text(row.filled[0])
        is_too_wide = len(row.filled) > width >= len(below.filled) > 1
        if not (is_phrase or (is_too_wide and not row.holds_data and not below.holds_data)):
            break
        first += 1
    columns = _columns_used(rows[first:])
    return CellBlock(Area(rows[first].number, min(columns), rows[-1].number, max(columns)), rows[first:])
