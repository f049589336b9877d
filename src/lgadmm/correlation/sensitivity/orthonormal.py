"""An orthonormal basis of the linear constraints that hold, on the entries that are free.

Weights that lie far apart make distinct constraints nearly parallel, and a small residual then says nothing
of the error. Let the columns of A be the constraints, each entry times its `metric`. With A = QR and
R = PΣVᵀ, the columns of A V Σ⁻¹ are orthonormal. Only R is formed, a block of entries at a time (Demmel et
al., 2012). It has twice the digits that AᵀA would have, and so tells such constraints from redundant ones.
"""

import numpy as np
import scipy.linalg

from lgadmm_kernels.jit import Array
from lgadmm_kernels.packed import ROOT_TWO

from ...linalg.projection import as_packed
from ..problem.linear import Linear

_REDUNDANT = 1e-12  # a singular value, for columns of norm 1: the precision to which constraints are met
_BLOCK = 1024  # entries, which stay in cache


class Orthonormal:
    """The basis matrices are B_j = Σ_k T_kj A_k on the free entries, so that `metric` ∘ B_j are orthonormal.

    `metric` is zero at the entries that are held. T is `multipliers`, which maps coordinates to μ.
    """

    def __init__(self, linear: Linear, is_active: Array, metric: Array) -> None:
        self._linear, self._is_free = linear, metric > 0
        R = _triangle(linear, is_active, metric)
        norms = np.linalg.norm(R, axis=0)
        norms[norms == 0] = 1.0
        _, values, Vt = scipy.linalg.svd(R / norms, lapack_driver="gesvd")
        self.size = int(np.count_nonzero(values > _REDUNDANT))
        self.multipliers = np.zeros((len(is_active), self.size))
        self.multipliers[is_active] = Vt[: self.size].T / np.outer(norms, values[: self.size])

    def values(self, U: Array) -> Array:
        """The product of each basis matrix with U."""
        return self._linear.values(as_packed(U * self._is_free)) @ self.multipliers

    def combination(self, coordinates: Array) -> Array:
        return self._linear.combination(self.multipliers @ coordinates) * self._is_free


def _triangle(linear: Linear, is_active: Array, metric: Array) -> Array:
    """R. An entry off the diagonal stands for its mirror image too, so it counts √2 times."""
    count, (rows, columns) = len(linear.vectors), np.triu_indices(len(metric))
    W, matrices = linear.vectors[is_active[:count]], linear.matrices[is_active[count:]].tocsc()
    factors, of_vectors = metric[rows, columns], np.where(rows == columns, 1.0, ROOT_TWO)
    entries = np.flatnonzero((factors > 0) & ((np.diff(matrices.indptr) > 0) | bool(len(W))))
    R = np.zeros((np.count_nonzero(is_active),) * 2)
    step = max(_BLOCK, len(R))
    for start in range(0, len(entries), step):
        k = entries[start : start + step]
        block = np.vstack(
            [W[:, rows[k]] * W[:, columns[k]] * of_vectors[k], matrices[:, k].toarray() / ROOT_TWO]
        )
        R = scipy.linalg.qr(np.hstack([R.T, block * factors[k]]).T, mode="r", check_finite=False)[0][: len(R)]
    return R
