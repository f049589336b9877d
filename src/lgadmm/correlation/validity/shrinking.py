"""Making a matrix valid by moving it in a straight line towards one that is (Higham, Strabić and Šego, 2016).

With λ < 0 the least eigenvalue of the pencil (X, T), (1 − α) X + α T is semidefinite from α = λ/(λ − 1).
"""

import numpy as np
import scipy.linalg

from lgadmm_kernels.jit import Array

from ...linalg.chordal import Elimination, complete
from ..problem.model import Problem
from .floor import Floor

_EXTRA = 0.0, 1e-12, 1e-9, 1e-6, 1e-3, 0.03, 0.3  # shares of the rest of the way, if rounding or a cap asks


def shrunk(X: Array, target: Array, floor: Floor) -> tuple[Array, float]:
    """The first point that the floor admits on the way to a target that clears it, and that point's α."""
    pencil = X - np.diag(floor.aimed), target - np.diag(floor.aimed)
    value = scipy.linalg.eigh(*pencil, eigvals_only=True, subset_by_index=(0, 0), check_finite=False)[0]
    least = float(value / (value - 1)) if value < 0 else 0.0
    for extra in _EXTRA:
        alpha = least + extra * (1 - least)
        if floor.admits(mixed := X + alpha * (target - X)):
            return mixed, alpha
    return target.copy(), 1.0


def plain_point(problem: Problem) -> Array:
    """The point of the box that is nearest to a diagonal matrix."""
    return problem.clip(np.diag(np.minimum(problem.diagonal_upper, problem.sizes + 2 * problem.floor)))


def inner_point(problem: Problem, floor: Floor) -> Array | None:
    """A point of the box above the floor: the plain one, or else the completion of its non-zero entries."""
    point = plain_point(problem)
    if floor.is_cleared_by(point):
        return point if floor.admits(point) and problem.is_met(point) else None
    completed = complete(point, Elimination.of(point != 0).cliques(), floor.aimed)
    if completed is None or not floor.is_cleared_by(problem.clip(completed)):
        return None
    return completed if floor.admits(completed) and problem.is_met(completed) else None


def made_valid(problem: Problem, X: Array, floor: Floor) -> Array:
    """X, which is in the box, moved until it is valid; or as it is, if no inner point is at hand."""
    if floor.admits(X) or (inner := inner_point(problem, floor)) is None:
        return X
    return moved_towards(problem, X, inner, floor)


def moved_towards(problem: Problem, X: Array, inner: Array, floor: Floor) -> Array:
    return problem.clip(shrunk(X, inner, floor)[0]) if np.isfinite(X).all() else inner
