"""What python-calamine does not tell of an xlsx sheet, taken from its XML; and the writing of one."""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

from ...runtime.extras import optional
from ..cells import Row
from ..numbers import Cell, shift_point
from ..sheets import Area, Sheet, column_named
from ..table import Table
from .arrange import NAN, lines

_FORMULA = r"<f\b[^>]*?(?:/>|>[^<]*</f>)"
_ERROR = re.compile(rf'<c\b([^>]* t="e"[^>]*)>\s*(?:{_FORMULA})?\s*<v>([^<]*)')
_RESULT = re.compile(rf"<c\b([^>]*)>\s*({_FORMULA})\s*(<v\b[^>]*>([^<]*)|<is\b)?")
_PLACEHOLDERS = "", "0", "0.0"  # what programs that cannot calculate save as a formula's value
_ADDRESS = re.compile(r' r="([A-Z]+)(\d+)"')
_LITERAL = re.compile(r'"[^"]*"|[\\_*].')  # in a number format
_BUILT_IN_PERCENT = {"9": "0%", "10": "0.00%"}  # ECMA-376 gives these formats their numbers


def add_markup(data: bytes, sheet: Sheet, cells: dict[int, dict[int, Cell]], notes: list[str]) -> list[Area]:
    """Add the errors to `cells`, and the rest to `sheet`. Returns the areas that are merged."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    markup = archive.read(_path_of(archive, sheet.name)).decode(errors="replace")
    if "<worksheet" not in markup:
        markup = re.sub(r"(</?)\w+:", r"\1", markup)  # its tags have a prefix
    for attributes, error in _ERROR.findall(markup) if ' t="e"' in markup else []:
        i, j = _place(attributes, error)
        cells.setdefault(i, {})[j] = error
    if "<f" in markup:
        _check_formulas(markup, _is_calculated(archive), sheet, notes)
    if styles := "|".join(_percent_styles(archive)):
        for letters, row in re.findall(rf'<c\b(?=[^>]* s="(?:{styles})")[^>]*?{_ADDRESS.pattern}', markup):
            if isinstance(cells.get(i := int(row), {}).get(j := column_named(letters)), float):
                sheet.percent[i] = sheet.percent.get(i, Area(i, j, i, j))._replace(right=j)
    if last := _ADDRESS.search(markup, max(markup.rfind("<c "), 0)):
        stated = re.search(r'<dimension ref="(?:\w+:)?([A-Z]+)', markup)
        right = max([column_named((stated or last)[1]), *map(max, cells.values())])
        sheet.extent = Area(1, 0, int(last[2]), right)
    return [Area.parse(area) for area in re.findall(r'<mergeCell [^>]*?ref="(\w+:\w+)"', markup)]


def _is_calculated(archive: zipfile.ZipFile) -> bool:
    """Whether the workbook vouches for the values of its formulas, as one that a spreadsheet saved does."""
    settings = ElementTree.fromstring(archive.read("xl/workbook.xml")).find("{*}calcPr")
    return (
        settings is not None
        and settings.get("fullCalcOnLoad") not in ("1", "true")
        and settings.get("calcOnSave") not in ("0", "false")
    )


def _check_formulas(markup: str, is_calculated: bool, sheet: Sheet, notes: list[str]) -> None:
    """Without a value, a formula is a fault. So is a placeholder, unless other formulas have real values."""
    unsaved, doubtful, has_values = [], [], False
    for attributes, formula, saved, value in _RESULT.findall(markup):
        if saved == "<is" or value.strip() not in _PLACEHOLDERS:
            has_values = True
        elif not (value or (saved and ' t="str"' in attributes)):  # only text can be empty
            unsaved.append(_filled_by(formula, attributes))
        elif not is_calculated:
            doubtful.append(_filled_by(formula, attributes))
    remedy = "recalculate the workbook in a spreadsheet, and save it again"
    for area in unsaved if has_values else unsaved + doubtful:
        place = Row(area.top, []).place(area.left)
        sheet.faults.append((area, f"{place} is a formula that was never calculated; {remedy}"))
    if has_values and doubtful:
        place = Row(doubtful[0].top, []).place(doubtful[0].left)
        notes.append(
            f"sheet {sheet.name!r}: formulas saved as 0 or empty, as in {place}, "
            f"may never have been calculated; if so, {remedy}"
        )


def _filled_by(formula: str, attributes: str) -> Area:
    """The formula's own cell, or all of an array formula's."""
    if ' t="array"' in formula and (cells := re.search(r' ref="(\w+:\w+)"', formula)):
        return Area.parse(cells[1])
    i, j = _place(attributes, "a formula that may never have been calculated")
    return Area(i, j, i, j)


def _place(attributes: str, content: str) -> tuple[int, int]:
    if not (address := _ADDRESS.search(attributes)):
        raise ValueError(f"a cell holds {content}")
    return int(address[2]), column_named(address[1])


def _path_of(archive: zipfile.ZipFile, name: str | None) -> str:
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind("{*}sheets/{*}sheet")
    entry = next(sheet for sheet in sheets if sheet.get("name") == name)
    key = next(value for attribute, value in entry.items() if attribute.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
    return posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")


def _percent_styles(archive: zipfile.ZipFile) -> list[str]:
    """The numbers of the styles that show a hundred times the value."""
    if "xl/styles.xml" not in archive.namelist():
        return []
    root = ElementTree.fromstring(archive.read("xl/styles.xml"))
    own = {each.get("numFmtId", ""): each.get("formatCode", "") for each in root.iterfind("{*}numFmts/*")}
    percent = {key for key, code in (_BUILT_IN_PERCENT | own).items() if "%" in _LITERAL.sub("", code)}
    return [
        str(k) for k, style in enumerate(root.iterfind("{*}cellXfs/*")) if style.get("numFmtId") in percent
    ]


def streamed_rows(data: bytes, name: str) -> Iterator[Any]:
    """By openpyxl, which is ten times slower than python-calamine, but spends nothing on empty rows."""
    sheet = optional("openpyxl", "xlsx").load_workbook(io.BytesIO(data), read_only=True, data_only=True)[name]
    sheet.reset_dimensions()
    return sheet.iter_rows(values_only=True)


def render(table: Table, decimals: int | None) -> bytes:
    openpyxl, dialect = optional("openpyxl", "xlsx"), table.dialect
    book = openpyxl.Workbook()
    sheet = book.active
    sheet.title = re.sub(r"[][:*?/\\]", "_", dialect.sheet or "calibrated")[:31]  # as Excel demands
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

    values = shift_point(table.rows, 2) if dialect.percent == "" else table.rows
    rows = (list(map(repr, row.tolist())) for row in values)
    for i, (texts, numbers) in enumerate(lines(table, rows, ""), 1):
        for j, text in enumerate(texts + numbers, 1):
            if text == NAN or (text and j <= len(texts)):
                put(i, j, text, "s").quotePrefix = text.startswith(tuple("=+-@"))
            elif text:
                put(i, j, text, "n").number_format = style
    out = io.BytesIO()
    book.save(out)
    return out.getvalue()
