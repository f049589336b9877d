"""Linear constraints that only a singular matrix can meet, such as wᵀXw = 0.

Let P ⪰ 0 differ from a constraint's A, or from −A, only where the diagonal is stated. The constraint then limits
⟨P, X − min_eig·I⟩, which cannot be negative. If that limit is zero, the range of P is null in X − min_eig·I for
every feasible X (Borwein and Wolkowicz, 1981). If it is below, there is no such X.
"""

from collections.abc import Iterator

import numpy as np

from lgadmm_kernels.jit import Array

from ...linalg.spectrum import eigh
from .linear import Linear
from .model import Problem
from .spectral import rounding_level, zero_level


def null_vectors(problem: Problem, linear: Linear) -> list[Array]:
    """Raises InfeasibleError where one constraint is impossible by itself."""
    null, count = [], len(linear.vectors)
    for k, w in enumerate(linear.vectors):
        limit, size = linear.upper[k] - problem.floor * (w @ w), np.square(w) @ problem.sizes
        if _is_at_the_edge(problem, linear, k, limit, size, np.flatnonzero(w)):
            null.append(w / np.linalg.norm(w))
    for k in range(count, len(linear.names)):
        A = linear.combination(1.0 * (np.arange(len(linear.names)) == k))
        members = np.flatnonzero(A.any(axis=0))
        for sign, limit in (1, linear.upper[k]), (-1, -linear.lower[k]):
            if len(members) and limit < np.inf:
                null += _of_matrix(problem, linear, k, sign * A[np.ix_(members, members)], limit, members)
    return null


def _is_at_the_edge(
    problem: Problem, linear: Linear, k: int, limit: float, size: float, members: Array
) -> bool:
    if limit < -rounding_level(problem.n) * size:
        reason = f"the constraint {linear.names[k]!r} forces an eigenvalue below {problem.floor:g}"
        raise problem.names.conflict(members, reason)
    return bool(size) and limit <= zero_level(problem.n) * size


def _of_matrix(
    problem: Problem, linear: Linear, k: int, A: Array, limit: float, members: Array
) -> list[Array]:
    """For ⟨A, X⟩ ≤ limit on these variables. It works on Y = D (X − min_eig·I) D, whose diagonal is 1."""
    above = problem.diagonal_upper[members] - problem.floor
    is_stated = (problem.diagonal_lower == problem.diagonal_upper)[members].all() and above.all()
    roots = np.sqrt(above if is_stated else problem.sizes[members])
    B, limit = A * np.outer(roots, roots), limit - problem.floor * A.trace()
    for diagonal in _diagonals(B, limit, is_stated):
        P = B + np.diag(diagonal - B.diagonal())
        if _is_at_the_edge(
            problem, linear, k, limit + diagonal.sum() - B.trace(), np.abs(diagonal).sum(), members
        ):
            values, vectors = eigh(P)
            null = np.zeros(
                (np.count_nonzero(is_used := values > values[-1] * zero_level(problem.n) ** 0.5), problem.n)
            )
            null[:, members] = vectors.T[is_used] / roots
            return list(null / np.linalg.norm(null, axis=1, keepdims=True))
    return []


def _diagonals(B: Array, limit: float, is_stated: bool) -> Iterator[Array]:
    """Those that make B semidefinite, and might leave it a limit of zero."""
    tiny = zero_level(len(B)) * np.abs(B).sum()
    if limit <= tiny and B.diagonal().min() >= 0 and np.linalg.eigvalsh(B)[0] >= -tiny / len(B):
        yield B.diagonal()
    off = B - np.diag(B.diagonal())
    # A semidefinite matrix's trace is at least its norm, so a weaker limit leaves room.
    if is_stated and off.any() and limit - B.trace() <= tiny - np.linalg.norm(off):
        yield np.abs(off).sum(axis=1)  # as for a mean correlation of 1
        yield np.full(len(B), -np.linalg.eigvalsh(off)[0])  # as for the least mean that a group can have
