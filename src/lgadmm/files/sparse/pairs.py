"""A list of pairs of any length. Its first lines say how it is laid out, by the rules for every list."""

import collections
import contextlib
import dataclasses
import io
import itertools

import numpy as np

from lgadmm_kernels.jit import Array

from ..cells import Row
from ..entries import mirrored
from ..formats.grid import Grid, grids
from ..formats.printed import markdown_rows
from ..formats.text import split
from ..meaning.interpret import NUMBERED, interpret
from ..meaning.pairs import MOST_ROWS_OF_A_MATRIX, NOTES, PairList, as_pairs, is_note
from ..numbers import is_value
from ..table import Dialect, Wanted
from .labels import LabelReader
from .refusals import note_if_cut, other_format
from .table import SparseTable
from .values import ValueReader

_SAMPLE_LINES = 500  # enough to pass any titles, and to see that labels recur
_SAMPLE_BYTES = 2**22  # bounds the work on a file whose lines are long, as those of a dense matrix are


def read_pairs(data: bytes, dialect: Dialect, columns: str | None, notes: list[str]) -> SparseTable:
    """`data` is UTF-8 with plain line ends."""
    lines = itertools.islice(io.BytesIO(data[:_SAMPLE_BYTES]), _SAMPLE_LINES)
    sample = b"".join(lines).decode(errors="ignore")
    rows = split(sample, dialect.delimiter)
    pairs = _recognise(sample, rows, dialect, columns, notes)
    pairs.describe(dialect, Wanted())
    listed = {row.number for row in pairs.rows}
    width = collections.Counter(len(row.cells) for row in rows if row.number in listed).most_common(1)[0][0]
    skip = pairs.rows[0].number - 1
    if max(pairs.rows[0].columns) >= width:
        raise ValueError(f"row {skip + 1} has no value")
    left_out = [row for row in rows[:skip] if not (pairs.head and row.number == pairs.head.number)]

    labels = LabelReader(pairs.label_columns, dialect.delimiter, len(data))
    values = ValueReader(pairs.rows[0].columns[2], dialect)
    parts = []
    for grid in grids(data, skip, dialect.delimiter, width, NOTES):
        left_out += _notes_among(grid, dialect.delimiter, width)
        if len(grid.numbers):
            parts.append((grid.numbers, labels.read(grid), values.read(grid)))
    if not parts:
        raise ValueError("it holds no pairs")
    numbers, mentions, given = (np.concatenate(each) for each in zip(*parts, strict=True))
    _report(left_out, numbers, width, notes)
    if len(numbers) > _SAMPLE_LINES:  # a short list may have been typed, and those often end so
        note_if_cut(data, notes)
    names, places = pairs.variables(labels.mentions)
    entries = pairs.each_once(places[mentions], given, numbers, names)
    return SparseTable(mirrored(*entries, len(names)).tocsr(), names, dialect)


def _recognise(
    sample: str, rows: list[Row], dialect: Dialect, columns: str | None, notes: list[str]
) -> PairList:
    is_delimited = dialect.delimiter.isascii() and not markdown_rows(sample)
    pairs = as_pairs(rows, Wanted(columns=columns)) if is_delimited else None
    if pairs is None:
        raise other_format("it is not a list of two labels and a value (--columns chooses three among more)")
    if pairs.is_certain:
        return pairs
    if len(pairs.rows) <= MOST_ROWS_OF_A_MATRIX and not _is_no_matrix(rows, dialect):
        raise other_format("it could be a dense matrix (if it is a list, name its columns with --columns)")
    if not pairs.is_headed:
        notes.append(NUMBERED)
    return pairs


def _is_no_matrix(rows: list[Row], dialect: Dialect) -> bool:
    """Whether the general reader takes these few rows for a list."""
    with contextlib.suppress(ValueError):
        return interpret(rows, dataclasses.replace(dialect), Wanted(), []).dialect.layout == "pairs"
    return False


def _notes_among(grid: Grid, delimiter: str, width: int) -> list[Row]:
    """The irregular lines that are not blank. Each must be a title or a note."""
    found = []
    for number, line in grid.others.items():
        row = Row(number, split(line.decode() + "\n", delimiter)[0].cells)
        if line.count(b'"') % 2 and not str(row.cell(0)).startswith(NOTES):
            raise ValueError(f"row {number} has a quotation mark that is not closed on its line")
        if not is_note(row):
            raise ValueError(f"row {number} has {len(row.cells)} cells, but other rows have {width}")
        if row.filled:
            found.append(row)
    return found


def _report(left_out: list[Row], numbers: Array, width: int, notes: list[str]) -> None:
    """Only a comment is passed over in silence. Anything else among the pairs may be a damaged one."""
    doubtful = [
        row
        for row in left_out
        if row.filled and (not str(row.cells[0]).startswith(NOTES) or any(map(is_value, row.filled[1:])))
    ]
    for row in doubtful:
        if numbers[0] < row.number < numbers[-1] and not str(row.cells[0]).startswith(NOTES):
            raise ValueError(f"row {row.number} has one cell, but other rows have {width}")
    if doubtful:
        notes.append(f"left out rows that are not pairs: {len(doubtful)}, such as row {doubtful[0].number}")
