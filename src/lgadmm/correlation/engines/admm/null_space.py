"""Restriction to the face of the cone on which given vectors are null.

A singular fixed block leaves no strictly feasible point, and then the iteration crawls. The face has one.
It is the matrices N Z Nᵀ with Z ⪰ 0, for an orthonormal basis N of what is orthogonal to the vectors.
"""

import numpy as np
from scipy.linalg.blas import dgemm, dsymm

from lgadmm_kernels.jit import Array

from ....linalg.spectrum import eigh

_DEPENDENT = 1e-10  # a smaller relative eigenvalue of their Gram matrix means that the vectors repeat others
# [ε I, B; Bᵀ, I/ε] is semidefinite if ‖B‖ ≤ 1. A smaller ε costs the bound less, and its rounding more.
_EPSILON = 2e-7


class NullSpace:
    """`order` is the dimension that the vectors leave."""

    def __init__(self, null: Array) -> None:
        null = null / np.linalg.norm(null, axis=0)
        self._gram = null @ null.T
        values, vectors = eigh(self._gram)
        inside = values < _DEPENDENT * values[-1]
        self._least = values[~inside][0]
        self._basis = np.asfortranarray(vectors[:, inside])
        self._product = np.empty_like(self._basis)
        self.order = self._basis.shape[1]

    def restrict(self, matrix: Array, out: Array) -> None:
        """out = Nᵀ matrix N, from the upper triangle, for N the face's basis."""
        dsymm(1.0, matrix.T, self._basis, c=self._product, lower=1, overwrite_c=1)
        dgemm(1.0, self._basis, self._product, trans_a=1, c=out.T, overwrite_c=1)

    def extend(self, matrix: Array, out: Array) -> None:
        """out = N matrix Nᵀ, from the upper triangle."""
        dsymm(1.0, matrix.T, self._basis, side=1, c=self._product, lower=1, overwrite_c=1)
        dgemm(1.0, self._product, self._basis, trans_b=1, c=out.T, overwrite_c=1)

    def squeeze(self, matrix: Array) -> Array:
        """The part of a symmetric matrix that lies in the face's span."""
        inner = self._basis @ self._basis.T
        return inner @ matrix @ inner

    def lift(self, S: Array) -> Array:
        """A semidefinite matrix that proves almost as much as S, which is semidefinite on the face only.

        Any multiple of the null vectors' outer products can be added at no cost to a bound. A large one,
        with a little of the identity, outweighs the terms that lead off the face.
        """
        outside = float(np.linalg.norm(S - self.squeeze(S)))
        lifted = S + outside * (_EPSILON * np.eye(len(S)) + (1 / _EPSILON + 1) / self._least * self._gram)
        return (lifted + lifted.T) / 2
