"""The sheets of xlsx, xlsb, xls and ods workbooks, through python-calamine."""

import io
from collections.abc import Iterable, Sequence
from typing import Any

from ...runtime.extras import optional
from ..cells import Row, cell_of
from ..limits import check_spread
from ..numbers import Cell, is_value
from ..sheets import Area, Part, Sheet
from . import xlsx

Cells = dict[int, dict[int, Cell]]  # by row and column, without the empty ones


def read(data: bytes, suffix: str, chosen: str | None, notes: list[str]) -> list[Part]:
    """Every sheet. If one is chosen, by name or number, the others are left empty."""
    calamine = optional("python_calamine", "xlsx")
    book = calamine.load_workbook(io.BytesIO(data))
    entries = [entry for entry in book.sheets_metadata if entry.typ == calamine.SheetTypeEnum.WorkSheet]
    sheets = [
        Sheet(each.name, [], hidden=each.visible != calamine.SheetVisibleEnum.Visible) for each in entries
    ]
    for number, sheet in enumerate(sheets, 1):
        if chosen not in (None, sheet.name, str(number)):
            continue
        merged: list[Area] = []
        try:
            source = book.get_sheet_by_name(sheet.name)
            cells = _cells(source.to_python(), *source.start or (0, 0))
            if suffix != ".ods":  # python-calamine cannot list an ods sheet's merged cells
                merged = [Area(i + 1, j, k + 1, m) for (i, j), (k, m) in source.merged_cell_ranges or []]
        except calamine.CalamineError:  # it stores the whole rectangle, which one stray cell can make vast
            if suffix != ".xlsx":
                raise
            cells = _cells(xlsx.streamed_rows(data, str(sheet.name)), 0, 0)
        if suffix == ".xlsx":
            merged = xlsx.add_markup(data, sheet, cells, notes)
        sheet.hides_errors = suffix != ".xlsx"
        sheet.faults = sorted(sheet.faults + _merged_numbers(merged, cells))
        sheet.rows = _rows(cells)
    return list(sheets)


def _cells(lines: Iterable[Sequence[Any]], rows_above: int, left: int) -> Cells:
    found: Cells = {}
    for i, line in enumerate(lines, rows_above + 1):
        if line.count("") < len(line):
            row = {j: cell for j, cell in enumerate(map(cell_of, line), left) if cell != ""}
            found |= {i: row} if row else {}
    return found


def _merged_numbers(merged: list[Area], cells: Cells) -> list[tuple[Area, str]]:
    """A merged number that is alone in its row is a title."""
    return [
        (area, f"the cells {area} are merged; unmerge them, and give each its number")
        for area in merged
        if len(row := cells.get(area.top, {})) > 1 and is_value(row.get(area.left, ""))
    ]


def _rows(cells: Cells) -> list[Row]:
    """Without the columns that are empty throughout, and with one empty row for each gap."""
    columns = sorted({j for row in cells.values() for j in row})
    check_spread(len(cells) * len(columns), sum(map(len, cells.values())))
    rows = []
    for i in sorted(cells):
        rows.append(Row(i, [cells[i].get(j, "") for j in columns], columns))
        if i + 1 not in cells:
            rows.append(Row(i + 1, []))
    return rows
