"""The coefficients of a quadratic function, from which the solver builds exact updates."""

import dataclasses
import math
from typing import Any

import numpy as np
import scipy.sparse
from scipy.linalg.blas import dgemv

from lgadmm_kernels.jit import Array

from ..linalg.tiles import Shape
from ..runtime.lazy import lazy


@dataclasses.dataclass(frozen=True)
class Form:
    """½ Σ curvature·x² − linearᵀx + ½ xᵀ matrix x + ½‖root x − target‖², for flat x, up to a constant."""

    curvature: Array
    linear: Array
    matrix: Any = None
    root: Any = None
    target: Any = None

    @property
    def entrywise(self) -> bool:
        return self.matrix is None and self.root is None

    def times(self, factor: float) -> "Form":
        factors = factor, factor, factor, math.sqrt(factor), math.sqrt(factor)
        parts = self.curvature, self.linear, self.matrix, self.root, self.target
        scaled: list[Any] = [None if a is None else k * a for k, a in zip(factors, parts, strict=True)]
        return Form(*scaled)

    def plus(self, entrywise: "Form") -> "Form":
        curvature, linear = self.curvature + entrywise.curvature, self.linear + entrywise.linear
        return dataclasses.replace(self, curvature=curvature, linear=linear)

    def gradient(self, x: Array) -> Array:
        out = self.curvature * x - self.linear
        if self.matrix is not None:
            out += _product(self.matrix, x)
        if self.root is not None:
            out += _product(self.root.T, _product(self.root, x) - self.target)
        return out

    @lazy
    def diagonal(self) -> Array:
        """Of the Hessian."""
        out = self.curvature
        if self.matrix is not None:
            out = out + self.matrix.diagonal()
        if self.root is not None:
            out = out + column_squares(self.root)
        return out


def column_squares(A: Any) -> Array:
    """The diagonal of AᵀA."""
    return np.einsum("ij,ij->j", A, A) if isinstance(A, np.ndarray) else (A**2).sum(axis=0)


def _product(matrix: Any, x: Array) -> Array:
    """By SciPy's BLAS, like the solves between which it runs. The threads of NumPy's would hinder those."""
    if not isinstance(matrix, np.ndarray):
        return matrix @ x
    return dgemv(1.0, matrix, x) if matrix.flags.f_contiguous else dgemv(1.0, matrix.T, x, trans=1)


def on_first_axis(matrix: Any, shape: Shape) -> Any:
    """The matrix that does to a flat array what `matrix` does to its first axis."""
    copies = math.prod(shape[1:])
    if copies == 1:
        return matrix
    return scipy.sparse.csr_array(scipy.sparse.kron(matrix, scipy.sparse.eye_array(copies), format="csr"))
