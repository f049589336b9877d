"""Labels of several levels on both axes, as pandas writes a MultiIndex, made into labels of one level.

    kind   ,      , stock, stock, bond
    place  ,      , east , west , east
    kind   , place,      ,      ,
    stock  , east , 1    , 0.9  , -0.4

The levels' names may be absent. A workbook gives an outer label once, in merged cells.
"""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

from ..cells import Row, guarded, label_of
from ..finding.exports import MOST_TITLES
from ..names import joined, positions
from ..numbers import Cell, is_text, is_value
from ..sheets import Area
from ..table import Levels
from .matrix import could_be_labels

_MOST_LEVELS = 6  # more than any table has that people read; each depth up to it is tried


class Flattened(NamedTuple):
    rows: list[Row]  # with one header, and one column of labels
    levels: Levels
    corner: Area  # where the headers meet the columns of labels

    def has_merged_label(self, cells: Area) -> bool:
        is_outer = cells.bottom < self.corner.bottom or cells.right < self.corner.right
        return is_outer and cells.height * cells.width > 1


def flattened(rows: list[Row]) -> Flattened | None:
    """None unless each of several headers shares labels with its own column."""
    lines = [row for row in rows if row.filled]
    for top, depth in itertools.product(range(MOST_TITLES), range(2, _MOST_LEVELS + 1)):
        heads, body = lines[top : top + depth], lines[top + depth : top + depth + 1]
        if not body:
            continue
        first = body[0].cells.index(body[0].filled[0])
        margin = range(first, first + depth)
        if _are_headers(heads, margin) and (found := _flattened(heads, lines[top + depth :], margin)):
            return found._replace(rows=[*lines[:top], *found.rows])
    return None


def _are_headers(rows: list[Row], margin: range) -> bool:
    """Whether their labels start right after the margin, which holds at most one column of names."""
    names = [(j, cell) for row in rows for j, cell in enumerate(row.cells[: margin.stop]) if cell != ""]
    are_names = len({j for j, _ in names}) <= 1 and not any(is_value(cell) for _, cell in names)
    return are_names and any(row.cell(margin.stop) != "" for row in rows)


def _flattened(heads: list[Row], body: list[Row], margin: range) -> Flattened | None:
    columns = range(margin.stop, max(len(head.cells) for head in heads))
    tops = [head.take(columns).filled for head in heads]
    names = body[0].take(margin)
    is_named = names.filled == body[0].filled and not any(map(list.__contains__, tops, names.cells))
    body = body[is_named:]
    sides = [[row.cell(j) for row in body] for j in margin]
    if not all(map(_share_a_label, tops, sides)):
        return None
    across = _filled_in([head.cell(j) for head in heads] for j in columns)
    # Bare numbers might instead be a matrix whose first entries are unknown.
    has_words = is_named or any(is_text(cell) for head in heads for cell in head.filled)
    are_numbered = all(could_be_labels(list(dict.fromkeys(top))) for top in tops)
    if not (has_words or (are_numbered and len(set(map(tuple, across))) > len(across) / 2)):
        return None

    down = _filled_in(row.take(margin).cells for row in body)
    headings, labels = list(map(_label, across)), list(map(_label, down))
    rows = [Row(heads[-1].number, ["", *headings], heads[-1].take([margin[-1], *columns]).columns)]
    for row, label in zip(body, labels, strict=True):
        rest = row.take([margin[-1], *range(margin.stop, len(row.cells))])
        is_note = not (label or any(cell != "" for cell in rest.cells[1:]))
        rows.append(row if is_note else rest.with_cells([label, *rest.cells[1:]]))
    levels = Levels(
        dict(zip(map(label_of, labels), down, strict=True)),
        [label_of(cell) if is_named else "" for cell in names.cells],
        ["".join(map(label_of, head.cells[: margin.stop])) for head in heads],
    )
    corner = Area(heads[0].number, body[0].column(margin[0]), heads[-1].number, body[0].column(margin[-1]))
    return Flattened(rows, levels, corner)


def _share_a_label(one: list[Cell], other: list[Cell]) -> bool:
    ours, theirs = (list({label_of(cell) for cell in side} - {""}) for side in (one, other))
    return any(place is not None for place in positions(ours, theirs))


def _filled_in(labels: Iterable[list[Cell]]) -> list[list[Cell]]:
    """Outer levels that are left empty are those of the label before."""
    found: list[list[Cell]] = []
    for parts in labels:
        empty = next((k for k, part in enumerate(parts) if part != ""), 0)
        found.append(found[-1][:empty] + parts[empty:] if found else parts)
    return found


def _label(parts: list[Cell]) -> Cell:
    """Empty if any level is."""
    return "" if "" in parts else guarded(joined(list(map(label_of, parts))))
