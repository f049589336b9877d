"""The projection of a packed matrix on the semidefinite cone, done only as exactly as an iteration needs.

ADMM converges under errors that fall with its residual (Eckstein and Bertsekas, 1992). So far from the answer
the decomposition is in float32. And near the matrix B that was last decomposed, the base,

    V₊ ≈ B₊ + (the projection's derivative at B)(V − B),

which takes four thin float32 products: a tenth of the time of an exact decomposition.

A change of ρ keeps the eigenvectors, and so the expansion. A float32 decomposition takes 0.45 of an exact
one, and serves until the residual nears its error. Every answer and its dual come from an exact one.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from lgadmm_kernels import packed, spectral, updates
from lgadmm_kernels.jit import Array

from .spectrum import Derivative, Eigensolver, eigh

_LEAST_ORDER = 40  # below this, an iteration's cost is not in its decomposition


class Projected(NamedTuple):
    """Exact, if it decomposed in float64. Corrected, if it ended some expansions, which changes the map."""

    is_exact: bool = True
    is_corrected: bool = False


class Cone:
    def project(self, V: Array, out: Array, allowance: float) -> Projected:
        """Of a packed matrix, with an error below `allowance`."""
        raise NotImplementedError

    def shrink_dual(self, factor: float) -> None:
        """From now on V − Y will be smaller by this factor, since ρ has grown by it."""

    def dual(self, V: Array, Y: Array) -> Array:
        """Y − V as a matrix in the dual cone, for the last projection, which was exact."""
        return unpacked(Y - V)

    def nearest_dual(self, S: Array) -> Array:
        """A matrix of the dual cone that is close to the symmetric S."""
        return S


def negative_part(S: Array) -> Array:
    values, vectors = eigh(S)
    return scipy.linalg.blas.dgemm(1.0, vectors * np.minimum(values, 0), vectors, trans_b=1)


def as_packed(matrix: Array) -> Array:
    out = np.empty(len(matrix) * (len(matrix) + 1) // 2)
    packed.pack(matrix, out)
    return out


def unpacked(V: Array) -> Array:
    matrix = np.empty((math.isqrt(2 * len(V)),) * 2)
    packed.unpack(V, matrix)
    packed.mirror(matrix)
    return matrix


class Semidefinite(Cone):
    """`_base` holds B and B₊. `_noise` is their error, and `_spread` is √n times B's mean |λ|."""

    def __init__(self, n: int) -> None:
        self._eigen = Eigensolver(n)
        self._derivative = Derivative(n, np.float32) if n >= _LEAST_ORDER else None
        self._base = np.empty((2, n * (n + 1) // 2))
        self._noise, self._spread, self._expansions = math.inf, 0.0, 0

    def project(self, V: Array, out: Array, allowance: float) -> Projected:
        linear = self._derivative
        if linear and allowance > self._noise and self._expansions < spectral.MOST_EXPANSIONS:
            radius = math.sqrt((allowance - self._noise) * self._spread / spectral.CURVATURE)
            if spectral.expand(V, self._base, linear.arrays, linear.side, radius, out):
                self._expansions += 1
                return Projected(is_exact=False)

        size = updates.norm(V) if linear else 0.0
        is_single = spectral.single_will_do(size, allowance)
        self._eigen.use(np.float32 if is_single else np.float64)
        packed.unpack(V, self._eigen.vectors)
        self._eigen.decompose()
        if linear:
            linear.linearize(self._eigen)
            self._spread = linear.spread()
        self._eigen.pack_positive_part(out)
        self._base[0], self._base[1] = V, out
        self._noise = spectral.SINGLE_NOISE * size if is_single else 0.0
        is_corrected, self._expansions = self._expansions > 0, 0
        return Projected(not is_single, is_corrected)

    def shrink_dual(self, factor: float) -> None:
        """That keeps the base's eigenvectors, so it needs no new decomposition."""
        if linear := self._derivative:
            linear.values[linear.values < 0] /= factor
            self._base[0] /= factor
            updates.add_multiple(1 - 1 / factor, self._base[1], self._base[0])
            self._noise, self._spread = self._noise / min(factor, 1.0), linear.spread()

    def dual(self, V: Array, Y: Array) -> Array:
        """From the eigenvectors, which it spends. A difference would be semidefinite only relative to V."""
        return self._eigen.part(-1.0)

    def nearest_dual(self, S: Array) -> Array:
        return S - negative_part(S)
