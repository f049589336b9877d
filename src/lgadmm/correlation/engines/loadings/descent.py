"""Limited-memory BFGS on the loadings B (Nocedal and Wright, 2006).

    minimise ¼ Σ weight·(B Bᵀ − target)² off the diagonal,   whose gradient is (weight ∘ (B Bᵀ − target)) B.

Row i of B lies on the sphere of radius √X_ii for a rank, and within it for factors (Borsdorf, Higham and
Raydan, 2010). A row on its sphere has its gradient projected on the tangent plane, and is scaled back after a
step. The preconditioner is (BᵀB)⁻¹, which makes the speed independent of how uneven the eigenvalues are.
"""

import collections
import math

import numpy as np
from scipy.linalg.blas import dgemm

from lgadmm_kernels.jit import Array
from lgadmm_kernels.updates import dot, norm

from ....iteration.driver import Iteration, Status, Stepwise
from ....linalg.spectrum import eigh
from ...problem.model import TINY

_MEMORY = 12  # pairs of a move and its change in the gradient
_SAFETY = 5.0  # on the estimate of the error: the quasi-Newton step sees only the curvature that it has met
_BACKTRACK = 3  # the factor on a step that gains nothing
_SHORTEST = 1e-10  # a step below this is lost in rounding
_ON_THE_SPHERE = 1 - 1e-12  # of the squared radius, which scaling reaches only to rounding
# Added to BᵀB, so that a vanishing column takes no wild step: times the relative gradient, and times ‖X‖.
_DAMPING, _LEAST_DAMPING = 1e-3, 1e-14


def _times(A: Array, B: Array) -> Array:
    """A B, through SciPy's BLAS."""
    return dgemm(1.0, B.T, A.T).T


def _row_dots(A: Array, B: Array) -> Array:
    return np.einsum("ij,ij->i", A, B)[:, None]


class Descent(Stepwise):
    """`within` lets the rows lie inside their spheres."""

    def __init__(
        self, target: Array, weight: Array | None, radii: Array, within: bool, B: Array, tol: float
    ) -> None:
        self._target, self._weight, self._tol = target, weight, tol
        self._radii, self._within = radii[:, None], within
        means = np.ones(len(B)) if weight is None else (weight.sum(axis=1) - weight.diagonal()) / len(B)
        self._row_weights = np.where(means > 0, means, 1.0)[:, None]
        self._pairs: collections.deque[tuple[Array, Array, float]] = collections.deque(maxlen=_MEMORY)
        self._is_active = np.ones((len(B), 1), bool)  # whether each row is held on its sphere
        self._uses_gradient = False  # in place of the preconditioned direction, whose line search failed
        self._is_stuck = False
        self._move_to(*self._evaluate(B))

    def _evaluate(self, B: Array) -> tuple[Array, float, Array]:
        """The nearest allowed loadings, their objective, and weight ∘ (B Bᵀ − target)."""
        factors = self._radii / np.sqrt(_row_dots(B, B)).clip(TINY)
        B = B * (np.minimum(factors, 1.0) if self._within else factors)
        residual = dgemm(1.0, B.T, B.T, -1.0, self._target.T, trans_a=1).T
        np.fill_diagonal(residual, 0.0)
        weighted = residual if self._weight is None else residual * self._weight
        return B, dot(residual.ravel(), weighted.ravel()) / 4, weighted

    def _move_to(self, B: Array, value: float, weighted: Array) -> bool:
        """Returns whether the same rows are held on their spheres as before."""
        self.B, self.value, gradient = B, value, _times(weighted, B)
        squares, radial = _row_dots(B, B), _row_dots(gradient, B)
        before = self._is_active
        if self._within:  # a row is held while the objective would push it out
            self._is_active = (squares >= _ON_THE_SPHERE * self._radii**2) & (radial <= 0)
        self._gradient = gradient - self._is_active * radial / squares.clip(TINY) * B

        values, vectors = eigh(dgemm(1.0, B.T, B.T, trans_b=1))
        self._size = math.hypot(norm(values), norm(self._radii.ravel() ** 2 - squares.ravel())) or 1.0
        # A row's curvature, relative to ‖X‖, is its weight; or its sphere's, ‖gradient_i‖/(radius_i ‖X‖), if
        # that is more. So a tiny radius gets a tiny step. The least radius keeps the quotient finite.
        of_spheres = np.sqrt(_row_dots(gradient, gradient) / self._size**2) / self._radii.clip(TINY**0.5)
        self._curvatures = np.maximum(self._row_weights, of_spheres)
        damping = _DAMPING * norm((self._gradient / self._row_weights).ravel()) / (norm(B.ravel()) or 1.0)
        self._inverse = _times(vectors / (values.clip(0) + damping + _LEAST_DAMPING * self._size), vectors.T)
        self._normals = _times(B, self._inverse)
        return bool((before == self._is_active).all())

    def _precondition(self, gradient: Array) -> Array:
        """gradient·(BᵀB)⁻¹, projected on the tangent planes in that metric."""
        step = _times(gradient, self._inverse)
        along = _row_dots(step, self.B) / _row_dots(self._normals, self.B).clip(TINY)
        return (step - self._is_active * along * self._normals) / self._curvatures

    def _quasi_newton(self) -> Array:
        """The two-loop recursion."""
        direction, coefficients = -self._gradient, []
        for move, change, curvature in reversed(self._pairs):
            coefficients.append(dot(move, direction.ravel()) / curvature)
            direction.ravel()[:] -= coefficients[-1] * change
        direction = self._precondition(direction)
        for move, change, curvature in self._pairs:
            direction.ravel()[:] += (coefficients.pop() - dot(change, direction.ravel()) / curvature) * move
        if self._within:  # a row that has just reached its sphere must not promise a gain from beyond it
            squares = _row_dots(self.B, self.B)
            outward = _row_dots(direction, self.B).clip(0) * (squares >= _ON_THE_SPHERE * self._radii**2)
            direction -= outward / squares.clip(TINY) * self.B
        return direction

    def _slope(self) -> float:
        return dot(self._gradient.ravel(), self._direction.ravel())

    def step(self) -> Iteration:
        """Choose a direction of descent. The decrease that it promises is half the squared error."""
        self._direction = self._quasi_newton()
        if self._slope() >= 0 and self._pairs:
            self._pairs.clear()
            self._direction = self._quasi_newton()
        if self._slope() >= 0 or self._uses_gradient:
            self._direction = -self._gradient / (self._curvatures * self._size)
        promised = -dot((self._gradient / self._row_weights).ravel(), self._direction.ravel())
        return Iteration(residual=_SAFETY * math.sqrt(2 * abs(promised)) / self._size)

    def verdict(self, record: Iteration) -> Status | None:
        if not math.isfinite(record.residual):
            return Status.NUMERICAL_FAILURE
        return Status.CONVERGED if record.residual <= self._tol or self._is_stuck else None

    def advance(self) -> None:
        before, gradient, length = self.B, self._gradient, 1.0
        while length >= _SHORTEST:
            B, value, weighted = self._evaluate(before + length * self._direction)
            if not value >= self.value:
                break
            length /= _BACKTRACK
        else:  # no step gains. Next try without the pairs, then the gradient, which only rounding can defeat
            self._is_stuck = self._uses_gradient
            self._uses_gradient = not self._pairs
            self._pairs.clear()
            return
        self._uses_gradient = False
        if not self._move_to(B, value, weighted):
            self._pairs.clear()
            return
        move, change = (B - before).ravel(), (self._gradient - gradient).ravel()
        if (curvature := dot(move, change)) > 0:
            self._pairs.append((move, change, curvature))
