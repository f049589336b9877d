"""A table as the content of a file."""

import dataclasses

from . import binary, text, workbook
from .table import Table

_DELIMITERS = {".csv": ",;", ".tsv": "\t"}  # those that suit each suffix, the usual one first


def render(table: Table, suffix: str, decimals: int | None = None) -> bytes:
    """The file's content, in the suffix's format and as near the table's dialect as that allows."""
    suffix, dialect = suffix.lower(), table.dialect
    if suffix == ".xlsx":
        dialect = dataclasses.replace(dialect, corner=dialect.corner or "")
        return workbook.render(dataclasses.replace(table, dialect=dialect), decimals)
    if suffix in (".npy", ".mat"):
        return binary.render_npy(table) if suffix == ".npy" else binary.render_mat(table)
    if suffix in (".xls", ".xlsm", ".xlsb", ".ods", ".npz", ".json", ".parquet", ".gz", ".zip"):
        raise ValueError(f"{suffix} files cannot be written; use .csv, .tsv, .txt, .xlsx, .npy or .mat")
    if suffix != dialect.suffix and dialect.delimiter not in _DELIMITERS.get(suffix, dialect.delimiter):
        delimiter = ";" if suffix == ".csv" and dialect.decimal == "," else _DELIMITERS[suffix][0]
        mark = "\ufeff" * dialect.preamble.startswith("\ufeff")
        dialect = dataclasses.replace(
            dialect, delimiter=delimiter, preamble=mark, corner=dialect.corner or ""
        )
    return text.render(dataclasses.replace(table, dialect=dialect), decimals)
