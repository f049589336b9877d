"""One reader for every sparse matrix, whatever its format."""

from pathlib import Path
from typing import Any

from ..formats import json_text, matrix_market, registry, text
from ..formats.grid import with_plain_line_ends
from ..formats.loading import load
from ..read import naming
from ..table import Dialect
from .npz import read_npz
from .pairs import read_pairs
from .refusals import note_if_cut, other_format
from .table import SparseTable


def read_sparse(
    source: str, notes: list[str], columns: str | None = None, encoding: str | None = None
) -> SparseTable:
    """Read a file, or standard input for "-", as CSR. `notes` receives what was guessed or left out."""
    with naming(source, notes) as notes:
        data, suffix = load(Path(source))
        if name := registry.foreign_name(data):
            raise other_format(f"it is {name}")
        kind = registry.recognise(data, suffix)
        if kind is None:
            dialect = Dialect("" if suffix in registry.NOT_TEXT else suffix)
            return read_pairs(_as_utf8(data, encoding, dialect, notes), dialect, columns, notes)
        if kind not in (".mtx", ".npz"):
            raise other_format(f"its format is {kind[1:]}")
        if columns:
            raise ValueError(f"--columns is for lists of pairs, and its format is {kind[1:]}")
        matrix = read_npz(data, notes) if kind == ".npz" else _read_matrix_market(data, notes)
        if matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
            raise ValueError(f"the matrix must be square and not empty, but its shape is {matrix.shape}")
        return SparseTable(matrix, None, Dialect(kind))


def _as_utf8(data: bytes, encoding: str | None, dialect: Dialect, notes: list[str]) -> bytes:
    """The text with plain line ends. The dialect receives its encoding, line end and delimiter."""
    try:
        content = text.decode(data, encoding, dialect, notes)
    except text.NotText as error:
        raise other_format(str(error)) from None
    if json_text.START.match(content):
        raise other_format("its format is JSON")
    content = text.find_layout(content, dialect)
    is_unchanged = content.isascii() and len(content) == len(data)  # which saves a copy
    return with_plain_line_ends(data if is_unchanged else content.encode())


def _read_matrix_market(data: bytes, notes: list[str]) -> Any:
    data = with_plain_line_ends(data)
    header = matrix_market.read_header(data)
    if header.layout != "coordinate":
        raise other_format("it is a dense Matrix Market array")
    if header.field == "pattern":
        raise ValueError("line 1 says that it is a pattern, which has no values")
    if header.symmetry == "skew-symmetric":
        raise ValueError("line 1 says that it is skew-symmetric, as no correlation or covariance matrix is")
    note_if_cut(data, notes)
    return matrix_market.read_coordinates(data, header).tocsr()
