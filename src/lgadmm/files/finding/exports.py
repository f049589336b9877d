"""A matrix among other statistics, as packages and journals lay it out.

Each form is a function that picks out the rows and columns of a plain table, or returns None.
"""

import re

from ..cells import Row, label_of
from ..names import positions
from ..numbers import Cell, is_text, is_value

_STARS = "*†‡"
MOST_TITLES = 12  # rows in which a header is looked for


def without_stars(rows: list[Row]) -> list[Row]:
    """Those that mark a coefficient as significant."""
    return [row.with_cells(list(map(_unstarred, row.cells))) if _has_stars(row) else row for row in rows]


def _has_stars(row: Row) -> bool:
    return any(cell[-1] in _STARS for cell in row.filled if isinstance(cell, str))


def _unstarred(cell: Cell) -> Cell:
    bare = cell.rstrip(_STARS + " ") if isinstance(cell, str) else cell
    return bare if is_value(bare) else cell


def without_statistics(rows: list[Row], covariance: bool, notes: list[str]) -> list[Row]:
    lines = [row for row in rows if row.filled]
    return _sas(lines, covariance) or _spss(lines) or _journal(lines, notes) or rows


def _sas(rows: list[Row], covariance: bool) -> list[Row] | None:
    """PROC CORR's data set, and SPSS's matrix file: one column says which statistic each row holds."""
    for k, head in enumerate(rows[:MOST_TITLES]):
        words = [str(cell).upper() for cell in head.cells]
        for pair in ["_TYPE_", "_NAME_"], ["ROWTYPE_", "VARNAME_"]:
            if pair[0] in words and words[(j := words.index(pair[0])) : j + 2] == pair:
                kinds = [str(row.cell(j)).upper() for row in rows[k + 1 :]]
                kind = "COV" if "COV" in kinds and (covariance or "CORR" not in kinds) else "CORR"
                body = [row for row, own in zip(rows[k + 1 :], kinds, strict=True) if own == kind]
                return [row.take(range(j + 1, len(row.cells))) for row in (head, *body)]
    return None


def _spss(rows: list[Row]) -> list[Row] | None:
    """Each variable has a row of coefficients, and below it a row of significances."""
    for j in range(1, 4):
        tests = [k for k, row in enumerate(rows[2:], 2) if re.match(r"Sig\w*\.? \(", str(row.cell(j)))]
        if len(tests) > 1:
            table = [rows[tests[0] - 2], *(rows[k - 1] for k in tests)]
            return [row.take([j - 1, *range(j + 1, len(row.cells))]) for row in table]
    return None


def _journal(rows: list[Row], notes: list[str]) -> list[Row] | None:
    """Rows such as "2. Tenure", under columns that are only numbered. The last column may be left out."""
    numbered_name = re.compile(r"\(?(\d{1,4})[.)] *(.*[^\d.].*)")
    matches = [(k, numbered_name.fullmatch(str(row.filled[0]))) for k, row in enumerate(rows)]
    named = [(k, match) for k, match in matches if match and is_text(match[0])]
    counting = [str(i + 1) for i in range(len(named))]
    if len(named) < 2 or not named[0][0] or [match[1] for _, match in named] != counting:
        return None
    top, first_name = named[0]
    head, first = rows[top - 1], rows[top].cells.index(first_name[0])
    found = positions(counting, [label_of(cell).strip("().") for cell in head.cells])
    if None in found[:-1]:
        return None
    columns = [len(head.cells) if j is None else j for j in found]
    if any(cell != "" for k, _ in named for cell in rows[k].cells[max(len(head.cells), columns[-1] + 1) :]):
        return None
    taken = {first, *columns}
    if others := [cell for j, cell in enumerate(head.cells) if j not in taken and cell != ""]:
        notes.append(f"left out the columns {', '.join(map(repr, others))}")
    table = [Row(head.number, [head.cell(first), *(match[2] for _, match in named)])]
    for i, (k, match) in enumerate(named):
        row = rows[k].take([first, *columns])
        cells = [match[2], *row.cells[1:]]
        if str(cells[i + 1])[:1] in ("", "("):  # a reliability, in brackets
            cells[i + 1] = "—"
        table.append(row.with_cells(cells))
    return table
