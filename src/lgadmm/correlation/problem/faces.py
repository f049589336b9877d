"""Linear constraints that only a singular matrix can meet, such as wᵀXw = 0.

Let P ⪰ 0 differ from a constraint's A, or from −A, only where the diagonal is stated. The constraint then
limits ⟨P, X − min_eig·I⟩, which cannot be negative. If that limit is zero, the range of P is null in
X − min_eig·I for every feasible X (Borwein and Wolkowicz, 1981). If it is below, there is no such X.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lgadmm_kernels.jit import Array

from ...linalg.spectrum import eigh
from .linear import Linear
from .model import Problem
from .spectral import rounding_level, zero_level

_NOT_ZERO = 1e-6  # an eigenvalue of P above this share of the largest is in its range beyond doubt


class Edge(NamedTuple):
    """The k-th constraint gives these null vectors, as rows. `sign` is 1 for its upper limit, else −1."""

    k: int
    sign: int
    null: Array


def edges(problem: Problem) -> Iterator[Edge]:
    """Raises InfeasibleError where one constraint is impossible by itself."""
    if not (linear := problem.linear):
        return
    for k, w in enumerate(linear.vectors):
        limit, size = linear.upper[k] - problem.floor * (w @ w), np.square(w) @ problem.sizes
        if _is_zero(problem, linear.names[k], limit, size, np.flatnonzero(w)):
            yield Edge(k, 1, w[None] / np.linalg.norm(w))
    for k in range(len(linear.vectors), len(linear.names)):
        yield from _of_matrix(problem, linear, k)


def forces_singular(problem: Problem) -> bool:
    """Then a least eigenvalue above zero is rounding, even if a Cholesky factorisation succeeds."""
    return not problem.floor and next(edges(problem), None) is not None


def _is_zero(problem: Problem, name: object, limit: float, size: float, members: Array) -> bool:
    if limit < -rounding_level(problem.n) * size:
        reason = f"the constraint {name!r} forces an eigenvalue below {problem.floor:g}"
        raise problem.names.conflict(members, reason)
    return bool(size) and limit <= rounding_level(problem.n) * size


def _of_matrix(problem: Problem, linear: Linear, k: int) -> Iterator[Edge]:
    """It works on D (X − min_eig·I) D, for the D that makes a stated diagonal 1."""
    A = linear.combination(1.0 * (np.arange(len(linear.names)) == k))
    if not len(members := np.flatnonzero(A.any(axis=0))):
        return
    above = problem.diagonal_upper[members] - problem.floor
    is_stated = bool((problem.diagonal_lower == problem.diagonal_upper)[members].all() and above.all())
    roots = np.sqrt(above if is_stated else problem.sizes[members])
    for sign, given in (1, linear.upper[k]), (-1, linear.lower[k]):
        B = sign * A[np.ix_(members, members)] * np.outer(roots, roots)
        limit = sign * (given - problem.floor * A.trace())
        for diagonal in _diagonals(B, limit, is_stated):
            size = diagonal.sum() + np.abs(B.diagonal()).sum()
            if _is_zero(problem, linear.names[k], limit + diagonal.sum() - B.trace(), size, members):
                values, vectors = eigh(B + np.diag(diagonal - B.diagonal()))
                used = vectors.T[values > _NOT_ZERO * values[-1]] / roots
                null = np.zeros((len(used), problem.n))
                null[:, members] = used / np.linalg.norm(used, axis=1, keepdims=True)
                yield Edge(k, sign, null)
                break


def _diagonals(B: Array, limit: float, is_stated: bool) -> Iterator[Array]:
    """Those that make B semidefinite, and might leave it a limit of zero."""
    tiny = zero_level(len(B)) * np.linalg.norm(B)
    if limit <= len(B) * tiny and B.diagonal().min() >= 0 and np.linalg.eigvalsh(B)[0] >= -tiny / len(B):
        yield B.diagonal()
    off = B - np.diag(B.diagonal())
    # A semidefinite matrix's trace is at least its norm, so a weaker limit leaves room.
    if is_stated and off.any() and limit - B.trace() <= tiny - np.linalg.norm(off):
        yield np.abs(off).sum(axis=1)  # as for a mean correlation of 1
        yield np.full(len(B), -np.linalg.eigvalsh(off)[0])  # as for the least mean that a group can have
