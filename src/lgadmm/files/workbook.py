"""Excel workbooks, read as a stream so that only the cells that hold something cost anything."""

import contextlib
import io
import re
import warnings
from collections.abc import Iterator
from typing import Any

from ..runtime.extras import optional
from .arrange import lines
from .cells import Cell, Row, guarded, is_value, shift_point
from .limits import check_spread
from .sheets import Area, Sheet
from .table import Table

_MERGED = re.compile(rb"<(?:\w+:)?mergeCell [^>]*?ref=\"([^\"]*)\"")
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_NUMBERS = re.compile(
    rb"<(?:\w+:)?c(?![^>]*\bt=\"(?:s|str|inlineStr|e)\")(?: [^>]*[^/])?>\s*<(?:\w+:)?[vf][ >]"
)
_LITERAL = re.compile(r'"[^"]*"|[\\_*].')  # in a number format


@contextlib.contextmanager
def _reading() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            yield
    except (ImportError, MemoryError):
        raise
    except Exception as error:
        raise ValueError(f"it is not a readable xlsx workbook: {error}") from error


def _open(data: bytes, values: bool) -> Any:
    return optional("openpyxl", "xlsx").load_workbook(io.BytesIO(data), read_only=True, data_only=values)


def _markup(sheet: Any) -> bytes:
    """A streamed sheet does not tell its merged cells, nor whether a second pass would find formulas."""
    with sheet._get_source() as source:
        return source.read()


def read_sheets(data: bytes, chosen: str | None) -> tuple[list[str], Iterator[Sheet]]:
    """The chosen sheet; or else the visible ones that hold more than text, as a cover sheet does not."""
    with _reading():
        book = _open(data, values=True)
        names = [sheet.title for sheet in book.worksheets]
        visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible" and chosen is None]
        used = [sheet.title for sheet in visible if _NUMBERS.search(_markup(sheet))] or [names[0]]
    if chosen in names:
        used = [chosen]
    elif chosen is not None:
        if not (chosen.isdecimal() and 1 <= int(chosen) <= len(names)):
            raise ValueError(f"it has no sheet {chosen!r}, only {', '.join(map(repr, names))}")
        used = [names[int(chosen) - 1]]
    return used, (_read(book[name], data) for name in used)


def _cells(source: Any) -> Iterator[Any]:
    source.reset_dimensions()  # the stated ones may be wrong, or vast
    return (cell for row in source.iter_rows() for cell in row if hasattr(cell, "row"))


def _read(source: Any, data: bytes) -> Sheet:
    sheet, held = Sheet(source.title, []), dict[int, dict[int, Cell]]()
    percent, blank, bottom, right = dict[int, list[int]](), set[tuple[int, int]](), 0, 0
    with _reading():
        markup = _markup(source)
        merged, formulas = (
            [Area.parse(ref.decode()) for ref in _MERGED.findall(markup) if b":" in ref],
            bool(_FORMULA.search(markup)),
        )
        for cell in _cells(source):
            i, j, content = cell.row, cell.column - 1, _content(cell.value)
            bottom, right = max(bottom, i), max(right, j)
            if content != "":
                held.setdefault(i, {})[j] = content
            elif (
                formulas and cell.value is None and cell.data_type == "n"
            ):  # a formula that gave "" is a string
                blank.add((i, j))
            if (
                isinstance(cell.value, float)
                and "%" in cell.number_format
                and "%" in _LITERAL.sub("", cell.number_format)
            ):
                percent.setdefault(i, []).append(j)
        for cell in _cells(_open(data, values=False)[source.title]) if blank else ():
            if cell.data_type == "f" and (i := cell.row, j := cell.column - 1) in blank:
                fault = (
                    f"{Row(i, []).place(j)} is a formula with no saved value; open the file and save it again"
                )
                sheet.faults.append((Area(i, j, i, j), fault))
    for area in merged:
        row = held.get(area.top, {})
        if is_value(row.get(area.left, "")) and len(row) > 1:  # alone in its row, it is a title
            sheet.faults.append(
                (area, f"the cells {area} are merged; unmerge them, and give each its number")
            )
    sheet.faults.sort()
    columns = sorted({j for row in held.values() for j in row})
    check_spread(len(held) * len(columns), sum(map(len, held.values())))
    sheet.rows = [Row(i, [row.get(j, "") for j in columns], columns) for i, row in sorted(held.items())]
    sheet.extent, sheet.percent = (
        Area(1, 0, bottom, right),
        [Area(i, js[0], i, js[-1]) for i, js in percent.items()],
    )
    return sheet


def _content(value: Any) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    text = "" if value is None else str(value).strip().removesuffix(" 00:00:00")
    return guarded(text) if text.startswith("'") else text  # here an apostrophe is the user's own


def render(table: Table, decimals: int | None) -> bytes:
    openpyxl, dialect = optional("openpyxl", "xlsx"), table.dialect
    book = openpyxl.Workbook()
    sheet = book.active
    sheet.title = (dialect.sheet or "calibrated")[:31]
    style = "General"
    if decimals is not None or dialect.percent:
        style = ("0." + "0" * (2 if decimals is None else decimals)).rstrip(".") + (dialect.percent or "")

    def put(row: int, column: int, text: str, kind: str) -> Any:
        """Stating the type keeps a label from becoming a formula, and a number from losing its 17th digit."""
        try:
            cell = sheet.cell(row, column, text)
        except openpyxl.utils.exceptions.IllegalCharacterError:
            raise ValueError(f"the label {text!r} has a character that xlsx cannot hold") from None
        cell.data_type = kind
        return cell

    values = shift_point(table.values, 2) if dialect.percent == "" else table.values
    rows = (list(map(repr, row.tolist())) for row in values)
    for i, (texts, numbers) in enumerate(lines(table, rows, ""), 1):
        for j, text in enumerate(texts + numbers, 1):
            if text and j <= len(texts):
                put(i, j, text, "s").quotePrefix = text.startswith(tuple("=+-@"))
            elif text:
                put(i, j, text, "n").number_format = style
    out = io.BytesIO()
    book.save(out)
    return out.getvalue()
