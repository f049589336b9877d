"""An approximate inverse of the Hessian B J Bᵀ of `projected_dual`, for rows of B of length 1.

It is diagonal (Borsdorf and Higham, 2010). For the entry (i, j) the Hessian has about Σ_ab Ω_ab Q_ai² Q_bj²,
which is worked out for i = j. The other entries, and the linear constraints, get the mean of those.

A nearly singular fixed block makes the Hessian nearly singular too, in directions that are no single entries.
With Ω_ab ≈ ω_a + ω_b − a constant, for Ω's row means ω, it is diagonal in the eigenbasis of the block of
Qᵀ diag(ω) Q. So the block's entries are taken in that basis, each with its own curvature.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg.blas import dgemm

from lgadmm_kernels import newton
from lgadmm_kernels.jit import Array

from ....linalg.products import congruence, gram
from ....linalg.projection import as_packed, unpacked
from ....linalg.spectrum import Derivative, eigh
from ...problem.model import TINY
from ..packing import PackedProblem

_LEAST_CURVATURE = 1e-12  # keeps it finite where the Hessian has a row of zeros


class _Block:
    """`members` ascend, so that its `places` in a packed matrix hold a packed matrix."""

    def __init__(self, packed: PackedProblem, members: Array) -> None:
        rows, columns = (members[k] for k in np.triu_indices(len(members)))
        self._members, self.places = members, packed.diagonal[rows] + columns - rows

    def update(self, J: Derivative) -> None:
        Q, positive, sizes = J.basis[:, self._members], J.values.clip(0), np.abs(J.values) + TINY
        omega = np.add.outer(positive, positive) / np.add.outer(sizes, sizes)
        self._basis = eigh(gram(Q.T * np.sqrt(omega.mean(axis=1))))[1]
        squares = np.square(dgemm(1.0, Q, self._basis))
        self._curvature = dgemm(1.0, squares, dgemm(1.0, omega.T, squares), trans_a=1).clip(_LEAST_CURVATURE)

    def solve(self, residual: Array, ridge: float) -> Array:
        rotated = congruence(unpacked(residual), [(slice(None), self._basis)])
        return as_packed(congruence(rotated / (self._curvature + ridge), [(slice(None), self._basis.T)]))


class Preconditioner:
    """Of vectors with this `length`: a packed matrix, and then the linear constraints."""

    def __init__(self, packed: PackedProblem, length: int, blocks: Sequence[Array]) -> None:
        self._diagonal, self._curvature, self.mean = packed.diagonal, np.ones(length), 1.0
        self._blocks = [_Block(packed, np.sort(members)) for members in blocks]

    def update(self, J: Derivative) -> None:
        exact = np.empty(len(J.values))
        newton.hessian_diagonal(J.arrays, *J.side, np.zeros((0, 0)), exact)
        self._curvature[:] = self.mean = exact.mean()
        self._curvature[self._diagonal] = exact
        for block in self._blocks:
            block.update(J)

    def __call__(self, residual: Array, ridge: float = 0.0) -> Array:
        """For the Hessian plus this multiple of the identity."""
        out = residual / (self._curvature + ridge)
        for block in self._blocks:
            out[block.places] = block.solve(residual[block.places], ridge)
        return out
