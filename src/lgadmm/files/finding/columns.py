"""A matrix beside other columns, such as returns, volatilities or comments."""

from ..cells import Row, known_sample, label_of
from ..names import positions
from ..numbers import is_missing, is_value
from .exports import MOST_TITLES

_MOST_COLUMNS_BEFORE_LABELS = 3


def among_other_columns(rows: list[Row], notes: list[str]) -> list[Row] | None:
    """The columns that carry the rows' labels. None unless every row has one."""
    rows = [row for row in rows if row.filled]
    for k, head in enumerate(rows[:MOST_TITLES]):
        if k and rows[k - 1].holds_data and sum(map(is_value, known_sample(rows[k - 1].cells))) > 1:
            break  # a header stands above the numbers
        below, across = rows[k + 1 :], list(map(label_of, head.cells))
        if sum(row.holds_data for row in below) >= len(across):  # too many for each to have a column
            continue
        for j in range(min(len(across) - 3, _MOST_COLUMNS_BEFORE_LABELS + 1)):
            if is_value(head.cells[j]):  # a symmetric matrix's first row has the numbers of its first column
                break
            names = set(across[j + 1 :])
            body = [row for row in below if _has_a_number(row, j) or label_of(row.cell(j)) in names]
            labels = [label_of(row.cell(j)) for row in body]
            if head.holds_data and not names.issuperset(labels):  # only words are matched loosely
                continue
            found = positions(labels, across)
            columns = [column for column in found if column is not None and column != j and across[column]]
            others = [name for i, name in enumerate(across) if name and i != j and i not in columns]
            if len(columns) == len(body) > 1 and others and _is_whole(head, body, columns, below):
                notes.append(f"left out the columns that have no row: {', '.join(map(repr, others))}")
                return [row.take([j, *sorted(columns)]) for row in (head, *body)]
    return None


def _has_a_number(row: Row, labels_column: int) -> bool:
    return row.holds_data or any(map(is_value, known_sample(row.cells[labels_column + 1 :])))


def _is_whole(head: Row, body: list[Row], columns: list[int], below: list[Row]) -> bool:
    """Whether no cell or row has gone astray. `columns` are those of the rows' own labels."""
    if any(cell != "" for row in body for cell in row.cells[len(head.cells) :]):
        return False
    lengths = [len(row.cells) for row in body]
    is_triangle = lengths in ([j + 1 for j in columns], columns)
    with_numbers = [
        j for j in range(max(columns), len(head.cells)) if any(is_value(row.cell(j)) for row in body)
    ]
    if not is_triangle and min(lengths) <= max(columns + with_numbers):
        return False
    # Without a diagonal, a triangle's tip is a label alone, and looks like a note if it is mistyped.
    has_diagonal = not all(is_missing(row.cell(j)) for row, j in zip(body, columns, strict=True))
    near = set(range(head.number, body[-1].number + 2)) - {row.number for row in body}
    return has_diagonal or not any(
        row.number in near and all(map(is_missing, row.filled[1:])) for row in below
    )
