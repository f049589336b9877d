"""Cells, and the numbers that people write in them."""

import dataclasses
import decimal
import math
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from lgadmm_kernels.jit import Array

from .table import Dialect

Cell = str | float

_SHORT_DECIMALS = 14  # of a fraction; few computed values lie within rounding of such a decimal
_MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "?", "."}
DASHES = {"-", "--", "---", "–", "—", "−"}
_TRUTH = {"true": 1.0, "false": 0.0}
_PLAIN = str.maketrans({"−": "-", "–": "-", "‐": "-", "’": "'"})
_GRAMMARS = {
    mark: re.compile(
        rf"(?P<digits>[+-]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}([{group} ']\d{{3}})+)([{mark}]\d*)?)"
        r"([ed](?P<exponent>[+-]?\d{1,4}))? ?(?P<percent>%)?"
    )
    for mark, group in (".,", ",.")
}
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


@dataclasses.dataclass
class Row:
    """A row's cells, with its number in the file and each cell's column there."""

    number: int
    cells: list[Cell]
    columns: list[int] | range = range(0)

    def cell(self, index: int) -> Cell:
        return self.cells[index] if index < len(self.cells) else ""

    def column(self, index: int) -> int:
        return self.columns[index] if index < len(self.columns) else index

    def take(self, indices: Sequence[int]) -> "Row":
        return Row(self.number, list(map(self.cell, indices)), list(map(self.column, indices)))

    def place(self, index: int) -> str:
        column = self.column(index)
        return f"cell {letters(column)}{self.number} (row {self.number}, column {column + 1})"


def letters(column: int) -> str:
    """A spreadsheet's name for the column, which counts from 0."""
    return (letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in _MISSING


def readings(cell: Cell) -> dict[str, float]:
    """The cell's value under each decimal mark that makes it a number."""
    if not isinstance(cell, str):
        return {".": cell, ",": cell}
    text = unicodedata.normalize("NFKC", cell).translate(_PLAIN).lower()
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    if text.lstrip("+-") in ("inf", "infinity"):
        return dict.fromkeys(".,", -math.inf if text[0] == "-" else math.inf)
    found = {}
    for mark, grammar in _GRAMMARS.items():
        if match := grammar.fullmatch(text):
            digits = re.sub(rf"[^\d+\-{mark}]", "", match["digits"]).replace(",", ".")
            found[mark] = float(f"{digits}e{int(match['exponent'] or 0) - 2 * bool(match['percent'])}")
    return found


def is_value(cell: Cell) -> bool:
    return bool(readings(cell)) or str(cell).lower() in _TRUTH


def is_text(cell: Cell) -> bool:
    return not (is_missing(cell) or is_value(cell))


def parse(rows: list[Row], first: int, dialect: Dialect, truth: bool) -> Array:
    """The numbers in the cells from column `first` on. One decimal mark must fit them all."""
    body = [row.cells[first:] for row in rows]
    if dialect.delimiter != ";" and not any(
        "_" in cell for cells in body for cell in cells if isinstance(cell, str)
    ):
        try:
            return np.array(body, dtype=float)
        except ValueError:
            pass
    values = {mark: np.full((len(body), len(body[0])), np.nan) for mark in ".,"}
    evidence: dict[str, str] = {}
    doubtful = None
    for i, row in enumerate(rows):
        for j, cell in enumerate(body[i]):
            if is_missing(cell):
                continue
            word = str(cell).lower()
            found = dict.fromkeys(".,", _TRUTH[word]) if truth and word in _TRUTH else readings(cell)
            if not found:
                raise ValueError(
                    f"{row.place(first + j)} holds {cell!r}, which is not a number; leave it empty if unknown"
                )
            if len(found) == 1 and (mark := next(iter(found))) not in evidence:
                evidence[mark] = f"{cell!r} in {row.place(first + j)}"
            if doubtful is None and len(set(found.values())) == 2:
                doubtful = f"{row.place(first + j)} holds {cell!r}"
            if word.endswith("%"):
                dialect.percent = "%"
            for mark, value in found.items():
                values[mark][i, j] = value
    if len(evidence) == 2:
        raise ValueError(f"decimal marks are mixed: {evidence['.']}, but {evidence[',']}")
    if doubtful and not evidence and ("," in doubtful.rpartition("holds")[2]) != (dialect.delimiter == ";"):
        raise ValueError(
            f"{doubtful}, where the mark may be decimal or for thousands; save it without the latter"
        )
    dialect.decimal = next(iter(evidence), "," if dialect.delimiter == ";" else ".")
    return values[dialect.decimal]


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


def label_of(cell: Any) -> str:
    """A cell as a label, without the guard that `guarded` adds."""
    if not isinstance(cell, str):
        return repr(cell).removesuffix(".0")
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def guarded(label: str) -> str:
    """A label that a spreadsheet would run as a formula gets an apostrophe, which keeps it text."""
    return "'" + label if _FORMULA.match(label) and not re.fullmatch(r"[+-]?\d+(\.\d+)?", label) else label
