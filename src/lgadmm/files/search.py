"""Finding the table in a file: which form its rows have, and which of several tables is meant."""

import contextlib
import dataclasses
from collections.abc import Iterable, Iterator

import numpy as np

from .cells import Row, is_value
from .exports import among_other_columns, plain_rows
from .layout import to_table
from .pairs import MOST_ROWS_OF_A_MATRIX, as_pairs
from .sheets import Area, Sheet, crop, in_full, islands
from .table import Dialect, Table, Wanted

_ASYMMETRY = 0.02  # of the largest entry: with more, a square of numbers is not plainly a matrix
_MOST_LISTED = 10
_NUMBERED = "it was read as a list of pairs, with numbers for labels"


@dataclasses.dataclass
class _Attempt:
    """At reading an area of a sheet, or all of it."""

    sheet: Sheet
    area: Area | None
    table: Table | None = None
    error: ValueError | None = None
    notes: list[str] = dataclasses.field(default_factory=list)

    def result(self, notes: list[str]) -> Table:
        if self.table is None:
            raise (
                ValueError(f"sheet {self.sheet.name!r}: {self.error}")
                if self.sheet.name
                else ValueError(self.error)
            )
        notes += self.notes
        return self.table

    def __str__(self) -> str:
        sheet = self.sheet.name and f"the sheet {self.sheet.name!r}"
        return " of ".join(str(part) for part in (self.area, sheet) if part)


def find_table(
    sheets: Iterator[Sheet],
    names: list[str],
    area: Area | None,
    dialect: Dialect,
    wanted: Wanted,
    notes: list[str],
) -> Table:
    """The first sheet, if it is a matrix; else the one clear candidate.

    `names` are those of all the sheets.
    """
    first = _attempt(
        sheet := next(sheets), area, crop(sheet.rows, area) if area else sheet.rows, dialect, wanted
    )
    if area or (first.table and _is_clear(first.table, wanted)):
        if len(names) > 1:
            notes.append(
                f"read the sheet {sheet.name!r} of {', '.join(map(repr, names))}; pass --sheet for another"
            )
        return first.result(notes)
    wholes = [first, *(_attempt(other, None, other.rows, dialect, wanted) for other in sheets)]
    candidates = [found for whole in wholes for found in _candidates(whole, dialect, wanted)]
    if not any(found.table for found in candidates):
        return next(
            (whole for whole in wholes if candidates and whole.sheet is candidates[0].sheet), first
        ).result(notes)
    if len(candidates) > 1:
        listed = "; ".join(map(str, candidates[:_MOST_LISTED])) + "; ..." * (len(candidates) > _MOST_LISTED)
        how = "--sheet and --range, or FILE:SHEET!RANGE" if len(wholes) > 1 else "--range, or FILE:RANGE"
        raise ValueError(f"it holds several tables: {listed}. Choose one with {how}")
    notes.append(f"read {candidates[0]}, the only matrix there; the rest was left out")
    return candidates[0].result(notes)


def _candidates(whole: _Attempt, dialect: Dialect, wanted: Wanted) -> Iterable[_Attempt]:
    """A square that cannot be read counts too, so that a slip in it does not leave the choice to another."""
    if whole.table:
        return [whole] * _is_clear(whole.table, wanted)
    found = []
    for area, rows in islands(whole.sheet.rows):
        height, width = area.bottom - area.top + 1, area.right - area.left + 1
        if min(height, width) > 1:
            attempt = _attempt(whole.sheet, area, rows, dialect, wanted)
            square = abs(height - width) <= 1 and width > 2 and any(map(is_value, rows[-1].cells))
            found += [attempt] * (_is_clear(attempt.table, wanted) if attempt.table else square)
    return found


def _is_clear(table: Table, wanted: Wanted) -> bool:
    """Whether it is plainly what was wanted, rather than some numbers that happen to form a square."""
    if table.dialect.layout == "pairs":
        return True
    if wanted.order:
        return len(table.values) == wanted.order or (bool(table.labels) and len(table.values) > wanted.order)
    return len(table.values) > 1 and _is_matrix(table)


def _is_matrix(table: Table) -> bool:
    """Labelled on both sides, symmetric, a triangle, or with ones on its diagonal."""
    A = np.nan_to_num(table.values, nan=np.nan, posinf=1e100, neginf=-1e100)
    if (
        A.ndim == 1
        or (table.labels and table.dialect.top and table.dialect.left)
        or (A.diagonal() == 1).all()
    ):
        return True
    triangle = not (np.triu(np.nan_to_num(A), 1).any() and np.tril(np.nan_to_num(A), -1).any())
    return triangle or not (np.abs(A / 2 - A.T / 2) > _ASYMMETRY / 2 * np.abs(np.nan_to_num(A)).max()).any()


def _attempt(sheet: Sheet, area: Area | None, rows: list[Row], dialect: Dialect, wanted: Wanted) -> _Attempt:
    attempt, dialect = _Attempt(sheet, area), dataclasses.replace(dialect, sheet=sheet.name)
    if any(area is None or area.meets(cells) for cells in sheet.percent):
        dialect.percent = "%"
    extent = area or sheet.extent
    if extent and extent.bottom - extent.top + 1 == extent.right - extent.left + 1 == wanted.order:
        rows = in_full(rows, extent)  # bounds may have whole rows empty
    try:
        if faults := [fault for cells, fault in sheet.faults if area is None or area.meets(cells)]:
            raise ValueError(faults[0])
        attempt.table = _interpret(plain_rows(rows, wanted, attempt.notes), dialect, wanted, attempt.notes)
    except ValueError as error:
        attempt.error = error
    return attempt


def _interpret(rows: list[Row], dialect: Dialect, wanted: Wanted, notes: list[str]) -> Table:
    """As a list of pairs or as a matrix."""
    pairs = as_pairs(rows, wanted)
    if pairs and pairs.worded:
        return pairs.table(dialect, wanted.truth)
    listed = None
    if pairs and wanted.form != "matrix":
        with contextlib.suppress(ValueError):
            listed = pairs.table(dataclasses.replace(dialect), wanted.truth)
    try:
        table = _as_matrix(rows, dialect, wanted, notes)
    except ValueError:
        if not pairs or wanted.form == "matrix" or not (listed or len(pairs.rows) > MOST_ROWS_OF_A_MATRIX):
            raise
        notes += [_NUMBERED] * (not pairs.headed)
        return listed or pairs.table(dialect, wanted.truth)
    fits = wanted.order in (None, len(table.values)) or (table.labels and dialect.top and dialect.left)
    if listed and pairs and pairs.headed and (table.values.ndim == 1 or not _is_matrix(table)):
        return listed
    if not listed or (fits and _is_matrix(table) and (wanted.order or wanted.form != "pairs")):
        return table
    if wanted.form == "pairs" or not fits:
        notes += [_NUMBERED] * (wanted.form is None)
        return listed
    raise ValueError("it could be a list of pairs or a matrix; pass --read-as pairs or --read-as matrix")


def _as_matrix(rows: list[Row], dialect: Dialect, wanted: Wanted, notes: list[str]) -> Table:
    try:
        return to_table(rows, dialect, wanted.order, wanted.truth)
    except ValueError:
        if (chosen := among_other_columns(rows, notes)) is None:
            raise
        return to_table(chosen, dialect, wanted.order, wanted.truth)
