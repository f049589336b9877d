"""A table as the content of a file."""

import dataclasses

import numpy as np

from .formats import text, xlsx
from .formats.registry import NOT_TEXT, RENDERERS
from .table import Dialect, Table

_DELIMITERS = {".csv": ",;", ".tsv": "\t"}  # those that suit each suffix, the usual one first
WITHOUT_LABELS = ".npy", ".mat"


def check_writable(suffix: str, layout: str | None) -> None:
    """Raise now what `render` would raise after the work is done, such as the lack of an extra."""
    if layout not in (None, "full") and suffix.lower() in RENDERERS:
        raise ValueError(f"{suffix} files hold only the full matrix, not --layout {layout}")
    render(Table(np.eye(1), None, Dialect()), suffix)


def render(table: Table, suffix: str, decimals: int | None = None) -> bytes:
    """The file's content, in the suffix's format and as near the table's dialect as that allows."""
    suffix, dialect = suffix.lower(), table.dialect
    if suffix == ".xlsx":
        levels = dialect.levels and dataclasses.replace(dialect.levels, for_workbook=True)
        dialect = dataclasses.replace(dialect, corner=dialect.corner or "", levels=levels)
        return xlsx.render(dataclasses.replace(table, dialect=dialect), decimals)
    if suffix in RENDERERS:
        return RENDERERS[suffix](table)
    if suffix in NOT_TEXT:
        raise ValueError(
            f"{suffix} files cannot be written; use .csv, .tsv, .txt, .xlsx, {', '.join(RENDERERS)}"
            + "; or pass --sparse" * (suffix in (".mtx", ".npz"))
        )
    return text.render(dataclasses.replace(table, dialect=suited(dialect, suffix)), decimals)


def suited(dialect: Dialect, suffix: str) -> Dialect:
    """The dialect, with another delimiter if the suffix of a text file calls for one."""
    if suffix == dialect.suffix or dialect.delimiter in _DELIMITERS.get(suffix, dialect.delimiter):
        return dialect
    delimiter = ";" if suffix == ".csv" and dialect.decimal == "," else _DELIMITERS[suffix][0]
    mark = "\ufeff" * dialect.preamble.startswith("\ufeff")
    return dataclasses.replace(dialect, delimiter=delimiter, preamble=mark, corner=dialect.corner or "")
