"""The formats: how each is recognised, read and written. The content decides, not the file's name.

A new format is a reader, from bytes to sheets or arrays, and its line in `_FORMATS`.
"""

import contextlib
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from typing import NamedTuple

from ..limits import Refusal, check_size
from ..sheets import Part
from ..table import Table
from . import arrays, matrix_market, parquet, r, workbook

ZIP, GZIP = b"PK\x03\x04", b"\x1f\x8b"  # their first bytes


class Format(NamedTuple):
    start: bytes | None  # a pattern for its first bytes; None for a kind of zip archive
    read: Callable[[bytes], list[Part]] | None = None  # None for workbooks and R, which take more arguments
    render: Callable[[Table], bytes] | None = None  # of the full matrix
    of_arrays: bool = False  # which sets the limit of size


_FORMATS = {
    ".xlsx": Format(None),
    ".xlsb": Format(None),
    ".ods": Format(None),
    ".xls": Format(rb"\xd0\xcf\x11\xe0"),
    ".npy": Format(rb"\x93NUMPY", arrays.read_npy, arrays.render_npy, of_arrays=True),
    ".npz": Format(None, arrays.read_npz, of_arrays=True),
    ".mat": Format(rb"MATLAB \d", arrays.read_mat, arrays.render_mat, of_arrays=True),
    ".mtx": Format(rb"%%MatrixMarket", matrix_market.read),
    ".parquet": Format(rb"PAR1[\x00-\x08\x15]", parquet.read, parquet.render),
    ".rds": Format(rb"[XB]\n\x00|B\n[\x02\x03]\x00|A\n[23]\n\d{6}\n\d{6}\n", None, r.render, of_arrays=True),
    ".rdata": Format(rb"RD[XAB][23]\n", of_arrays=True),
}
_ZIP_MEMBERS = {"xl/workbook.xml": ".xlsx", "xl/workbook.bin": ".xlsb", "content.xml": ".ods"}

# Formats that are not read: the name for a message, a pattern for the first bytes, and the suffixes.
_FOREIGN = [
    ("an HDF5 or netCDF file", rb"\x89HDF|CDF[\x01\x02\x05]", ".h5 .hdf5 .hdf .nc"),
    ("a Feather or Arrow file", rb"ARROW1\x00|FEA1\x00", ".feather .arrow"),
    ("a pickle", rb"\x80[\x02-\x05]", ".pkl .pickle"),
    ("an SPSS file", rb"\$FL[23]@", ".sav .zsav"),
    ("a Stata file", rb"<stata_dta>|[n-s][\x01\x02]\x01\x00", ".dta"),
    ("a SAS file", rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}", ".sas7bdat .xpt"),
    ("an SQLite database", rb"SQLite format 3", ".sqlite"),
    ("an ORC or Avro file", rb"Obj\x01", ".orc .avro"),
    ("a file of R's qs or fst", rb"\x0b\x0e\x0a", ".qs .fst"),
    ("a Zstandard, 7z or tar archive", rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|(?s:.){257}ustar\x00", ".zst .7z .tar"),
    ("a PDF file", rb"%PDF-", ".pdf"),
    ("a picture", rb"\x89PNG|\xff\xd8\xff", ".png .jpg .jpeg .svg"),
    ("an HTML or XML file", rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|table|\?xml)", ".html .htm .xml"),
]
_OTHER_SUFFIXES = ".xlsm .rda .json .jsonl .md .tex .yaml .docx .numbers .gz .bz2 .xz .zip"

WITH_PARTS = {".xlsx", ".xlsm", ".xlsb", ".ods", ".xls", ".npz", ".mat", ".rds", ".rdata", ".rda", ".json"}
NOT_TEXT = {*_FORMATS, *_OTHER_SUFFIXES.split(), *" ".join(entry[2] for entry in _FOREIGN).split()}
RENDERERS = {suffix: entry.render for suffix, entry in _FORMATS.items() if entry.render}


def _by_start(data: bytes, suffix: str) -> str | None:
    if suffix == ".mat" and b"\0" in data[:20]:  # version 4 has no mark of its own
        return suffix
    return next((key for key, entry in _FORMATS.items() if entry.start and re.match(entry.start, data)), None)


def holds_arrays(start: bytes, suffix: str) -> bool:
    """Whether a file that starts so has the higher limit of size. An archive's members are checked later."""
    kind = _by_start(start, suffix)
    return _FORMATS[kind].of_arrays if kind else start.startswith((ZIP, GZIP))


def foreign_name(data: bytes) -> str | None:
    """What to call a file of a well-known format that is not read."""
    return next((name for name, start, _ in _FOREIGN if re.match(start, data)), None)


def recognise(data: bytes, suffix: str) -> str | None:
    """The format's usual suffix; None for text."""
    if name := foreign_name(data):
        raise _refusal(name)
    if not data.startswith(ZIP):
        return _by_start(data, suffix)
    with reading(".zip"):
        sizes = {member.filename: member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist()}
    of_arrays = all(name.endswith(".npy") for name in sizes)
    check_size(sum(sizes.values()), of_arrays)
    kind = ".npz" if of_arrays else next((kind for name, kind in _ZIP_MEMBERS.items() if name in sizes), None)
    if kind is None:
        is_document = "word/document.xml" in sizes
        raise _refusal("a Word document" if is_document else f"an archive of {len(sizes)} files")
    return kind


def refuse_by_suffix(suffix: str) -> None:
    """For a file that is neither text nor recognised by its content."""
    for name, _, suffixes in _FOREIGN:
        if suffix in suffixes.split():
            raise _refusal(name)


def _refusal(name: str) -> ValueError:
    return ValueError(f"it is {name}, which cannot be read; save the table as CSV, xlsx or Parquet")


@contextlib.contextmanager
def reading(kind: str) -> Iterator[None]:
    """Other libraries fail on a damaged file in ways of their own, and warn of what does not matter here."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (ImportError, MemoryError, Refusal):
        raise
    except Exception as error:
        raise ValueError(f"it is not a readable {kind[1:]} file: {error}") from error


def read_parts(
    data: bytes, kind: str, chosen: str | None, encoding: str | None, notes: list[str]
) -> list[Part]:
    with reading(kind):
        if kind in (".rds", ".rdata"):
            return r.read(data, chosen, encoding, notes)
        read = _FORMATS[kind].read
        return read(data) if read else workbook.read(data, kind, chosen, notes)
