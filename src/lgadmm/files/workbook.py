"""Excel workbooks."""

import io
import warnings
from typing import Any

from ..extras import optional
from .cells import Cell, Row, guarded
from .table import Dialect, Table


def read_rows(data: bytes, sheet: str | None, dialect: Dialect, notes: list[str]) -> list[Row]:
    openpyxl = optional("openpyxl", "xlsx")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), data_only=only) for only in (True, False)
            )
    except Exception as error:
        raise ValueError(f"it is not a readable xlsx workbook: {error}") from error
    names = [each.title for each in formulas.worksheets]
    if sheet is None:
        used = [each.title for each in formulas.worksheets if each.sheet_state == "visible" and _in_use(each)]
        sheet = (used or names)[0]
        if len(used) > 1:
            notes.append(
                f"read the sheet {sheet!r} of {', '.join(map(repr, used))}; pass --sheet for another"
            )
    elif sheet not in names:
        if not (sheet.isdecimal() and 1 <= int(sheet) <= len(names)):
            raise ValueError(f"it has no sheet {sheet!r}, only {', '.join(map(repr, names))}")
        sheet = names[int(sheet) - 1]
    dialect.sheet = sheet
    rows = []
    for number, cells in enumerate(values[sheet].iter_rows(), 1):
        rows.append(Row(number, [_content(cell.value) for cell in cells]))
        for j, cell in enumerate(cells):
            # A formula that gave "" has the type of a string; one never calculated has no type.
            if (
                cell.value is None
                and cell.data_type == "n"
                and formulas[sheet].cell(number, j + 1).data_type == "f"
            ):
                raise ValueError(
                    f"{rows[-1].place(j)} is a formula with no saved value; open the file and save it again"
                )
            if isinstance(cell.value, float) and "%" in cell.number_format:
                dialect.percent = "%"
    return rows


def _in_use(sheet: Any) -> bool:
    """Whether it holds more than text, as a cover sheet does not."""
    return any(
        cell.data_type in "nbf" and cell.value is not None for row in sheet.iter_rows() for cell in row
    )


def _content(value: Any) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    text = "" if value is None else str(value).strip().removesuffix(" 00:00:00")
    return guarded(text) if text.startswith("'") else text  # here an apostrophe is the user's own


def render(table: Table, decimals: int | None) -> bytes:
    openpyxl, dialect, labels = optional("openpyxl", "xlsx"), table.dialect, table.labels or []
    book = openpyxl.Workbook()
    sheet = book.active
    sheet.title = (dialect.sheet or "calibrated")[:31]
    top, left = (int(bool(labels) and side) for side in (dialect.top, dialect.left))
    style = "General"
    if decimals is not None or dialect.percent:
        style = ("0." + "0" * (2 if decimals is None else decimals)).rstrip(".") + (dialect.percent or "")

    def put(row: int, column: int, text: str, kind: str) -> Any:
        """Stating the type keeps a label from becoming a formula, and a number from losing its 17th digit."""
        try:
            cell = sheet.cell(row + 1, column + 1, text)
        except openpyxl.utils.exceptions.IllegalCharacterError:
            raise ValueError(f"the label {text!r} has a character that xlsx cannot hold") from None
        cell.data_type = kind
        return cell

    if top and left and dialect.corner:
        put(0, 0, dialect.corner, "s")
    across = [(0, i + left, label) for i, label in enumerate(table.columns or labels)]
    down = [(i + top, 0, label) for i, label in enumerate(labels)]
    for row, column, label in across * top + down * left:
        put(row, column, label, "s").quotePrefix = label.startswith(tuple("=+-@"))
    for i, values in enumerate(table.values * (100 if dialect.percent == "" else 1)):
        for j, value in enumerate(values.tolist()):
            put(i + top, j + left, repr(value), "n").number_format = style
    out = io.BytesIO()
    book.save(out)
    return out.getvalue()
