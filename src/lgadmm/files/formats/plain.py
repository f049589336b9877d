"""A large, plain matrix in a text file, read without making an object of each cell."""

import re

from ..cells import label_of
from ..names import as_seen
from ..numbers import is_text, is_value, number_of, plain_numbers
from ..table import Dialect, Table
from .text import split

_LEAST_SIZE = 100_000  # characters, below which the general reader takes no time
_LEAST_ORDER = 10  # a narrower table might be a list of pairs


def read_plain(text: str, dialect: Dialect) -> Table | None:
    """None unless every cell is a bare number, and any labels are on top and perhaps alike on the left."""
    if len(text) < _LEAST_SIZE:
        return None
    lines, delimiter = text.strip("\r\n").split(dialect.newline), dialect.delimiter
    rows = split(lines[0], delimiter)
    if len(rows) != 1 or len(first := rows[0].cells) < _LEAST_ORDER:
        return None
    top = not all(map(is_value, first))
    left = top and len(first) == len(lines)
    labels, lines = list(map(label_of, first[left:])) if top else None, lines[top:]
    if labels and ("" in labels or len(set(map(as_seen, labels))) < len(labels)):
        return None
    if left:
        down, lines = _split_off_labels(lines, delimiter)
        is_beyond_doubt = down == labels and not is_value(first[0])
    elif top:
        is_beyond_doubt = all(map(is_text, first)) and not str(first[0]).startswith("#")
    else:
        is_beyond_doubt = number_of(first[0]) != 0  # a zero may be the corner between numbered labels
    n, mark = len(lines), "," if delimiter == ";" else "."
    if not is_beyond_doubt or n != len(first) - left:
        return None
    tidy = (" ".join(line.split()) for line in lines) if delimiter == " " else lines
    if (values := plain_numbers(tidy, delimiter, mark, (n, n))) is None:
        return None
    dialect.top, dialect.left, dialect.decimal = top, left, mark
    dialect.corner = label_of(first[0]) if left else ""
    return Table(values, labels, dialect)


def _split_off_labels(lines: list[str], delimiter: str) -> tuple[list[str], list[str]]:
    """Each line's first cell, and the rest of it. Both are empty if a line has only one cell."""
    mark = re.escape(delimiter)
    first_cell = re.compile(rf'(?:"((?:[^"]|"")*)"|([^"{mark}]*)){mark}')
    starts = [match for line in lines if (match := first_cell.match(line))]
    if len(starts) < len(lines):
        return [], []
    labels = [label_of((match[1] or match[2] or "").replace('""', '"').strip()) for match in starts]
    return labels, [match.string[match.end() :] for match in starts]
