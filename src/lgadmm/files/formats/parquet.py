"""Parquet, through pyarrow. pandas' metadata says which columns label the rows."""

import ast
import contextlib
import io
import json
import re
from typing import Any

import numpy as np

from ...correlation.problem.arrays import SINGLE_ROUNDING
from ...runtime.extras import optional
from ..limits import check_size
from ..sheets import Part
from ..table import Table
from .frames import Column, sheet_of, with_levels

_UNNAMED_INDEX = "__index_level_{}__"  # pandas' name for it
_UNNAMED_LEVEL = re.compile(_UNNAMED_INDEX.format(r"\d+"))
_WHOLE = re.compile(r"0|-?[1-9]\d{0,17}", re.ASCII)
_TIME = re.compile(r"\d{4}-\d\d-\d\d( \d\d:\d\d:\d\d(\.\d{1,6})?)?", re.ASCII)
_PANDAS_OWN = "period", "interval", "timedelta"  # types that are stored as numbers, but printed in headings


def read(data: bytes) -> list[Part]:
    file = optional("pyarrow.parquet", "parquet").ParquetFile(io.BytesIO(data))
    check_size(8 * file.metadata.num_rows * file.metadata.num_columns, of_arrays=False)
    frame = file.read(use_threads=False)
    metadata = frame.schema.pandas_metadata or {}
    index_names = metadata.get("index_columns", [])
    kinds = {each.get("field_name"): str(each.get("numpy_type")) for each in metadata.get("columns", [])}
    index: list[Column] = [(None, rows) for rows in _reordering_ranges(index_names, frame.column_names)]
    columns: list[Column] = []
    for name, column in zip(frame.column_names, frame.columns, strict=True):
        is_index = name in index_names
        if kinds.get(name, "").startswith(_PANDAS_OWN):
            values = _as_pandas_prints(frame.select([name]), kinds[name])
        else:
            values = _labels(column, frame.column_names) if is_index else _values(column)
        if is_index:
            index.append((None if _UNNAMED_LEVEL.fullmatch(name) else name, values))
        else:
            columns.append((name, values))
    sheet = sheet_of(None, index, columns)
    levels = [each.get("name") for each in metadata.get("column_indexes", [])]
    if len(levels) == len(index) > 1 and len(columns) == frame.num_rows:  # pandas spells them as tuples
        sheet = with_levels(sheet, levels, [ast.literal_eval(name) for name, _ in columns])
    sheet.rounding = SINGLE_ROUNDING if "float" in map(str, frame.schema.types) else None
    return [sheet]


def _reordering_ranges(index_names: list[Any], headings: list[str]) -> list[range]:
    """pandas stores only the ends of an index that counts. They matter if the columns differ in order."""
    ranges = [
        range(each["start"], each["stop"], each["step"]) for each in index_names if isinstance(each, dict)
    ]
    return [
        rows
        for rows in ranges
        if len(rows) == len(headings)
        and (labels := list(map(str, rows))) != headings
        and {*labels} == {*headings}
    ]


def _as_pandas_prints(column: Any, dtype: str) -> list[Any]:
    """Of a table of one column. Without pandas the stored numbers are marked, lest they pass for data."""
    name = column.column_names[0]
    metadata = {
        "pandas": json.dumps({"index_columns": [], "columns": [_described(name, name, "object", dtype)]})
    }
    try:
        frame = column.replace_schema_metadata(metadata).to_pandas(use_threads=False)
    except ImportError:
        return [f"{value} (needs pandas)" for value in column[0].to_pylist()]
    return list(map(str, frame[name]))


def _labels(column: Any, headings: list[str]) -> list[Any]:
    """A heading spells a number of single precision either in full or by its own shortest digits."""
    if str(column.type) != "float":
        return column.to_pylist()
    known = set(headings)
    return [str(label) if str(label) in known else float(label) for label in column.to_numpy()]


def _values(column: Any) -> list[Any]:
    is_numeric = str(column.type).startswith(("double", "float", "int", "uint"))
    return column.to_numpy().tolist() if is_numeric else column.to_pylist()


def render(table: Table) -> bytes:
    arrow, parquet = optional("pyarrow", "parquet"), optional("pyarrow.parquet", "parquet")
    names = table.columns or table.labels or [str(j) for j in range(table.values.shape[1])]
    frame = arrow.table(list(table.rows.T), names)
    if table.labels:
        headings, index = [""], [(table.labels, "unicode", "object")]
        if table.panel:
            *keys, labels = map(list, zip(*table.panel.index, strict=True))
            headings, index = table.panel.headings, [*map(_typed, keys), (labels, "unicode", "object")]
        fields = [_UNNAMED_INDEX.format(k) for k in range(len(index))]
        described = [_described(name, name, "float64", "float64") for name in names]
        for k, (values, kind, dtype) in enumerate(index):
            if headings[k] and [*headings, *names].count(headings[k]) == 1:
                fields[k] = headings[k]
            described.append(_described(headings[k] or None, fields[k], kind, dtype))
            frame = frame.add_column(k, fields[k], arrow.array(values))
        metadata = {"index_columns": fields, "columns": described}
        frame = frame.replace_schema_metadata({"pandas": json.dumps(metadata)})
    parquet.write_table(frame, out := io.BytesIO())
    return out.getvalue()


def _typed(keys: list[str]) -> tuple[Any, str, str]:
    """A panel's keys as booleans, integers or times, if they are spelled just so; with pandas' two types."""
    distinct = set(keys)
    if distinct <= {"True", "False"}:
        return np.equal(keys, "True"), "bool", "bool"
    if all(_WHOLE.fullmatch(key) for key in distinct):
        return np.array(keys, np.int64), "int64", "int64"
    if all(_TIME.fullmatch(key) for key in distinct):
        with contextlib.suppress(ValueError):  # of a day that no calendar has
            return np.array(keys, "datetime64[us]"), "datetime", "datetime64[us]"
    return keys, "unicode", "object"


def _described(name: str | None, field: str, kind: str, dtype: str) -> dict[str, Any]:
    """A column, as pandas' metadata describes it."""
    return {"name": name, "field_name": field, "pandas_type": kind, "numpy_type": dtype, "metadata": None}
