"""The Newton engine, for problems whose constraints are all equalities."""

import math

import numpy as np

from lgadmm_kernels import newton as kernels
from lgadmm_kernels import packed, spectral
from lgadmm_kernels.jit import Array
from lgadmm_kernels.tuning import affordable_surplus
from lgadmm_kernels.updates import distance, norm

from ..iteration.driver import Iteration, Method, Status
from ..spectrum import Spectrum
from .frame import Frame
from .problem import Problem
from .start import Start
from .structure import Structure
from .validity import Floor, impose

LARGEST_ALL_DOUBLE = 32  # below this order float32 saves nothing
PATIENCE = 20  # decompositions in which the gradient must halve, or the method has stalled


def obstacle(problem: Problem, structure: Structure) -> str | None:
    """What keeps Newton's method from this problem, if anything."""
    weights = problem.weights
    obstacles = {
        "bounds": structure.inequalities,
        "a free diagonal": (problem.diagonal_lower < problem.diagonal_upper).any(),
        "unknown entries": problem.unknown is not None,
        "a matrix of weights": weights is not None and weights.ndim == 2,
        "zero weights": weights is not None and not weights.all(),
        "constraints that force a singular result": structure.null is not None,
    }
    return next((name for name, present in obstacles.items() if present), None)


class Newton(Method):
    """One iteration is one decomposition. A stall is reported as a numerical failure."""

    name = "newton"

    def __init__(self, problem: Problem, structure: Structure, tol: float, start: Start | None) -> None:
        self.problem, self.tol, self._coupled = problem, tol, structure.coupled
        self._goal, self.floor = min(tol, 1e-3), Floor(problem)
        self._frame = Frame(problem, structure.pinned, self.floor.solving)
        self._G, self._mask = self._frame.G, self._frame.mask
        if self._coupled:  # what the fixed entries miss by must fit in the surplus
            self._frame.set_surplus(0.05 * self._goal)
            self._goal *= 0.02
        self._spectrum = Spectrum(problem.n)
        self._rows, self._marks = np.empty((kernels.ROWS, problem.n + self._mask.size)), np.empty(2)
        kernels.start(self._rows, self._marks)
        if start is not None:
            S, m = self._frame.enter(start.dual.copy(), dual=True), len(self._mask)
            self._rows[kernels.DUAL] = -np.concatenate((S.diagonal(), (S[:m, :m] * self._mask).ravel()))
        # float32 must resolve the smallest diagonal entry against the largest entry.
        least, largest = self._G.diagonal().min(), max(self._G.max(), -self._G.min())
        self._mixed = problem.n > LARGEST_ALL_DOUBLE and bool(1e-6 < least < 1e6 and largest < 1e4 * least)
        self._single = self._mixed and start is None
        self._views = self._spectrum.double
        self._theta = self._slope = self._best = self._error = self._previous = math.inf
        self._carrying = self._spent = False
        self._waited = 0
        self._answer: tuple[Array, Array] | None = None

    def step(self) -> Iteration:
        views = self._views = self._spectrum.single if self._single else self._spectrum.double
        G, self._previous, omitted = self._G, self._error, 0.0
        if self._carrying:
            low = self._spectrum.single
            omitted = kernels.carry(G, self._rows, views.vectors, views.values, low.basis, low.panels)
            omitted /= norm(np.maximum(views.values, 0))
        else:
            self._theta = kernels.evaluate(
                G, self._mask, self._rows, views.vectors, views.values, views.work, views.iwork
            )
        self._slope, error = kernels.measure(G, len(self._mask), self._rows)
        self._error = error + omitted
        return Iteration(residual=self._error, primal_residual=self._slope)

    def verdict(self, record: Iteration) -> Status | None:
        near = not self._single and self._error <= self._goal
        self._spent, self._carrying = near or self._carrying, False
        if near:
            if self._finish():
                return Status.CONVERGED
            self._goal = self._error / 10
        self._waited += 1
        if self._slope < 0.5 * self._best:
            self._best, self._waited = self._slope, 0
        patience = PATIENCE // 2 if self._coupled else PATIENCE
        return Status.NUMERICAL_FAILURE if self._waited >= patience or math.isnan(self._theta) else None

    def advance(self) -> None:
        if self._spent:  # the eigenvectors are used up, so evaluate this point again
            self._marks[:] = math.inf
            return
        views = self._views
        cheap = self._single or (self._mixed and self._waited < 3)
        low = self._spectrum.single if cheap else views
        self._frame.turn(views.vectors, views.values, self._rows[: kernels.GRADIENT + 1])
        side = spectral.linearize(views.vectors, views.values, low.basis, low.panels[0])
        point = self._G, self._mask, self._theta, self._slope
        kernels.advance(*point, self._goal, self._rows, self._marks, side, low.basis, low.panels, low.square)
        # Convergence is quadratic. From an error of √goal one step is left, and it needs no decomposition,
        # but it must start from one in float64.
        last_but_one = max(self._goal, 1e-8) ** 0.5
        if self._single:
            rate = min(self._error / self._previous, 1.0) if self._previous < math.inf else self._error**0.5
            if self._error * rate**2 < 0.4 * last_but_one or self._waited >= 3:
                self._single, self._marks[kernels.THETA] = False, math.inf
        elif cheap and not self._coupled and not self._waited and self._error < self._goal**0.5:
            self._carrying = side[0] > 0

    def _recover(self) -> tuple[Array, Array, float]:
        """The matrix, its dual, and the surplus that they could afford."""
        views, G = self._views, self._G
        Y, S = np.empty_like(G), np.empty_like(G)
        size = norm(np.maximum(views.values, 0))
        for sign, part in (1.0, Y), (-1.0, S):
            spectral.signed_part(views.vectors, views.values, sign, part)
            packed.mirror(part)
        affordable = math.inf
        if self._coupled:
            affordable = affordable_surplus(
                self.tol, size, distance(Y.ravel(), G.ravel()), self._frame.price(S)
            )
        X = impose(self.problem, self._frame.leave(Y), self.floor.solving, self._coupled)
        return X, self._frame.leave(S, dual=True), affordable

    def _finish(self) -> bool:
        X, S, affordable = self._recover()
        if affordable < 0.6 * self._frame.surplus:
            self._frame.set_surplus(0.5 * affordable)
            self._best = math.inf
        elif self.floor.admits(X, self._spectrum.double.square):
            self._answer = X, S
        return self._answer is not None

    def answer(self) -> tuple[Array, Array]:
        """The matrix and its dual. Ends the solve."""
        if self._answer is None:
            self._single = self._carrying = False
            self.step()
            return self._recover()[:2]
        return self._answer
