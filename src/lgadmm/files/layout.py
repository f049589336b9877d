"""Telling a table's labels from its numbers."""

import contextlib
import itertools
import re

import numpy as np

from .cells import DASHES, Cell, Row, is_missing, is_text, is_value, label_of, parse, readings
from .names import as_seen, only_count, positions
from .region import filled, holds_data, rectangle, without_notes
from .table import Dialect, Table


def to_table(rows: list[Row], dialect: Dialect, order: int | None, truth: bool) -> Table:
    """`order` is the size to expect of a table that accompanies a matrix; such a table may be a vector."""
    lines = [row for row in rows if row.cells]
    exact = len(lines) == order and all(len(row.cells) == order for row in lines)
    if exact and not any(is_text(cell) for row in lines for cell in row.cells[:2]):
        return Table(parse(lines, 0, dialect, truth), None, dialect)  # here even an empty row is data
    rows = [row for row in lines if filled(row)]
    if not rows:
        raise ValueError("it is empty")
    try:
        return _interpret(rows, dialect, order, truth)
    except ValueError:
        # A title such as "Year,2024" looks like data. Skip such lines only if that uncovers a header.
        for skipped, row in enumerate(rows[: min(len(rows) - 3, 8)], 1):
            title = filled(row)
            if not is_text(title[0]) or (sum(map(is_value, title)) > 1 and dialect.delimiter != " "):
                break
            with contextlib.suppress(ValueError):
                table = _interpret(rows[skipped:], dialect, order, truth)
                if dialect.top and table.labels:
                    return table
        raise


def _interpret(rows: list[Row], dialect: Dialect, order: int | None, truth: bool) -> Table:
    dialect.corner = ""
    rows = rectangle(without_notes(rows), dialect)
    if order and order > 1 and not truth and (vector := _vector(rows, dialect, order)):
        return vector
    top, left = dialect.top, dialect.left = _sides(rows, order)
    values = parse(_undashed(rows[top:], left), left, dialect, truth)
    across = _labels([(rows[0], j) for j in range(left, len(rows[0].cells))]) if top else None
    down = _labels([(row, 0) for row in rows[top:]]) if left else None
    if not (across and down):
        return Table(values, down or across, dialect)
    if dialect.corner is not None:
        dialect.corner = label_of(rows[0].cells[0])
    found = positions(down, across)
    if None not in found:
        return Table(values.take(np.array(found), axis=1), down, dialect)
    if not any(position is not None for position in found) and (only_count(down) or only_count(across)):
        return Table(values, next((side for side in (down, across) if not only_count(side)), None), dialect)
    i, spare = found.index(None), next(name for j, name in enumerate(across) if j not in found)
    raise ValueError(
        f"{rows[i + 1].place(0)} labels a row {down[i]!r}, but no column; and {spare!r} has no row"
    )


def _undashed(rows: list[Row], first: int) -> list[Row]:
    """Dashes along the whole diagonal are ones, and throughout a triangle are blanks. Others are errors."""
    if len(rows) < 2 or not any(row.cell(j) in DASHES for row in (rows[0], rows[-1]) for j in (first, -1)):
        return rows
    cells = np.array([row.cells[first:] for row in rows], object)
    dashes, below = np.vectorize(DASHES.__contains__)(cells), np.tri(len(rows), k=-1, dtype=bool)
    for part, meaning in (np.eye(len(rows), dtype=bool), "1"), (below, ""), (below.T, ""):
        if (dashes | (cells == ""))[part].all():
            cells[part & dashes] = meaning
    return [
        Row(row.number, row.cells[:first] + rest, row.columns)
        for row, rest in zip(rows, cells.tolist(), strict=True)
    ]


def _vector(rows: list[Row], dialect: Dialect, order: int) -> Table | None:
    """One row or column of numbers, with or without labels and a heading."""
    height, width = len(rows), len(rows[0].cells)
    headed = height == order or (height == order + 1 and (width == 2 or not is_value(rows[0].cells[0])))
    if width <= 2 and headed and (width < order or is_text(rows[-1].cells[0])):
        joined = [f"{row.cells[0]}{dialect.delimiter}{row.cells[-1]}" for row in rows]
        if width == 2 and all(re.fullmatch(r"\d+,\d+", line) for line in joined):
            raise ValueError(
                f"row {rows[0].number}, {joined[0]!r}, may be one number or a label and a number; "
                "use decimal points, or add a heading to both columns"
            )
        labels = _labels([(row, 0) for row in rows[-order:]]) if width == 2 else None
        return Table(parse(rows[-order:], width - 1, dialect, False)[:, 0], labels, dialect)
    first = width - order
    if height <= 2 and (first == 0 or (first == 1 and not is_value(rows[-1].cells[0]))):
        labels = _labels([(rows[0], j) for j in range(first, width)]) if height == 2 else None
        if height == 1 or order > 2 or not holds_data(rows[0]):
            return Table(parse(rows[-1:], first, dialect, False)[0], labels, dialect)
    return None


def _sides(rows: list[Row], order: int | None) -> tuple[bool, bool]:
    """Whether there are labels on top, and on the left. On one side only, they make the table oblong."""
    height, width = len(rows), len(rows[0].cells)
    top, left = rows[0].cells, [row.cells[0] for row in rows]
    if height == width + 1 and _could_be_labels(top) and not all(map(is_text, left[1:])):
        return True, False
    if width == height + 1 and _could_be_labels(left) and not all(map(is_text, top[1:])):
        return False, True
    if height != width:
        has_top, has_left = not holds_data(rows[0]) or top[0] == "", is_text(left[-1])
        size = f"{height - has_top} rows and {width - has_left} columns of numbers"
        raise ValueError(
            f"the matrix must be square, but rows {rows[0].number} to {rows[-1].number} hold {size}"
        )
    edge = top[1:] + left[1:]
    if height == 1 or order in (height, height - 1):
        labelled = height - 1 == order
    elif is_value(top[0]) and any(readings(top[0]).values()):  # a diagonal entry, unless words surround it
        labelled = height > 2 and not any(map(is_value, edge)) and any(map(is_text, edge))
    else:
        # Numbers beside an empty corner are labels, unless the whole diagonal was left empty.
        diagonal = not all(is_missing(row.cells[i]) for i, row in enumerate(rows[1:], 1))
        matching = set(top[1:]) == set(left[1:]) and "" not in edge and _whole_numbers(top[1:]) and width > 2
        beside_gap = diagonal and (top[0] == "" or is_text(top[0])) and _could_be_labels(top[1:])
        labelled = any(map(is_text, edge)) or matching or beside_gap
    return labelled, labelled


def _numbers(cells: list[Cell]) -> list[float]:
    return [next(iter(readings(cell).values())) for cell in cells if readings(cell)]


def _whole_numbers(cells: list[Cell]) -> bool:
    values = _numbers(cells)
    return all(value.is_integer() for value in values) and len(set(values)) == len(values)


def _could_be_labels(cells: list[Cell]) -> bool:
    """Words could. So could numbers that are distinct and whole, or positive and ascending like tenors."""
    ascending = all(a < b for a, b in itertools.pairwise([0.0, *_numbers(cells)]))
    return "" not in cells and (2 * len(_numbers(cells)) <= len(cells) or _whole_numbers(cells) or ascending)


def _labels(places: list[tuple[Row, int]]) -> list[str]:
    seen: dict[str, str] = {}
    labels = [label_of(row.cells[index]) for row, index in places]
    for label, (row, index) in zip(labels, places, strict=True):
        if not label:
            raise ValueError(f"{row.place(index)} should hold a label, but is empty")
        if seen.setdefault(as_seen(label), row.place(index)) != row.place(index):
            raise ValueError(
                f"the label {label!r} is a duplicate: it is in {seen[as_seen(label)]} and {row.place(index)}"
            )
    return labels
