"""A table as a square matrix: which of its sides are labels, and the numbers between them."""

import contextlib
import itertools
import math

import numpy as np

from lgadmm_kernels.jit import Array

from ..cells import Row, label_of
from ..finding.exports import MOST_TITLES
from ..finding.gaps import with_empty_variables
from ..finding.region import rectangle, reject_short_rows, without_notes
from ..formats.arrange import CORNER_OF_NUMBERS
from ..names import only_count, positions
from ..numbers import DASHES, Cell, is_missing, is_text, is_value, number_of
from ..sheets import Label
from ..table import Dialect, Table, Wanted
from .values import labels_at, parse
from .vector import to_vector

_ASYMMETRY = 0.02  # of the largest entry: with more, a square of numbers is not plainly a matrix


def to_matrix(rows: list[Row], dialect: Dialect, wanted: Wanted) -> Table:
    """A table that accompanies a matrix, so that its order is known, may be a vector instead."""
    lines = [row for row in rows if row.cells]
    has_the_order = len(lines) == wanted.order and all(len(row.cells) == wanted.order for row in lines)
    if has_the_order and not any(is_text(cell) for row in lines for cell in row.cells[:2]):
        values = parse(lines, 0, dialect, wanted.truth)  # here even an empty row is data
        return Table(values, None, dialect, rows_read={row.number for row in lines})
    if not any(row.filled for row in lines):
        raise ValueError("it is empty")
    rows = with_empty_variables(lines)
    try:
        return _from_rectangle(rows, dialect, wanted)
    except ValueError:
        # A title such as "Year,2024" looks like data. Skip such lines only if that uncovers a header.
        for skipped in range(1, _possible_titles(rows, dialect, wanted) + 1):
            with contextlib.suppress(ValueError):
                table = _from_rectangle(rows[skipped:], dialect, wanted)
                if dialect.top and table.labels:
                    return table
        raise


def _possible_titles(rows: list[Row], dialect: Dialect, wanted: Wanted) -> int:
    """How many of the first rows start with a word; and, unless spaces split them, are unlike a header."""
    longest = max(wanted.order or 0, *(len(row.cells) for row in rows)) + 1

    def could_be_one(row: Row) -> bool:
        is_slight = sum(map(is_value, row.filled)) <= 1 and len(row.filled) < max(longest - 1, 3)
        return is_text(row.filled[0]) and (dialect.delimiter == " " or is_slight)

    if sum(row.holds_data for row in rows) > longest + MOST_TITLES:
        return 0
    return len(list(itertools.takewhile(could_be_one, rows[: min(len(rows) - 3, MOST_TITLES)])))


def _from_rectangle(rows: list[Row], dialect: Dialect, wanted: Wanted) -> Table:
    dialect.corner, order = "", wanted.order
    rows = rectangle(lines := without_notes(rows, dialect), dialect)
    if order and order > 1 and not wanted.truth and (vector := to_vector(rows, dialect, order)):
        if vector.labels and rows[0].holds_data and not could_be_labels([*vector.labels]):
            raise ValueError(f"it should be a matrix or a vector of order {order}, but {_size(rows)}")
        return vector
    top, left = dialect.top, dialect.left = _labelled_sides(rows, order)
    reject_short_rows(lines[top:], lines[0], dialect)
    values = parse(_undashed(rows[top:], left), left, dialect, wanted.truth)
    across = labels_at([(rows[0], j) for j in range(left, len(rows[0].cells))]) if top else None
    down = labels_at([(row, 0) for row in rows[top:]]) if left else None
    if top and left and dialect.corner is not None:
        dialect.corner = label_of(rows[0].cells[0])
    values, labels = in_order_of_rows(values, down, across, [row.place(0) for row in rows[top:]])
    return Table(values, labels, dialect, rows_read={row.number for row in rows})


def in_order_of_rows(
    values: Array, down: list[str] | None, across: list[str] | None, places: list[str]
) -> tuple[Array, list[str] | None]:
    """The matrix with its columns in the order of its rows, and its labels. `places` are those of `down`."""
    if not (down and across):
        return values, down or across
    found = positions(down, across)
    if None not in found:
        return values.take(np.array(found), axis=1), down
    named = [side for side in (down, across) if not only_count(side)]
    if set(found) == {None} and (not named or (len(named) == 1 and could_be_labels([*named[0]]))):
        return values, named[0] if named else None
    i, spare = found.index(None), next(name for j, name in enumerate(across) if j not in found)
    raise ValueError(f"{places[i]} labels a row {down[i]!r}, but no column; and {spare!r} has no row")


def _undashed(rows: list[Row], first: int) -> list[Row]:
    """Dashes along the whole diagonal are ones, and throughout a triangle are blanks. Others are errors."""
    if len(rows) < 2 or not any(row.cell(j) in DASHES for row in (rows[0], rows[-1]) for j in (first, -1)):
        return rows
    cells = np.array([row.cells[first:] for row in rows], object)
    dashes, below = np.vectorize(DASHES.__contains__)(cells), np.tri(len(rows), k=-1, dtype=bool)
    for part, meaning in (np.eye(len(rows), dtype=bool), "1"), (below, ""), (below.T, ""):
        if (dashes | (cells == ""))[part].all():
            cells[part & dashes] = meaning
    return [row.with_cells(row.cells[:first] + rest) for row, rest in zip(rows, cells.tolist(), strict=True)]


def _labelled_sides(rows: list[Row], order: int | None) -> tuple[bool, bool]:
    """Whether there are labels on top, and on the left. On one side only, they make the table oblong."""
    height, width = len(rows), len(rows[0].cells)
    top, left = rows[0].cells, [row.cells[0] for row in rows]
    are_matched = (
        is_text(top[0])
        and are_distinct_whole_numbers(top)
        and 2 * len({*top[1:]} & {*left[1:]}) >= max(height, width)
    )  # by numbers
    if height == width + 1 and _could_label_alone(top) and not (are_matched or all(map(is_text, left[1:]))):
        return True, False
    if width == height + 1 and _could_label_alone(left) and not (are_matched or all(map(is_text, top[1:]))):
        return False, True
    if height != width:
        raise ValueError(f"the matrix must be square, but {_size(rows)}{_unmatched(top, left)}")
    both = height - 1 == order if height == 1 or order in (height, height - 1) else _has_a_margin(rows)
    return both, both


def _size(rows: list[Row]) -> str:
    first, last = rows[0], rows[-1]
    height = len(rows) - (not first.holds_data or first.cells[0] == "")
    width = len(first.cells) - is_text(last.cells[0])
    return f"rows {first.number} to {last.number} hold {height} rows and {width} columns of numbers"


def _unmatched(top: list[Cell], left: list[Cell]) -> str:
    """The end of a message: the first label on each side that the other lacks, if they share any."""
    across, down = ([label_of(cell) for cell in side[1:] if is_text(cell)] for side in (top, left))
    sides = (across, positions(across, down), "row"), (down, positions(down, across), "column")
    return "".join(
        f"; {labels[found.index(None)]!r} has no {other}"
        for labels, found, other in sides
        if 0 < found.count(None) < len(found)
    )


def _has_a_margin(rows: list[Row]) -> bool:
    """Whether the first row and column of a square are labels."""
    corner, top, left = rows[0].cells[0], rows[0].cells[1:], [row.cells[0] for row in rows[1:]]
    if isinstance(left[0], Label) or corner == CORNER_OF_NUMBERS:
        return True
    has_words = any(map(is_text, top + left))
    if abs(number_of(corner)) > 0:  # a diagonal entry, unless only words surround it
        return len(rows) > 2 and has_words and not any(map(is_value, top + left))
    # One side of labels is enough, so that a slip in the other does not make entries of both.
    could_label = could_be_labels if top == left and (len(top) > 1 or corner == "") else _could_label_alone
    sides = [side for side in (top, left) if could_label(side)]
    are_whole = any(len(side) > 1 and are_distinct_whole_numbers(side) for side in sides if _numbers(side))
    # Other numbers beside an empty corner are labels, unless the whole diagonal was left empty.
    has_diagonal = not all(is_missing(row.cells[i]) for i, row in enumerate(rows[1:], 1))
    return has_words or are_whole or (has_diagonal and (corner == "" or is_text(corner)) and bool(sides))


def _could_label_alone(side: list[Cell]) -> bool:
    """With nothing to match them, numbers must be more than a row of entries could be by chance."""
    numbers, has_words = _numbers(side), any(map(is_text, side))
    is_stray = len(numbers) == 1 < len(side) and 0 < abs(numbers[0]) < 1
    is_among_gaps = any(numbers) and not has_words and len(numbers) < len(side)
    return isinstance(side[-1], Label) or (could_be_labels(side) and not (is_stray or is_among_gaps))


def _numbers(cells: list[Cell]) -> list[float]:
    return [number for number in map(number_of, cells) if not math.isnan(number)]


def are_distinct_whole_numbers(cells: list[Cell]) -> bool:
    """Of the cells that are numbers."""
    numbers = _numbers(cells)
    return all(number.is_integer() for number in numbers) and len(set(numbers)) == len(numbers)


def could_be_labels(cells: list[Cell]) -> bool:
    """Words could. So could numbers that are distinct and whole, or positive and ascending like tenors."""
    numbers = _numbers(cells)
    ascending = all(a < b for a, b in itertools.pairwise([0.0, *numbers]))
    mostly_words = 2 * len(numbers) <= len(cells)
    return "" not in cells and (mostly_words or are_distinct_whole_numbers(cells) or ascending)


def doubts_about_labels(table: Table, rows: list[Row]) -> list[str]:
    """Of two readings that nothing in the file could settle."""
    values = table.values
    if (
        values.shape == (1, 1)
        and sum(is_value(cell) for row in rows for cell in row.filled) > np.isfinite(values).sum()
    ):
        return ["it was read as a matrix of order 1, and its other numbers as labels"]
    lacks_only_corner = values.ndim == 2 and np.flatnonzero(np.isnan(values.diagonal())).tolist() == [0]
    if lacks_only_corner and len(values) > 2 and not table.labels:
        remedy = f"write {CORNER_OF_NUMBERS!r} in the corner"
        return [f"its first row and column were read as entries; if they are labels, {remedy}"]
    return []


def is_plainly_a_matrix(table: Table) -> bool:
    """Labelled on both sides, with ones on its diagonal, a triangle, or about symmetric."""
    A = table.values.clip(-1e100, 1e100)
    if A.ndim == 1 or table.is_labelled_twice or (A.diagonal() == 1).all():
        return True
    known = np.nan_to_num(A)
    is_triangle = not (np.triu(known, 1).any() and np.tril(known, -1).any())
    return is_triangle or not (np.abs(A - A.T) > _ASYMMETRY * np.abs(known).max()).any()
