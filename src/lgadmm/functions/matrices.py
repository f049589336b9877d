"""Functions of a matrix's spectrum."""

import math
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike
from scipy.linalg.blas import dgemm, dsyrk

from lgadmm_kernels import spectral
from lgadmm_kernels.jit import Array
from lgadmm_kernels.updates import norm

from ..linalg.spectrum import Eigensolver
from .asymptotics import Ray, Support, cone_support
from .base import ROUNDING, Convex, indicator, length
from .parameters import amount

_EPS = float(np.finfo(float).eps)
_HIGH_THRESHOLD = 1e-3  # of a matrix's norm; squaring it loses six digits of the sixteen


def _matrix(x: ArrayLike, square: bool) -> Array:
    x = np.asarray(x, dtype=float)
    if x.ndim != 2 or (square and x.shape[0] != x.shape[1]):
        raise ValueError(f"the variable must be a {'square ' * square}matrix, but its shape is {x.shape}")
    return x


def _symmetric_part(v: ArrayLike, out: Array | None = None) -> Array:
    v = _matrix(v, square=True)
    out = np.add(v, v.T, out=out, order="C")
    out *= 0.5
    return out


def _eigenvalues(x: ArrayLike) -> Array:
    """The eigenvalues, or −inf if x is not symmetric."""
    x = _matrix(x, square=True)
    return scipy.linalg.eigvalsh(x) if length(x - x.T) <= ROUNDING * length(x) else np.array([-np.inf])


def _semidefinite_part(v: ArrayLike) -> Array:
    symmetric = _symmetric_part(v)
    eigen = Eigensolver(len(symmetric))
    eigen.decompose_positive(symmetric)
    return eigen.part(1.0)


class _OnTheCone(Convex):
    """A function whose domain's closure is the semidefinite cone, and whose slope tends to zero within it."""

    def _recession(self, v: Array) -> Ray:
        return Ray(_semidefinite_part(v))

    def _support(self, u: Array) -> Support:
        return cone_support(u, _semidefinite_part(u))


class PSD(_OnTheCone):
    """The set of symmetric positive semidefinite matrices."""

    _constant = True

    def __call__(self, x: ArrayLike) -> float:
        return indicator(_eigenvalues(x)[0] >= -ROUNDING * length(np.asarray(x)))

    def prox(self, v: ArrayLike, step: Any) -> Array:
        return _semidefinite_part(v)


class NegLogDet(_OnTheCone):
    """−weight·log det x, on the symmetric positive definite matrices."""

    def __init__(self, weight: float = 1.0) -> None:
        self._weight = amount("weight", weight)

    def __call__(self, x: ArrayLike) -> float:
        values = _eigenvalues(x)
        return -self._weight * float(np.log(values).sum()) if values[0] > 0 else math.inf

    def prox(self, v: ArrayLike, step: float) -> Array:
        step *= self._weight
        eigen = Eigensolver(len(_matrix(v, square=True)))
        _symmetric_part(v, out=eigen.vectors)
        eigen.decompose()
        values = eigen.values
        # Each eigenvalue λ becomes the positive root of z² − λz − step, computed without cancellation.
        larger = (np.abs(values) + np.sqrt(values**2 + 4 * step)) / 2
        eigen.values[:] = np.divide(step, larger, out=larger, where=values < 0)
        return eigen.part(1.0)


class NuclearNorm(Convex):
    """weight times the sum of the singular values."""

    def __init__(self, weight: float = 1.0) -> None:
        self._weight = amount("weight", weight)

    def __call__(self, x: ArrayLike) -> float:
        return self._weight * float(scipy.linalg.svdvals(_matrix(x, square=False)).sum())

    def prox(self, v: ArrayLike, step: float) -> Array:
        v, threshold = _matrix(v, square=False), step * self._weight
        if v.shape[0] < v.shape[1]:
            return self.prox(v.T, step).T
        size = norm(v.ravel())
        if threshold * min(v.shape) < _EPS * size:  # the move would be below rounding
            return v.copy()
        if threshold <= _HIGH_THRESHOLD * size:
            left, singular, right = scipy.linalg.svd(v, full_matrices=False, check_finite=False)
            return dgemm(1.0, left * np.maximum(singular - threshold, 0.0), right)
        # The eigenvectors of vᵀv are three times cheaper, and as accurate above so high a threshold.
        gram = dsyrk(1.0, v.T, lower=1).T
        gram.flat[:: len(gram) + 1] -= threshold**2
        eigen = Eigensolver(len(gram))
        eigen.decompose_positive(gram)
        first = spectral.count_nonpositive(eigen.values)
        if first == len(gram):
            return np.zeros(v.shape)
        right, squares = eigen.vectors[first:], eigen.values[first:] + threshold**2
        shrunk = right.T * np.maximum(1 - threshold / np.sqrt(squares), 0.0)
        return dgemm(1.0, shrunk, dgemm(1.0, right.T, v.T, trans_a=1)).T

    def _recession(self, v: Array) -> Ray:
        return Ray(v, self(v), self._weight)
