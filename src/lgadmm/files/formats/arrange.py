"""The lines of a table that is to be written: as a matrix, a panel, a triangle or a list of pairs."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from ..cells import label_of
from ..numbers import is_value, number_of
from ..table import Dialect, Levels, Table

Line = tuple[list[str], list[str]]  # its texts, and then its numbers
USUAL_HEADER = ["row", "column", "value"]  # of a list of pairs
NAN = "NaN"
CORNER_OF_NUMBERS = "label"  # says that the numbers beside it and below it are labels


def lines(table: Table, rows: Iterable[list[str]], blank: str) -> Iterator[Line]:
    """`rows` are the table's values, spelled. `blank` stands where there is none."""
    dialect, labels, n = table.dialect, table.labels or [], len(table.values)
    if np.isnan(table.values).any():
        gap = blank if table.is_labelled_twice else NAN  # without labels, an empty row would be lost
        rows = (
            [gap if is_nan else text for text, is_nan in zip(row, np.isnan(values), strict=True)]
            for row, values in zip(rows, table.rows, strict=True)
        )
    if table.panel:
        yield table.panel.headings + labels, []
        yield from zip(table.panel.index, rows, strict=True)
        return
    if dialect.layout == "pairs":
        yield from _pairs(table, rows)
        return
    levels = dialect.levels
    if levels:
        yield from _headers(table, levels)
    elif labels and dialect.top:
        corner = [dialect.corner] if dialect.left and dialect.corner is not None else []
        if corner == [""] and not table.columns and _might_pass_for_entries(labels):
            corner = [CORNER_OF_NUMBERS]
        yield corner + (table.columns or labels), []
    for i, row in enumerate(rows):
        if dialect.layout == "lower":
            row[i + 1 :] = [blank] * (n - i - 1)
        elif dialect.layout == "upper":
            row[:i] = [blank] * i
        yield list(map(label_of, levels.cells[labels[i]])) if levels else labels[i : i + dialect.left], row


def _might_pass_for_entries(labels: list[str]) -> bool:
    """As fractions do, unless they are positive and ascend."""
    numbers = list(map(number_of, labels))
    are_tenors = all(a < b for a, b in itertools.pairwise([0.0, *numbers]))
    return all(map(is_value, labels)) and any(x % 1 > 0 for x in numbers) and not are_tenors


def _headers(table: Table, levels: Levels) -> Iterator[Line]:
    """One for each level, and then the names of the rows' levels, where pandas looks for them."""
    if table.columns:
        yield levels.row_names + table.columns, []
        return
    labels, gap = table.labels or [], [""] * (len(levels.row_names) - 1)
    for k, name in enumerate(levels.column_names):
        corner = [*gap, name] if levels.for_workbook else [name, *gap]
        cells = [levels.cells[label][k] for label in labels]
        texts = list(map(label_of, cells))
        stay_numbers = levels.for_workbook and not any(isinstance(cell, str) for cell in cells)
        yield (corner, texts) if stay_numbers and not table.dialect.percent else (corner + texts, [])
    if any(levels.row_names) or levels.for_workbook:
        yield levels.row_names + [""] * len(labels), []


def header_of_pairs(dialect: Dialect) -> list[str]:
    header = dialect.header or []
    return header if len(header) == 3 and not header[2].isdigit() else USUAL_HEADER


def _pairs(table: Table, rows: Iterable[list[str]]) -> Iterator[Line]:
    """Each pair once. A diagonal of ones goes without saying."""
    n = len(table.values)
    labels = table.labels or [str(i + 1) for i in range(n)]
    skip = n > 1 and bool((table.values.diagonal() == 1).all())
    yield header_of_pairs(table.dialect), []
    for i, row in enumerate(rows):
        for j in range(i + skip, n):
            yield [labels[i], labels[j]], [row[j]]
