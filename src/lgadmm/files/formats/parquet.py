"""Parquet, through pyarrow. pandas' metadata says which columns label the rows."""

import io
import json
from typing import Any

from ...correlation.problem.arrays import SINGLE_ROUNDING
from ...runtime.extras import optional
from ..limits import check_size
from ..sheets import Part
from ..table import Table
from .frames import Column, sheet_of

_UNNAMED_INDEX = "__index_level_{}__"  # pandas' name for it


def read(data: bytes) -> list[Part]:
    file = optional("pyarrow.parquet", "parquet").ParquetFile(io.BytesIO(data))
    check_size(8 * file.metadata.num_rows * file.metadata.num_columns, of_arrays=False)
    frame = file.read(use_threads=False)
    index_names = (frame.schema.pandas_metadata or {}).get("index_columns", [])
    index: list[Column] = []
    columns: list[Column] = []
    for name, column in zip(frame.column_names, frame.columns, strict=True):
        if name in index_names:
            index.append((None if name == _UNNAMED_INDEX.format(len(index)) else name, column.to_pylist()))
        else:
            columns.append((name, _values(column)))
    sheet = sheet_of(None, index, columns)
    sheet.rounding = SINGLE_ROUNDING if "float" in map(str, frame.schema.types) else None
    return [sheet]


def _values(column: Any) -> list[Any]:
    is_numeric = str(column.type).startswith(("double", "float", "int", "uint"))
    return column.to_numpy().tolist() if is_numeric else column.to_pylist()


def render(table: Table) -> bytes:
    arrow, parquet = optional("pyarrow", "parquet"), optional("pyarrow.parquet", "parquet")
    names = table.columns or table.labels or [str(j) for j in range(table.values.shape[1])]
    frame = arrow.table(list(table.values.T), names)
    if table.labels:
        index = _UNNAMED_INDEX.format(0)
        described = [_described(name, name, "float64", "float64") for name in names]
        described.append(_described(None, index, "unicode", "object"))
        metadata = {"pandas": json.dumps({"index_columns": [index], "columns": described})}
        frame = frame.add_column(0, index, arrow.array(table.labels)).replace_schema_metadata(metadata)
    parquet.write_table(frame, out := io.BytesIO())
    return out.getvalue()


def _described(name: str | None, field: str, kind: str, dtype: str) -> dict[str, Any]:
    """A column, as pandas' metadata describes it."""
    return {"name": name, "field_name": field, "pandas_type": kind, "numpy_type": dtype, "metadata": None}
