"""Variables of which nothing is known, where no label marks their rows: an empty row, and an empty column."""

from ..cells import Row
from ..numbers import is_text
from ..table import Table


def _filled_columns(rows: list[Row]) -> list[int]:
    return sorted({row.column(j) for row in rows for j, cell in enumerate(row.cells) if cell != ""})


def with_empty_variables(lines: list[Row]) -> list[Row]:
    """The filled rows; and one of NaN for each empty column under a header, if the empty rows match those."""
    rows = [row for row in lines if row.filled]
    head, body, n = rows[0], rows[1:], len(rows[0].cells)
    numbers = range(head.number + 1, head.number + 1 + n)
    has_gaps = 0 < len(body) < n and lines[-1].number >= numbers[-1]
    if not (has_gaps and all(map(is_text, head.cells)) and all(len(row.cells) == n for row in body)):
        return rows
    if [head.column(row.number - numbers[0]) for row in body] != _filled_columns(body):
        return rows
    known = {row.number: row for row in body}
    return [head, *(known.get(k) or Row(k, ["NaN"] * n, head.columns) for k in numbers)]


def doubts_about_gaps(found: Table, rows: list[Row]) -> list[str]:
    """Without any labels, such a variable cannot be told from a gap in the layout."""
    lines = [row for row in rows if row.cells]
    read = [row for row in lines if row.number in found.rows_read]
    if found.labels or len(read) != found.order:
        return []
    # A gap at the edge counts only where the file spells out a larger square. Otherwise it is a margin.
    is_square = all(len(row.cells) == len(lines) for row in lines) and len(lines) > found.order
    first = lines[0] if is_square else read[0]
    if not is_square and read[-1].number - first.number < found.order:
        return []
    down, across = [row.number - first.number for row in read], _filled_columns(read)
    if [j - (first.column(0) if is_square else across[0]) for j in across] != down:
        return []
    empty = first.number + min({*range(len(down) + 1)} - {*down})
    return [
        f"row {empty} and its column are empty, and were left out; "
        "if they are a variable of which nothing is known, write NA in that row's cells"
    ]
