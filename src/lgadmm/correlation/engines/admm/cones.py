"""Step 1: the projection on the semidefinite cone, done only as exactly as the iteration needs.

`face` and `capped` have the two other cones that a spectral side may be.

ADMM converges under errors that fall with its residual (Eckstein and Bertsekas, 1992). So far from the answer
the decomposition is in float32. And near the matrix B that was last decomposed, the base,

    V₊ ≈ B₊ + (the projection's derivative at B)(V − B),

which takes four thin float32 products: a fifth of the time of a decomposition.
"""

from typing import NamedTuple, Protocol

import numpy as np
import scipy.linalg

from lgadmm_kernels import packed, spectral, updates
from lgadmm_kernels.jit import Array

from ....linalg.spectrum import Derivative, Eigensolver, eigh

_LEAST_ORDER = 40  # below this, an iteration's cost is not in its decomposition
# Errors relative to ‖V‖. An expansion's is about _CURVATURE times the squared relative distance from its
# base. Any value from 1 to 8 measures about the same.
_CURVATURE, _SINGLE_NOISE = 3.0, 1e-6
_MOST_EXPANSIONS = 25  # from one base: they are blind to an eigenvalue that changes sign
_SINGLE_CLEARANCE = 50  # float32 serves while the allowance is this many times its noise,
_SINGLE_RANGE = 1e10  # and ‖V‖ is within this factor of 1


class Projected(NamedTuple):
    """Exact, if it decomposed in float64. Corrected, if it ended some expansions, which changes the map."""

    is_exact: bool = True
    is_corrected: bool = False


class Cone(Protocol):
    def project(self, V: Array, out: Array, allowance: float) -> Projected:
        """Of a packed matrix, with an error below `allowance`."""

    def dual(self, V: Array, Y: Array) -> Array:
        """Y − V as a matrix in the dual cone, for the last projection, which was exact."""

    def nearest_dual(self, S: Array) -> Array:
        """A matrix of the dual cone that is close to the symmetric S."""


def negative_part(S: Array) -> Array:
    values, vectors = eigh(S)
    return scipy.linalg.blas.dgemm(1.0, vectors * np.minimum(values, 0), vectors, trans_b=1)


def unpacked(V: Array, n: int) -> Array:
    matrix = np.empty((n, n))
    packed.unpack(V, matrix)
    packed.mirror(matrix)
    return matrix


class Semidefinite(Cone):
    def __init__(self, n: int) -> None:
        self._eigen = Eigensolver(n)
        self._derivative = Derivative(n, np.float32) if n >= _LEAST_ORDER else None
        self._base_in, self._base_out = np.empty((2, n * (n + 1) // 2 if self._derivative else 0))
        self._size = self._noise = 0.0
        self._expansions = 0

    def project(self, V: Array, out: Array, allowance: float) -> Projected:
        if not self._derivative:
            self._decompose(V, out, np.float64)
            return Projected()
        if self._size and allowance and self._expansions < _MOST_EXPANSIONS:
            error = _CURVATURE * updates.distance(V, self._base_in) ** 2 / self._size + self._noise
            if error < allowance:
                self._expand(self._derivative, V, out)
                return Projected(is_exact=False)
        return self._rebase(V, out, allowance)

    def _rebase(self, V: Array, out: Array, allowance: float) -> Projected:
        """Decompose, and make V the base of the next expansions."""
        self._size = updates.norm(V) or 1.0
        is_rough = allowance > _SINGLE_CLEARANCE * _SINGLE_NOISE * self._size
        is_single = is_rough and 1 / _SINGLE_RANGE < self._size < _SINGLE_RANGE
        self._decompose(V, out, np.float32 if is_single else np.float64)
        self._base_in[:], self._base_out[:] = V, out
        self._noise = _SINGLE_NOISE * self._size if is_single else 0.0
        projected = Projected(is_exact=not is_single, is_corrected=self._expansions > 0)
        self._expansions = 0
        return projected

    def _decompose(self, V: Array, out: Array, dtype: type) -> None:
        self._eigen.use(dtype)
        packed.unpack(V, self._eigen.vectors)
        self._eigen.decompose()
        if self._derivative:
            self._derivative.linearize(self._eigen)
        self._eigen.pack_positive_part(out)

    def _expand(self, derivative: Derivative, V: Array, out: Array) -> None:
        self._expansions += 1
        packed.unpack_difference(V, self._base_in, derivative.square)
        spectral.differentiate(derivative.basis, derivative.panels, *derivative.side, derivative.square)
        packed.pack(derivative.square, out)
        updates.add_expansion(V, self._base_in, self._base_out, derivative.side[0] == 0, out)

    def dual(self, V: Array, Y: Array) -> Array:
        """From the eigenvectors, which it spends. A difference would be semidefinite only relative to V."""
        return self._eigen.part(-1.0)

    def nearest_dual(self, S: Array) -> Array:
        return S - negative_part(S)
