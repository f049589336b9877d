"""From rows of cells to a table: observations if they are wanted, else a list of pairs or a matrix."""

import contextlib
import dataclasses

from ..cells import Row
from ..finding.columns import among_other_columns
from ..finding.exports import without_statistics
from ..limits import Refusal
from ..numbers import is_value
from ..table import Dialect, Table, Wanted
from .advice import advice_on_list, advice_on_rows
from .marks import with_marks_as_true
from .matrix import are_distinct_whole_numbers, is_plainly_a_matrix, to_matrix
from .observations import to_observations
from .pairs import MOST_ROWS_OF_A_MATRIX, PairList, as_pairs, names_a_pair

NUMBERED = "it was read as a list of pairs, with numbers for labels"


def interpret(rows: list[Row], dialect: Dialect, wanted: Wanted, notes: list[str]) -> Table:
    if wanted.data:
        return to_observations(rows, dialect, notes)
    rows = without_statistics(rows, wanted.covariance, notes)
    if wanted.truth:
        rows = with_marks_as_true(rows, as_pairs(rows, wanted))
    pairs = as_pairs(rows, wanted)
    if pairs and pairs.is_certain:
        _reject_lost_cells(pairs, rows, wanted)
        return pairs.table(dialect, wanted)
    try:
        if pairs and wanted.form != "matrix":
            return _either(pairs, rows, dialect, wanted, notes)
        matrix = _matrix(rows, dialect, wanted, notes)
        if wanted.form != "matrix" and names_a_pair(matrix.labels or []) and not is_plainly_a_matrix(matrix):
            raise ValueError("its numbers form a square, but not a symmetric one")
        return matrix
    except Refusal:
        raise
    except ValueError as error:
        advice = advice_on_list(pairs, wanted) if pairs else advice_on_rows(rows, wanted)
        raise ValueError(f"{error}{advice}") from None


def _reject_lost_cells(pairs: PairList, rows: list[Row], wanted: Wanted) -> None:
    """In a row that has lost a cell, the value would pass for the label of one more variable."""
    if wanted.truth or not (bare := [row for row in pairs.rows if row.cells[2] == ""]):
        return
    known = {cell for row in pairs.rows if row.cells[2] != "" for cell in row.cells[:2]}
    lengths = {row.number: len(row.cells) for row in rows}
    width = min((lengths[row.number] for row in pairs.rows if row.cells[2] != ""), default=0)
    for row in bare:
        is_short = lengths[row.number] < width
        may_be_a_header = is_short and row is pairs.rows[0]
        if may_be_a_header or ((is_short or is_value(row.cells[1])) and not known.issuperset(row.cells[:2])):
            raise ValueError(f"{row.place(2)} should hold a value; write NA there if it is unknown")


def _matrix(rows: list[Row], dialect: Dialect, wanted: Wanted, notes: list[str]) -> Table:
    try:
        return to_matrix(rows, dialect, wanted)
    except ValueError:
        if (chosen := among_other_columns(rows, notes)) is None:
            raise
        return to_matrix(chosen, dialect, dataclasses.replace(wanted, order=None))


def _either(pairs: PairList, rows: list[Row], dialect: Dialect, wanted: Wanted, notes: list[str]) -> Table:
    """Three columns of numbers may be a list whose labels are numbers, or a small matrix."""
    listed = None
    with contextlib.suppress(ValueError):
        listed = pairs.table(dataclasses.replace(dialect), wanted)
    try:
        matrix = _matrix(rows, dialect, wanted, notes)
    except ValueError:
        has_header = pairs.head and len(set(pairs.head.cells)) == 3
        is_a_list = listed and (
            has_header or wanted.form or are_distinct_whole_numbers([*(listed.labels or [])])
        )
        if not is_a_list and len(pairs.rows) <= MOST_ROWS_OF_A_MATRIX:
            raise
        _reject_lost_cells(pairs, rows, wanted)
        notes += [] if pairs.is_headed else [NUMBERED]
        return listed or pairs.table(dialect, wanted)  # which raises the list's own error
    if not listed:
        return matrix

    is_plain = is_plainly_a_matrix(matrix)
    has_the_order = wanted.order in (None, len(matrix.values)) or matrix.is_labelled_twice
    if pairs.is_headed and (matrix.values.ndim == 1 or not is_plain):
        return listed
    if is_plain and has_the_order and (wanted.order or wanted.form != "pairs"):
        return matrix
    if wanted.form == "pairs":
        return listed
    if not has_the_order:
        notes.append(NUMBERED)
        return listed
    raise ValueError("it could be a list of pairs or a matrix; pass --read-as pairs or --read-as matrix")
