"""Lists of pairs: two labels and a value on each row. A mask may leave out the value."""

import dataclasses
import math
import re
from collections.abc import Sequence

import numpy as np

from ..correlation.problem.memory import check_memory
from .cells import Cell, Row, is_text, label_of, parse, readings
from .names import as_seen
from .region import filled
from .table import Dialect, Table, Wanted

MOST_ROWS_OF_A_MATRIX = 4  # that is as narrow as a list
_SAME = 1e-6  # relative: two values for a pair that differ by less are the same but for rounding
_PAIR_HEADINGS = re.compile(
    r"i\tj|rows?\tcol\w*|from\tto|source\ttarget|first\tsecond|(\D+)[01]\t\1[12]", re.I
)


@dataclasses.dataclass
class PairList:
    """`worded`: its labels are words, so it is no matrix. `headed`: its header names a pair."""

    header: list[str] | None
    rows: list[Row]
    worded: bool
    headed: bool

    def table(self, dialect: Dialect, truth: bool) -> Table:
        """NaN where a pair is absent."""
        dialect.layout, dialect.header = "pairs", self.header
        valued = len(self.rows[0].cells) == 3
        given = parse(self.rows, 2, dialect, truth)[:, 0].tolist() if valued else [1.0] * len(self.rows)
        cells = dict.fromkeys(cell for row in self.rows for cell in row.cells[:2])
        labels = {as_seen(label_of(cell)): label_of(cell) for cell in cells}
        order = sorted(labels, key=_number) if all(_number(key) >= 0 for key in labels) else list(labels)
        check_memory(len(order), 2)
        index = {key: i for i, key in enumerate(order)}
        place = {cell: index[as_seen(label_of(cell))] for cell in cells}
        values, sources = np.full((len(order), len(order)), np.nan), np.zeros((len(order), len(order)), int)
        for row, value in zip(self.rows, given, strict=True):
            i, j = place[row.cells[0]], place[row.cells[1]]
            if math.isnan(value):
                continue
            if not sources[i, j]:
                values[i, j] = values[j, i] = value
                sources[i, j] = sources[j, i] = row.number
            elif not math.isclose(value, values[i, j], rel_tol=_SAME, abs_tol=0):
                raise ValueError(
                    f"rows {sources[i, j]} and {row.number} give the pair {labels[order[i]]!r}, "
                    f"{labels[order[j]]!r} two values, {values[i, j]} and {value}"
                )
        return Table(values, [labels[key] for key in order], dialect)


def _number(cell: Cell) -> float:
    return math.nan if str(cell).isalpha() else next(iter(readings(cell).values()), math.nan)


def as_pairs(rows: list[Row], wanted: Wanted) -> PairList | None:
    """None if the rows do not have the shape of a list."""
    rows = [
        row
        for row in rows
        if len(filled(row)) > 1 and not str(row.cells[0]).startswith(("# ", "Source:", "Note:"))
    ]
    if not rows or any(len(filled(row)) > 4 for row in rows):
        return None
    head, body = (rows[0], rows[1:]) if _is_header(rows) else (None, rows)
    used = sorted({j for row in body for j, cell in enumerate(row.cells) if cell != ""})
    index = [_number(row.cell(used[0])) for row in body]
    bare_pair = wanted.truth and len(used) == 3 and all(is_text(row.cell(used[2])) for row in body)
    if (len(used) == 4 or bare_pair) and all(k >= 0 for k in index) and len(set(index)) == len(index):
        used = used[1:]
    if len(used) not in ((2, 3) if wanted.truth else (3,)):
        return None
    header = [label_of(cell) for cell in filled(head)[-len(used) :]] if head else None
    return _by_its_labels(header, [row.take(used) for row in body], wanted)


def _by_its_labels(header: list[str] | None, body: list[Row], wanted: Wanted) -> PairList | None:
    """None if the first two columns do not look like labels."""
    pairs = [(row.cells[0], row.cells[1]) for row in body]
    labels = {cell for pair in pairs for cell in pair}
    if "" in labels:
        return None
    words = {label for label in labels if is_text(label)}
    worded = all(2 * sum(pair[k] in words for pair in pairs) > len(pairs) for k in (0, 1))
    headed = _names_a_pair(header or [])
    numbers = [_number(label) for label in labels]
    # Labels recur, where a matrix's entries seldom do; and those of a mask are only two.
    recurring = all(number.is_integer() for number in numbers) or len(labels) <= len(pairs)
    numbered = all(number >= 0 for number in numbers) and (recurring or wanted.form == "pairs")
    mixed = bool(words) and len(labels) <= len(pairs) and (headed or len(pairs) > MOST_ROWS_OF_A_MATRIX)
    if worded or mixed or (numbered and (len(labels) > 2 or len(pairs) == 1 or headed)):
        return PairList(header, body, worded, headed)
    return None


def _names_a_pair(cells: Sequence[Cell]) -> bool:
    return bool(_PAIR_HEADINGS.fullmatch("\t".join(map(str, cells[:2]))))


def _is_header(rows: list[Row]) -> bool:
    if len(rows) == 1:
        return False
    first, second = filled(rows[0]), filled(rows[1])
    if list(map(label_of, first)) == ["level_0", "level_1", "0"]:  # pandas' stack()
        return True
    if not all(map(is_text, first)):
        return False
    if len(first) > 2 or (len(second) == 2 and not all(map(is_text, second))):
        return True
    # Two words could be a pair without a value.
    recur = any(cell in row.cells for cell in first for row in rows[1:])
    return not recur and (_names_a_pair(first) or not all(map(is_text, second)))
