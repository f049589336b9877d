"""A large, plain text table, whose numbers are parsed in compiled code."""

import io
import re

from lgadmm_kernels.jit import Array

from .cells import is_text, label_of, readings
from .names import as_seen
from .table import Dialect, Table
from .text import split

_LEAST_SIZE = 100_000  # characters, below which the general reader takes no time
_MARKS = re.compile(rb"(?:-?\.?(?:e[-+]?)?\n)*")  # what is left of numbers without their digits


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
    if len(lines) != len(first) - left or (values := _numbers(lines, mark)) is None:
        return None
    dialect.top, dialect.left, dialect.corner = top, left, label_of(first[0]) if left else ""
    dialect.decimal = "," if mark == ";" else "."
    return Table(values, labels, dialect)


def _numbers(lines: list[str], mark: str) -> Array | None:
    """By SciPy's Matrix Market reader, which is far faster than `numpy.loadtxt`.

    It ignores whatever follows a number, so each cell is first checked to be nothing more.
    """
    import scipy.io

    if not mark.isascii():
        return None
    # Beside semicolons the decimal mark is a comma, and a point may mark thousands.
    table = (
        bytes.maketrans(b";E,.", b"\ne.?") if mark == ";" else bytes.maketrans(mark.encode() + b"E", b"\ne")
    )
    n, stream = len(lines), io.BytesIO()
    stream.write(b"%%%%MatrixMarket matrix array real general\n%d %d\n" % (n, n))
    for line in lines:
        cells = (" ".join(line.split()) if mark == " " else line).encode().translate(table) + b"\n"
        marks = cells.translate(None, b"0123456789")
        signs = (
            cells.count(b"\n-")
            + cells.startswith(b"-")
            + (cells.count(b"e-") + cells.count(b"e+") if b"e" in marks else 0)
        )
        sound = (
            _MARKS.fullmatch(marks)
            and marks.count(b"\n") == n
            and signs == marks.count(b"-") + marks.count(b"+")
        )
        if not sound or (b"e" in marks and re.search(rb"e[-+]?\n", cells)):
            return None
        stream.write(cells)
    stream.seek(0)
    try:
        return scipy.io.mmread(stream).T  # an empty cell leaves it a number short
    except ValueError:
        return None


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?", cell))
