"""Quadratic functions that couple the entries of x."""

import functools
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from lgadmm_kernels.jit import Array

from ..linalg.spectrum import eigh
from ..linalg.systems import System, is_semidefinite, plan
from .base import Convex, length
from .form import STRIP, Form, Shape, on_first_axis
from .layout import Layout, joined, layout_of, layout_of_system, rows_and_columns, shape_of
from .parameters import amount, dense_or_sparse, finite, linear_system

_SKEW = 1e-6  # relative asymmetry that counts as rounding, even float32's


class _SparseProx:
    """Solves (I/step + matrix + rootᵀroot) x = rhs, and keeps the last step's factorisation."""

    def __init__(self, size: int, matrix: Any = None, root: Any = None) -> None:
        self._size, self._matrix, self._root = size, matrix, root
        self._last: tuple[float, Any] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {"_size": self._size, "_matrix": self._matrix, "_root": self._root, "_last": None}

    @functools.cached_property
    def _system(self) -> System:
        return plan(self._size, self._matrix, self._root)

    def solve(self, step: float, rhs: Array) -> Array:
        last = self._last
        if last is None or last[0] != step:
            weights = np.ones(0 if self._root is None else self._root.shape[0])
            last = self._last = step, self._system.factorise(np.full(self._size, 1 / step), weights)
        return np.apply_along_axis(last[1], 0, rhs)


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
        if (
            len(rows)
            and (abs(P[rows, columns] - P[columns, rows]) > _SKEW * roots[rows] * roots[columns]).any()
        ):
            raise ValueError("P must be symmetric; if it holds one triangle, fill in the other")
        self._P = (P + P.T) / 2
        if not is_semidefinite(self._P):
            raise ValueError("P must be positive semidefinite; lgadmm.calibrate_covariance can repair it")
        self._sparse = None if isinstance(P, np.ndarray) else _SparseProx(P.shape[0], matrix=self._P)

    def __call__(self, x: ArrayLike) -> float:
        return float(np.sum((0.5 * (self._P @ x) + self._q) * x))

    @functools.cached_property
    def _spectrum(self) -> tuple[Array, Array]:
        values, vectors = eigh(self._P)
        return np.maximum(values, 0.0), vectors

    def prox(self, v: ArrayLike, step: float) -> Array:
        shifted = np.asarray(v) - step * self._q
        if self._sparse:
            return self._sparse.solve(step, shifted / step)
        values, vectors = self._spectrum
        return vectors @ ((vectors.T @ shifted).T / (1 + step * values)).T

    def _form(self, shape: Shape) -> Form:
        _check_rows("P", self._P, shape)
        pull = -np.broadcast_to(self._q, shape).ravel()
        return Form(np.zeros(len(pull)), pull, matrix=on_first_axis(self._P, shape))


class LeastSquares(Convex):
    """½ weight·‖A x − b‖², for a dense or sparse A."""

    def __init__(self, A: Any, b: ArrayLike, weight: float = 1.0) -> None:
        self._layout = layout_of_system(A, b)
        A, b = linear_system(A, b)
        root = amount("weight", weight) ** 0.5
        A *= root
        self._A, self._b = A, root * b
        self._pull = self._A.T @ self._b
        self._sparse = None if isinstance(A, np.ndarray) else _SparseProx(A.shape[1], root=self._A)

    def __call__(self, x: ArrayLike) -> float:
        return 0.5 * length(self._A @ x - self._b) ** 2

    @functools.cached_property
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

    def _form(self, shape: Shape) -> Form | None:
        _check_rows("A", self._A, shape)
        A, b = self._A, self._b
        if shape[1:] != b.shape[1:]:
            raise ValueError(f"the b of LeastSquares has shape {b.shape}, but the variable has {shape}")
        if self._sparse is None and b.ndim > 1:
            return None  # the prox shares one SVD among b's columns, which a flat form cannot
        if self._sparse is None and len(A) > 2 * A.shape[1]:
            A, b = _triangular(A, b)
        zeros = np.zeros(np.prod(shape))
        return Form(zeros, zeros, root=on_first_axis(A, shape), target=b.ravel())


def _triangular(A: Array, b: Array) -> tuple[Array, Array]:
    """R and Qᵀb, for A = Q R. The rows are taken a strip at a time, so that A is never copied whole."""
    triangle, height = np.empty((0, A.shape[1] + 1)), max(STRIP // A.shape[1], 4 * A.shape[1])
    for start in range(0, len(A), height):
        strip = np.column_stack([A[start : start + height], b[start : start + height]])
        triangle = scipy.linalg.qr(np.vstack([triangle, strip]), mode="raw", check_finite=False)[1]
    return triangle[:-1, :-1].copy(), triangle[:-1, -1].copy()


def _check_rows(name: str, matrix: Any, shape: Shape) -> None:
    if shape[0] != matrix.shape[1]:
        raise ValueError(f"its function's {name} has shape {matrix.shape}, but the variable has {shape}")
