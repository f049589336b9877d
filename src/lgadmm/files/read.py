"""One reader for every table, whatever its format. The content decides the format, not the file's name."""

import sys
from pathlib import Path

from . import binary, text, workbook
from .groups import to_groups
from .layout import to_table
from .table import Dialect, Table


def locate(source: str) -> tuple[Path, str | None]:
    """The file, and the sheet or variable that `book.xlsx:name` chooses."""
    file, _, sheet = source.rpartition(":")
    chooses = Path(file).suffix.lower() in (".xlsx", ".xlsm", ".mat") and not Path(source).exists()
    return (Path(file), sheet) if chooses else (Path(source), None)


def read_table(
    source: str,
    notes: list[str],
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    order: int | None = None,
    truth: bool = False,
) -> Table:
    """Read a file, or standard input for "-".

    `order` is the size to expect of bounds, masks and weights, which may then be vectors. `truth` admits
    TRUE and FALSE. `notes` receives what had to be guessed.
    """
    path, chosen = locate(source)
    data = sys.stdin.buffer.read() if source == "-" else path.read_bytes()
    name, noted = "standard input" if source == "-" else source, list[str]()
    try:
        table = _parse(data, Dialect(path.suffix.lower()), chosen or sheet, encoding, order, truth, noted)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from error
    notes.extend(f"{name}: {note}" for note in noted)
    return table


def read_groups(source: str, encoding: str | None, order: int) -> tuple[list[str], list[str] | None] | None:
    """Each variable's group, and the variables' labels if they are given.

    None if the file is no such list.
    """
    path, sheet = locate(source)
    data, dialect = path.read_bytes(), Dialect(path.suffix.lower())
    if dialect.suffix in (".npy", ".mat", ".xls"):
        return None
    try:
        if data.startswith(b"PK\x03\x04"):
            return to_groups(workbook.read_rows(data, sheet, dialect, []), order)
        return to_groups(text.read_rows(data, encoding, dialect, []), order)
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from error


def _parse(
    data: bytes,
    dialect: Dialect,
    sheet: str | None,
    encoding: str | None,
    order: int | None,
    truth: bool,
    notes: list[str],
) -> Table:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("an xls or password-protected workbook cannot be read; save it as xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        dialect.suffix = ".xlsx"
        return to_table(workbook.read_rows(data, sheet, dialect, notes), dialect, order, truth)
    if data.startswith(b"MATLAB ") or (dialect.suffix == ".mat" and b"\0" in data[:20]):
        dialect.suffix, values = ".mat", binary.read_mat(data, sheet, dialect)
    elif sheet is not None:
        raise ValueError("only xlsx and mat files have a sheet or variable to choose")
    elif data.startswith(b"\x93NUMPY"):
        dialect.suffix, values = ".npy", binary.read_npy(data)
    else:
        dialect.suffix = "" if dialect.suffix in (".xlsx", ".mat", ".npy") else dialect.suffix
        return to_table(text.read_rows(data, encoding, dialect, notes), dialect, order, truth)
    if order and order > 1 and values.size == order:
        return Table(values.ravel(), None, dialect)
    if values.ndim != 2 or values.shape[0] != values.shape[1] or not values.size:
        raise ValueError(f"the matrix must be square, but its shape is {values.shape}")
    return Table(values, None, dialect)
