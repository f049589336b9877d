"""Solvers of (diag(d) + P + Bᵀ diag(w) B) x = r, for fixed P and B, and any d ≥ 0 and w > 0.

Each may add a ridge at the level of its own rounding error, so that a singular system has an answer.
"""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
import qdldl
import scipy.sparse
from scipy.linalg.blas import dsyrk
from scipy.linalg.lapack import dpotrf, dpotrs
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import LinearOperator, cg

from lgadmm_kernels.jit import Array

from .lanczos import spectrum_ends

Solve = Callable[[Array], Array]

_SMALL = 150  # unknowns up to which dense algebra beats the overhead of sparse
_FULL = 0.15  # the share of non-zeros from which a matrix is better held dense
_LONG_ROW = 30  # a longer row of B borders the sparse system, since its outer product would fill it
_RIDGES = 1e-14, 1e-11, 1e-8, 1e-5  # relative to the diagonal; the next is tried if Cholesky fails
_PIVOT = 1e-11  # the least d, relative to Bᵀ diag(w) B, that may be eliminated before B's rows
_DENSE_GAIN = 15  # operations that dense LAPACK does in the time that a product takes for one entry
_ENVELOPE_GAIN = 10  # the same for the operations that a sparse envelope counts, many of them needless
_ASSEMBLY = 2e6  # the overhead of putting a sparse system together
_MOST_ENTRIES = 5e7  # in a factor that is larger than the matrices themselves
_INDEFINITE = 1e-7  # a negative eigenvalue that counts as rounding, relative to the diagonal


class System(Protocol):
    """`work` is the price of one factorisation, in entries of a matrix–vector product; inf if too high."""

    work: float

    def factorise(self, d: Array, w: Array) -> Solve: ...


def entries(matrix: Any) -> int:
    return matrix.nnz if scipy.sparse.issparse(matrix) else 0 if matrix is None else matrix.size


def dense(matrix: Any) -> Array:
    return matrix.toarray() if scipy.sparse.issparse(matrix) else matrix


def compact(matrix: Any) -> Any:
    """A sparse matrix, made dense if it is so full or so small that its products are then faster."""
    size = matrix.shape[0] * matrix.shape[1]
    return matrix.toarray() if matrix.nnz > _FULL * size or size <= _SMALL**2 else matrix


def plan(n: int, P: Any = None, B: Any = None) -> System:
    """The cheapest way for n unknowns. P and B are dense, sparse or None."""
    B = np.empty((0, n)) if B is None else B
    rows = B.shape[0]
    if n > _SMALL and P is None and 0 < rows < n and entries(B) > _FULL * rows * n:
        return _Wide(dense(B))
    if n <= _SMALL or entries(P) > _FULL * n * n or (rows >= n and entries(B) > _FULL * rows * n):
        return _Normal(P, B)
    P, B = scipy.sparse.csr_array((n, n) if P is None else P), scipy.sparse.csr_array(B)
    sparse = _Bordered(P, B)
    return sparse if sparse.work < np.inf else _Iterative(P, B)


def _cholesky(matrix: Array) -> Solve:
    """From the lower triangle."""
    diagonal = matrix.diagonal().copy()
    for ridge in _RIDGES:
        np.fill_diagonal(matrix, np.where(diagonal > 0, (1 + ridge) * diagonal, 1.0))
        factor, info = dpotrf(matrix, lower=1, clean=0)
        if not info:
            return lambda r: dpotrs(factor, r, lower=1)[0]
    return lambda r: np.full(len(r), np.nan)


class _Normal:
    """The whole matrix, dense."""

    def __init__(self, P: Any, B: Any) -> None:
        rows, n = B.shape
        self._P = 0.0 if P is None else dense(P)
        self._B = dense(B) if entries(B) > _FULL * rows * n or rows <= _SMALL else B
        self.work = n * (n * n / 3 + entries(self._B)) / _DENSE_GAIN

    def factorise(self, d: Array, w: Array) -> Solve:
        if not len(w):
            gram = np.zeros((len(d), len(d)))
        elif isinstance(self._B, np.ndarray):
            gram = dsyrk(1.0, self._B.T * np.sqrt(w), lower=1)
        else:
            gram = (self._B.T @ (self._B * w[:, None])).toarray()
        gram += self._P
        gram[np.diag_indices(len(d))] += d
        return _cholesky(gram)


class _Wide:
    """No P, and a dense B with fewer rows than columns: Woodbury's identity."""

    def __init__(self, B: Array) -> None:
        self._B = B
        self.work = len(B) * (len(B) ** 2 / 3 + B.size) / _DENSE_GAIN

    def factorise(self, d: Array, w: Array) -> Solve:
        B = self._B
        d = _pivots(d, np.einsum("i,ij,ij->j", w, B, B))
        inner = dsyrk(1.0, (B / np.sqrt(d)).T, trans=1, lower=1)
        inner[np.diag_indices(len(B))] += 1 / w
        solve = _cholesky(inner)
        return lambda r: (r - solve(B @ (r / d)) @ B) / d


def _pivots(d: Array, gram_diagonal: Array) -> Array:
    d = np.maximum(d, _PIVOT * gram_diagonal)
    return np.where(d > 0, d, 1.0)


class _Bordered:
    """Sparse. B's short rows join P, and its long ones border that in a quasi-definite matrix."""

    def __init__(self, P: Any, B: Any) -> None:
        self._long = np.diff(B.indptr) > _LONG_ROW
        self._P, self._short, self._border = P, B[~self._long], B[self._long]
        pattern = abs(P) + abs(self._short).T @ abs(self._short) + scipy.sparse.eye_array(P.shape[0])
        pattern = scipy.sparse.block_array([[pattern, self._border.T], [self._border, None]], format="csr")
        widths = _envelope(pattern)
        fits = widths.sum() <= max(_MOST_ENTRIES, 2 * pattern.nnz)
        self.work = (
            float(np.sum(widths**2)) / _ENVELOPE_GAIN + 100 * pattern.nnz + _ASSEMBLY if fits else np.inf
        )

    def factorise(self, d: Array, w: Array) -> Solve:
        n, border = len(d), self._border
        inner = self._P + self._short.T @ (self._short * w[~self._long, None])
        diagonal = inner.diagonal()
        d = _pivots(d + (1 + _RIDGES[0]) * diagonal, (border**2).T @ w[self._long]) - diagonal
        matrix = scipy.sparse.block_array([[inner, border.T], [border, None]], format="csc")
        matrix += scipy.sparse.diags_array(np.concatenate([d, -1 / w[self._long]]))
        try:
            factors = _ldl(matrix)
        except RuntimeError:  # rounding made a pivot exactly zero
            factors = _ldl(matrix + scipy.sparse.diags_array(_RIDGES[2] * matrix.diagonal()))
        padding = np.zeros(border.shape[0])
        return lambda r: factors.solve(np.concatenate([r, padding]))[:n]


def _ldl(matrix: Any) -> Any:
    """L D Lᵀ of a quasi-definite matrix, in a minimum-degree order.

    SciPy's SuperLU would not do: its factors leak when another thread than their maker frees them.
    """
    return qdldl.Solver(scipy.sparse.triu(matrix, format="csc"), upper=True)


def _envelope(pattern: Any) -> Array:
    """Bounds on the rows of a factor in a banded order, with any hubs last.

    They are found without a factorisation, and the order that is then used seldom does worse.
    """
    n = pattern.shape[0]
    hub = np.diff(pattern.indptr) > 10 * np.sqrt(n)
    rest = pattern[~hub][:, ~hub] + scipy.sparse.eye_array(n - hub.sum(), format="csr")
    widths = np.full(n, float(n))
    if rest.nnz:
        position = np.argsort(reverse_cuthill_mckee(rest, symmetric_mode=True))
        widths[~hub] = position - np.minimum.reduceat(position[rest.indices], rest.indptr[:-1]) + 1
    widths[~hub] += hub.sum()
    widths[hub] = hub.sum()
    return widths


class _Iterative:
    """Conjugate gradients, down to rounding error, where a factor would not fit."""

    work = np.inf

    def __init__(self, P: Any, B: Any) -> None:
        self._P, self._B = P, B

    def factorise(self, d: Array, w: Array) -> Solve:
        P, B, shape = self._P, self._B, self._P.shape
        diagonal = d + P.diagonal() + (B**2).T @ w
        system = LinearOperator(shape, lambda x: d * x + P @ x + (w * (B @ x)) @ B, dtype=float)
        jacobi = LinearOperator(shape, lambda x: x / diagonal, dtype=float)
        return lambda r: cg(system, r, rtol=1e-13, M=jacobi)[0]


def is_semidefinite(P: Any) -> bool:
    """Of a symmetric matrix. One that is too large to factorise is only searched for a negative direction."""
    n, diagonal = P.shape[0], P.diagonal()
    if (diagonal < 0).any() or abs(P).sum(axis=1)[diagonal == 0].any():
        return False
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    if n <= _SMALL or isinstance(P, np.ndarray):
        return not dpotrf(dense(P) * scale * scale[:, None] + _INDEFINITE * np.eye(n))[1]
    shifted = (P * scale * scale[:, None] + _INDEFINITE * scipy.sparse.eye_array(n)).tocsr()
    if _envelope(shifted).sum() > _MOST_ENTRIES / 10:
        return spectrum_ends(shifted.dot, n)[0] > 0
    try:
        return bool((_ldl(shifted).factors()[1] > 0).all())
    except RuntimeError:  # a pivot of zero
        return False
