"""Products whose result is symmetric, through SciPy's BLAS."""

from collections.abc import Iterable

import numpy as np
from scipy.linalg.blas import dgemm, dsyrk, ssyrk

from lgadmm_kernels import fronts, packed
from lgadmm_kernels.jit import Array


def gram(B: Array) -> Array:
    """B Bᵀ, exactly symmetric, in half the work of a general product."""
    if not B.size:
        return np.zeros((len(B), len(B)), B.dtype)
    syrk = ssyrk if B.dtype == np.float32 else dsyrk
    out = (syrk(1.0, B.T, trans=1, lower=1) if B.flags.c_contiguous else syrk(1.0, B, lower=1)).T
    packed.mirror(out)
    return out


def congruence(matrix: Array, blocks: Iterable[tuple[Array | slice, Array]]) -> Array:
    """Rᵀ matrix R in place, symmetric to rounding, for R the identity but for the given diagonal blocks."""
    for block, R in blocks:
        rows = dgemm(1.0, matrix[block].T, R).T
        rows[:, block] = dgemm(1.0, rows[:, block], R)
        matrix[block], matrix[:, block] = rows, rows.T
    return matrix


def congruence_matrix(K: Array, rows: Array, columns: Array) -> Array:
    """The upper triangle of the matrix of Δ → K Δ K, between the listed entries of a symmetric Δ.

    An entry off the diagonal stands for itself and its mirror image.
    """
    out, copies = np.zeros((len(rows), len(rows))), np.where(rows == columns, 1.0, 2.0)
    fronts.symmetric_products(K.take(rows, 1), K.take(columns, 1) * copies, rows, columns, True, out)
    return out
