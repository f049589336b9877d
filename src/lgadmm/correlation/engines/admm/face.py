"""Restriction to the face of the cone on which given vectors are null.

A singular fixed block leaves no strictly feasible point, and then the iteration crawls. The face has one.
With U for an orthonormal basis of the vectors, and P = I − U Uᵀ, the projection of V on it is

    (P V P)₊ = (P V P − c U Uᵀ)₊,   for any c ≥ 0.

A positive c keeps the eigenvalues on U away from the projection's kink at zero, so the cone's inexact
projections serve here too.
"""

import numpy as np
import scipy.linalg
from scipy.linalg.blas import dgemm, dsyr2k

from lgadmm_kernels import packed
from lgadmm_kernels.jit import Array

from ....linalg.products import gram
from ....linalg.projection import Cone, Projected, Semidefinite, as_packed, negative_part, unpacked

_DEPENDENT = 1e-10  # a smaller eigenvalue of the unit vectors' Gram matrix means that they repeat others
_DEPTH = 1.0  # c, which is the size of the scaled diagonal
# [ε B Bᵀ, B; Bᵀ, I/ε] is semidefinite. A smaller ε costs the bound less, and its rounding more.
_EPSILON = 2e-7


def _span(vectors: Array) -> tuple[Array, float]:
    """An orthonormal basis of columns of at most unit length, and their least squared singular value."""
    if not vectors.size:
        return vectors, np.inf
    basis, values, _ = scipy.linalg.svd(vectors, full_matrices=False, lapack_driver="gesvd")
    is_used = values**2 > _DEPENDENT * max(values[0] ** 2, 1.0)
    return np.asfortranarray(basis[:, is_used]), float(values[is_used].min(initial=np.inf)) ** 2


def _squeezed(matrix: Array, U: Array, depth: float = 0.0) -> Array:
    """P M P − depth·U Uᵀ, which is M − U Wᵀ − W Uᵀ for W = M U − U (UᵀM U − depth·I)/2."""
    if not U.size:
        return matrix
    W = dgemm(1.0, matrix.T, U)
    W -= dgemm(0.5, U, dgemm(1.0, U, W, trans_a=1) - depth * np.eye(U.shape[1]))
    out = dsyr2k(-1.0, U, W, beta=1.0, c=matrix.T, lower=1).T
    packed.mirror(out)
    return out


class Face(Cone):
    """Its duals are semidefinite, but on the first `exempt` vectors, which linear constraints make null."""

    def __init__(self, null: Array, exempt: int = 0) -> None:
        null = null / np.linalg.norm(null, axis=0)
        self._U, self._exempt, self._others = _span(null)[0], _span(null[:, :exempt])[0], null[:, exempt:]
        self._least = _span(self._others - self._exempt @ (self._exempt.T @ self._others))[1]
        self._cone = Semidefinite(len(null))

    def project(self, V: Array, out: Array, allowance: float) -> Projected:
        return self._cone.project(as_packed(_squeezed(unpacked(V), self._U, _DEPTH)), out, allowance)

    def dual(self, V: Array, Y: Array) -> Array:
        return self._lift(unpacked(Y - V))

    def nearest_dual(self, S: Array) -> Array:
        return self._lift(S - negative_part(_squeezed(S, self._U)))

    def _lift(self, S: Array) -> Array:
        """A semidefinite matrix that proves almost as much as S, which is semidefinite on the face only.

        Any multiple of the null vectors' outer products can be added at no cost to a bound. A large one, with
        a little of B Bᵀ, outweighs the terms B that lead off the face.
        """
        if self._least < np.inf:
            seen, U = _squeezed(S, self._exempt), self._U
            if outside := float(np.linalg.norm(seen - _squeezed(S, U))):
                B = seen @ U - U @ (U.T @ seen @ U)
                large = outside * (1 / _EPSILON + 1) / self._least
                S = S + _EPSILON / outside * gram(B) + large * gram(self._others)
        return (S + S.T) / 2
