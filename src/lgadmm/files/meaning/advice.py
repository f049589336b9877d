"""Which flag a table needs that could not be read as a matrix. Each piece of advice ends an error's text."""

from ..cells import SAMPLE, Row, label_of
from ..numbers import Cell, is_text, is_value, number_of
from ..table import Wanted
from .pairs import PairList, names_a_pair

_LONG = 2  # a table with more than this many rows to a column is likelier to be observations than a slip


def advice_on_shape(height: int, width: int, wanted: Wanted) -> str:
    if wanted.order is None and height > _LONG * width > _LONG:
        return ". If its rows are observations, pass --data"
    return ""


def advice_on_list(pairs: PairList, wanted: Wanted) -> str:
    """For three columns of numbers. A header such as i,j,r leaves no doubt, but x1,x2,x3 does."""
    is_a_list = pairs.is_headed and pairs.head and not str(pairs.head.cells[-1])[-1].isdigit()
    return "" if is_a_list else advice_on_shape(len(pairs.rows), 3, wanted)


def advice_on_rows(rows: list[Row], wanted: Wanted) -> str:
    rows = [row for row in rows if len(row.filled) > 1]
    if wanted.order or len(rows) < 3:
        return ""
    if _has_two_columns_of_labels(rows):
        headings = ", ".join(label_of(cell) for cell in rows[0].filled[:SAMPLE])
        among = "" if any(map(is_value, rows[0].cells)) else f" from {headings}"
        return f". If it is a list of pairs, choose with --columns ROW,COLUMN,VALUE{among}"
    with_numbers = [row for row in rows if any(map(is_value, row.filled))]
    width = max((sum(map(is_value, row.filled)) for row in with_numbers[-SAMPLE:]), default=0)
    return advice_on_shape(len(with_numbers), width, wanted)


def _has_two_columns_of_labels(rows: list[Row]) -> bool:
    """Whether two columns of words have a word in common, or the header names a pair of whole numbers."""
    if names_a_pair(rows[0].cells) and all(number_of(cell).is_integer() for cell in rows[-1].cells[:2]):
        return True
    seen: set[Cell] = set()
    for j, cell in enumerate(rows[-1].cells[:SAMPLE]):
        words = {row.cell(j) for row in rows[1:]} - {""} if is_text(cell) else set()
        if any(map(is_text, seen & words)):
            return True
        seen |= words
    return False
