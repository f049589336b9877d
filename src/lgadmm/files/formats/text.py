"""Delimited text: bytes to rows of cells, and back."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from lgadmm_kernels.jit import Array

from ..cells import Row, guarded
from ..numbers import is_missing, is_value, spell
from ..table import Dialect, Table
from .arrange import lines
from .digits import shortest
from .printed import markdown_rows, stata_rows, without_octave_header

_MARKS = ("utf-32-le", "utf-32-be", "utf-8", "utf-16-le", "utf-16-be")
_CODE_PAGES = [
    f"cp{page}" for page in (1250, 1251, 1252, 1253, 1254, 1255, 1256, 1257, 874, 932, 936, 949, 950)
]
_WORD = re.compile(r'"((?:[^"]|"")*)"|([^ \t]+)')


class NotText(ValueError):
    pass


def decode(data: bytes, encoding: str | None, dialect: Dialect, notes: list[str]) -> str:
    """The text, with the dialect's encoding filled in."""
    marked = next((name for name in _MARKS if data.startswith("\ufeff".encode(name))), None)
    if marked is None and encoding is None and data[:200].count(0) > len(data[:200]) / 8:
        encoding = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    try:
        dialect.encoding = marked or codecs.lookup(encoding or "utf-8").name
        text = data.decode(dialect.encoding)
    except LookupError:
        raise ValueError(f"{encoding!r} is not a known encoding") from None
    except UnicodeDecodeError as error:
        if marked or encoding:
            raise NotText(
                f"it is not {dialect.encoding} text: byte {error.start} cannot be decoded"
            ) from None
        dialect.encoding = _code_page(data)
        text = data.decode(dialect.encoding)
        notes.append(
            f"it is not UTF-8, and was read as {dialect.encoding}; pass --encoding if labels look wrong"
        )
    if controls := [place for code in range(9) if (place := text.find(chr(code))) >= 0]:
        line = text.count("\n", 0, min(controls)) + 1
        raise NotText(f"it is of no known format, nor text: line {line} has the byte {text[min(controls)]!r}")
    dialect.preamble = "\ufeff" * text.startswith("\ufeff")
    return text.lstrip("\ufeff").rstrip("\x1a")


def _code_page(data: bytes) -> str:
    """A few accents are too little for a detector, and mean Western text; whole foreign words are enough."""
    if re.search(rb"[\x80-\xff]{3}", data):
        from charset_normalizer import from_bytes

        words = b" ".join(re.findall(rb"[^\s,;\d.]*[\x80-\xff][^\s,;]*", data[:100_000]))
        for guess in from_bytes(words, cp_isolation=_CODE_PAGES):
            if _decodes(data, guess.encoding):
                return guess.encoding
    return "cp1252" if _decodes(data, "cp1252") else "latin-1"


def _decodes(data: bytes, encoding: str) -> bool:
    return data.decode(encoding, "ignore") == data.decode(encoding, "replace")


def split(text: str, delimiter: str) -> list[Row]:
    source = io.StringIO(text, newline=None)
    if delimiter == " ":
        words = (
            [quoted.replace('""', '"') or bare for quoted, bare in _WORD.findall(line.strip())]
            for line in source
        )
        return [Row(number, list(cells)) for number, cells in enumerate(words, 1)]
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    try:
        return [Row(number, [cell.strip() for cell in cells]) for number, cells in enumerate(reader, 1)]
    except csv.Error as error:
        raise ValueError(f"line {reader.line_num} cannot be split into cells: {error}") from None


def _delimiter(text: str) -> str:
    """A tab, semicolon or bar on most lines settles it. A comma may instead be a decimal mark."""
    sample = [line[:2000] for line in re.split(r"[\r\n]+", text[-200_000:]) if line.strip()][-30:]
    bare = [re.sub(r'"[^"]*"|\[\d*,\d*\]', "", line) for line in sample]

    def share(delimiter: str) -> float:
        cells = [cell for line in sample for row in split(line, delimiter) for cell in row.cells if cell]
        return sum(is_value(str(cell).rstrip("*")) or is_missing(cell) for cell in cells) / max(len(cells), 1)

    counts = {mark: sum(mark in line for line in bare) for mark in ";\t|,"}
    commonest, other = (max(marks, key=counts.__getitem__) for marks in (";\t|,", ";\t|"))
    if counts[other] >= len(sample) / 3 and share(other) > (0 if other == commonest else share(",")):
        return other
    with_commas = [word for line in bare for word in line.split() if "," in word]
    is_spaced = any("," in line and len(split(line, " ")[0].cells) > 2 for line in sample)
    if with_commas and all(map(is_value, with_commas)) and is_spaced:
        return " "  # the commas are decimal marks
    has_decimals = any("." in word and is_value(word) for line in bare for word in line.split())
    if not (share(",") or has_decimals) and share(" ") < 1 / 2 and counts[commonest] >= len(sample) / 2:
        return commonest  # like pairs of labels
    return max(", ", key=share)


def find_layout(text: str, dialect: Dialect) -> str:
    """Fill in the dialect's line end and delimiter. Returns the text without lines that state the layout."""
    text = without_octave_header(text)
    if ending := re.search(r"\r\n|\r|\n", text):
        dialect.newline = ending[0]
    if declared := re.match(r'"?sep=([^\r\n"])"?(?=[\r\n])', text):
        dialect.delimiter, text = declared[1], text[declared.end() :]
        dialect.preamble += f"sep={declared[1]}{dialect.newline}"
    else:
        dialect.delimiter = _delimiter(text)
    return text


def read_rows(text: str, dialect: Dialect, notes: list[str]) -> list[Row]:
    if rows := markdown_rows(text):
        dialect.delimiter = ","
    elif rows := stata_rows(text, notes):
        dialect.delimiter = " "
    return rows or split(text, dialect.delimiter)


def _spelled(table: Table, decimals: int | None) -> Iterator[list[str]]:
    """Row by row. Spelling takes most of the time, so a symmetric matrix has each pair spelled once."""
    values, dialect = table.rows, table.dialect
    plain = dialect.percent is None and decimals is None and dialect.decimal == "."

    def words(some: Array) -> Any:
        return shortest(some) if plain else [spell(value, dialect, decimals) for value in some.tolist()]

    if not np.array_equal(values, values.T, equal_nan=True):
        return (row.tolist() for row in np.array(words(values.ravel()), object).reshape(values.shape))
    upper, texts = ~np.tri(len(values), k=-1, dtype=bool), np.empty(values.shape, object)
    texts[upper] = words(values[upper])
    return (texts[:i, i].tolist() + texts[i, i:].tolist() for i in range(len(values)))


def as_cells(labels: list[str], delimiter: str) -> list[str]:
    """Quote a label that any delimiter would split, since a spreadsheet may assume another than ours."""
    risky = re.compile(r'[,;|\t\r\n"]' + (r"| |^$" if delimiter == " " else f"|{re.escape(delimiter)}"))
    return [
        '"' + text.replace('"', '""') + '"' if risky.search(text) else text for text in map(guarded, labels)
    ]


def render(table: Table, decimals: int | None) -> bytes:
    dialect, mark = table.dialect, table.dialect.delimiter
    out = io.TextIOWrapper(content := io.BytesIO(), dialect.encoding, newline="")
    out.write(dialect.preamble)
    is_comment = dialect.commented and dialect.layout != "pairs" and not table.columns
    for texts, numbers in lines(table, _spelled(table, decimals), "NA" if mark == " " else ""):
        cells = as_cells(texts, mark)
        if is_comment and not numbers:  # a quote counts only at the start of a cell
            out.write("#" + (mark if cells[0].startswith('"') else " "))
        cells += [f'"{number}"' for number in numbers] if mark == dialect.decimal else numbers
        out.write(mark.join(cells) + dialect.newline)
    out.flush()
    return content.getvalue()
