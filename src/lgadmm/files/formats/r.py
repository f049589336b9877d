"""R's rds and RData files, through rdata, which brings pandas and xarray with it."""

import gzip
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...runtime.extras import optional
from ..sheets import Part, Variable
from ..table import Table
from .frames import Column, sheet_of


def read(data: bytes) -> list[Part]:
    rdata, pandas = optional("rdata", "r"), optional("pandas", "r")
    classes = dict(rdata.conversion.DEFAULT_CLASS_MAP) | {
        "Date": lambda days, _: pandas.to_datetime(days, unit="D").to_numpy(),
        "POSIXct": lambda seconds, _: pandas.to_datetime(seconds, unit="s").to_numpy(),
        "ts": lambda values, _: values,
    }
    parsed = rdata.parser.parse_data(data, extension=".rda" if data.startswith(b"RD") else ".rds")
    return list(_parts(None, rdata.conversion.convert(parsed, classes, default_encoding="utf-8")))


def _parts(name: str | None, value: Any) -> Iterator[Part]:
    """Of an object, or of each member of a list. A member is named as R would name it: `fit$cor`."""
    if isinstance(value, dict | list):
        for key, member in value.items() if isinstance(value, dict) else enumerate(value, 1):
            yield from _parts(f"{name}${key}" if name else str(key), member)
    elif hasattr(value, "columns"):
        only_counts = list(value.index) == list(range(1, len(value) + 1))
        index: list[Column] = [] if only_counts else [(None, value.index.tolist())]
        columns = [(key, column.to_numpy(object, na_value=np.nan)) for key, column in value.items()]
        yield sheet_of(name, index, columns)
    elif hasattr(value, "coords"):
        labels = [list(map(str, value[dim].values)) if dim in value.coords else None for dim in value.dims]
        yield Variable(name, _with_nan(value.values), *labels[:2])
    elif hasattr(value, "Dimnames"):
        raise ValueError(f"{name or 'it'} is of a class from the Matrix package; save as.matrix() of it")
    elif hasattr(value, "dtype"):
        yield Variable(name, _with_nan(value))


def _with_nan(values: Any) -> Any:
    """In place of NA, which is masked among whole numbers, and otherwise a NaN that upsets arithmetic."""
    if np.asarray(values).dtype.kind not in "biuf":
        return np.asarray(values)
    return np.where(np.ma.getmaskarray(values) | np.isnan(np.asarray(values)), np.nan, np.asarray(values))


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
