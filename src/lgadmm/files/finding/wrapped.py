"""Matrices whose rows are not the file's lines. Each form uses every number, or returns None."""

from ..cells import Row
from ..numbers import Cell, is_text, number_of


def unwrapped(rows: list[Row], order: int | None) -> list[Row]:
    """The matrix's own rows. `order` is the size to expect, if that is known."""
    lines = [row for row in rows if row.filled]
    return _r_printed(lines) or _count_first(lines, order) or rows


def _r_printed(rows: list[Row]) -> list[Row] | None:
    """R prints [,1] and [1,] for no label, and a wide matrix in panels, each with all the rows."""
    rows = [row for row in rows if row.cells[0] != ">"]
    if len(rows) < 3 or len(rows[0].cells) + 1 != len(rows[1].cells):
        return None
    starts = [k - 1 for k, row in enumerate(rows) if k and row.cells[0] == rows[1].cells[0]]
    height = len(rows) // len(starts)
    if starts != list(range(0, len(rows), height)):
        return None
    panels = [rows[k : k + height] for k in starts]
    across = [cell for panel in panels for cell in panel[0].cells]
    down = [[row.cells[0] for row in panel[1:]] for panel in panels]
    regular = all(len(row.cells) == len(panel[0].cells) + 1 for panel in panels for row in panel[1:])
    if not regular or down != down[:1] * len(down) or len(across) != height - 1:
        return None
    top, left = across[0] != "[,1]", down[0][0] != "[1,]"
    if top and left and len(panels) == 1:  # a table like any other
        return None
    body = [
        Row(row.number, row.cells[:left] + [cell for panel in panels for cell in panel[i].cells[1:]])
        for i, row in enumerate(panels[0][1:], 1)
    ]
    return [Row(rows[0].number, [""] * left + across)] * top + body


def _count_first(rows: list[Row], order: int | None) -> list[Row] | None:
    """A line with the order n, once or twice. Then n rows; or the entries, on lines of any length."""
    if len(rows) < 2 or len(rows[0].filled) > 2 or len(set(rows[0].filled)) > 1:
        return None
    count, lengths = number_of(rows[0].filled[0]), [len(row.filled) for row in rows]
    is_a_triangle = lengths == list(range(1, len(rows) + 1))  # whose first entry is a whole number
    if not (count.is_integer() and count > 1) or order not in (None, count) or is_a_triangle:
        return None
    n, body = int(count), rows[1:]
    cells = [(row.number, cell) for row in body for cell in row.filled]
    are_entries = not any(is_text(cell) for _, cell in cells)
    if are_entries and len(cells) == n * n:
        return _cut(cells, [n] * n)
    if len(body) == n and max(len(row.cells) for row in body) >= n:
        return body
    if not are_entries or len(cells) != n * (n + 1) // 2:
        return None
    # A triangle is the lower or the upper one, and only its diagonal of ones tells which.
    lower, upper = _cut(cells, list(range(1, n + 1))), _cut(cells, list(range(n, 0, -1)))
    if all(number_of(row.cells[-1]) == 1 for row in lower):
        return lower
    return upper if all(number_of(row.cells[0]) == 1 for row in upper) else None


def _cut(cells: list[tuple[int, Cell]], lengths: list[int]) -> list[Row]:
    """Into rows of these lengths, each under the number of the line where it starts."""
    rows, start = [], 0
    for length in lengths:
        rows.append(Row(cells[start][0], [cell for _, cell in cells[start : start + length]]))
        start += length
    return rows
