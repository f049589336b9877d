"""The workspace of a symmetric eigendecomposition."""

import functools

import numpy as np

from lgadmm_kernels import spectral
from lgadmm_kernels.jit import Array


class Views:
    """A workspace's memory, read in one precision.

    `vectors`, `values` and `work` are LAPACK's. Once it has returned, its work array holds `square`,
    `basis` and `panels`, which the derivative of the projection needs. In float64 `basis` is `vectors`.
    The float32 `basis` and `panels` lie clear of `square` in either precision.
    """

    def __init__(self, n: int, memory: Array, dtype: type) -> None:
        self.vectors: Array = memory.view(dtype)[: n * n].reshape(n, n)
        self.values: Array = np.empty(n, dtype)
        self.work: Array = memory[n * n :].view(dtype)
        self.iwork = np.empty(5 * n + 4, np.int32)
        self.square = self.work[: n * n].reshape(n, n)
        start, single = n * n, dtype is np.float32
        self.panels = self.work[(1 + single) * start :][: 3 * (n // 2) * n].reshape(3, n // 2, n)
        self.basis = self.work[7 * start // 2 :][:start].reshape(n, n) if single else self.vectors

    def decompose(self) -> bool:
        """Replace the matrix in `vectors` by its eigenvectors. False if LAPACK failed."""
        return spectral.decompose(self.vectors, self.values, self.work, self.iwork)


class Spectrum:
    """3.5 n² doubles, shared by the `single` and `double` views."""

    def __init__(self, n: int) -> None:
        self._memory = np.empty(7 * n * n // 2 + 70 * n + 4200)  # the tail lets dsyevd use blocked updates
        self.double = Views(n, self._memory, np.float64)

    @functools.cached_property
    def single(self) -> Views:
        return Views(len(self.double.values), self._memory, np.float32)
