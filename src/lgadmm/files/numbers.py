"""Numbers as people write them: the one grammar by which they are read, and how they are spelled."""

import decimal
import io
import math
import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from lgadmm_kernels.jit import Array

from .table import Dialect

Cell = str | float

DASHES = {"-", "--", "---", "–", "—", "−"}
TRUTH = {"true": 1.0, "false": 0.0}
_MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "?", "."}
_INFINITE = {"inf", "infinity"}
_TO_ASCII = str.maketrans({"−": "-", "–": "-", "‐": "-", "’": "'"})
_SHORT_DECIMALS = 14  # of a fraction; few computed values lie within rounding of such a decimal

# For each decimal mark. The other mark, a space or an apostrophe may set off the thousands.
_GRAMMARS = {
    mark: re.compile(
        rf"(?P<sign>[+-]?)(?=[{mark}]?\d)(?P<whole>\d*|[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+)"
        rf"(?:[{mark}](?P<fraction>\d*))?(?:[ed](?P<exponent>[+-]?\d{{1,4}}))? ?(?P<percent>%)?"
    )
    for mark, other in (".,", ",.")
}
_WITHOUT_THOUSANDS = str.maketrans("", "", ".,' ")


def _normalised(text: str) -> str:
    """In lower case, with ASCII signs, and with an accountant's (0.25) as -0.25."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_TO_ASCII)
    if text[:1] == "(" and text[-1] == ")":
        text = "-" + text[1:-1]
    return text.lower()


def readings(cell: Cell) -> dict[str, float]:
    """The cell's value under each decimal mark that makes it a number: "1,234" has two, and "abc" none."""
    if not isinstance(cell, str):
        return {".": cell, ",": cell}
    text = _normalised(cell)
    if text.lstrip("+-") in _INFINITE:
        return dict.fromkeys(".,", -math.inf if text[0] == "-" else math.inf)
    found = {}
    for mark, grammar in _GRAMMARS.items():
        if match := grammar.fullmatch(text):
            sign, whole, fraction, exponent, percent = match.groups("")
            power = int(exponent or 0) - 2 * bool(percent)
            found[mark] = float(f"{sign}{whole.translate(_WITHOUT_THOUSANDS)}.{fraction}e{power}")
    return found


def number_of(cell: Cell) -> float:
    """The cell's value, with a decimal point if it could be either. NaN if it is no number."""
    return next(iter(readings(cell).values()), math.nan)


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in _MISSING


def is_value(cell: Cell) -> bool:
    """Whether it is a number, TRUE or FALSE."""
    if not isinstance(cell, str):
        return True
    text = _normalised(cell)
    is_finite = _GRAMMARS["."].fullmatch(text) or _GRAMMARS[","].fullmatch(text)
    return bool(is_finite) or text in TRUTH or text.lstrip("+-") in _INFINITE


def is_text(cell: Cell) -> bool:
    return not (is_missing(cell) or is_value(cell))


def plain_numbers(lines: Iterable[str], delimiter: str, mark: str, shape: tuple[int, int]) -> Array | None:
    """What `readings` gives under this decimal mark, for a whole table at once and fifty times as fast.

    None unless every cell is plain, like -1.5e-3, and the table has this shape. SciPy's Matrix Market reader
    does the work. It ignores whatever follows a number, so each cell is first checked to be nothing more.
    """
    import scipy.io

    if not delimiter.isascii():
        return None
    one_to_a_line = bytes.maketrans(f"E.{mark}{delimiter}".encode(), b"e?.\n")
    stream = io.BytesIO()
    stream.write(b"%%%%MatrixMarket matrix array real general\n%d %d\n" % shape[::-1])
    for line in lines:
        cells = line.encode().translate(one_to_a_line) + b"\n"
        if not _are_plain(cells, shape[1]):
            return None
        stream.write(cells)
    stream.seek(0)
    try:
        return scipy.io.mmread(stream).T
    except ValueError:  # an empty cell leaves it a number short
        return None


def _are_plain(cells: bytes, count: int) -> bool:
    """Whether there are `count` lines, each a plain number. A pattern over the digits too would be slow."""
    marks = cells.translate(None, b"0123456789+-")
    if marks.translate(None, b".e") != b"\n" * count:
        return False
    codes = np.frombuffer(marks, np.uint8)
    if ((codes[:-1] != ord("\n")) & (codes[1:] == ord("."))).any() or b"ee" in marks:
        return False
    codes = np.frombuffer(b"\n" + cells, np.uint8)
    is_end, is_e, is_plus, is_minus = (codes == code for code in b"\ne+-")
    has_stray_sign = (is_plus[1:] | (is_minus[1:] & ~is_end[:-1])) & ~is_e[:-1]
    stops_short = is_end[1:] & (is_e | is_plus | is_minus)[:-1]
    return not (has_stray_sign.any() or stops_short.any())


def shift_point(values: Array, places: int) -> Array:
    """Move the decimal point to the right. A short decimal stays one, where 33.3/100 would not be 0.333."""
    shifted = values * 10.0**places
    with np.errstate(over="ignore", invalid="ignore"):
        short = shifted.round(_SHORT_DECIMALS - max(places, 0))
        return np.where(np.abs(short - shifted) <= 2 * np.spacing(np.abs(shifted)), short, shifted)


def spell(value: float, dialect: Dialect, decimals: int | None) -> str:
    """The shortest text that reads back as exactly this value, padded to `decimals`."""
    text = repr(value)
    if dialect.percent is not None or decimals is not None:
        number = decimal.Decimal(text).scaleb(0 if dialect.percent is None else 2)
        text = format(number, "f" if decimals is None else f".{decimals}f") + (dialect.percent or "")
    return text.replace(".", dialect.decimal)
