"""The labels on other libraries' arrays. None of those libraries is imported here."""

import sys
from typing import Any


def is_pandas(value: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.DataFrame | pandas.Series)


def labels_of(value: Any) -> list[Any]:
    """For each axis its labels, or None where it has none. Empty if the type has no labels."""
    library = type(value).__module__.partition(".")[0]
    if is_pandas(value):
        return list(value.axes)
    if library == "xarray" and hasattr(value, "dims"):
        return [value.indexes[dim].tolist() if dim in value.indexes else None for dim in value.dims]
    if library in ("polars", "pyarrow") and len(getattr(value, "shape", ())) == 2:
        names = list(value.schema.names() if library == "polars" else value.schema.names)
        return [] if names == [f"column_{i}" for i in range(len(names))] else [None, names]
    return []
