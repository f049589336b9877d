"""NumPy's npy and npz files, and MATLAB's mat files."""

import io
import math
from typing import Any

import numpy as np

from lgadmm_kernels.jit import Array

from .limits import LARGEST_ARRAYS, check_size
from .table import Dialect, Table


def _numbers(array: Any) -> Array:
    array = array.toarray() if hasattr(array, "toarray") else array
    if array.dtype.kind not in "biuf":
        raise ValueError(f"it holds {array.dtype}, not real numbers")
    return array.astype(np.float32 if array.dtype.str[1:] == "f4" else float)


def read(data: bytes, name: str | None, dialect: Dialect, order: int | None, notes: list[str]) -> Table:
    """In the format of the dialect's suffix. `order` admits a vector of that length."""
    try:
        variables = _variables(data, dialect.suffix)
    except NotImplementedError:
        raise ValueError(
            "it is compressed in a way that cannot be read; in MATLAB, save with -v7, not -v7.3"
        ) from None
    except Exception as error:
        raise ValueError(f"it is not a readable {dialect.suffix[1:]} file: {error}") from error
    numeric = {key: value for key, value in variables.items() if value.dtype.kind in "biufc"}
    squares = [
        key for key, value in numeric.items() if value.ndim == 2 and value.shape[0] == value.shape[1] > 1
    ]
    candidates = squares or list(numeric or variables)
    name = candidates[0] if name is None and len(candidates) == 1 else name
    if name is None or name not in variables:
        raise ValueError(f"choose one of its variables with --sheet: {', '.join(variables)}")
    values, dialect.sheet = _numbers(variables[name]), name or None
    if order and order > 1 and values.size == order:
        values = values.ravel()
    elif values.ndim != 2 or values.shape[0] != values.shape[1] or not values.size:
        raise ValueError(f"the matrix must be square, but its shape is {values.shape}")
    lists = {
        tuple(labels): key
        for key, value in variables.items()
        if len(labels := _labels(value)) == len(values) > 1
    }
    if len(lists) > 1:
        notes.append(f"any of {', '.join(lists.values())} could hold the labels, so none was used")
    return Table(values, list(next(iter(lists))) if len(lists) == 1 else None, dialect)


def _variables(data: bytes, suffix: str) -> dict[str, Any]:
    if suffix == ".npy":
        return {"": np.load(io.BytesIO(data), allow_pickle=False)}
    if suffix == ".npz":
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            return {key: np.asarray(archive[key]) for key in archive}
    import scipy.io

    check_size(
        sum(8 * math.prod(map(int, shape)) for _, shape, _ in scipy.io.whosmat(io.BytesIO(data))),
        LARGEST_ARRAYS,
    )
    return {key: value for key, value in scipy.io.loadmat(io.BytesIO(data)).items() if key[0] != "_"}


def _labels(array: Any) -> list[str]:
    """Of an array of distinct strings, or MATLAB's cell array of them. Otherwise empty."""
    if array.dtype.kind not in "USO" or array.size != max(array.shape, default=0):
        return []
    items = [np.asarray(item) for item in array.ravel()]
    labels = [item.item() for item in items if item.size == 1 and item.dtype.kind in "US"]
    labels = [
        (label.decode(errors="replace") if isinstance(label, bytes) else label).strip() for label in labels
    ]
    return labels if len(set(labels) - {""}) == len(items) else []


def render_npy(table: Table) -> bytes:
    out = io.BytesIO()
    np.save(out, table.values)
    return out.getvalue()


def render_mat(table: Table) -> bytes:
    import scipy.io

    out = io.BytesIO()
    name = table.dialect.sheet if table.dialect.suffix == ".mat" else None
    scipy.io.savemat(out, {name or "C": table.values})
    return out.getvalue()
