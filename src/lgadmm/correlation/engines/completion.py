"""The maximum-determinant choice of the unknown entries, once the known ones are settled."""

import math

import numpy as np
import scipy.linalg
from scipy.linalg.lapack import dpotrf, dpotri

from lgadmm_kernels import packed
from lgadmm_kernels.jit import Array

from ...iteration.driver import Iteration, Method, Status, ended
from ..problem.memory import check_memory
from ..problem.model import Problem
from ..validity.floor import Floor
from .engine import Drive

_LARGEST_DIRECT = 1500  # unknown pairs up to which the Newton equation is factorised
_STEPS_AT_THE_EDGE = 30
_DOUBLES = 16  # of memory, for each entry


def complete(problem: Problem, X: Array, floor: Floor, tol: float, drive: Drive) -> tuple[Array, Status]:
    assert problem.unknown is not None
    rows, columns = np.nonzero(np.triu(problem.unknown & np.less(problem.lower, problem.upper), 1))
    if floor.singular or not len(rows):
        return X, Status.CONVERGED
    check_memory(problem.n, _DOUBLES)
    completion = Completion(problem, X, floor, tol, rows, columns)
    status = ended(drive(completion))
    return completion.answer(), status


class Completion(Method):
    """Projected Newton ascent of log det X over the unknown entries, from a valid X.

    If the maximiser breaks a stated floor, log det(X − min_eig·I) is maximised instead. If known entries
    had to move, every completion is singular to within `tol`, and the ascent gets a limited number of steps.
    """

    def __init__(
        self, problem: Problem, X: Array, floor: Floor, tol: float, rows: Array, columns: Array
    ) -> None:
        self._floor, self._tol, self._rows, self._columns = floor, tol, rows, columns
        self._lower, self._upper = (bound[rows, columns] for bound in problem.box())
        self._valid = X
        self._at_edge = problem.distance(X) > problem.distance(problem.clip(problem.target.copy()))
        self._shifts = [floor.accepted]
        if problem.floor and not self._at_edge:
            self._shifts.insert(0, np.zeros(problem.n))
        self._begin()

    def _begin(self) -> None:
        self._shifted = self._valid - np.diag(self._shifts.pop(0))
        self._x = self._valid[self._rows, self._columns]
        self._steps = 0

    def _filled(self, matrix: Array, x: Array) -> Array:
        matrix[self._rows, self._columns] = matrix[self._columns, self._rows] = x
        return matrix

    def _factor(self, x: Array) -> tuple[float, Array]:
        factor, info = dpotrf(self._filled(self._shifted, x).T, lower=1)
        return -math.inf if info else 2 * float(np.log(factor.diagonal()).sum()), factor

    def step(self) -> Iteration:
        x = self._x
        value, factor = self._factor(x)
        self._steps += 1
        self._stuck = True
        if value == -math.inf:
            return Iteration(residual=math.inf)
        K = dpotri(factor, lower=1)[0].T
        packed.mirror(K)
        gradient = K[self._rows, self._columns]
        diagonal = K[self._rows, self._rows] * K[self._columns, self._columns] + gradient**2
        # An entry that its own Newton step would push past a bound goes there; the others move together.
        alone = x + gradient / diagonal
        free = (self._lower < alone) & (alone < self._upper)
        direction = alone.clip(self._lower, self._upper) - x
        if free.any():
            i, j = self._rows[free], self._columns[free]
            direction[free] = _newton_direction(K, i, j, gradient[free], diagonal[free])
        decrement = math.sqrt(max(float(np.sum(gradient * direction)), 0.0))
        self._search(value, direction, decrement)
        return Iteration(residual=decrement)

    def _search(self, value: float, direction: Array, decrement: float) -> None:
        """Halve the step until it gains; if the full step gained, double it while that gains more."""
        x, length = self._x, 1.0
        noise = 1e-13 * len(self._shifted) * (decrement < 1e-4)  # the last steps gain less than rounding
        while 1e-12 < length < 1e12:
            trial = (x + length * direction).clip(self._lower, self._upper)
            reached = self._factor(trial)[0]
            if reached > value - noise:
                self._x, value, self._stuck = trial, reached, False
                if length < 1 or decrement < 0.5:
                    return
                length *= 2
            elif self._stuck:
                length /= 2
            else:
                return

    def verdict(self, record: Iteration) -> Status | None:
        done = record.residual <= self._tol or (self._at_edge and self._steps >= _STEPS_AT_THE_EDGE)
        if not (done or self._stuck):
            return None
        completed = self._filled(self._valid.copy(), self._x)
        if self._floor.admits(completed):
            self._valid = completed
        elif self._shifts:
            self._begin()
            return None
        # Stuck at a small decrement, or at a singular start, is as far as rounding allows.
        settled = done or self._at_edge or not 1e-2 < record.residual < math.inf
        return Status.CONVERGED if settled else Status.NUMERICAL_FAILURE

    def advance(self) -> None:
        """The line search has already moved."""

    def answer(self) -> Array:
        return self._valid


def _newton_direction(K: Array, i: Array, j: Array, gradient: Array, diagonal: Array) -> Array:
    """Solve (K Δ K)_ij = gradient for the entries (i, j) of a symmetric Δ that is zero elsewhere."""
    if len(i) <= _LARGEST_DIRECT:
        cross = K[np.ix_(i, j)]
        hessian = K[np.ix_(i, i)] * K[np.ix_(j, j)] + cross * cross.T
        for ridge in 1e-14, 1e-11, 1e-8:
            factor, info = dpotrf(hessian + np.diag(ridge * diagonal))
            if not info:
                return scipy.linalg.cho_solve((factor, False), gradient, check_finite=False)
    from scipy.sparse.linalg import LinearOperator, cg  # slow to import, and seldom needed

    delta = np.zeros_like(K)

    def product(x: Array) -> Array:
        delta[i, j] = delta[j, i] = x
        return (K @ delta @ K)[i, j]  # NumPy's BLAS, like cg's own products: two libraries' threads collide

    shape = len(i), len(i)
    jacobi = LinearOperator(shape, lambda x: x / diagonal, dtype=float)
    return cg(LinearOperator(shape, product, dtype=float), gradient, rtol=1e-2, maxiter=300, M=jacobi)[0]
