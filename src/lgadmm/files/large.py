"""A large, plain text table, whose numbers NumPy parses without a Python object for each."""

import re

import numpy as np

from .cells import is_text, label_of, readings
from .names import as_seen
from .table import Dialect, Table
from .text import split

_LEAST_SIZE = 100_000  # characters, below which the general reader takes no time


def read_plain(text: str, dialect: Dialect) -> Table | None:
    """None unless every cell is a bare number, and any labels are on top and perhaps alike on the left."""
    if len(text) < _LEAST_SIZE:
        return None
    lines, mark = text.rstrip("\r\n").split(dialect.newline), dialect.delimiter
    rows = split(lines[0], mark)
    if len(rows) != 1 or len(first := list(map(str, rows[0].cells))) < 10:
        return None
    top = not all(map(_is_number, first))
    left = top and len(first) == len(lines)
    labels, lines = list(map(label_of, first[left:])) if top else None, lines[top:]
    if labels and ("" in labels or len(set(map(as_seen, labels))) < len(labels)):
        return None
    if labels and left:
        pattern = re.compile(rf'(?:"((?:[^"]|"")*)"|([^"{re.escape(mark)}]*)){re.escape(mark)}')
        starts = [match for line in lines if (match := pattern.match(line))]
        down = [label_of((match[1] or match[2] or "").replace('""', '"').strip()) for match in starts]
        if down != labels or _is_number(first[0]):
            return None
        lines = [match.string[match.end() :] for match in starts]
    elif not (all(map(is_text, first)) and first[0] != "#" if top else any(readings(first[0]).values())):
        return None
    if mark == ";":  # there a point may mark thousands
        if any("." in line for line in lines):
            return None
        lines = [line.replace(",", ".") for line in lines]
    try:
        values = np.loadtxt(lines, delimiter=None if mark == " " else mark, comments=None, ndmin=2)
    except ValueError:
        return None
    if values.shape != (len(first) - left,) * 2:
        return None
    dialect.top, dialect.left, dialect.corner = top, left, label_of(first[0]) if left else ""
    dialect.decimal = "," if mark == ";" else "."
    return Table(values, labels, dialect)


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?", cell))
