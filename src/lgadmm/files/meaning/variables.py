"""An array as a matrix, a vector or observations."""

from typing import Any

import numpy as np

from lgadmm_kernels.jit import Array

from ..sheets import Variable
from ..table import Dialect, Table, Wanted
from .advice import advice_on_shape
from .matrix import in_order_of_rows


def to_table(
    variable: Variable, others: list[Variable], dialect: Dialect, wanted: Wanted, notes: list[str]
) -> Table:
    """One of the `others` may hold its labels."""
    if variable.refusal:
        raise ValueError(variable.refusal)
    values, labels = _numbers(variable.values, wanted), variable.rows or variable.columns
    dialect.sheet = variable.name
    if wanted.data:
        if values.ndim != 2:
            raise ValueError(f"the observations must be a table, but their shape is {values.shape}")
        return Table(values, variable.columns or _labels_among(others, values.shape[1], notes), dialect)
    if wanted.order and wanted.order > 1 and values.size == wanted.order:
        labels = variable.columns if values.ndim == 2 and len(values) == 1 else variable.rows
        values = values.ravel()
    elif values.ndim != 2 or values.shape[0] != values.shape[1] or not values.size:
        advice = advice_on_shape(len(values), values.shape[1], wanted) if values.ndim == 2 else ""
        raise ValueError(f"the matrix must be square, but its shape is {values.shape}{advice}")
    elif {len(side) for side in (variable.rows, variable.columns) if side} - {len(values)}:
        raise ValueError(f"the matrix has order {len(values)}, but another number of labels")
    else:
        places = [f"name {i + 1}" for i in range(len(values))]
        values, labels = in_order_of_rows(values, variable.rows, variable.columns, places)
    return Table(values, labels or _labels_among(others, len(values), notes), dialect)


def _numbers(array: Any, wanted: Wanted) -> Array:
    if array.dtype.kind not in "biuf":
        word = next((item for item in np.ravel(array) if isinstance(item, str)), None)
        raise ValueError(f"it holds {array.dtype if word is None else repr(str(word))}, not real numbers")
    if hasattr(array, "toarray"):
        entries, array = array.tocoo(), array.toarray()
        if wanted.absent == "unknown":
            is_listed = np.zeros(array.shape, bool)
            is_listed[entries.row, entries.col] = True
            array = np.where(is_listed, array, np.nan)
    return array.astype(np.float32 if array.dtype.str[1:] == "f4" else float)


def _labels_among(others: list[Variable], count: int, notes: list[str]) -> list[str] | None:
    lists = {tuple(labels): each.name for each in others if len(labels := _labels(each.values)) == count > 1}
    if len(lists) > 1:
        notes.append(f"any of {', '.join(map(str, lists.values()))} could hold the labels, so none was used")
    if not lists and (texts := [each.name for each in others if _is_list_of_text(each.values)]):
        notes.append(f"{texts[0]} does not hold {count} distinct names, so it was not used for labels")
    return list(next(iter(lists))) if len(lists) == 1 else None


def _is_list_of_text(array: Any) -> bool:
    return array.dtype.kind in "USO" and 1 < array.size == max(array.shape, default=0)


def _labels(array: Any) -> list[str]:
    """Of an array of distinct strings, or MATLAB's cell array of them. Otherwise empty."""
    if not _is_list_of_text(array):
        return []
    items = [np.asarray(item) for item in array.ravel()]
    texts = [item.item() for item in items if item.size == 1 and item.dtype.kind in "US"]
    labels = [(text.decode(errors="replace") if isinstance(text, bytes) else text).strip() for text in texts]
    return labels if len(set(labels) - {""}) == len(items) else []
