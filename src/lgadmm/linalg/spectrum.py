"""The workspaces of a symmetric eigendecomposition, and of the derivative of the projection that it gives."""

import numpy as np
import scipy.linalg

from lgadmm_kernels import packed, spectral
from lgadmm_kernels.jit import Array
from lgadmm_kernels.updates import norm

from .products import gram


def workspace(n: int, dtype: type = np.float64) -> tuple[Array, Array]:
    """The reals and the integers for a matrix and its decomposition. The tail allows blocked updates."""
    return np.empty(3 * n * n + 72 * n + 4200, dtype), np.empty(5 * n + 4, np.int32)


class Eigensolver:
    """Decomposes the matrix in `vectors`, in place, in the precision last chosen with `use`. 3 n² doubles."""

    def __init__(self, n: int) -> None:
        self._n = n
        self._memory, self._iwork = workspace(n)
        self._views: dict[type, tuple[Array, Array, Array, Array]] = {}
        self.use(np.float64)

    def use(self, dtype: type) -> None:
        """Both precisions share the memory, so this discards the last decomposition."""
        if dtype not in self._views:
            n = self._n
            memory: Array = self._memory.view(dtype)[: len(self._memory)]
            vectors, work = memory[: n * n].reshape(n, n), memory[n * n :]
            self._views[dtype] = vectors, np.empty(n, dtype), work, self._iwork
        self.arrays = self._views[dtype]
        self.vectors, self.values, self._work, _ = self.arrays

    def decompose(self) -> None:
        """The eigenvectors become the rows of `vectors`. If LAPACK fails, they and `values` are NaN."""
        is_single = self.values.dtype == np.float32
        if not (spectral.decompose_in_stages if is_single else spectral.decompose)(*self.arrays):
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

    def positive_pairs(self) -> tuple[Array, Array]:
        """Views of those rows of `vectors`, and of their `values`."""
        first = spectral.count_nonpositive(self.values)
        return self.vectors[first:], self.values[first:]

    def squares(self) -> Array:
        """Two n×n matrices of workspace, which last until the next decomposition."""
        return self._work[: 2 * self._n**2].reshape(2, self._n, self._n)

    def positive_part(self) -> Array:
        """Like `part(1.0)`, in float64, and keeping the vectors."""
        vectors, values = self.positive_pairs()
        return gram(vectors.T * np.sqrt(values)).astype(float, copy=False)

    def norm_of_positive_part(self) -> float:
        return norm(np.maximum(self.values, 0))

    def pack_positive_part(self, out: Array) -> None:
        """Like `part(1.0)`, but packed, and with no allocation."""
        product = self.squares()[0]
        spectral.signed_part(self.vectors, self.values, 1.0, product)
        packed.pack(product, out)


class Derivative:
    """The derivative of the projection on the cone, at the matrix last given to `linearize`.

    `side` holds the first row and the count of the smaller side of the spectrum. The `arrays` are as
    `lgadmm_kernels.spectral` describes them.
    """

    def __init__(self, n: int, dtype: type) -> None:
        self.basis: Array = np.empty((n, n), dtype)
        self.values = np.empty(n)
        work: Array = np.empty((3, n, n), dtype)
        self.arrays = self.basis, self.values, work[:2], work[2]
        self.side = 0, 0

    def linearize(self, eigen: Eigensolver) -> None:
        self.basis[:], self.values[:] = eigen.vectors, eigen.values
        self.side = spectral.smaller_side(self.values)

    def in_single(self) -> "Derivative":
        """A copy whose products are taken in float32."""
        single = Derivative(len(self.values), np.float32)
        single.basis[:], single.values[:], single.side = self.basis, self.values, self.side
        return single

    def spread(self) -> float:
        """√n times the mean |λ|."""
        return float(np.abs(self.values).sum()) / len(self.values) ** 0.5


def eigh(matrix: Array) -> tuple[Array, Array]:
    """Eigenvalues, and eigenvectors as columns, from the lower triangle. SciPy 1.13.0's fails on a 1×1."""
    if len(matrix) == 1:
        return matrix[0].copy(), np.ones((1, 1), matrix.dtype)
    return scipy.linalg.eigh(matrix, driver="evd", check_finite=False)
