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
from .arrange import lines

_FORMULA = r"<f\b[^>]*?(?:/>|>[^<]*</f>)"
_ERROR = re.compile(rf'<c\b([^>]* t="e"[^>]*)>\s*(?:{_FORMULA})?\s*<v>([^<]*)')
_UNSAVED = re.compile(rf'<c\b(?![^>]* t="str")([^>]*)>\s*{_FORMULA}\s*(?:<v\s*/>|<v></v>)?\s*</c>')
_ADDRESS = re.compile(r' r="([A-Z]+)(\d+)"')
_LITERAL = re.compile(r'"[^"]*"|[\\_*].')  # in a number format
_BUILT_IN_PERCENT = {"9": "0%", "10": "0.00%"}  # ECMA-376 gives these formats their numbers


def add_markup(data: bytes, sheet: Sheet, cells: dict[int, dict[int, Cell]]) -> list[Area]:
    """Add the errors to `cells`, and the rest to `sheet`. Returns the areas that are merged."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    markup = archive.read(_path_of(archive, sheet.name)).decode(errors="replace")
    if "<worksheet" not in markup:
        markup = re.sub(r"(</?)\w+:", r"\1", markup)  # its tags have a prefix
    for attributes, error in _ERROR.findall(markup) if ' t="e"' in markup else []:
        i, j = _place(attributes, error)
        cells.setdefault(i, {})[j] = error
    for attributes in _UNSAVED.findall(markup) if "<f" in markup else []:
        i, j = _place(attributes, "a formula with no saved value")
        fault = f"{Row(i, []).place(j)} is a formula with no saved value; open the file and save it again"
        sheet.faults.append((Area(i, j, i, j), fault))
    if styles := "|".join(_percent_styles(archive)):
        for letters, row in re.findall(rf'<c\b(?=[^>]* s="(?:{styles})")[^>]*?{_ADDRESS.pattern}', markup):
            if isinstance(cells.get(i := int(row), {}).get(j := column_named(letters)), float):
                sheet.percent[i] = sheet.percent.get(i, Area(i, j, i, j))._replace(right=j)
    if last := _ADDRESS.search(markup, max(markup.rfind("<c "), 0)):
        stated = re.search(r'<dimension ref="(?:\w+:)?([A-Z]+)', markup)
        right = max([column_named((stated or last)[1]), *map(max, cells.values())])
        sheet.extent = Area(1, 0, int(last[2]), right)
    return [Area.parse(area) for area in re.findall(r'<mergeCell [^>]*?ref="(\w+:\w+)"', markup)]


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
