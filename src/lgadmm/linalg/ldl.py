"""Sparse factorisations L D Lᵀ of quasi-definite matrices, by `qdldl`, in a minimum-degree order.

SciPy's SuperLU would not do: its factors leak when another thread than their maker frees them.
"""

import math
from typing import Any

import numpy as np
import qdldl
import scipy.sparse
from scipy.linalg.lapack import dpotrf

from lgadmm_kernels.jit import Array
from lgadmm_kernels.lapack import RIDGES
from lgadmm_kernels.splitting import factors
from lgadmm_kernels.splitting.factors import Factor

from .cholesky import NO_FACTOR, as_dense, pivots
from .krylov import conjugate_gradients
from .lanczos import spectrum_ends
from .ordering import HUB, minimum_degree

SMALL = 150  # unknowns up to which dense algebra beats the overhead of sparse
MOST_OPERATIONS = 2e11  # of one factorisation: minutes
_MOST_ENTRIES = 5e7  # in a factor that is larger than the matrix itself
_LONG_ROW = 30  # a longer row of B borders the system, since its outer product would fill it
_PER_ENTRY = 10  # the work of assembling and copying an entry, as a multiple of an operation's
_ACCURACY = 1e-13  # of conjugate gradients, so that an exact update stays exact
_INDEFINITE = 1e-7  # a negative eigenvalue that counts as rounding, relative to the diagonal


def cost(upper: Any, most: float) -> tuple[float, float]:
    """The entries and the operations of the factor of a CSC upper triangle; inf beyond `most` operations."""
    n = upper.shape[0]
    if n**3 / 3 <= min(most, SMALL**3):
        return n * n / 2, n**3 / 3
    rows, columns = upper.indices, np.arange(n).repeat(np.diff(upper.indptr))
    is_hub = np.bincount(rows, minlength=n) + np.diff(upper.indptr) > HUB * math.sqrt(n)
    kept = (rows != columns) & ~is_hub[rows] & ~is_hub[columns]
    rows, columns = rows[kept], columns[kept]
    edges = np.concatenate([rows, columns]), np.concatenate([columns, rows])
    graph = scipy.sparse.csr_array((np.ones(2 * len(rows), bool), edges), (n, n))
    found = minimum_degree(graph, int(is_hub.sum()), most)[:2]
    return found if found[0] <= max(_MOST_ENTRIES, 2 * upper.nnz) else (math.inf, math.inf)


def _compressed(matrix: Any) -> tuple[Array, Array, Array]:
    return matrix.data, matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)


class Bordered:
    """With S for B's short rows and L for its long ones, the matrix [diag(d) + P + SᵀW S, Lᵀ; L, −W⁻¹].

    `work` and `entries` are inf until `afford` has found them.
    """

    work = entries = math.inf
    _border: Any

    def __init__(self, P: Any, B: Any) -> None:
        self._P, self._B, self._long = P, B, np.diff(B.indptr) > _LONG_ROW
        short, self._border = (B[~self._long], B[self._long].tocoo()) if self._long.any() else (B, None)
        self._short = _compressed(short), _compressed(short.tocsc())
        n, size, pattern = B.shape[1], B.shape[1] + self._long.sum(), short.astype(bool)

        # The fixed entries, and explicit zeros where `factorise` adds the others.
        gram, fixed, diagonal = (pattern.T @ pattern).tocoo(), P.tocoo(), np.arange(size)
        parts = [(fixed.data, fixed.row, fixed.col), (np.zeros(gram.nnz), gram.row, gram.col)]
        parts.append((np.zeros(size), diagonal, diagonal))
        if self._border is not None:
            parts.append((self._border.data, self._border.col, n + self._border.row))
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        above = rows <= columns
        self._upper = scipy.sparse.csc_array((values[above], (rows[above], columns[above])), (size, size))
        self._upper.sum_duplicates()  # which SciPy 1.13.0 leaves undone
        self._fixed, *self._structure = _compressed(self._upper)
        self._solver: Any = None

    def afford(self, most: float) -> None:
        if self.work == math.inf:
            self.entries, operations = cost(self._upper, min(2 * most, MOST_OPERATIONS))
            self.work = operations / 2 + _PER_ENTRY * (self.entries + self._upper.nnz)

    def factorise(self, d: Array, w: Array) -> "Factor | ConjugateGradients":
        if self._solver is None:
            self.afford(math.inf)
        if self.work == math.inf:
            return ConjugateGradients(self._P, self._B, d, w)
        n, values = len(d), self._fixed.copy()
        places = self._structure[1][1:] - 1  # of the diagonal, since it ends each column
        factors.add_gram(*self._short, w[~self._long], (values, *self._structure), np.zeros(n))
        beside: Array = np.zeros(n)
        if (border := self._border) is not None:
            beside = np.bincount(border.col, border.data**2 * w[self._long][border.row], n)
        diagonal = np.concatenate([pivots(d + values[places[:n]], beside), -1 / w[self._long]])
        self._upper.data = values
        for ridge in RIDGES:
            values[places] = (1 + ridge) * diagonal
            if factor := self._factors():
                return factor
        return NO_FACTOR._replace(values=np.full(n, np.nan), starts=np.arange(n + 1))

    def _factors(self) -> Factor | None:
        """None if rounding made a pivot exactly zero. The order is found once, and then kept."""
        if self._solver is not None:
            self._solver.update(self._upper, upper=True)
        else:
            try:
                self._solver = qdldl.Solver(self._upper, upper=True)
            except RuntimeError:
                return None
        L, diagonal, order = self._solver.factors()
        if not diagonal.all():
            return None
        indices = L.indptr.astype(np.int64), L.indices.astype(np.uint32), order.astype(np.int64)
        return Factor(factors.SPARSE, L.data, *indices, diagonal, NO_FACTOR.B, np.empty(len(order)))


class ConjugateGradients:
    """In place of a factor that would not fit. It solves down to rounding error."""

    def __init__(self, P: Any, B: Any, d: Array, w: Array) -> None:
        self._diagonal = d + P.diagonal() + (B**2).T @ w
        self._apply = lambda x: d * x + P @ x + (w * (B @ x)) @ B

    def solve(self, r: Array) -> None:
        r[:] = conjugate_gradients(self._apply, lambda x: x / self._diagonal, r, _ACCURACY, 10 * len(r))[0]


def is_semidefinite(P: Any) -> bool:
    """Of a symmetric matrix. One that is too dear to factorise is only searched for a negative direction."""
    n, diagonal = P.shape[0], P.diagonal()
    if (diagonal < 0).any() or abs(P).sum(axis=1)[diagonal == 0].any():
        return False
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    if n <= SMALL or isinstance(P, np.ndarray):
        return not dpotrf(as_dense(P) * scale * scale[:, None] + _INDEFINITE * np.eye(n))[1]
    shifted = (P * scale * scale[:, None] + _INDEFINITE * scipy.sparse.eye_array(n)).tocsr()
    upper = scipy.sparse.triu(shifted, format="csc")
    if cost(upper, MOST_OPERATIONS / 20)[0] == math.inf:
        return spectrum_ends(shifted.dot, n)[0] > 0
    try:
        return bool((qdldl.Solver(upper, upper=True).factors()[1] > 0).all())
    except RuntimeError:  # a pivot of zero
        return False
