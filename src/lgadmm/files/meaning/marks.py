"""A mask that is marked with x, which may also be the label of a variable."""

from ..cells import Row
from ..numbers import Cell, is_text
from .pairs import PairList

_MARKS = "x", "X"


def with_marks_as_true(rows: list[Row], pairs: PairList | None) -> list[Row]:
    """An x is a label only in a header or a column that has other words. `pairs` are the rows as a list."""
    if pairs and _is_a_list_of_words(pairs, rows):
        labelled = set(pairs.rows[0].columns[:2])
        is_marked = any(row.cell(2) in _MARKS for row in pairs.rows)
        head = None if is_marked and not pairs.is_headed else pairs.head
    else:
        head = next((row for row in rows if len(row.filled) > 1), None)
        body = [row for row in rows if head and row.number > head.number]
        labelled = set().union(*map(_columns_of_words, body))
        head = head if head and _columns_of_words(head) - labelled else None

    def marked(row: Row) -> Row:
        is_mark = (cell in _MARKS and row.column(j) not in labelled for j, cell in enumerate(row.cells))
        return row.with_cells(
            ["TRUE" if mark else cell for cell, mark in zip(row.cells, is_mark, strict=True)]
        )

    return [row if head and row.number == head.number else marked(row) for row in rows]


def _is_a_list_of_words(pairs: PairList, rows: list[Row]) -> bool:
    """A matrix with few marks has the shape of a list too, but for its gaps and its wider header."""
    columns = pairs.rows[0].columns
    has_words = any(_is_word(cell) for row in pairs.rows for cell in row.cells[:2])
    is_wider = any(j > columns[-1] for row in rows for j in _columns_of_words(row))
    return has_words and columns[1] == columns[0] + 1 and not is_wider


def _is_word(cell: Cell) -> bool:
    return cell not in _MARKS and is_text(cell)


def _columns_of_words(row: Row) -> set[int]:
    words = set(filter(_is_word, set(row.cells)))
    return {row.column(j) for j, cell in enumerate(row.cells) if cell in words}
