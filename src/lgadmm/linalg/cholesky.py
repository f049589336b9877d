"""Dense factorisations of diag(d) + P + Bᵀ diag(w) B. See `systems`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse
from scipy.linalg.blas import dsyrk

from lgadmm_kernels.jit import Array
from lgadmm_kernels.splitting import factors
from lgadmm_kernels.splitting.factors import Factor

STRIP = 2**19  # entries of a matrix that may be copied at once, where a copy of all of it might not fit
_PIVOT = 1e-11  # the least d, relative to Bᵀ diag(w) B, that may be eliminated before B's rows
_DENSE_GAIN = 15  # operations that dense LAPACK does in the time that a product takes for one entry

_FLOATS, _INTEGERS = np.empty(0), np.empty(0, np.int64)
NO_FACTOR = Factor(factors.DENSE, _FLOATS, _INTEGERS, np.empty(0, np.uint32), _INTEGERS, *[_FLOATS] * 3)


def pivots(d: Array, gram_diagonal: Array) -> Array:
    d = np.maximum(d, _PIVOT * gram_diagonal)
    return np.where(d > 0, d, 1.0)


def as_dense(matrix: Any) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def gram(B: Any, w: Array | None = None) -> Array:
    """The upper triangle of Bᵀ diag(w) B."""
    if scipy.sparse.issparse(B):
        return (B.T @ (B if w is None else B * w[:, None])).toarray()
    out, height = np.zeros((B.shape[1],) * 2, order="F"), max(STRIP // B.shape[1], 256)
    for start in range(0, len(B), height):
        rows = slice(start, start + height)
        strip = B[rows] if w is None else np.multiply(B[rows], np.sqrt(w[rows, None]), order="C")
        out = dsyrk(1.0, strip.T, beta=1.0, c=out, lower=1, overwrite_c=1)
    return out.T


def _cholesky(blocks: Array, diagonal: Array, starts: Array) -> Factor:
    values = np.empty(len(blocks))
    factors.factorise_blocks(blocks, diagonal, starts, values, np.zeros(1, np.int32))
    return NO_FACTOR._replace(values=values, starts=starts)


class BlockDiagonal:
    """No B. Each of P's `blocks` is its first unknown, a matrix, and whether that is the block's root."""

    def __init__(self, n: int, blocks: Sequence[tuple[int, Any, bool]]) -> None:
        self._blocks, begins = sorted(blocks, key=lambda block: block[0]), np.ones(n + 1, bool)
        for first, matrix, _ in blocks:
            begins[first + 1 : first + matrix.shape[1]] = False
        self._starts, self._values = begins.nonzero()[0], _FLOATS
        sizes = np.diff(self._starts)
        self.work, self.entries = (sizes**3.0).sum() / 3 / _DENSE_GAIN + n, (sizes**2).sum() / 2

    def factorise(self, d: Array, w: Array) -> Factor:
        if not len(self._values):
            parts, done = [], 0
            for first, matrix, is_root in self._blocks:
                parts += [np.zeros(first - done), (gram(matrix) if is_root else as_dense(matrix)).ravel()]
                done = first + matrix.shape[1]
            self._values = np.concatenate([*parts, np.zeros(len(d) - done)])
        return _cholesky(self._values, d, self._starts)


class Normal:
    """The whole matrix. It keeps Bᵀ diag(w) B for as long as w stays."""

    def __init__(self, P: Array | float, B: Any) -> None:
        self._P, self._B, n = P, B, B.shape[1]
        self._last: tuple[Array, Array] | None = None
        self.work, self.entries = n * (n * n / 3 + B.size) / _DENSE_GAIN, n * n / 2

    def factorise(self, d: Array, w: Array) -> Factor:
        if self._last is None or (self._last[0] != w).any():
            self._last = w, (gram(self._B, w) + self._P).ravel()
        return _cholesky(self._last[1], d, np.array([0, len(d)]))


class Woodbury:
    """No P, and fewer rows than columns: (D + BᵀW B)⁻¹ = D⁻¹ − D⁻¹Bᵀ(W⁻¹ + B D⁻¹Bᵀ)⁻¹B D⁻¹."""

    def __init__(self, B: Array) -> None:
        self._B = np.require(B, requirements=("C", "W"))
        self.work, self.entries = len(B) * (len(B) ** 2 / 3 + B.size) / _DENSE_GAIN, B.size + len(B) ** 2 / 2

    def factorise(self, d: Array, w: Array) -> Factor:
        B = self._B
        d = pivots(d, np.einsum("i,ij,ij->j", w, B, B))
        inner = _cholesky(gram(B.T, 1 / d).ravel(), 1 / w, np.array([0, len(B)]))
        return inner._replace(kind=factors.WOODBURY, pivots=d, B=B.ravel(), work=np.empty(sum(B.shape)))
