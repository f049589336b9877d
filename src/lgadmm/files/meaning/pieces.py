"""A block that can be read, but is only a piece of a table that cannot."""

from ..cells import Row
from ..finding.exports import MOST_TITLES
from ..numbers import is_value
from ..table import Table
from .matrix import could_be_labels


def is_a_piece(table: Table, rows: list[Row]) -> bool:
    """Whether the sheet of these rows has labels that the table was read without."""
    if table.is_labelled_twice:
        return False
    lines = [row for row in rows if row.filled]
    above = [row for row in lines if row.number < min(table.rows_read)][-1:]
    has_wider_header = any(len(row.filled) > len(table.values) and not row.holds_data for row in above)
    if has_wider_header and table.dialect.delimiter != " ":  # spaces split any title
        return True
    return any(_labels_the_rows(head, lines[k + 1 :]) for k, head in enumerate(lines[:MOST_TITLES]))


def _labels_the_rows(head: Row, below: list[Row]) -> bool:
    """Whether half of its labels, apart from a corner, start the next rows."""
    names = [cell for cell in dict.fromkeys(head.cells[head.holds_data :]) if cell != ""]
    starts = {row.filled[0] for row in below[: len(head.filled) + 1]}
    shared = [name for name in names if name in starts]
    # A symmetric matrix's rows start with the entries of its first row, which in a mask have two values.
    if head.holds_data and not (could_be_labels(shared) and len(shared) > 2 * is_value(head.cells[0])):
        return False
    return 2 * len(shared) >= max(len(names) - 1, 1)
