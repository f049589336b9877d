"""The workspaces of a symmetric eigendecomposition, and of the derivative of the projection that it gives."""

import numpy as np
import scipy.linalg

from lgadmm_kernels import packed, spectral
from lgadmm_kernels.jit import Array
from lgadmm_kernels.updates import norm

from .products import gram


class Eigensolver:
    """Decomposes the matrix in `vectors`, in place, in the precision last chosen with `use`. 3 n² doubles."""

    def __init__(self, n: int) -> None:
        self._n = n
        self._memory = np.empty(3 * n * n + 70 * n + 4200)  # the tail lets dsyevd use blocked updates
        self._iwork = np.empty(5 * n + 4, np.int32)
        self._views: dict[type, tuple[Array, Array, Array, Array]] = {}
        self.use(np.float64)

    def use(self, dtype: type) -> None:
        """Both precisions share the memory, so this discards the last decomposition."""
        if dtype not in self._views:
            n = self._n
            memory: Array = self._memory.view(dtype)[: len(self._memory)]
            vectors, work = memory[: n * n].reshape(n, n), memory[n * n :]
            self._views[dtype] = vectors, np.empty(n, dtype), work, self._iwork
        self.arrays = self._views[dtype]  # for kernels that decompose by themselves
        self.vectors, self.values, self._work, _ = self.arrays

    def decompose(self) -> None:
        """The eigenvectors become the rows of `vectors`. If LAPACK fails, they and `values` are NaN."""
        if not spectral.decompose(*self.arrays):
            self.vectors[:] = self.values[:] = np.nan

    def decompose_positive(self, matrix: Array) -> None:
        """The same for another matrix, which is spent, and for its positive eigenvalues only."""
        if not spectral.decompose_positive(matrix, *self.arrays):
            self.vectors[:] = self.values[:] = np.nan

    def part(self, sign: float) -> Array:
        """Σ |λ| qᵀq over the eigenvalues of one sign. Spends their vectors."""
        out = np.empty_like(self.vectors)
        spectral.signed_part(self.vectors, self.values, sign, out)
        packed.mirror(out)
        return out

    def positive_part(self) -> Array:
        """Like `part(1.0)`, in float64, and keeping the vectors."""
        positive = self.values > 0
        factor = self.vectors[positive] * np.sqrt(self.values[positive, None])
        return gram(factor.T).astype(float, copy=False)

    def norm_of_positive_part(self) -> float:
        return norm(np.maximum(self.values, 0))

    def pack_positive_part(self, out: Array) -> None:
        """Like `part(1.0)`, but packed, and with no allocation."""
        product = self._work[: self._n**2].reshape(self._n, self._n)
        spectral.signed_part(self.vectors, self.values, 1.0, product)
        packed.pack(product, out)


class Derivative:
    """The derivative of the projection on the cone, at the matrix last given to `linearize`.

    `side` holds the first row and the count of the smaller side of the spectrum. `square` is for the caller's
    direction. The arrays are as `lgadmm_kernels.spectral` describes them.
    """

    def __init__(self, n: int, dtype: type) -> None:
        self.basis: Array = np.empty((n, n), dtype)
        self.panels: Array = np.empty((3, n // 2, n), dtype)
        self.square: Array = np.empty((n, n), dtype)
        self.arrays, self.side = (self.basis, self.panels, self.square), (0, 0)

    def linearize(self, eigen: Eigensolver) -> None:
        self.side = spectral.linearize(eigen.vectors, eigen.values, self.basis, self.panels[0])


def eigh(matrix: Array) -> tuple[Array, Array]:
    """Eigenvalues, and eigenvectors as columns, from the lower triangle. SciPy 1.13.0's fails on a 1×1."""
    if len(matrix) == 1:
        return matrix[0].copy(), np.ones((1, 1), matrix.dtype)
    return scipy.linalg.eigh(matrix, driver="evd", check_finite=False)
