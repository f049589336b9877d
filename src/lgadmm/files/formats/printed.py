"""Text whose tables are drawn with bars and rules: Markdown's and Stata's. And Octave's header."""

import re

from ..cells import Row, note_left_out
from ..numbers import Cell

_MARKDOWN_RULE = re.compile(r"(?m)^[ \t]*(?=\+|[^\r\n]*\|)(?=[^\r\n]*(?:--|:-|-:))[-|:+ \t]+\r?$")
_STATA_RULE = re.compile(r"\s*-+\+-+\s*")
_EMPHASIS = re.compile(r"(\*\*|__|`)(.+)\1")


def markdown_rows(text: str) -> list[Row] | None:
    """The rows of every table, without the rules. Any other line is a row of one cell."""
    if "|" not in text or not _MARKDOWN_RULE.search(text):
        return None
    lines = enumerate(text.splitlines(), 1)
    return [Row(number, _between_bars(line)) for number, line in lines if not _MARKDOWN_RULE.fullmatch(line)]


def _between_bars(line: str) -> list[Cell]:
    cells = re.split(r"(?<!\\)\|", line.strip().removeprefix("|").removesuffix("|"))
    cells = [re.sub(r"\\([|_*])", r"\1", cell.strip()) for cell in cells]
    return [match[2] if (match := _EMPHASIS.fullmatch(cell)) else cell for cell in cells]


def stata_rows(text: str, notes: list[str]) -> list[Row] | None:
    """The output of correlate or pwcorr: lower triangles behind a bar, each in panels if it is wide."""
    if "---+---" not in text:
        return None
    lines = text.splitlines()
    tables: list[dict[str, Row]] = []  # each one's rows by their labels, with the header under ""
    others = []
    for number, (line, below) in enumerate(zip(lines, [*lines[1:], ""], strict=True), 1):
        left, _, right = line.partition("|")
        label, cells = left.strip(), right.split()
        if cells and _STATA_RULE.fullmatch(below):
            is_next_panel = tables and cells[0] in tables[-1] and cells[0] not in tables[-1][""].cells
            if not is_next_panel:
                tables.append({"": Row(number, [""])})
            tables[-1][""].cells.extend(cells)
        elif label and cells and not tables:
            return None
        elif label and cells:
            tables[-1].setdefault(label, Row(number, [label])).cells.extend(cells)
        else:  # such as the significances and counts, which have no label
            others.append(Row(number, [*left.split(), *cells]))
    rows = []
    for head, *body in (table.values() for table in tables):
        if len(body) < 2 or [len(row.cells) for row in body] != list(range(2, len(head.cells) + 1)):
            return None
        rows += [head, *body, Row(body[-1].number + 1, [])]
    notes += note_left_out(others) if rows else []
    return rows


def without_octave_header(text: str) -> str:
    if "# type: " not in text[:10_000]:
        return text
    return re.sub(r"(?m)^# (Created by Octave|name:|type:|rows:|columns:)[^\r\n]*", "", text)
