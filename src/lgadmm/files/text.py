"""Delimited text: bytes to rows of cells, and back."""

import codecs
import csv
import io
import re

from .cells import Row, guarded, is_value, spell
from .table import Dialect, Table

_MARKS = ("utf-32-le", "utf-32-be", "utf-8", "utf-16-le", "utf-16-be")
_CODE_PAGES = [
    f"cp{page}" for page in (1250, 1251, 1252, 1253, 1254, 1255, 1256, 1257, 874, 932, 936, 949, 950)
]
_WORD = re.compile(r'"((?:[^"]|"")*)"|([^ \t]+)')


def _decode(data: bytes, encoding: str | None, dialect: Dialect, notes: list[str]) -> str:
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
            raise ValueError(
                f"it is not {dialect.encoding} text: byte {error.start} cannot be decoded"
            ) from None
        dialect.encoding = _code_page(data)
        text = data.decode(dialect.encoding)
        notes.append(
            f"it is not UTF-8, and was read as {dialect.encoding}; pass --encoding if labels look wrong"
        )
    if control := re.search(r"[\0-\x08]", text):
        line = text.count("\n", 0, control.start()) + 1
        raise ValueError(
            f"it is not an xlsx, npy or mat file, nor text: line {line} has the byte {control[0]!r}"
        )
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


def _split(text: str, delimiter: str) -> list[Row]:
    lines = io.StringIO(text, newline=None)
    if delimiter == " ":
        words = (
            [quoted.replace('""', '"') or bare for quoted, bare in _WORD.findall(line.strip())]
            for line in lines
        )
        return [Row(number, list(cells)) for number, cells in enumerate(words, 1)]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        return [Row(number, [cell.strip() for cell in cells]) for number, cells in enumerate(reader, 1)]
    except csv.Error as error:
        raise ValueError(f"line {reader.line_num} cannot be split into cells: {error}") from None


def _delimiter(text: str) -> str:
    """A tab, semicolon or bar on most lines settles it. A comma may instead be a decimal mark."""
    lines = [line[:2000] for line in re.split(r"[\r\n]+", text[-200_000:]) if line.strip()][-30:]
    bare = [re.sub(r'"[^"]*"', "", line) for line in lines]

    def share(delimiter: str) -> float:
        cells = [cell for line in lines for row in _split(line, delimiter) for cell in row.cells if cell]
        return sum(map(is_value, cells)) / max(len(cells), 1)

    counts = {mark: sum(mark in line for line in bare) for mark in ";\t|,"}
    commonest = max(counts, key=counts.__getitem__)
    if commonest != "," and counts[commonest] >= len(lines) / 3 and share(commonest):
        return commonest
    return max(", ", key=share)


def read_rows(data: bytes, encoding: str | None, dialect: Dialect, notes: list[str]) -> list[Row]:
    text = _decode(data, encoding, dialect, notes)
    if ending := re.search(r"\r\n|\r|\n", text):
        dialect.newline = ending[0]
    if declared := re.match(r'"?sep=([^\r\n"])"?(?=[\r\n])', text):
        dialect.delimiter, text = declared[1], text[declared.end() :]
        dialect.preamble += f"sep={declared[1]}{dialect.newline}"
    else:
        dialect.delimiter = _delimiter(text)
    return _split(text, dialect.delimiter)


def render(table: Table, decimals: int | None) -> bytes:
    dialect, labels = table.dialect, [guarded(label) for label in table.labels or []]
    out = io.StringIO()
    out.write(dialect.preamble)

    def write(texts: list[str], numbers: list[str]) -> None:
        # Quote a label that any delimiter would split, since a spreadsheet may assume another than ours.
        risky = re.compile(r'[,;|\t\r\n"]' + (r"| |^$" if dialect.delimiter == " " else ""))
        cells = ['"' + text.replace('"', '""') + '"' if risky.search(text) else text for text in texts]
        cells += [f'"{number}"' for number in numbers] if dialect.delimiter == dialect.decimal else numbers
        out.write(dialect.delimiter.join(cells) + dialect.newline)

    if labels and dialect.top:
        write(
            ([guarded(dialect.corner)] if dialect.left and dialect.corner is not None else [])
            + (table.columns or labels),
            [],
        )
    for i, values in enumerate(table.values):
        write(labels[i : i + dialect.left], [spell(value, dialect, decimals) for value in values.tolist()])
    return out.getvalue().encode(dialect.encoding)
