"""Checked copies of parameters, so that later changes to the caller's arrays do not reach a function."""

from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from lgadmm_kernels.jit import Array


def finite(name: str, value: Any, copy: bool = True) -> Array:
    if np.iscomplexobj(value):
        raise ValueError(f"{name} must be real, but is complex")
    array = np.array(value, dtype=float, order="C" if copy else "K", copy=copy or None)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds {array[~np.isfinite(array)][0]}")
    return array


def nonnegative(name: str, value: Any) -> Array:
    array = finite(name, value)
    if (array < 0).any():
        raise ValueError(f"{name} cannot be negative, but holds {array.min()}")
    return array


def amount(name: str, value: Any) -> float:
    if np.ndim(value):
        raise ValueError(f"{name} must be one number, not an array of shape {np.shape(value)}")
    return float(nonnegative(name, value))


def signs(labels: ArrayLike) -> Array:
    labels = finite("labels", labels)
    if (np.abs(labels) != 1).any():
        raise ValueError("labels must be -1 or 1; turn 0 and 1 into those with 2 * labels - 1")
    return labels


def dense_or_sparse(name: str, value: Any, copy: bool = True) -> Any:
    """Without `copy`, a matrix that is already in the right form is used as it is."""
    if not scipy.sparse.issparse(value):
        return finite(name, value, copy)
    matrix = scipy.sparse.csr_array(value)
    matrix.data = finite(name, matrix.data, copy=False)
    if not copy and matrix.has_canonical_format and matrix.data.all():
        return matrix
    matrix = matrix.copy()
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def linear_system(A: Any, b: ArrayLike) -> tuple[Any, Array]:
    A, b = dense_or_sparse("A", A), finite("b", b)
    if A.ndim != 2 or b.shape[:1] != A.shape[:1]:
        raise ValueError(f"A must be a matrix with a row for each row of b, not {A.shape} against {b.shape}")
    return A, b
