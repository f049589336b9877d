"""The projection on the semidefinite cone, done only as exactly as the iteration needs.

Far from the answer it runs in float32. Between decompositions it carries the eigenvectors along, and uses
the projection's first-order expansion: four thin float32 products, about a fifth of the price.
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
# Errors relative to ‖V‖. An expansion's is about _BEND times the squared relative distance from its base;
# the benchmarks' time changes by under 5% for any _BEND from 1 to 8.
_BEND, _SINGLE_NOISE = 3.0, 1e-6
_MOST_EXPANSIONS = 25  # from one base: they are blind to an eigenvalue that changes sign
_SINGLE_MARGIN = 50  # float32 serves while the allowance is this many times its noise,
_SINGLE_RANGE = 1e10  # and ‖V‖ is within this factor of 1


class Projection:
    """Projects packed matrices, with an error below `allowance`; or exactly, if told to `insist`.

    `exact` tells whether the last projection was a float64 decomposition. `corrected` tells whether it was a
    decomposition that followed an expansion, and so shifted the map being iterated. With a `cap`, the
    arguments of `clip_spectrum`, the cone is that of the matrices whose condition is capped.
    """

    def __init__(self, n: int, null: NullSpace | None, approximate: bool) -> None:
        self._n, self._null = n, null
        self._eigen = Eigensolver(null.order if null else n)
        self._derivative = (
            Derivative(n, np.float32) if approximate and not null and n >= _LEAST_ORDER else None
        )
        self._base_in, self._base_out = np.empty((2, n * (n + 1) // 2 if self._derivative else 0))
        self._size = self._noise = 0.0
        self.allowance = math.inf
        self.insist = self.exact = self.corrected = False
        self._expansions = 0
        self.cap: tuple[float, float] | None = None

    def project(self, V: Array, out: Array) -> None:
        if self.cap:
            self._project_under(self.cap, V, out)
        elif self._null:
            self._project_within(self._null, V, out)
        elif not self._derivative:
            self._decompose(V, out, np.float64)
        elif (
            self._size
            and not self.insist
            and self._expansions < _MOST_EXPANSIONS
            and self._expansion_error(V) < self.allowance
        ):
            self._expand(self._derivative, V, out)
        else:
            self._rebase(V, out)

    def _expansion_error(self, V: Array) -> float:
        return _BEND * updates.distance(V, self._base_in) ** 2 / self._size + self._noise

    def _rebase(self, V: Array, out: Array) -> None:
        """Decompose, and make V the base of the next expansions."""
        self._size = updates.norm(V) or 1.0
        rough = self.allowance > _SINGLE_MARGIN * _SINGLE_NOISE * self._size
        single = rough and not self.insist and 1 / _SINGLE_RANGE < self._size < _SINGLE_RANGE
        self._decompose(V, out, np.float32 if single else np.float64)
        self._base_in[:], self._base_out[:] = V, out
        self._noise = _SINGLE_NOISE * self._size * single
        self.corrected, self._expansions = self._expansions > 0, 0

    def _decompose(self, V: Array, out: Array, dtype: type) -> None:
        self.exact = dtype is np.float64
        self._eigen.use(dtype)
        packed.unpack(V, self._eigen.vectors)
        self._eigen.decompose()
        if self._derivative:
            self._derivative.linearize(self._eigen)
        self._eigen.pack_positive_part(out)

    def _expand(self, derivative: Derivative, V: Array, out: Array) -> None:
        self.exact, self.corrected, self._expansions = False, False, self._expansions + 1
        packed.unpack_difference(V, self._base_in, derivative.square)
        spectral.differentiate(derivative.basis, derivative.panels, *derivative.side, derivative.square)
        packed.pack(derivative.square, out)
        updates.add_expansion(V, self._base_in, self._base_out, derivative.side[0] == 0, out)

    def _project_under(self, cap: tuple[float, float], V: Array, out: Array) -> None:
        self.exact = True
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
        self.exact = True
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
