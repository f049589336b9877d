"""A table that is one row or column of numbers, such as weights, with or without labels and a heading."""

import re

from ..cells import Row
from ..numbers import is_text, is_value
from ..table import Dialect, Table
from .values import labels_at, parse


def to_vector(rows: list[Row], dialect: Dialect, order: int) -> Table | None:
    """None unless the rectangle has the shape of a vector of this length."""
    return _column(rows, dialect, order) or _row(rows, dialect, order)


def _column(rows: list[Row], dialect: Dialect, order: int) -> Table | None:
    height, width = len(rows), len(rows[0].cells)
    has_heading = height == order + 1 and (width == 2 or not is_value(rows[0].cells[0]))
    might_be_the_matrix = width >= order and not is_text(rows[-1].cells[0])
    if width > 2 or not (height == order or has_heading) or might_be_the_matrix:
        return None
    joined = [f"{row.cells[0]}{dialect.delimiter}{row.cells[-1]}" for row in rows]
    if width == 2 and all(re.fullmatch(r"\d+,\d+", line) for line in joined):
        raise ValueError(
            f"row {rows[0].number}, {joined[0]!r}, may be one number or a label and a number; "
            "use decimal points, or add a heading to both columns"
        )
    body = rows[-order:]
    labels = labels_at([(row, 0) for row in body]) if width == 2 else None
    read = rows if rows[0].cells[0] == "" else body  # pandas heads a Series with ",0"
    values = parse(body, width - 1, dialect, truth=False)[:, 0]
    return Table(values, labels, dialect, rows_read={row.number for row in read})


def _row(rows: list[Row], dialect: Dialect, order: int) -> Table | None:
    height, width = len(rows), len(rows[0].cells)
    first = width - order
    has_heading = first == 1 and not is_value(rows[-1].cells[0])
    if height > 2 or not (first == 0 or has_heading):
        return None
    if height == order == 2 and rows[0].holds_data:  # the matrix itself
        return None
    labels = labels_at([(rows[0], j) for j in range(first, width)]) if height == 2 else None
    values = parse(rows[-1:], first, dialect, truth=False)[0]
    return Table(values, labels, dialect, rows_read={row.number for row in rows})
