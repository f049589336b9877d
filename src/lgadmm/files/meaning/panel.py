"""Matrices one below another, as pandas writes `rolling().corr()`.

    date      ,  , a  , b
    2020-01-02, a, 1  , 0.5
    2020-01-02, b, 0.5, 1
    2020-01-03, a, 1  , 0.9

The first columns hold the key, which a workbook gives only once for each matrix. The next names the variable.
"""

import numpy as np

from ..cells import SAMPLE, Row, label_of
from ..finding.exports import without_statistics
from ..finding.region import reject_ragged
from ..names import positions
from ..numbers import is_value
from ..sheets import Area, Sheet, crop
from ..table import Dialect, Panel, Table
from .values import labels_at, parse

_MOST_KEYS = 5  # columns; each count up to it is tried


def to_panel(sheet: Sheet, area: Area | None, dialect: Dialect, of_one: bool = False) -> Table | None:
    """Of several matrices, or of one; else None. Rows may come in any order, and absent ones are NaN."""
    rows = [row for row in (crop(sheet.rows, area) if area else sheet.rows) if row.filled]
    depth = next((depth for depth in range(1, _MOST_KEYS + 1) if _is_a_panel(rows, depth, of_one)), None)
    if depth is None or without_statistics(rows[:SAMPLE], False, []) != rows[:SAMPLE]:
        return None
    head, *body = rows
    for cells, fault in sheet.faults:
        is_merged_key = cells.height > 1 and cells.right < head.column(depth)
        if not is_merged_key and (area is None or area.meets(cells)):
            raise ValueError(fault)
    reject_ragged(head, body)
    labels = labels_at([(head, j) for j in range(depth + 1, len(head.cells))])
    for row in (row for row in body if any(cell != "" for cell in row.cells[len(head.cells) :])):
        raise ValueError(f"row {row.number} has more cells than the header")
    index = _index(body, depth)
    keys = {key: k for k, key in enumerate(dict.fromkeys(tuple(names[:depth]) for names in index))}
    spellings = list({names[depth] for names in index})
    columns = dict(zip(spellings, positions(spellings, labels), strict=True))
    places: dict[int, Row] = {}
    for row, (*key, label) in zip(body, index, strict=True):
        if (column := columns[label]) is None:
            raise ValueError(f"{row.place(depth)} labels a row {label!r}, but no column")
        if (earlier := places.setdefault(len(labels) * keys[tuple(key)] + column, row)) is not row:
            raise ValueError(f"rows {earlier.number} and {row.number} both hold {', '.join([*key, label])}")

    values = np.full((len(keys) * len(labels), len(labels)), np.nan)
    values[list(places)] = parse(
        [row.take(range(len(head.cells))) for row in body], depth + 1, dialect, False
    )
    headings = list(map(label_of, head.cells[: depth + 1]))
    dialect.sheet, panel = sheet.name, Panel(headings, index, list(keys), list(places))
    return Table(values.reshape(-1, len(labels), len(labels)), labels, dialect, sheet.rounding, panel=panel)


def _is_a_panel(rows: list[Row], depth: int, of_one: bool) -> bool:
    """Whether there are enough rows, mostly named as columns are, under keys that recur."""
    if not rows or any(map(is_value, rows[0].cells[: depth + 1])):
        return False
    labels, body = list(map(label_of, rows[0].cells[depth + 1 :])), rows[1:]
    fewest_rows = len(labels) if of_one else len(labels) + 1
    if len(labels) < 2 or len(body) < fewest_rows:
        return False
    sample = [label_of(row.cell(depth)) for row in body[: SAMPLE * len(labels)]]
    spellings = list(set(sample))
    known = {
        name for name, found in zip(spellings, positions(spellings, labels), strict=True) if found is not None
    }
    keys = {tuple(row.cells[:depth]) for row in body}
    recur = len(keys - {("",) * depth}) == 1 if of_one else 1 < len(keys) < len(body)
    return recur and 2 * sum(name in known for name in sample) > len(sample)


def _index(body: list[Row], depth: int) -> list[list[str]]:
    """Each row's key and label. An empty part of a key is that of the row above."""
    index = [[""] * depth]
    for row in body:
        key = [label_of(row.cell(j)) or above for j, above in enumerate(index[-1][:depth])]
        if "" in key:
            raise ValueError(f"{row.place(key.index(''))} should hold a key, such as a date, but is empty")
        index.append([*key, label_of(row.cell(depth))])
    return index[1:]
