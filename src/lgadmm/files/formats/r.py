"""R's rds and RData files. They are written through rdata, which brings pandas and xarray with it."""

import gzip
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from lgadmm_kernels.jit import Array

from ...runtime.extras import optional
from ..cells import cell_of
from ..limits import check_size
from ..sheets import Label, Part, Sheet, Variable
from ..table import Table
from .frames import Column, sheet_of
from .r_objects import NA_INTEGER, RObject, parse

_NA_INTEGER64 = -(2**63)
_MICROSECONDS = {"Date": 86_400e6, "POSIXct": 1e6}  # in the unit of each class of dates


def read(data: bytes, chosen: str | None, encoding: str | None, notes: list[str]) -> list[Part]:
    """Every vector, matrix and data frame.

    If one is chosen, by name or number, the others are left empty; but not text, which may be its labels.
    """
    return [
        _part(name, item) if chosen in (None, name, str(number)) or _is_text(item) else Sheet(name, [])
        for number, (name, item) in enumerate(_members(None, parse(data, encoding, notes)), 1)
    ]


def _members(name: str | None, item: RObject) -> Iterator[tuple[str | None, RObject]]:
    """The object, or each member of a list, as `fit$cor`. One without a name of its own has its number."""
    if isinstance(item.value, list) and "data.frame" not in _classes(item):
        keys = _texts(item.get("names")) or [""] * len(item.value)
        counts = Counter(keys)
        for number, (key, member) in enumerate(zip(keys, item.value, strict=True), 1):
            key = key if key and counts[key] == 1 else str(number)
            yield from _members(f"{name}${key}" if name else key, member)
    elif isinstance(item.value, list | range | np.ndarray) or "Dimnames" in item.attributes:
        yield name, item


def _is_text(item: RObject) -> bool:
    return isinstance(item.value, np.ndarray) and (item.value.dtype == object or "factor" in _classes(item))


def _part(name: str | None, item: RObject) -> Part:
    if "Dimnames" in item.attributes:
        refusal = f"{name or 'it'} is of a class from the Matrix package; save as.matrix() of it"
        return Variable(name, np.broadcast_to(np.nan, item.get("Dim")), refusal=refusal)
    if not isinstance(item.value, list):
        down, across, *_ = *_labels(item), None
        return Variable(name, _array(item), down, across)
    rows = _texts(item.get("row.names")) or []
    if len(rows) == 2 and rows[0] == str(NA_INTEGER):  # how R abbreviates the numbers from 1 to n
        rows = [str(i + 1) for i in range(abs(int(rows[1])))]
    only_counts = rows == [str(i + 1) for i in range(len(rows))]
    return sheet_of(name, [] if only_counts else [(None, rows)], list(_columns("", item, len(rows))))


def _columns(heading: str, item: RObject, height: int) -> Iterator[Column]:
    """A data frame may hold matrices and data frames. Their columns are named as by R's write.csv."""
    if "data.frame" in _classes(item):
        keys = _texts(item.get("names")) or [str(j + 1) for j in range(len(item.value))]
        for key, member in zip(keys, item.value, strict=True):
            yield from _columns(f"{heading}.{key}" if heading else key, member, height)
    elif not isinstance(item.value, range | np.ndarray):
        yield heading, ["an R object"] * height
    elif "factor" in _classes(item):  # whose levels may look like numbers
        yield heading, [Label(cell_of(each)) for each in _array(item).tolist()]
    elif (values := _array(item)).size == height:
        yield heading, values.ravel().tolist()
    else:
        columns = values.reshape(height, -1, order="F").T.tolist()
        keys = (values.ndim == 2 and _labels(item)[-1]) or [str(j + 1) for j in range(len(columns))]
        yield from ((f"{heading}.{key}", column) for key, column in zip(keys, columns, strict=True))


def _array(item: RObject) -> Array:
    """Floats, text or dates, with NaN for NA. R's own NaN for it would upset arithmetic."""
    check_size(8 * len(item.value), of_arrays=True)
    values, classes = np.asarray(item.value), _classes(item)
    if "integer64" in classes:  # the bit64 package keeps its whole numbers in the bits of doubles
        values = values.view(np.int64)
    if values.dtype.kind == "O":
        is_na = values == np.array(None)
    elif values.dtype.kind == "i":
        is_na = values == (_NA_INTEGER64 if "integer64" in classes else NA_INTEGER)
    else:
        is_na = np.isnan(values)
    if "factor" in classes:
        levels = np.array([np.nan, *_array(item.attributes["levels"])], object)
        values = levels[np.where(is_na, 0, values)]
    values = np.where(is_na, np.nan, values)
    if unit := next((unit for name, unit in _MICROSECONDS.items() if name in classes), None):
        values = (values * unit).round().astype("datetime64[us]")
    return values if item.get("dim") is None else values.reshape(item.get("dim"), order="F")


def _labels(item: RObject) -> list[list[str] | None]:
    """Along each axis."""
    if axes := item.get("dimnames"):
        return [_texts(axis.value) for axis in axes]
    return [_texts(item.get("names"))]


def _classes(item: RObject) -> list[str]:
    return (_texts(item.get("class")) or []) + (_texts(item.get(".S3Class")) or [])


def _texts(values: Any) -> list[str] | None:
    return None if values is None else ["NA" if each is None else str(each) for each in values]


def render(table: Table) -> bytes:
    """An rds file of a matrix with its dimnames."""
    rdata = optional("rdata", "r")
    attributes: dict[str, Any] = {"dim": np.array(table.values.shape, np.int32)}
    if table.labels or table.columns:
        axes = table.labels, table.columns or table.labels
        attributes["dimnames"] = [labels and np.array(labels) for labels in axes]
    content = rdata.conversion.convert_python_to_r_data(table.values.ravel(order="F"))
    content.object.attributes = rdata.conversion.ConverterFromPythonToR().convert_to_r_attributes(attributes)
    content.object.info.attributes = True
    return gzip.compress(rdata.unparser.unparse_data(content, file_type="rds"), compresslevel=1, mtime=0)
