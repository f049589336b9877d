"""The rectangle of cells that holds a table, among titles, notes and gaps."""

import itertools
from collections import Counter

from ..cells import Row
from ..numbers import Cell, is_missing, is_text, is_value
from ..table import Dialect


def without_notes(rows: list[Row], dialect: Dialect) -> list[Row]:
    """The header and the data, without the titles above and the notes below."""
    data = [i for i, row in enumerate(rows) if row.holds_data]
    if not data:
        raise ValueError(f"it holds no numbers; row {rows[0].number} starts {str(rows[0].filled[0])[:40]!r}")
    if len(data) > 1 and rows[data[0]].cells[0] == "#" and is_value(rows[data[1]].cells[0]):
        del data[0]  # a comment that numbers the columns
    first, last = data[0], data[-1]
    header = _header(rows[:first], rows[first : last + 1])
    names = set() if header is None else set(rows[header].filled)

    def is_numberless(row: Row) -> bool:
        """A row of the matrix may hold no number: a triangle's tip, or a variable that is wholly unknown."""
        label, *rest = row.filled
        return label in names or 2 * sum(map(is_missing, rest)) >= len(rest) > 0

    above = list(filter(is_numberless, rows[0 if header is None else header + 1 : first]))
    body = [*above, *rows[first : last + 1], *filter(is_numberless, rows[last + 1 :])]
    head = [] if header is None else [_uncommented(rows[header], body)]
    dialect.commented = header is not None and head != [rows[header]]
    return head + body


def _uncommented(head: Row, body: list[Row]) -> Row:
    """Without the # that numpy.savetxt puts first, unless that heads the rows' labels or is part of one."""
    first, *rest = head.cells
    labels = {row.cells[0] for row in body}
    if first == "#" and rest and not (len(rest) < len(body[0].cells) and labels.issuperset(rest)):
        return head.with_cells(rest)
    if str(first).startswith("# ") and first not in labels:
        return head.with_cells([str(first)[2:].strip(), *rest])
    return head


def _header(above: list[Row], body: list[Row]) -> int | None:
    """Which of the rows above the body is its header, if any.

    It is about as wide as the body, or is made of its labels. Of several, it has the most of those, is no
    row of units, and comes last.
    """
    fewest = min(max(max(len(row.filled) for row in body if row.holds_data) - 1, 2), len(body))
    labels = {row.filled[0] for row in body}
    best, best_merit, names = None, (0, False), set[Cell]()
    for i, row in enumerate(above):
        cells = set(row.filled)
        is_data = cells < names or (len(row.filled) > 1 and all(map(is_missing, cells)))  # with no number
        merit = len(cells & labels), not holds_units(row)
        fits = len(row.filled) >= fewest or 2 * merit[0] >= len(cells)
        if fits and not is_data and merit >= best_merit:
            best, best_merit, names = i, merit, set(row.cells)
    return best


def holds_units(row: Row) -> bool:
    """Whether it is like `, (m), (kg), [s]`."""
    ends = {str(cell)[0] + str(cell)[-1] for cell in row.filled[1:]}
    return bool(ends) and ends <= {"()", "[]"}


def rectangle(rows: list[Row], dialect: Dialect) -> list[Row]:
    """Rows of one length, without empty columns. Only a triangle's rows, or a header, may be short."""
    head, body = rows[0], rows[1:]
    column_in_file = max(rows, key=lambda row: len(row.columns)).column
    lengths = [len(row.cells) for row in (body if len(body) > 1 else rows)]
    steps, width = {b - a for a, b in itertools.pairwise(lengths)}, max(lengths)
    if steps == {-1} and all("" not in row.cells for row in body):
        body, width = _pushed_right(head, body)
        if _length_without_blanks(head) > width:
            raise ValueError(f"row {head.number} has {len(head.cells)} cells, but other rows have {width}")
    elif steps != {1} and body:
        reject_ragged(head, body)

    # R, and any writer that separates by spaces, leaves out the corner cell.
    lacks_corner = len(head.filled) == len(head.cells) == len(body) == width - 1
    if lacks_corner and (not head.holds_data or (len(body) > 1 and all(row.cells[0] != "" for row in body))):
        head, dialect.corner = Row(head.number, ["", *head.cells]), None

    rows = [head, *body]
    width = max(len(row.cells) for row in rows)
    padded = [row.cells + [""] * (width - len(row.cells)) for row in rows]
    columns = [j for j in range(width) if any(cells[j] != "" for cells in padded)]
    rightmost = [cells[columns[-1]] for cells in padded[1:]]
    if len(body) > 1 and set(rightmost) <= set(head.cells) and any(map(is_text, rightmost)):
        columns.insert(0, columns.pop())  # the labels were on the right
    if columns != list(range(width)):
        padded = [[cells[j] for j in columns] for cells in padded]
    places = list(map(column_in_file, columns))
    return [Row(row.number, cells, places) for row, cells in zip(rows, padded, strict=True)]


def _pushed_right(head: Row, body: list[Row]) -> tuple[list[Row], int]:
    """An upper triangle whose rows lost their leading blanks, restored; and its width, labels included."""
    ends_in_a_label = len(body[-1].cells) == 1 and len({row.cells[0] for row in body} & set(head.cells)) > 1
    labelled = int(len(body[-1].cells) > 1 or ends_in_a_label)
    is_first_row = len(head.cells) == len(body[0].cells) + 1 and head.holds_data
    width = len(body[0].cells) + (is_first_row or ends_in_a_label)
    return [
        Row(row.number, [*row.cells[:labelled], *[""] * (width - len(row.cells)), *row.cells[labelled:]])
        for row in body
    ], width


def reject_ragged(head: Row, body: list[Row]) -> None:
    """A cell too few or too many would shift the others into the wrong columns."""
    usual = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    ends = [_length_without_blanks(row) for row in body]
    needed = min(usual, max(ends))
    suspects = [row for row, end in zip(body, ends, strict=True) if len(row.cells) < needed or end > usual]
    if head.holds_data and len(head.cells) < needed and len(head.cells) != len(body):
        suspects.insert(0, head)
    for row in suspects[:1]:
        raise ValueError(f"row {row.number} has {len(row.cells)} cells, but other rows have {usual}")


def reject_short_rows(body: list[Row], head: Row, dialect: Dialect) -> None:
    """Rows of entries all reach the last column, or are equally long, or form a triangle."""
    steps = {len(b.cells) - len(a.cells) for a, b in itertools.pairwise(body)}
    if steps <= {0} or steps == {1} or (steps == {-1} and all("" not in row.cells for row in body)):
        return
    width = max(_length_without_blanks(head) + (dialect.corner is None), *map(_length_without_blanks, body))
    for row in body:
        if len(row.cells) < width:
            raise ValueError(
                f"row {row.number} has {len(row.cells)} cells, but the table has {width} columns"
            )


def _length_without_blanks(row: Row) -> int:
    return len(row.cells) - next(i for i, cell in enumerate(reversed(row.cells)) if cell != "")
