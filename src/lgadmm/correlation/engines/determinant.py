"""Newton's method for the completion of largest determinant, where no formula gives it."""

import math

import numpy as np
from scipy.linalg.blas import dgemm, sgemm
from scipy.linalg.lapack import dpotrf, dpotri, dpotrs

from lgadmm_kernels import graphs, packed
from lgadmm_kernels.jit import Array
from lgadmm_kernels.updates import dot

from ...iteration.driver import Iteration, Stall, Status, Stepwise
from ...linalg.krylov import conjugate_gradients
from ...linalg.lanczos import spectrum_ends

LARGEST_DIRECT = 1500  # unknowns up to which the Newton equation is factorised
_RIDGES = 1e-14, 1e-11, 1e-8  # relative to its diagonal; the next is tried if Cholesky fails
_FEWEST_ITERATED = 2  # times n: fewer unknowns are factorised without first trying conjugate gradients
_MOST_CG_STEPS, _TRIAL_CG_STEPS = 300, 40  # the second, where a factorisation is the alternative
_LOOSEST_CG, _TIGHTEST_CG = 0.2, 1e-3  # relative residuals: far from the answer, and near it
_SINGLE_CONDITION = 1e3  # float32 products serve while K's diagonal is this near to the reciprocal of X's
_NEAR = 1e-2  # a decrement at which a step that gains nothing is put down to rounding
_LOWERING = 0.8  # the share of the least eigenvalue that the lift gives up after each step
_HEADWAY, _PATIENCE = 0.85, 3  # the lift must fall to this share within this many steps


def _log_det(matrix: Array) -> tuple[float, Array]:
    factor, failed = dpotrf(matrix.T, lower=1, clean=0)
    return -math.inf if failed else 2 * float(np.log(factor.diagonal()).sum()), factor


class Ascent(Stepwise):
    """Maximises log det(matrix + diag(lift)) − Σ cost·x over the entries x at `where`, within `box`.

    A `lift` lets it start from a matrix that is not definite. It falls to zero as the matrix improves, and
    the ascent stalls if it cannot. The matrix is changed in place, and should have a diagonal of about 1.
    """

    def __init__(
        self,
        matrix: Array,
        where: tuple[Array, ...],
        box: tuple[Array | float, Array | float],
        tol: float,
        cost: Array | float = 0.0,
        lift: float = 0.0,
        most_steps: float = math.inf,
        direct: bool = False,
    ) -> None:
        self.matrix, self._where, self._box, self._tol, self._cost = matrix, where, box, tol, cost
        self._x, self._copies = matrix[where], np.where(where[0] == where[1], 1.0, 2.0)
        self._lift, self._lifts, self._steps_left = lift, [lift], most_steps
        self._direct = direct or len(self._x) <= min(_FEWEST_ITERATED * len(matrix), LARGEST_DIRECT)
        self._decrement = math.inf
        self._value, self._factor = self._evaluate(self._x)

    def _evaluate(self, x: Array) -> tuple[float, Array]:
        self.matrix[self._where] = self.matrix[self._where[::-1]] = x
        value, factor = _log_det(
            self.matrix + self._lift * np.eye(len(self.matrix)) if self._lift else self.matrix
        )
        return value - float(np.sum(self._copies * self._cost * x)), factor

    def inverse(self) -> Array:
        """Of matrix + diag(lift), by its Cholesky factor. An LU factorisation could find it singular."""
        inverse = dpotri(self._factor, lower=1)[0].T
        packed.mirror(inverse)
        return inverse

    def step(self) -> Iteration:
        self._steps_left -= 1
        self._stuck = True
        if self._value == -math.inf:
            return Iteration(residual=math.inf)
        x, (rows, columns), K = self._x, self._where, self.inverse()
        gradient = self._copies * (K[self._where] - self._cost)
        diagonal = self._copies**2 / 2 * (K.diagonal()[rows] * K.diagonal()[columns] + K[self._where] ** 2)
        # An entry that its own Newton step would push past a bound goes there; the others move together.
        alone = x + gradient / diagonal
        free = (self._box[0] < alone) & (alone < self._box[1])
        direction = alone.clip(*self._box) - x
        if free.any():
            direction[free] = self._newton(K, rows[free], columns[free], gradient[free], diagonal[free])
        self._decrement = math.sqrt(max(dot(gradient, direction), 0.0) / 2)
        self._search(direction)
        return Iteration(residual=self._decrement + self._lift)

    def _newton(self, K: Array, rows: Array, columns: Array, gradient: Array, diagonal: Array) -> Array:
        if not self._direct:
            small = len(rows) <= LARGEST_DIRECT
            accuracy = (
                _LOOSEST_CG if self._lift else min(max(self._decrement / 10, _TIGHTEST_CG), _LOOSEST_CG)
            )
            steps = _TRIAL_CG_STEPS if small else _MOST_CG_STEPS
            direction, reached = _by_conjugate_gradients(
                K, rows, columns, gradient, diagonal, accuracy, steps
            )
            self._direct = small and not reached
            if not self._direct:
                return direction
        hessian = np.zeros((len(rows), len(rows)))
        graphs.congruence_matrix(K, rows, columns, hessian)
        for ridge in _RIDGES:
            np.fill_diagonal(hessian, (1 + ridge) * diagonal)
            factor, failed = dpotrf(hessian.T, lower=1, clean=0)
            if not failed:
                return dpotrs(factor, gradient, lower=1)[0]
        return gradient / diagonal

    def _search(self, direction: Array) -> None:
        """Halve the step until it gains; if the full step gained, double it while that gains more."""
        x, length = self._x, 1.0
        noise = 1e-13 * len(self.matrix) * (self._decrement < 1e-4)  # the last steps gain less than rounding
        while 1e-12 < length < 1e12:
            trial = (x + length * direction).clip(*self._box)
            value, factor = self._evaluate(trial)
            if value > self._value - noise:
                self._x, self._value, self._factor, self._stuck = trial, value, factor, False
                if length < 1 or self._decrement < 0.5:
                    break
                length *= 2
            elif self._stuck:
                length /= 2
            else:
                break
        self.matrix[self._where] = self.matrix[self._where[::-1]] = self._x

    def verdict(self, record: Iteration) -> Status | Stall | None:
        if self._lift:
            slow = len(self._lifts) > _PATIENCE and self._lift > _HEADWAY * self._lifts[-1 - _PATIENCE]
            return Stall.STALLED if slow or self._value == -math.inf else None
        # A step from a decrement of δ leaves about δ², or δ times the accuracy of its equation.
        if record.residual * max(record.residual, _TIGHTEST_CG * 10) <= self._tol / 10:
            return Status.CONVERGED
        if self._stuck:
            return Status.CONVERGED if record.residual <= _NEAR else Stall.STALLED
        return Stall.STALLED if self._steps_left <= 0 else None

    def advance(self) -> None:
        """The line search has already moved the entries."""
        if self._lift:
            self._lift = max(self._lift - _LOWERING * _least_eigenvalue(self._factor), 0.0)
            self._lifts.append(self._lift)
            self._value, self._factor = self._evaluate(self._x)


def _least_eigenvalue(factor: Array) -> float:
    """Of the matrix with this Cholesky factor."""
    return 1 / spectrum_ends(lambda v: dpotrs(factor, v, lower=1)[0], len(factor), steps=12)[1]


def _by_conjugate_gradients(
    K: Array, rows: Array, columns: Array, gradient: Array, diagonal: Array, accuracy: float, steps: int
) -> tuple[Array, bool]:
    """Solve (K Δ K) = gradient on those entries; and say whether the accuracy was reached."""
    single = K.diagonal().max() < _SINGLE_CONDITION
    gemm, K = (sgemm, K.astype(np.float32).T) if single else (dgemm, K.T)
    delta, copies = np.zeros(K.size, K.dtype), np.where(rows == columns, 1.0, 2.0)
    upper, lower = rows * len(K) + columns, columns * len(K) + rows

    def apply(entries: Array) -> Array:
        delta[upper] = delta[lower] = entries
        return copies * gemm(1.0, K, gemm(1.0, delta.reshape(K.shape).T, K)).T.ravel()[upper]

    return conjugate_gradients(apply, lambda residual: residual / diagonal, gradient, accuracy, steps)
