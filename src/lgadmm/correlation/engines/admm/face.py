"""Restriction to the face of the cone on which given vectors are null.

A singular fixed block leaves no strictly feasible point, and then the iteration crawls. The face has one.
It is the matrices N Z Nᵀ with Z ⪰ 0, for an orthonormal basis N of what is orthogonal to the vectors.
"""

import numpy as np
from scipy.linalg.blas import dgemm, dsymm

from lgadmm_kernels import packed
from lgadmm_kernels.jit import Array

from ....linalg.projection import Cone, Projected, negative_part, unpacked
from ....linalg.spectrum import Eigensolver, eigh

_DEPENDENT = 1e-10  # a smaller relative eigenvalue of their Gram matrix means that the vectors repeat others
# [ε B Bᵀ, B; Bᵀ, I/ε] is semidefinite. A smaller ε costs the bound less, and its rounding more.
_EPSILON = 2e-7


def _complement(gram: Array) -> tuple[Array, float]:
    """A basis of the null space of a Gram matrix of unit vectors, and its least other eigenvalue."""
    values, vectors = eigh(gram)
    inside = values < _DEPENDENT * max(values[-1], 1.0)
    return np.asfortranarray(vectors[:, inside]), values[~inside].min(initial=np.inf)


class Face(Cone):
    """Its duals are semidefinite, but for the first `exempt` vectors, which linear constraints make null."""

    def __init__(self, null: Array, exempt: int = 0) -> None:
        null = null / np.linalg.norm(null, axis=0)
        self._basis, self._least = _complement(null @ null.T)
        self._gram, self._seen = null[:, exempt:] @ null[:, exempt:].T, None
        if exempt:
            basis = _complement(null[:, :exempt] @ null[:, :exempt].T)[0]
            self._seen = basis @ basis.T
            self._least = _complement(self._seen @ self._gram @ self._seen)[1]
        self._eigen = Eigensolver(self._basis.shape[1])

    def project(self, V: Array, out: Array, allowance: float) -> Projected:
        """N (Nᵀ V N)₊ Nᵀ."""
        N, eigen = self._basis, self._eigen
        if not N.size:
            out[:] = 0.0
            return Projected()
        matrix = unpacked(V)
        dgemm(1.0, N, dsymm(1.0, matrix.T, N, lower=1), trans_a=1, c=eigen.vectors.T, overwrite_c=1)
        eigen.decompose()
        dgemm(1.0, dgemm(1.0, N, eigen.part(1.0).T), N, trans_b=1, c=matrix.T, overwrite_c=1)
        packed.pack(matrix, out)
        return Projected()

    def dual(self, V: Array, Y: Array) -> Array:
        return self._lift(unpacked(Y - V))

    def nearest_dual(self, S: Array) -> Array:
        return self._lift(S - negative_part(self._squeeze(S)))

    def _squeeze(self, matrix: Array) -> Array:
        """The part of a symmetric matrix that lies in the face's span."""
        inner = self._basis @ self._basis.T
        return inner @ matrix @ inner

    def _lift(self, S: Array) -> Array:
        """A semidefinite matrix that proves almost as much as S, which is semidefinite on the face only.

        Any multiple of the null vectors' outer products can be added at no cost to a bound. A large one, with
        a little of B Bᵀ, outweighs the terms B that lead off the face.
        """
        seen, inside = S if self._seen is None else self._seen @ S @ self._seen, self._squeeze(S)
        if self._least < np.inf and (outside := float(np.linalg.norm(seen - inside))):
            B = self._basis @ (self._basis.T @ seen) - inside
            S = S + _EPSILON / outside * B @ B.T + outside * (1 / _EPSILON + 1) / self._least * self._gram
        return (S + S.T) / 2
