"""Quadratic functions that couple the entries of x."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.lapack import dgeqrt

from lgadmm_kernels.jit import Array
from lgadmm_kernels.splitting.factors import solve

from ..linalg.cholesky import STRIP
from ..linalg.ldl import is_semidefinite
from ..linalg.spectrum import eigh
from ..linalg.systems import System, system_of
from ..runtime.lazy import lazy
from .asymptotics import FLAT, Ray, is_null, quadratic_ray
from .base import Convex, length
from .form import Form, Shape, column_squares, on_first_axis
from .layout import Layout, joined, layout_of, layout_of_system, rows_and_columns, shape_of
from .parameters import amount, dense_or_sparse, finite, linear_system
from .table import Parts

_SKEW = 1e-6  # relative asymmetry that counts as rounding, even float32's
_WORTH_COMPRESSING = 2**15  # entries of a tall matrix; products with a smaller one cost less than its QR
_QR_BLOCK = 32  # columns. dgeqrt recurses within a block, which makes it twice as fast as dgeqrf


class _SparseProx:
    """Solves (I/step + matrix + rootᵀroot) x = rhs, and keeps the last step's factorisation.

    One function may serve several blocks, each on its own thread. So a call takes a system for itself.
    """

    def __init__(self, matrix: Any = None, root: Any = None) -> None:
        self._matrices, self._idle = (matrix, root), list[System]()

    def __reduce__(self) -> tuple[Any, ...]:
        return _SparseProx, self._matrices

    def solve(self, step: float, rhs: Array) -> Array:
        columns = np.array(rhs.reshape(len(rhs), -1).T, order="C")
        try:
            system = self._idle.pop()
        except IndexError:
            system = system_of(*self._matrices)
        factor = system.factorise(np.full(len(rhs), 1 / step))
        for column in columns:
            solve(factor, column)
        self._idle.append(system)
        return columns.T.reshape(rhs.shape)


class Quadratic(Convex):
    """½ xᵀP x + qᵀx, for a dense or sparse P that is symmetric and positive semidefinite."""

    def __init__(self, P: Any, q: ArrayLike = 0.0) -> None:
        rows_of_P, columns_of_P = rows_and_columns("P", P)
        self._layout = joined([Layout(shape_of(P)[:1], rows_of_P + columns_of_P), layout_of(q=q)])
        P, self._q = dense_or_sparse("P", P), finite("q", q)
        if P.ndim != 2 or P.shape[0] != P.shape[1] or not P.shape[0]:
            raise ValueError(f"P must be a square matrix, but its shape is {P.shape}")
        if self._q.shape[:1] not in ((), P.shape[:1]):
            raise ValueError(f"q must be a number or have {P.shape[0]} entries, not shape {self._q.shape}")
        roots = np.sqrt(np.abs(P.diagonal()))
        rows, columns = (P - P.T).nonzero()
        allowed = _SKEW * roots[rows] * roots[columns]
        if len(rows) and (abs(P[rows, columns] - P[columns, rows]) > allowed).any():
            raise ValueError("P must be symmetric; if it holds one triangle, fill in the other")
        self._P = (P + P.T) / 2
        if not is_semidefinite(self._P):
            raise ValueError("P must be positive semidefinite; lgadmm.calibrate_covariance can repair it")
        self._sparse = None if isinstance(P, np.ndarray) else _SparseProx(matrix=self._P)
        self._diagonal = self._P.diagonal().copy()
        self._any_steps = np.count_nonzero(self._diagonal) == (self._P != 0).sum()  # P is diagonal

    def __call__(self, x: ArrayLike) -> float:
        return float(np.sum((0.5 * (self._P @ x) + self._q) * x))

    @lazy
    def _spectrum(self) -> tuple[Array, Array]:
        """Rounding must not bend a flat direction, which would give a falling line a minimum far out."""
        values, vectors = eigh(self._P)
        return np.where(values > FLAT * (self._diagonal @ vectors**2), values, 0.0), vectors

    def prox(self, v: ArrayLike, step: Any) -> Array:
        shifted = np.asarray(v) - step * self._q
        if self._any_steps:
            return shifted / (1 + step * self._curvature(shifted.shape))
        if self._sparse:
            return self._sparse.solve(step, shifted / step)
        values, vectors = self._spectrum
        return vectors @ ((vectors.T @ shifted).T / (1 + step * values)).T

    def _curvature(self, shape: Shape) -> Array:
        """P's diagonal, along the variable's first axis."""
        _check_rows("P", self._P, shape)
        return _along_first_axis(self._diagonal, shape)

    def _recession(self, v: Array) -> Ray:
        product = self._P @ v if is_null(self._P, v) else None
        return quadratic_ray(v, product, self._curvature(v.shape), self._q)

    def _parts(self, shape: Shape) -> Parts:
        return Parts(tilt=(self._curvature(shape) if self._any_steps else 0.0, 0.0, self._q))

    def _form(self, shape: Shape) -> Form:
        curvature, linear = self._curvature(shape), np.full(shape, -self._q).ravel()
        if self._any_steps:
            return Form(np.full(shape, curvature).ravel(), linear)
        return Form(np.zeros(len(linear)), linear, matrix=on_first_axis(self._P, shape))


class LeastSquares(Convex):
    """½ weight·‖A x − b‖², for a dense or sparse A."""

    def __init__(self, A: Any, b: ArrayLike, weight: float = 1.0) -> None:
        self._layout = layout_of_system(A, b)
        A, b = linear_system(A, b)
        root = amount("weight", weight) ** 0.5
        A *= root
        self._A, self._b = A, root * b
        self._sparse = None if isinstance(A, np.ndarray) else _SparseProx(root=self._A)

    def __call__(self, x: ArrayLike) -> float:
        return 0.5 * length(self._A @ x - self._b) ** 2

    @lazy
    def _pull(self) -> Array:
        return self._A.T @ self._b

    @lazy
    def _spectrum(self) -> tuple[Array, Array]:
        """One SVD serves every step."""
        _, singular, rows = np.linalg.svd(self._A, full_matrices=False)
        return singular**2, rows

    def prox(self, v: ArrayLike, step: float) -> Array:
        if self._sparse:
            return self._sparse.solve(step, np.divide(v, step) + self._pull)
        squares, rows = self._spectrum
        gradient = squares * (rows @ v).T - (rows @ self._pull).T
        return v - rows.T @ (gradient * (step / (1 + step * squares))).T

    def _recession(self, v: Array) -> Ray:
        diagonal = _along_first_axis(column_squares(self._A), v.shape)
        product = self._A.T @ (self._A @ v) if is_null(self._A, v) else None
        return quadratic_ray(v, product, diagonal, 0.0)

    def _parts(self, shape: Shape) -> Parts | None:
        """A dense A's prox shares one SVD among b's columns, which a flat form cannot."""
        return None if self._sparse is None and self._b.ndim > 1 else Parts()

    def _form(self, shape: Shape) -> Form | None:
        _check_rows("A", self._A, shape)
        A, b = self._A, self._b
        if shape[1:] != b.shape[1:]:
            raise ValueError(f"the b of LeastSquares has shape {b.shape}, but the variable has {shape}")
        if self._parts(shape) is None:
            return None
        if self._sparse is None and len(A) > 2 * A.shape[1] and A.size > _WORTH_COMPRESSING:
            A, b = _triangular(A, b)
        zeros = np.zeros(math.prod(shape))
        return Form(zeros, zeros, root=on_first_axis(A, shape), target=b.ravel())


def _triangular(A: Array, b: Array) -> tuple[Array, Array]:
    """The columns of R, for [A b] = Q R. The rows are taken in strips, so that A is never copied whole."""
    triangle, height = np.empty((0, A.shape[1] + 1)), max(STRIP // A.shape[1], 4 * A.shape[1])
    for start in range(0, len(A), height):
        strip = np.column_stack([A[start : start + height], b[start : start + height]])
        reflected = dgeqrt(min(_QR_BLOCK, strip.shape[1]), np.vstack([triangle, strip]))[0]
        triangle = np.triu(reflected[: strip.shape[1]])
    return triangle[:, :-1].copy(), triangle[:, -1].copy()


def _along_first_axis(vector: Array, shape: Shape) -> Array:
    return vector.reshape(-1, *[1] * (len(shape) - 1))


def _check_rows(name: str, matrix: Any, shape: Shape) -> None:
    if shape[0] != matrix.shape[1]:
        raise ValueError(f"its function's {name} has shape {matrix.shape}, but the variable has {shape}")
