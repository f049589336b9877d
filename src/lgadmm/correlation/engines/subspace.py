"""The engine for a large matrix with only a few negative eigenvalues, and only its diagonal constrained.

Let G be the target with the wanted diagonal, and −S(y) the negative part of G + diag(y). The answer is
G + diag(y) + S(y), at the fixed point of

    y ← −diag S(y).

That is the method of alternating projections (Higham, 2002), here under Anderson acceleration (Higham and
Strabić, 2016). It needs just the few negative eigenpairs. Block Krylov steps carry them from one iteration to
the next, for O(n²) each. The final Cholesky factorisation proves that none was missed.

It is stuck if there are more than 20 of them, or if it is slow.
"""

import math

import numpy as np
import scipy.linalg
from scipy.linalg.blas import dgemm

from ...iteration.anderson import Anderson
from ...iteration.driver import Iteration
from ...linalg.products import gram
from ...linalg.spectrum import eigh
from ..problem.features import BOUNDS
from ..validity.aim import Aim
from ..validity.floor import impose
from .engine import SAFETY, Engine, Point, Task

_LEAST_ORDER = 800  # below this, finding out whether the engine suits costs too much of a full solve
_WIDTH, _SPARE = 24, 4  # vectors carried, and how many of them must stay positive
_DEPTH = 4  # products with the matrix in one iteration
_MOST_STEPS = 25  # about 6 are usual
_SAFETY_OF_PAIRS = 10  # on the eigenpairs' residual, in the estimate of the error


class Subspace(Engine):
    name = "subspace"
    features = frozenset({BOUNDS})  # but only those that cannot be active

    def __init__(self, task: Task, aim: Aim) -> None:
        super().__init__(task, aim)
        problem = task.problem
        self._diagonal = problem.diagonal_upper - aim.floor.aimed
        self._matrix = problem.target.copy()
        self._y = np.zeros(problem.n) if task.start is None else -task.start.dual.diagonal()
        self._vectors = np.random.default_rng(0).standard_normal((_WIDTH, problem.n)).T
        self._anderson, self._steps = Anderson(problem.n), 0
        self.is_stuck = self.is_rough = not (self.refine() and self.refine())

    @staticmethod
    def suits(task: Task) -> bool:
        return task.problem.n >= _LEAST_ORDER and not task.structure.coupled and task.structure.null is None

    @staticmethod
    def doubles(task: Task) -> float:
        return 5

    def refine(self) -> bool:
        """Rayleigh–Ritz on a Krylov space of the carried vectors. False if too many are negative."""
        np.fill_diagonal(self._matrix, self._diagonal + self._y)
        width = self._vectors.shape[1]
        basis, images = np.empty((2, _DEPTH * width, len(self._y))).transpose(0, 2, 1)
        block = self._vectors
        for start in range(0, _DEPTH * width, width):
            for _ in range(2):  # twice is enough to orthogonalise
                if start:
                    known = basis[:, :start]
                    block = dgemm(-1.0, known, dgemm(1.0, known, block, trans_a=1), 1.0, block)
                block = scipy.linalg.qr(block, mode="economic", check_finite=False)[0]
            basis[:, start : start + width] = block
            images[:, start : start + width] = block = dgemm(1.0, self._matrix.T, block)
        values, mixing = eigh(dgemm(1.0, basis, images, trans_a=1))
        count = int((values < 0).sum())
        self._vectors = dgemm(1.0, basis, mixing[:, : min(count + 2 * _SPARE, _WIDTH)])
        if count > self._vectors.shape[1] - _SPARE:
            return False
        negative, values = self._vectors[:, :count], values[:count]
        self._factor = negative * np.sqrt(-values)
        residuals = np.einsum("ia,ab->ib", images, mixing[:, :count]) - negative * values
        self._residual_of_pairs = math.sqrt(np.square(residuals).sum())
        return True

    def step(self, goal: float, exact: bool) -> Iteration:
        self._steps += 1
        self.is_rough = not self.refine()
        self.is_stuck = self.is_rough or self._steps >= _MOST_STEPS
        self._image = -np.square(self._factor).sum(axis=1)
        relative = (self._y - self._image) / self._diagonal
        residual = math.sqrt(np.square(relative).mean())
        of_rescaling = np.abs(relative).max() / 2  # which makes the diagonal exact
        of_pairs = self._residual_of_pairs / math.sqrt(np.square(self._diagonal).sum())
        error = of_rescaling + SAFETY * residual + _SAFETY_OF_PAIRS * of_pairs
        return Iteration(residual=error, primal_residual=residual)

    def advance(self, goal: float) -> None:
        self._anderson.advance(self._y, self._image)

    def point(self) -> Point | None:
        return None if self.is_rough else self.last_point()

    def last_point(self) -> Point:
        S = gram(self._factor)
        return Point(impose(self._task.problem, self._matrix + S, self._aim.floor.aimed, coupled=False), S)
