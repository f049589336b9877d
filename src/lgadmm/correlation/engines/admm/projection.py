"""Step 1: the projection on the semidefinite cone, done only as exactly as the iteration needs.

ADMM converges under errors that fall with its residual (Eckstein and Bertsekas, 1992). So far from the answer
the decomposition is in float32. And near the matrix B that was last decomposed, the base,

    V₊ ≈ B₊ + (the projection's derivative at B)(V − B),

which takes four thin float32 products: a fifth of the time of a decomposition.
"""

import math

import numpy as np
import scipy.linalg

from lgadmm_kernels import packed, spectral, updates
from lgadmm_kernels.jit import Array

from ....linalg.spectrum import Derivative, Eigensolver, eigh
from .condition import clip_spectrum
from .null_space import NullSpace

_LEAST_ORDER = 40  # below this, an iteration's cost is not in its decomposition
# Errors relative to ‖V‖. An expansion's is about _CURVATURE times the squared relative distance from its
# base. Any value from 1 to 8 measures about the same.
_CURVATURE, _SINGLE_NOISE = 3.0, 1e-6
_MOST_EXPANSIONS = 25  # from one base: they are blind to an eigenvalue that changes sign
_SINGLE_CLEARANCE = 50  # float32 serves while the allowance is this many times its noise,
_SINGLE_RANGE = 1e10  # and ‖V‖ is within this factor of 1


class Projection:
    """Projects packed matrices, with an error below `allowance`; or exactly, if it `must_be_exact`.

    `was_exact` says that the last projection was a float64 decomposition. `was_corrected` says that it was a
    decomposition after an expansion, which changes the map being iterated slightly. With a `cap`, the
    arguments of `clip_spectrum`, the cone is that of the matrices whose condition is capped.
    """

    def __init__(self, n: int, null: NullSpace | None, approximate: bool) -> None:
        self._n, self._null = n, null
        self._eigen = Eigensolver(null.order if null else n)
        expands = approximate and not null and n >= _LEAST_ORDER
        self._derivative = Derivative(n, np.float32) if expands else None
        self._base_in, self._base_out = np.empty((2, n * (n + 1) // 2 if self._derivative else 0))
        self._size = self._noise = 0.0
        self.allowance = math.inf
        self.must_be_exact = self.was_exact = self.was_corrected = False
        self._expansions = 0
        self.cap: tuple[float, float] | None = None

    def project(self, V: Array, out: Array) -> None:
        if self.cap:
            self._project_under(self.cap, V, out)
        elif self._null:
            self._project_within(self._null, V, out)
        elif not self._derivative:
            self._decompose(V, out, np.float64)
        elif self._may_expand(V):
            self._expand(self._derivative, V, out)
        else:
            self._rebase(V, out)

    def _may_expand(self, V: Array) -> bool:
        if not self._size or self.must_be_exact or self._expansions >= _MOST_EXPANSIONS:
            return False
        error = _CURVATURE * updates.distance(V, self._base_in) ** 2 / self._size + self._noise
        return error < self.allowance

    def _rebase(self, V: Array, out: Array) -> None:
        """Decompose, and make V the base of the next expansions."""
        self._size = updates.norm(V) or 1.0
        rough = self.allowance > _SINGLE_CLEARANCE * _SINGLE_NOISE * self._size
        single = rough and not self.must_be_exact and 1 / _SINGLE_RANGE < self._size < _SINGLE_RANGE
        self._decompose(V, out, np.float32 if single else np.float64)
        self._base_in[:], self._base_out[:] = V, out
        self._noise = _SINGLE_NOISE * self._size * single
        self.was_corrected, self._expansions = self._expansions > 0, 0

    def _decompose(self, V: Array, out: Array, dtype: type) -> None:
        self.was_exact = dtype is np.float64
        self._eigen.use(dtype)
        packed.unpack(V, self._eigen.vectors)
        self._eigen.decompose()
        if self._derivative:
            self._derivative.linearize(self._eigen)
        self._eigen.pack_positive_part(out)

    def _expand(self, derivative: Derivative, V: Array, out: Array) -> None:
        self.was_exact, self.was_corrected, self._expansions = False, False, self._expansions + 1
        packed.unpack_difference(V, self._base_in, derivative.square)
        spectral.differentiate(derivative.basis, derivative.panels, *derivative.side, derivative.square)
        packed.pack(derivative.square, out)
        updates.add_expansion(V, self._base_in, self._base_out, derivative.side[0] == 0, out)

    def _project_under(self, cap: tuple[float, float], V: Array, out: Array) -> None:
        self.was_exact = True
        values, vectors = eigh(self._unpacked(V))
        moves = clip_spectrum(values, *cap) - values
        moved = vectors[:, moves != 0]
        packed.pack(scipy.linalg.blas.dgemm(1.0, moved * moves[moves != 0], moved, trans_b=1).T, out)
        out += V

    def _unpacked(self, V: Array) -> Array:
        matrix = np.empty((self._n, self._n))
        packed.unpack(V, matrix)
        packed.mirror(matrix)
        return matrix

    def _project_within(self, null: NullSpace, V: Array, out: Array) -> None:
        self.was_exact = True
        if not null.order:
            out[:] = 0.0
            return
        matrix = np.empty((self._n, self._n))
        packed.unpack(V, matrix)
        null.restrict(matrix, self._eigen.vectors)
        self._eigen.decompose()
        null.extend(self._eigen.part(1.0), matrix)
        packed.pack(matrix, out)

    def dual(self, V: Array, Y: Array) -> Array:
        """Y − V as a matrix, just after V was projected exactly to Y."""
        if self.cap:
            return self._unpacked(Y - V)
        if not self._null:  # a difference would be semidefinite only relative to V
            return self._eigen.part(-1.0)
        return self._null.lift(self._unpacked(Y - V))

    def nearest_dual(self, S: Array) -> Array:
        """A semidefinite matrix close to the symmetric S. Under a cap any S will do."""
        if self.cap:
            return S
        values, vectors = eigh(self._null.squeeze(S) if self._null else S)
        S = S - scipy.linalg.blas.dgemm(1.0, vectors * np.minimum(values, 0), vectors, trans_b=1)
        return self._null.lift(S) if self._null else S
