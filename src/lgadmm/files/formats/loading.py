"""The bytes of a file or of standard input, unpacked, and within the limit of size."""

import bz2
import gzip
import io
import lzma
import re
import sys
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..limits import check_size
from .registry import GZIP, ZIP, holds_arrays

_CHUNK = 2**24  # bytes that are read between two looks at the size
_GZIP_BEST_RATIO = 1032  # no data are compressed further by its method, deflate
_OPENERS: dict[bytes, Callable[[Any], Any]] = {
    GZIP: gzip.open,
    rb"BZh\d1AY": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}


def load(path: Path) -> tuple[bytes, str]:
    """The content, and the suffix of its name, which for x.csv.gz is .csv."""
    suffix = path.suffix.lower()
    if str(path) == "-":
        if sys.stdin is None:
            raise ValueError("standard input is closed")
        data = _read(sys.stdin.buffer, suffix, 0)
    else:
        with path.open("rb") as file:
            data = _read(file, suffix, path.stat().st_size)
    try:
        return _unpacked(data, path)
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        kind = "xlsx, ods, npz or zip" if data.startswith(ZIP) else "compressed"
        raise ValueError(f"it is not a readable {kind} file: {error}") from error


def _read(stream: Any, suffix: str, least_size: int) -> bytes:
    """Stops as soon as the size is known to pass the limit, even if the stream has no end."""
    content = io.BytesIO()  # which grows in place, where joining the chunks would take twice the memory
    chunk = stream.read(_CHUNK)
    of_arrays = holds_arrays(chunk, suffix)
    while chunk:
        check_size(max(content.tell() + len(chunk), least_size), of_arrays)
        content.write(chunk)
        chunk = stream.read(_CHUNK)
    return content.getvalue()


def _unpacked(data: bytes, path: Path) -> tuple[bytes, str]:
    for start, opener in _OPENERS.items():
        if re.match(start, data):
            # gzip ends with the size modulo 2³², unless the file was cut short.
            stated = int.from_bytes(data[-4:], "little") if start == GZIP else 0
            least_size = stated if stated <= _GZIP_BEST_RATIO * len(data) else 0
            suffix = Path(path.stem).suffix.lower()
            return _read(opener(io.BytesIO(data)), suffix, least_size), suffix
    if data.startswith(ZIP):
        archive = zipfile.ZipFile(io.BytesIO(data))
        members = [each for each in archive.infolist() if not (each.is_dir() or "__MACOSX" in each.filename)]
        if len(members) == 1 and (suffix := Path(members[0].filename).suffix.lower()) != ".npy":
            return _read(archive.open(members[0]), suffix, members[0].file_size), suffix
    return data, path.suffix.lower()
