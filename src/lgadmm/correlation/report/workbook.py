"""Writing sheets of text and numbers as an xlsx workbook, row by row."""

import io
import itertools
import math
import numbers
import os
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ...runtime.extras import optional
from ...runtime.output import write_atomically

_MOST_ROWS, _MOST_COLUMNS = 1_048_576, 16_384  # Excel's. A longer sheet goes on in another
_LINE_HEIGHT, _SPARE_WIDTH = 15, 8  # in points; and in characters, since a font may be wider than ours


class Style(NamedTuple):
    number_format: str = "General"
    colour: str | None = None  # of the background, as RRGGBB
    is_bold: bool = False
    wraps: bool = False
    align: str | None = None


class Styled(NamedTuple):
    value: Any
    style: Style


class Sheet(NamedTuple):
    """A cell is a number, text or None, perhaps `Styled`. The last of the `widths` serves for the rest."""

    title: str
    head: Sequence[Any]
    rows: Iterable[Sequence[Any]]
    widths: Sequence[float]
    freeze_at: str | None = "A2"


def check_report_path(path: str | os.PathLike[str]) -> None:
    """Raise what writing would raise, but for the file system's errors."""
    if Path(path).suffix.lower() != ".xlsx":
        raise ValueError(f"a report is a workbook, so its name must end in .xlsx, unlike {os.fspath(path)!r}")
    optional("openpyxl", "xlsx")


def write_report(path: str | os.PathLike[str], sheets: Iterable[Sheet]) -> None:
    check_report_path(path)
    write_atomically(path, render_report(sheets))


def render_report(sheets: Iterable[Sheet]) -> bytes:
    book = optional("openpyxl", "xlsx").Workbook(write_only=True)
    try:
        for sheet in sheets:
            if len(sheet.head) > _MOST_COLUMNS:
                raise ValueError(f"a sheet holds at most {_MOST_COLUMNS} columns, too few for this matrix")
            rows, count = iter(sheet.rows), 1
            _add(book, sheet._replace(rows=itertools.islice(rows, _MOST_ROWS - 1)))
            for first in rows:
                count, more = count + 1, itertools.chain([first], itertools.islice(rows, _MOST_ROWS - 2))
                _add(book, sheet._replace(title=f"{sheet.title} {count}", rows=more))
    finally:
        book.save(out := io.BytesIO())  # which alone removes openpyxl's temporary files
    return out.getvalue()


def _add(book: Any, sheet: Sheet) -> None:
    openpyxl, page = optional("openpyxl", "xlsx"), book.create_sheet(sheet.title)
    page.freeze_panes = sheet.freeze_at
    page.oddHeader.left.text, page.oddHeader.right.text = (
        "&A",
        "&P",
    )  # in print: the sheet's name, and the page
    page.sheet_properties.pageSetUpPr = openpyxl.worksheet.properties.PageSetupProperties(fitToPage=True)
    page.page_setup.fitToHeight = 0
    for j in range(len(sheet.head)):
        width = sheet.widths[min(j, len(sheet.widths) - 1)]
        page.column_dimensions[openpyxl.utils.get_column_letter(j + 1)].width = width
    for number, row in enumerate(itertools.chain([sheet.head], sheet.rows), 1):
        if row and isinstance(row[-1], Styled) and row[-1].style.wraps:  # not every program fits the height
            lines = textwrap.wrap(str(row[-1].value), int(sheet.widths[-1]) - _SPARE_WIDTH)
            page.row_dimensions[number].height = _LINE_HEIGHT * max(len(lines), 1)
        page.append([_cell(openpyxl, page, entry) for entry in row])


def _cell(openpyxl: Any, page: Any, entry: Any) -> Any:
    """Stating the type keeps text from becoming a formula, and a number from losing its 17th digit."""
    value, style = entry if isinstance(entry, Styled) else (entry, Style())
    if value is None or value != value:
        return None
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
    try:
        cell = openpyxl.cell.WriteOnlyCell(page, text := str(value))
    except openpyxl.utils.exceptions.IllegalCharacterError:
        raise ValueError(f"the text {value!r} has a character that xlsx cannot hold") from None
    cell.data_type = "n" if is_number else "s"
    if style != Style():
        cell.style = _named(openpyxl, page.parent, style)
    if not is_number and text.startswith(tuple("=+-@")):
        cell.quotePrefix = True
    return cell


def _named(openpyxl: Any, book: Any, style: Style) -> str:
    """Setting a style by its name is many times faster than setting its parts."""
    name, styles = " ".join(map(str, ("lgadmm", *style))), openpyxl.styles
    if name not in book.named_styles:
        named = styles.NamedStyle(name, number_format=style.number_format, hidden=True)
        named.font = styles.Font(name="Calibri", size=11, bold=style.is_bold)
        named.alignment = styles.Alignment(horizontal=style.align, vertical="top", wrap_text=style.wraps)
        if style.colour:
            named.fill = styles.PatternFill("solid", fgColor=style.colour)
        book.add_named_style(named)
    return name
