"""Which of a file's tables is meant. Whatever else holds numbers is named in a note, or in an error."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from .cells import Row, note_left_out
from .finding.blocks import CellBlock, islands, under_each_heading
from .finding.exports import without_stars
from .finding.gaps import doubts_about_gaps
from .finding.wrapped import unwrapped
from .meaning.interpret import interpret
from .meaning.levels import flattened
from .meaning.matrix import doubts_about_labels, is_plainly_a_matrix
from .meaning.pieces import is_a_piece
from .numbers import is_text
from .sheets import Area, Part, Sheet, Variable, crop, in_full
from .table import Dialect, Table, Wanted

_MOST_LISTED = 10


def choose_part(parts: list[Part], chosen: str) -> Part:
    """The sheet or variable of this name or number."""
    names = [part.name for part in parts]
    if names == [None]:
        raise ValueError("it has no sheet or variable to choose")
    if chosen in names:
        return parts[names.index(chosen)]
    if chosen.isdecimal() and 1 <= int(chosen) <= len(parts):
        return parts[int(chosen) - 1]
    raise ValueError(f"it has no sheet {chosen!r}, only {', '.join(map(repr, names))}")


def choose_variable(parts: list[Part], wanted: Wanted, notes: list[str]) -> Part:
    """Of a file of arrays and data frames: the one square, or else the one that holds numbers."""
    numeric = [part for part in parts if isinstance(part, Sheet) or part.values.dtype.kind in "biufc"]
    tables = [part for part in numeric if min(_shape(part)) > 1]
    squares = [part for part in tables if len(set(_shape(part))) == 1 and not wanted.data]
    candidates = squares or tables or numeric or parts
    if len(candidates) != 1:
        names = ", ".join(str(part.name) for part in parts)
        raise ValueError(f"choose one of its variables with --sheet: {names}" if parts else "it is empty")
    if others := [str(part.name) for part in numeric if max(_shape(part)) > 1 and part is not candidates[0]]:
        notes.append(f"read {candidates[0].name}, and left out {', '.join(others)}; pass --sheet for another")
    return candidates[0]


def _shape(part: Part) -> tuple[int, ...]:
    """With at least two axes. A data frame's leaves out its header and its row labels."""
    if isinstance(part, Variable):
        return (*part.values.shape, 1, 1)[: max(part.values.ndim, 2)]
    return len(part.rows) - 1, sum(not is_text(cell) for row in part.rows[-1:] for cell in row.cells)


@dataclass(eq=False)
class _Reading:
    """What came of reading an area of a sheet, or all of it: a table or an error."""

    sheet: Sheet
    area: Area | None
    table: Table | None = None
    error: str = ""
    is_clear: bool = False  # that it is what was wanted, rather than some numbers that form a square
    left_out: list[Row] = field(default_factory=list)  # rows of numbers
    notes: list[str] = field(default_factory=list)

    def result(self, notes: list[str]) -> Table:
        if self.table is None:
            raise ValueError(f"sheet {self.sheet.name!r}: {self.error}" if self.sheet.name else self.error)
        notes += self.notes + note_left_out(self.left_out)
        return self.table

    def __str__(self) -> str:
        sheet = self.sheet.name and f"the sheet {self.sheet.name!r}"
        return " of ".join(str(part) for part in (self.area, sheet) if part)


class Search:
    """For the table that is wanted, in a file of this dialect."""

    def __init__(self, dialect: Dialect, wanted: Wanted) -> None:
        self.dialect, self.wanted = dialect, wanted

    def table(self, sheets: list[Sheet], area: Area | None, notes: list[str]) -> Table:
        """The first sheet with numbers, if it is one matrix. Else the only matrix on any visible sheet."""
        with_numbers = [sheet for sheet in sheets if len(sheets) == 1 or _holds_numbers(sheet)]
        visible = [sheet for sheet in with_numbers if not sheet.hidden] or with_numbers or sheets[:1]
        first = self._read(visible[0], area, crop(visible[0].rows, area) if area else visible[0].rows)
        is_settled = area or self.wanted.data or self.wanted.columns
        candidates = [first] if is_settled else self._candidates(first)
        if candidates != [first]:
            wholes = [self._read(sheet, None, sheet.rows) for sheet in visible[1:]]
            candidates += [candidate for whole in wholes for candidate in self._candidates(whole)]
            if any(candidate.table for candidate in candidates):
                return _the_only_one(candidates, len(visible), notes)
            # Nothing is clear, so the sheet that came nearest gives the table or the error.
            nearest = candidates[0].sheet if candidates else None
            first = next((whole for whole in wholes if whole.sheet is nearest), first)
        if len(with_numbers) > 1:
            names = ", ".join(repr(sheet.name) for sheet in with_numbers)
            notes.append(f"read the sheet {first.sheet.name!r} of {names}; pass --sheet for another")
        return first.result(notes)

    def _candidates(self, whole: _Reading) -> list[_Reading]:
        """The matrices on a sheet: the whole of it, or its blocks."""
        if whole.table is None:
            blocks = list(self._among_blocks(whole))
            if len(blocks) == 1 and blocks[0].table and is_a_piece(blocks[0].table, whole.sheet.rows):
                whole.error += f". If {blocks[0].area} alone is the matrix, choose it with --range"
                return []
            return blocks
        if whole.left_out:
            blocks, rows_read = list(self._among_blocks(whole)), whole.table.rows_read
            rivals = [block for block in blocks if block.table and not block.table.rows_read & rows_read]
            if rivals:
                return blocks if len(blocks) > len(rivals) else [*rivals, whole]
        return [whole] if whole.is_clear else []

    def _among_blocks(self, whole: _Reading) -> Iterator[_Reading]:
        """A square that cannot be read counts too, lest a slip in it leave the choice to another."""
        filled = [row for row in whole.sheet.rows if row.filled]
        for block in islands(whole.sheet.rows):
            if min(block.area.height, block.area.width) < 2:
                continue
            is_whole = block.rows == filled
            reading = replace(whole, area=block.area) if is_whole else self._read(whole.sheet, *block)
            is_all_read = reading.table and not reading.left_out
            if not is_all_read and len(stacked := self._stacked(whole.sheet, block)) > 1:
                yield from stacked
            elif reading.is_clear or (reading.table is None and block.is_square):
                yield reading

    def _stacked(self, sheet: Sheet, block: CellBlock) -> list[_Reading]:
        """The matrices that follow one another in a block, if any can be read."""
        readings = [self._read(sheet, *part) for part in under_each_heading(block.rows) if part.is_square]
        is_any_matrix = any(each.table and each.table.dialect.layout != "pairs" for each in readings)
        return [each for each in readings if is_any_matrix and (each.is_clear or each.table is None)]

    def _read(self, sheet: Sheet, area: Area | None, rows: list[Row]) -> _Reading:
        reading, wanted = _Reading(sheet, area), self.wanted
        dialect = replace(self.dialect, sheet=sheet.name)
        in_percent = (sheet.percent[row.number] for row in rows if row.number in sheet.percent)
        if any(area is None or area.meets(cells) for cells in in_percent):
            dialect.percent = "%"
        is_even = len({len(row.cells) for row in rows} - {0}) <= 1
        if (extent := area or sheet.extent) and extent.height == extent.width == wanted.order and is_even:
            rows = in_full(rows, extent)  # bounds may have whole rows empty
        faults = [(cells, fault) for cells, fault in sheet.faults if area is None or area.meets(cells)]
        is_bare = sum(bool(row.cells) for row in rows) == wanted.order
        if not (wanted.data or wanted.columns or is_bare) and (flat := flattened(rows)):
            rows, dialect.levels = flat.rows, flat.levels
            faults = [(cells, fault) for cells, fault in faults if not flat.has_merged_label(cells)]
        try:
            for _, fault in faults:
                raise ValueError(fault)
            rows = rows if wanted.data else unwrapped(without_stars(rows), wanted.order)
            table = reading.table = interpret(rows, dialect, wanted, reading.notes)
            if table.values.size == 1 and any(
                row.filled and row.number not in table.rows_read for row in rows
            ):
                reading.table = None
                raise ValueError(f"only row {max(table.rows_read)} has a number that can be read")
        except ValueError as error:
            reading.error = str(error)
            return reading
        table.rounding, reading.is_clear = sheet.rounding, not wanted.data and self._is_clear(table)
        reading.left_out = [row for row in rows if row.number not in table.rows_read and row.holds_data]
        if not (wanted.data or wanted.order or table.dialect.layout == "pairs"):
            reading.notes += doubts_about_labels(table, rows) + doubts_about_gaps(table, rows)
        if sheet.hides_errors and _has_gaps(table, wanted):
            reading.notes.append("in this format an error, such as #DIV/0!, counts as an empty cell")
        return reading

    def _is_clear(self, table: Table) -> bool:
        order, size = self.wanted.order, len(table.values)
        if table.dialect.layout == "pairs":
            return True
        if order:
            return size == order or (bool(table.labels) and size > order)
        return size > 1 and is_plainly_a_matrix(table)


def _holds_numbers(sheet: Sheet) -> bool:
    """As a cover sheet does not."""
    return bool(sheet.faults) or any(isinstance(cell, float) for row in sheet.rows for cell in row.cells)


def _has_gaps(table: Table, wanted: Wanted) -> bool:
    gaps = np.isnan(table.values)
    return bool((gaps if wanted.data or gaps.ndim == 1 else np.triu(gaps & gaps.T, 1)).any())


def _the_only_one(candidates: list[_Reading], sheet_count: int, notes: list[str]) -> Table:
    if len(candidates) > 1:
        listed = "; ".join(str(each) or "the rest" for each in candidates[:_MOST_LISTED])
        listed += "; ..." * (len(candidates) > _MOST_LISTED)
        how = "--sheet and --range, or FILE:SHEET!RANGE" if sheet_count > 1 else "--range, or FILE:RANGE"
        raise ValueError(f"it holds several tables: {listed}. Choose one with {how}")
    notes.append(f"read {candidates[0]}, the only matrix there; the rest was left out")
    return candidates[0].result(notes)
