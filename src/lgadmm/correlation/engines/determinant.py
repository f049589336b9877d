"""Newton's method for the completion of largest determinant, where no formula gives it.

It maximises log det(A + μI) − ⟨cost, A⟩ over some entries of A, within a box. With K = (A + μI)⁻¹, the step Δ
solves, on those entries,

    K Δ K = K − cost,

by a factorisation or by conjugate gradients. Bounds are met by projecting the step (Bertsekas, 1982).

The relaxation μ lets it start from an A that is not definite. After each step μ falls by most of the least
eigenvalue of A + μI. If μ stops falling there may be no completion, and the method gives way to the engines.
So it does, sooner, if K proves that there is none.
"""

import math

import numpy as np
from scipy.linalg.blas import dgemm, sgemm
from scipy.linalg.lapack import dpotrf, dpotri, dpotrs

from lgadmm_kernels import packed
from lgadmm_kernels.jit import Array
from lgadmm_kernels.lapack import RIDGES
from lgadmm_kernels.updates import dot

from ...iteration.driver import Iteration, Stall, Status, Stepwise
from ...linalg.krylov import Operator, conjugate_gradients
from ...linalg.lanczos import spectrum_ends
from ...linalg.products import congruence_matrix
from ..validity.floor import exceeds

LARGEST_DIRECT = 1500  # unknowns up to which the equation is factorised, if conjugate gradients are slow
_MOST_CG_STEPS, _TRIAL_CG_STEPS = 300, 40  # the second, where a factorisation is the alternative
_LOOSEST_CG, _TIGHTEST_CG = 0.2, 1e-3  # relative residuals: far from the answer, and near it
_SINGLE_CONDITION = 1e3  # float32 products serve while K's diagonal is below this

_NEAR = 1e-2  # a Newton decrement below which a step that gains nothing is put down to rounding
_ROUNDING = 1e-13  # of log det, for each variable
_LENGTHS = 1e12  # the line search keeps within this factor of Newton's step

_LOWERING = 0.8  # the share of the least eigenvalue that μ gives up after each step
_LANCZOS_STEPS = 12  # find that eigenvalue well within the rest
_HEADWAY, _PATIENCE = 0.85, 3  # μ must fall to this share within this many steps


class Ascent(Stepwise):
    """Changes the entries of `matrix` at `where`, in place. It should have a diagonal of about 1."""

    def __init__(
        self,
        matrix: Array,
        where: tuple[Array, ...],
        tol: float,
        box: tuple[Array | float, Array | float] = (-np.inf, np.inf),
        cost: Array | float = 0.0,
        relaxation: float = 0.0,
        most_steps: float = math.inf,
    ) -> None:
        self.matrix, self._where, self._box, self._tol, self._cost = matrix, where, box, tol, cost
        self._x = matrix[where]
        self._copies = np.where(where[0] == where[1], 1.0, 2.0)
        self._relaxation, self._relaxations = relaxation, [relaxation]
        self._steps_left, self._decrement = most_steps, math.inf
        self._direct = bool(np.any(cost))  # conjugate gradients are slow on the inverse
        self._value, self._factor = self._evaluate(self._x)

    def _evaluate(self, x: Array) -> tuple[float, Array]:
        """The objective, which is −∞ outside the cone, and the Cholesky factor of A + μI."""
        self.matrix[self._where] = self.matrix[self._where[::-1]] = x
        A = self.matrix + self._relaxation * np.eye(len(self.matrix)) if self._relaxation else self.matrix
        factor, failed = dpotrf(A.T, lower=1, clean=0)
        log_det = -math.inf if failed else 2 * float(np.log(factor.diagonal()).sum())
        return log_det - float(np.sum(self._copies * self._cost * x)), factor

    def inverse(self) -> Array:
        """K, by the Cholesky factor. An LU factorisation could find the matrix singular."""
        inverse = dpotri(self._factor, lower=1)[0].T
        packed.mirror(inverse)
        return inverse

    def step(self) -> Iteration:
        self._steps_left -= 1
        self._has_gained = False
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
        value, decrement = self._value, self._decrement
        self._decrement = math.sqrt(max(dot(gradient, direction), 0.0) / 2)
        self._search(direction)
        # A gain that rounding could explain counts only while the decrement keeps falling.
        self._has_gained = self._value > value + _ROUNDING * len(K) or self._decrement < decrement / 2
        return Iteration(residual=self._decrement + self._relaxation)

    def _newton(self, K: Array, rows: Array, columns: Array, gradient: Array, diagonal: Array) -> Array:
        if not self._direct:
            can_factorise = len(rows) <= LARGEST_DIRECT
            useful = _LOOSEST_CG if self._relaxation else self._decrement / 10
            accuracy = min(max(useful, _TIGHTEST_CG), _LOOSEST_CG)
            steps = _TRIAL_CG_STEPS if can_factorise else _MOST_CG_STEPS
            apply = _hessian_product(K, rows, columns)
            direction, solved = conjugate_gradients(apply, lambda r: r / diagonal, gradient, accuracy, steps)
            if solved or not can_factorise:
                return direction
            self._direct = True
        matrix = congruence_matrix(K, rows, columns)
        for ridge in RIDGES:
            np.fill_diagonal(matrix, (1 + ridge) * diagonal)
            factor, failed = dpotrf(matrix.T, lower=1, clean=0)
            if not failed:
                return dpotrs(factor, gradient, lower=1)[0]
        return gradient / diagonal

    def _search(self, direction: Array) -> None:
        """Halve the step until it gains; if the full step gained, double it while that gains more."""
        start, length, has_moved = self._x, 1.0, False
        rounding = _ROUNDING * len(self.matrix) if self._decrement < _NEAR else 0.0
        while 1 / _LENGTHS < length < _LENGTHS:
            trial = (start + length * direction).clip(*self._box)
            value, factor = self._evaluate(trial)
            if value > self._value - rounding:
                self._x, self._value, self._factor, has_moved = trial, value, factor, True
                if length < 1 or self._decrement < _NEAR:
                    break
                length *= 2
            elif has_moved:
                break
            else:
                length /= 2
        self.matrix[self._where] = self.matrix[self._where[::-1]] = self._x

    def verdict(self, record: Iteration) -> Status | Stall | None:
        if self._relaxation:
            past = self._relaxations
            is_slow = len(past) > _PATIENCE and self._relaxation > _HEADWAY * past[-1 - _PATIENCE]
            return Stall.STALLED if is_slow or self._value == -math.inf or self._is_refuted() else None
        if np.sum(self._copies * self._cost * self._x) < 0:  # the objective grows with A for ever
            return Stall.STALLED
        # A step from a decrement of δ leaves about δ², or δ times the accuracy of its equation.
        if record.residual * max(record.residual, _TIGHTEST_CG * 10) <= self._tol / 10:
            return Status.CONVERGED
        if not self._has_gained:
            return Status.CONVERGED if record.residual <= _NEAR else Stall.STALLED
        return Stall.STALLED if self._steps_left <= 0 else None

    def _is_refuted(self) -> bool:
        """Whether some Z ≻ 0 is zero on the entries that may change, and has ⟨Z, A⟩ = 0. K suggests one."""
        Z, A = self.inverse(), self.matrix
        Z[self._where] = Z[self._where[::-1]] = 0.0
        return exceeds(Z, np.full(len(A), dot(Z.ravel(), A.ravel()) / A.trace()))

    def advance(self) -> None:
        """Lower μ. The line search has already moved the entries."""
        if self._relaxation:
            n, factor = len(self.matrix), self._factor
            largest_of_K = spectrum_ends(lambda v: dpotrs(factor, v, lower=1)[0], n, _LANCZOS_STEPS)[1]
            self._relaxation = max(self._relaxation - _LOWERING / largest_of_K, 0.0)
            self._relaxations.append(self._relaxation)
            self._value, self._factor = self._evaluate(self._x)


def _hessian_product(K: Array, rows: Array, columns: Array) -> Operator:
    """Δ → K Δ K, between those entries."""
    gemm, K = (sgemm, K.astype(np.float32).T) if K.diagonal().max() < _SINGLE_CONDITION else (dgemm, K.T)
    delta = np.zeros(K.size, K.dtype)
    copies = np.where(rows == columns, 1.0, 2.0)
    upper, lower = rows * len(K) + columns, columns * len(K) + rows

    def apply(entries: Array) -> Array:
        delta[upper] = delta[lower] = entries
        return copies * gemm(1.0, K, gemm(1.0, delta.reshape(K.shape).T, K)).T.ravel()[upper]

    return apply
