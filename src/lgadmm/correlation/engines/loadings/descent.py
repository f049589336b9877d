"""Limited-memory BFGS on the loadings B, whose rows lie on spheres for a rank, and within them for factors.

It minimises ¼ Σ weight·(B Bᵀ − target)² off the diagonal. The preconditioner is (BᵀB)⁻¹, which makes its
speed independent of how uneven the eigenvalues are.
"""

import collections
import math

import numpy as np
from scipy.linalg.blas import dgemm

from lgadmm_kernels.jit import Array
from lgadmm_kernels.updates import dot, norm

from ....iteration.driver import Iteration, Status, Stepwise
from ....linalg.spectrum import eigh

_MEMORY = 12
_SAFETY = 5.0  # the quasi-Newton step sees only the curvature that it has met
_SUFFICIENT = 1e-4  # Armijo's share of the promised decrease
_SHORTEST = 1e-10  # a step below this is lost in rounding
_DAMPING = 1e-3  # times the relative gradient, added to BᵀB, so that a vanishing column takes no wild step


def _times(A: Array, B: Array) -> Array:
    """A B, through SciPy's BLAS."""
    return dgemm(1.0, B.T, A.T).T


def _rows(A: Array, B: Array) -> Array:
    return np.einsum("ij,ij->i", A, B)[:, None]


class Descent(Stepwise):
    def __init__(
        self, target: Array, weight: Array | None, radii: Array, within: bool, B: Array, tol: float
    ) -> None:
        self._target, self._weight, self._radii, self._within, self._tol = (
            target,
            weight,
            radii[:, None],
            within,
            tol,
        )
        heavy = np.ones(len(B)) if weight is None else (weight.sum(axis=1) - weight.diagonal()) / len(B)
        self._heavy = np.where(heavy > 0, heavy, 1.0)[:, None]
        self._pairs: collections.deque[tuple[Array, Array, float]] = collections.deque(maxlen=_MEMORY)
        self._held = np.ones((len(B), 1), bool)
        self._stuck = False
        self._move_to(*self._evaluate(B))

    def _evaluate(self, B: Array) -> tuple[Array, float, Array]:
        """The nearest allowed loadings, their objective, and its gradient in B Bᵀ."""
        lengths = np.sqrt(_rows(B, B)).clip(1e-300)
        B = B * (np.minimum(self._radii / lengths, 1.0) if self._within else self._radii / lengths)
        misfit = dgemm(1.0, B.T, B.T, -1.0, self._target.T, trans_a=1).T
        np.fill_diagonal(misfit, 0.0)
        weighted = misfit if self._weight is None else misfit * self._weight
        return B, dot(misfit.ravel(), weighted.ravel()) / 4, weighted

    def _move_to(self, B: Array, value: float, weighted: Array) -> None:
        self.B, self.value, gradient = B, value, _times(weighted, B)
        squares, outward = _rows(B, B), _rows(gradient, B)
        if self._within:  # a row is held on its sphere while the objective would push it out
            held = (squares >= (1 - 1e-12) * self._radii**2) & (outward <= 0)
            if (held != self._held).any():
                self._held = held
                self._pairs.clear()
        self._gradient = gradient - self._held * outward / squares.clip(1e-300) * B
        values, vectors = eigh(dgemm(1.0, B.T, B.T, trans_b=1))
        self._size = math.hypot(norm(values), norm(self._radii.ravel() ** 2 - squares.ravel())) or 1.0
        damping = _DAMPING * norm((self._gradient / self._heavy).ravel()) / (norm(B.ravel()) or 1.0)
        self._inverse = _times(vectors / (values.clip(0) + damping + 1e-14 * self._size), vectors.T)
        self._normals = _times(B, self._inverse)

    def _precondition(self, gradient: Array) -> Array:
        step = _times(gradient, self._inverse)
        along = _rows(step, self.B) / _rows(self._normals, self.B).clip(1e-300)
        return (step - self._held * along * self._normals) / self._heavy

    def step(self) -> Iteration:
        direction, shares = -self._gradient, []
        for move, change, bend in reversed(self._pairs):
            shares.append(dot(move, direction.ravel()) / bend)
            direction.ravel()[:] -= shares[-1] * change
        direction = self._precondition(direction)
        for move, change, bend in self._pairs:
            direction.ravel()[:] += (shares.pop() - dot(change, direction.ravel()) / bend) * move
        if self._within:  # a row that has just reached its sphere must not promise a gain from beyond it
            squares = _rows(self.B, self.B)
            outward = _rows(direction, self.B).clip(0) * (squares >= (1 - 1e-12) * self._radii**2)
            direction -= outward / squares.clip(1e-300) * self.B
        self._direction, self._slope = direction, dot(self._gradient.ravel(), direction.ravel())
        if self._slope >= 0 and self._pairs:
            self._pairs.clear()
            return self.step()
        if self._slope >= 0:
            self._direction = -self._gradient / (self._heavy * self._size)
            self._slope = dot(self._gradient.ravel(), self._direction.ravel())
        promised = -dot((self._gradient / self._heavy).ravel(), self._direction.ravel())
        return Iteration(residual=_SAFETY * math.sqrt(2 * abs(promised)) / self._size)

    def verdict(self, record: Iteration) -> Status | None:
        if not math.isfinite(record.residual):
            return Status.NUMERICAL_FAILURE
        return Status.CONVERGED if record.residual <= self._tol or self._stuck else None

    def advance(self) -> None:
        length, before, gradient = 1.0, self.B, self._gradient
        while (trial := self._evaluate(before + length * self._direction))[
            1
        ] >= self.value + _SUFFICIENT * length * self._slope:
            length /= 3
            if length < _SHORTEST:
                self._stuck = not self._pairs  # even the plain step gains nothing that arithmetic can show
                self._pairs.clear()
                return
        held = self._held
        self._move_to(*trial)
        move, change = (self.B - before).ravel(), (self._gradient - gradient).ravel()
        if held is self._held and (bend := dot(move, change)) > 0:
            self._pairs.append((move, change, bend))
