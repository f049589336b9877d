"""A data frame as a sheet, as if it had been saved as CSV."""

from collections.abc import Sequence
from typing import Any

from ..cells import Row, cell_of
from ..names import only_count
from ..numbers import Cell, number_of
from ..sheets import Label, Sheet

Column = tuple[Any, Sequence[Any]]  # its heading and its values


def sheet_of(name: str | None, index: list[Column], columns: list[Column]) -> Sheet:
    """`index` holds the columns that label the rows. Without one, headings that only count are no labels."""
    if len({len(values) for _, values in index + columns}) > 1:
        raise ValueError("its columns differ in length")
    headings: list[str] = [_as_text(heading) for heading, _ in index + columns]
    # Some formats keep the headings as text, such as "1.0", and the same labels in the index as numbers.
    spelled = {number_of(heading): heading for heading in headings[len(index) :]}
    cells: list[list[Cell]] = [
        [(isinstance(value, float) and spelled.get(value)) or _as_text(value) for value in values]
        for _, values in index
    ]
    cells += [[each if type(each) is Label else cell_of(each) for each in values] for _, values in columns]
    lines: list[Sequence[Cell]] = list(zip(*cells, strict=True))
    if index or not only_count(headings):
        lines.insert(0, headings)
    return Sheet(name, [Row(number, list(line)) for number, line in enumerate(lines, 1)])


def with_levels(sheet: Sheet, names: list[Any], headings: list[Sequence[Any]]) -> Sheet:
    """With a header for each level of the columns, as pandas saves them. The rows have as many levels."""
    head, *body = (row.cells for row in sheet.rows)
    gap = [""] * (len(names) - 1)
    heads = [[name, *gap, *level] for name, level in zip(names, zip(*headings, strict=True), strict=True)]
    lines: list[Sequence[Cell]] = [*(list(map(_as_text, each)) for each in heads), head[: len(names)], *body]
    return Sheet(sheet.name, [Row(number, list(line)) for number, line in enumerate(lines, 1)])


def _as_text(label: Any) -> Label:
    cell = cell_of(label)
    return Label(cell if isinstance(cell, str) else repr(cell).removesuffix(".0"))
