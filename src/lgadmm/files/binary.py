"""NumPy's .npy and MATLAB's .mat files, which hold numbers and no labels."""

import io
from typing import Any

import numpy as np

from lgadmm_kernels.jit import Array

from .table import Dialect, Table


def _numbers(array: Any) -> Array:
    array = array.toarray() if hasattr(array, "toarray") else array
    if array.dtype.kind not in "biuf":
        raise ValueError(f"it holds {array.dtype}, not real numbers")
    return array.astype(np.float32 if array.dtype.str[1:] == "f4" else float)


def read_npy(data: bytes) -> Array:
    try:
        array = np.load(io.BytesIO(data), allow_pickle=False)
    except Exception as error:
        raise ValueError(f"it is not a readable npy file: {error}") from error
    return _numbers(array)


def read_mat(data: bytes, name: str | None, dialect: Dialect) -> Array:
    import scipy.io

    try:
        variables = {key: value for key, value in scipy.io.loadmat(io.BytesIO(data)).items() if key[0] != "_"}
    except NotImplementedError:
        raise ValueError("MATLAB's -v7.3 format cannot be read; save it with -v7") from None
    except Exception as error:
        raise ValueError(f"it is not a readable mat file: {error}") from error
    squares = [key for key, value in variables.items() if value.shape[0] == value.shape[-1] > 1]
    candidates = squares or list(variables)
    dialect.sheet = candidates[0] if name is None and len(candidates) == 1 else name
    if dialect.sheet not in variables:
        raise ValueError(f"choose one of its variables with --sheet: {', '.join(variables)}")
    return _numbers(variables[dialect.sheet])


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
