"""Finding the rectangle of cells that holds a table, among titles, notes and gaps."""

import itertools
from collections import Counter

from .cells import DASHES, Cell, Row, is_missing, is_text, is_value
from .table import Dialect


def filled(row: Row) -> list[Cell]:
    return [cell for cell in row.cells if cell != ""]


def holds_data(row: Row) -> bool:
    """Whether the row is mostly numbers, leaving aside a label in front. A header of numbers counts."""
    cells = filled(row)[:40]
    if len(cells) > 1 and cells[0] not in DASHES and cells[-1] in DASHES:  # as in a journal's triangle
        cells = [1.0 if cell in DASHES else cell for cell in cells]
    numbers = sum(map(is_value, cells))
    return numbers > 0 and numbers >= sum(map(is_text, cells[1:])) and not str(cells[0]).startswith("# ")


def without_notes(rows: list[Row]) -> list[Row]:
    """The header and the data, without the titles above and the notes below."""
    data = [i for i, row in enumerate(rows) if holds_data(row)]
    if not data:
        raise ValueError(f"it holds no numbers; row {rows[0].number} starts {str(filled(rows[0])[0])[:40]!r}")
    first, last = data[0], data[-1]
    width = max(len(filled(rows[i])) for i in data)
    fewest = min(max(width - 1, 2), last - first + 1)
    wide = [i for i in range(first) if len(filled(rows[i])) >= fewest]
    # The header is the last of those, leaving aside rows that only repeat a label from it.
    header = next(
        (
            i
            for i in reversed(wide)
            if not any(set(filled(rows[i])) < set(rows[k].cells) for k in wide if k < i)
        ),
        None,
    )
    if header is not None and rows[header].cells[0] == "#":  # as numpy.savetxt writes a header
        del rows[header].cells[0]
    names = set() if header is None else set(filled(rows[header]))

    def belongs(i: int) -> bool:
        """A row of the matrix may hold no number: a triangle's tip, or a variable that is wholly unknown."""
        label, *rest = filled(rows[i])
        numberless = label in names or (bool(rest) and all(map(is_missing, rest)))
        return first <= i <= last or i == header or (i > (header or 0) and numberless)

    return [row for i, row in enumerate(rows) if belongs(i)]


def rectangle(rows: list[Row], dialect: Dialect) -> list[Row]:
    """Rows of one length, without empty columns. Only a triangle's rows, or a header, may be short."""
    head, body, column = rows[0], rows[1:], max(rows, key=lambda row: len(row.columns)).column
    lengths = [len(row.cells) for row in (body if len(body) > 1 else rows)]
    steps = {b - a for a, b in itertools.pairwise(lengths)}
    width = max(lengths)
    if steps == {-1} and all("" not in row.cells for row in body):
        body, width = _pushed_right(head, body)
    elif steps != {1} and body:
        _reject_ragged(head, body)
    # R, and any writer that separates by spaces, leaves out the corner cell.
    if len(filled(head)) == len(head.cells) == len(body) == width - 1 and (body[1:] or not holds_data(head)):
        head, dialect.corner = Row(head.number, ["", *head.cells]), None
    rows = [head, *body]
    width = max(len(row.cells) for row in rows)
    padded = [row.cells + [""] * (width - len(row.cells)) for row in rows]
    columns = [j for j in range(width) if any(cells[j] != "" for cells in padded)]
    right = [cells[columns[-1]] for cells in padded[1:]]
    if len(body) > 1 and any(map(is_text, right)) and set(right) <= set(head.cells):  # labels on the right
        columns.insert(0, columns.pop())
    places = list(map(column, columns))
    return [
        Row(row.number, [cells[j] for j in columns], places) for row, cells in zip(rows, padded, strict=True)
    ]


def _pushed_right(head: Row, body: list[Row]) -> tuple[list[Row], int]:
    """An upper triangle whose rows lost their leading blanks, restored; and its width, labels included."""
    labelled = int(len(body[-1].cells) > 1)
    is_header = len(head.cells) != len(body[0].cells) + 1 or not holds_data(head)
    width = len(body[0].cells) + (not is_header)
    padding = ([""] * (width - len(row.cells)) for row in body)
    cells = (
        [*row.cells[:labelled], *gap, *row.cells[labelled:]] for row, gap in zip(body, padding, strict=True)
    )
    return [Row(row.number, each) for row, each in zip(body, cells, strict=True)], width


def _reject_ragged(head: Row, body: list[Row]) -> None:
    """A cell too few or too many would shift the others into the wrong columns."""
    usual = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    ends = [
        len(row.cells) - next(i for i, cell in enumerate(reversed(row.cells)) if cell != "") for row in body
    ]
    needed = min(usual, max(ends))
    suspects = [row for row, end in zip(body, ends, strict=True) if len(row.cells) < needed or end > usual]
    if holds_data(head) and len(head.cells) < needed and len(head.cells) != len(body):
        suspects.insert(0, head)
    for row in suspects[:1]:
        raise ValueError(f"row {row.number} has {len(row.cells)} cells, but other rows have {usual}")
