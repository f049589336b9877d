"""One reader for every table, whatever its format. The content decides the format, not the file's name."""

import contextlib
import dataclasses
import io
import re
import sys
import zipfile
from collections.abc import Iterator
from pathlib import Path

from . import binary, text, workbook
from .groups import to_groups
from .large import read_plain
from .limits import LARGEST_ARRAYS, LARGEST_CELLS, check_size
from .search import find_table
from .sheets import RANGE, Area, Sheet, crop
from .table import Dialect, Table, Wanted

_WITH_SHEETS = ".xlsx", ".xlsm", ".mat", ".npz"
_ZIP, _NPY, _MAT = b"PK\x03\x04", b"\x93NUMPY", b"MATLAB "


def locate(source: str) -> tuple[Path, str | None, str | None]:
    """The file, and the sheet and range that FILE:SHEET, FILE:RANGE or FILE:SHEET!RANGE chooses."""
    if Path(source).exists():
        return Path(source), None, None
    match = re.fullmatch(rf"(.+)[:!]({RANGE})", source)
    source, cells = (match[1], match[2]) if match else (source, None)
    file, _, sheet = source.rpartition(":")
    if Path(file).suffix.lower() in _WITH_SHEETS:
        return Path(file), re.sub(r"^'(.*)'$", r"\1", sheet), cells
    return Path(source), None, cells


@contextlib.contextmanager
def _naming(source: str) -> Iterator[list[str]]:
    """Puts the file's name before errors, and before the notes in the list that it yields."""
    name, notes = "standard input" if source == "-" else source, list[str]()
    try:
        yield notes
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from error
    notes[:] = [f"{name}: {note}" for note in notes]


def read_table(
    source: str,
    notes: list[str],
    *,
    sheet: str | None = None,
    cells: str | None = None,
    encoding: str | None = None,
    **wanted: object,
) -> Table:
    """Read a file, or standard input for "-".

    `notes` receives what had to be guessed; the rest is `Wanted`.
    """
    path, own_sheet, own_cells = locate(source)
    with _naming(source) as noted:
        area = Area.parse(chosen) if (chosen := own_cells or cells) else None
        data, dialect = _load(path), Dialect(path.suffix.lower())
        table = _parse(data, dialect, own_sheet or sheet, area, encoding, Wanted(**wanted), noted)  # type: ignore[arg-type]
    notes += noted
    return table


def read_groups(source: str, encoding: str | None, order: int) -> tuple[list[str], list[str] | None] | None:
    """Each variable's group, and the variables' labels if they are given.

    None if the file is no such list.
    """
    path, sheet, cells = locate(source)
    with _naming(source):
        data, dialect = _load(path), Dialect(path.suffix.lower())
        if (kind := _format(data, dialect.suffix)) == ".xlsx":
            rows = next(workbook.read_sheets(data, sheet)[1]).rows
        elif kind:
            return None
        else:
            rows = text.read_rows(text.decode(data, encoding, dialect, []), dialect)
        return to_groups(crop(rows, Area.parse(cells)) if cells else rows, order)


def _load(path: Path) -> bytes:
    if str(path) == "-":
        return sys.stdin.buffer.read()
    with path.open("rb") as file:
        arrays = file.peek(8).startswith((_NPY, _MAT, _ZIP)) or path.suffix.lower() == ".mat"
        check_size(path.stat().st_size, LARGEST_ARRAYS if arrays else LARGEST_CELLS)
        return file.read()


def _format(data: bytes, suffix: str) -> str | None:
    """Its usual suffix; None for text."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("an xls or password-protected workbook cannot be read; save it as xlsx or CSV")
    if data.startswith(_ZIP):
        try:
            members = zipfile.ZipFile(io.BytesIO(data)).infolist()
        except Exception as error:
            raise ValueError(f"it is not a readable xlsx or npz file: {error}") from error
        arrays = all(member.filename.endswith(".npy") for member in members)
        check_size(sum(member.file_size for member in members), LARGEST_ARRAYS if arrays else LARGEST_CELLS)
        return ".npz" if arrays else ".xlsx"
    if data.startswith(_MAT) or (suffix == ".mat" and b"\0" in data[:20]):
        return ".mat"
    return ".npy" if data.startswith(_NPY) else None


def _parse(
    data: bytes,
    dialect: Dialect,
    sheet: str | None,
    area: Area | None,
    encoding: str | None,
    wanted: Wanted,
    notes: list[str],
) -> Table:
    kind = _format(data, dialect.suffix)
    if sheet is not None and kind not in _WITH_SHEETS:
        raise ValueError("only xlsx, npz and mat files have a sheet or variable to choose")
    dialect.suffix = kind or ("" if dialect.suffix in (".xlsx", ".mat", ".npy", ".npz") else dialect.suffix)
    if kind == ".xlsx":
        names, sheets = workbook.read_sheets(data, sheet)
        return find_table(sheets, names, area, dialect, wanted, notes)
    if kind and area:
        raise ValueError("only text files and workbooks have a range to choose")
    if kind:
        return binary.read(data, sheet, dialect, wanted.order, notes)
    content = text.decode(data, encoding, dialect, notes)
    table = None if area else read_plain(content.lstrip("\r\n"), dataclasses.replace(dialect))
    if table and wanted.order in (None, len(table.values)):
        return table
    return find_table(iter([Sheet(None, text.read_rows(content, dialect))]), [], area, dialect, wanted, notes)
