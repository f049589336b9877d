"""What statistics packages and journals make of a matrix.

Each form is a function that returns the rows of a plain table, or None if it does not recognise them.
"""

import re

from .cells import Cell, Row, is_text, is_value, label_of
from .names import positions
from .region import filled, holds_data
from .table import Wanted

_STARS = "*†‡"
_MOST_TITLES = 12  # rows in which a header is looked for


def plain_rows(rows: list[Row], wanted: Wanted, notes: list[str]) -> list[Row]:
    rows = [
        Row(row.number, list(map(_unstarred, row.cells)), row.columns) if _has_stars(row) else row
        for row in rows
    ]
    lines = [row for row in rows if any(cell != "" for cell in row.cells)]
    return (
        _sas(lines, wanted.covariance) or _spss(lines) or _journal(lines, notes) or _r_printed(lines) or rows
    )


def _has_stars(row: Row) -> bool:
    return any(cell[-1] in _STARS for cell in row.cells if cell and isinstance(cell, str))


def _unstarred(cell: Cell) -> Cell:
    bare = cell.rstrip(_STARS + " ") if isinstance(cell, str) else cell
    return bare if is_value(bare) else cell


def _sas(rows: list[Row], covariance: bool) -> list[Row] | None:
    """PROC CORR's data set, and SPSS's matrix file: one column says which statistic each row holds."""
    for k, head in enumerate(rows[:_MOST_TITLES]):
        words = [str(cell).upper() for cell in head.cells]
        for pair in ["_TYPE_", "_NAME_"], ["ROWTYPE_", "VARNAME_"]:
            if pair[0] in words and words[(j := words.index(pair[0])) : j + 2] == pair:
                kinds = [str(row.cell(j)).upper() for row in rows[k + 1 :]]
                kind = "COV" if "COV" in kinds and (covariance or "CORR" not in kinds) else "CORR"
                body = [row for row, own in zip(rows[k + 1 :], kinds, strict=True) if own == kind]
                return [row.take(range(j + 1, len(words))) for row in (head, *body)]
    return None


def _spss(rows: list[Row]) -> list[Row] | None:
    """Each variable has a row of coefficients, and below it a row of significances."""
    for j in range(1, 4):
        tests = [k for k, row in enumerate(rows[2:], 2) if re.match(r"Sig\w*\.? \(", str(row.cell(j)))]
        if len(tests) > 1:
            table = [rows[tests[0] - 2], *(rows[k - 1] for k in tests)]
            return [row.take([j - 1, *range(j + 1, len(table[0].cells))]) for row in table]
    return None


def _journal(rows: list[Row], notes: list[str]) -> list[Row] | None:
    """Rows such as "2. Tenure", under columns that are only numbered. The last column may be left out."""
    matches = [
        (k, re.fullmatch(r"\(?(\d{1,4})[.)] *(.*[^\d.].*)", str(filled(row)[0])))
        for k, row in enumerate(rows)
    ]
    named = [(k, match) for k, match in matches if match and is_text(match[0])]
    counting = [str(i + 1) for i in range(len(named))]
    if len(named) < 2 or not named[0][0] or [match[1] for _, match in named] != counting:
        return None
    head = rows[named[0][0] - 1]
    found = positions(counting, [label_of(cell).strip("().") for cell in head.cells])
    if None in found[:-1]:
        return None
    columns = [len(head.cells) if j is None else j for j in found]
    first = rows[named[0][0]].cells.index(named[0][1][0])
    if others := [
        cell for j, cell in enumerate(head.cells) if j not in columns and j != first and cell != ""
    ]:
        notes.append(f"left out the columns {', '.join(map(repr, others))}")
    table = [Row(head.number, [head.cell(first), *(match[2] for _, match in named)])]
    for i, (k, match) in enumerate(named):
        table.append(rows[k].take([first, *columns]))
        table[-1].cells[0] = match[2]
        if str(table[-1].cells[i + 1])[:1] in ("", "("):  # a reliability, in brackets
            table[-1].cells[i + 1] = "—"
    return table


def _r_printed(rows: list[Row]) -> list[Row] | None:
    """R prints [,1] and [1,] for no label, and a wide matrix in panels, each with all the rows."""
    rows = [row for row in rows if row.cells[0] != ">"]
    if len(rows) < 3 or len(rows[0].cells) + 1 != len(rows[1].cells):
        return None
    starts = [k - 1 for k, row in enumerate(rows) if k and row.cells[0] == rows[1].cells[0]]
    height = len(rows) // len(starts)
    panels = [rows[k : k + height] for k in starts]
    across = [cell for panel in panels for cell in panel[0].cells]
    down = [[row.cells[0] for row in panel[1:]] for panel in panels]
    regular = all(len(row.cells) == len(panel[0].cells) + 1 for panel in panels for row in panel[1:])
    if not regular or starts != list(range(0, len(rows), height)) or down != down[:1] * len(down):
        return None
    top, left = across[0] != "[,1]", down[0][0] != "[1,]"
    if len(across) != height - 1 or (top and left and len(panels) == 1):
        return None
    body = [
        Row(row.number, row.cells[:left] + [cell for panel in panels for cell in panel[i].cells[1:]])
        for i, row in enumerate(panels[0][1:], 1)
    ]
    return [Row(rows[0].number, [""] * left + across)] * top + body


def among_other_columns(rows: list[Row], notes: list[str]) -> list[Row] | None:
    """The columns that carry the rows' labels, without returns, volatilities or comments."""
    rows = [row for row in rows if filled(row)]
    for k, head in enumerate(rows[:_MOST_TITLES]):
        across = list(map(label_of, head.cells))
        for j in range(min(len(across) - 3, 4)):
            body = [
                row
                for row in rows[k + 1 :]
                if holds_data(row)
                or any(map(is_value, row.cells[j + 1 : j + 40]))
                or label_of(row.cell(j)) in across[j + 1 :]
            ]
            found = positions([label_of(row.cell(j)) for row in body], across)
            columns = sorted(
                column for column in found if column is not None and column != j and across[column]
            )
            others = [name for i, name in enumerate(across) if name and i != j and i not in set(columns)]
            within = all(cell == "" for row in body for cell in row.cells[len(across) :])
            if len(columns) == len(body) > 1 and others and within:
                notes.append(f"left out the columns that have no row: {', '.join(map(repr, others))}")
                return [row.take([j, *columns]) for row in (head, *body)]
    return None


def stata_rows(text: str) -> list[Row] | None:
    """The output of correlate or pwcorr: a lower triangle behind a bar, in panels if it is wide."""
    if "---+---" not in text:
        return None
    lines = [(number, *line.partition("|")[::2]) for number, line in enumerate(text.splitlines(), 1)]
    head, body = Row(1, [""]), dict[str, Row]()
    for (number, label, rest), (_, below, _) in zip(lines, [*lines[1:], (0, "", "")], strict=True):
        if re.fullmatch(r"\s*-+\+-+\s*", below):
            head.number, head.cells = number, head.cells + list(rest.split())
        elif label.strip() and rest.strip():  # rows of significances and counts have no label
            body.setdefault(label.strip(), Row(number, [label.strip()])).cells.extend(rest.split())
    triangle = [len(row.cells) for row in body.values()] == list(range(2, len(head.cells) + 1))
    return [head, *body.values()] if body and triangle else None


def without_octave_header(text: str) -> str:
    if "# type: " not in text[:10_000]:
        return text
    return re.sub(r"(?m)^# (Created by Octave|name:|type:|rows:|columns:)[^\r\n]*", "", text)
