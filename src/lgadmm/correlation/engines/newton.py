"""Newton's method on the dual, for problems whose constraints are all equalities."""

import enum
import math

import numpy as np

from lgadmm_kernels import newton as kernels
from lgadmm_kernels import tuning
from lgadmm_kernels.jit import Array
from lgadmm_kernels.updates import distance, norm

from ...iteration.driver import Iteration, Method, Stall, Status
from ...spectrum import Derivative, Eigensolver
from ..validity.floor import Floor, impose
from .coordinates import Coordinates
from .engine import LOOSEST, Drive, Engine, Reached, Task

_LARGEST_ALL_DOUBLE = 32  # below this order float32 saves nothing
_SINGLE_RANGE = 1e6  # float32 serves if the least diagonal entry is within this factor of 1,
_SINGLE_SPREAD = 1e4  # and the largest entry within this factor of that
_SINGLE_PATIENCE = 3  # decompositions without progress after which float32 is suspected
_PATIENCE, _COUPLED_PATIENCE = 20, 10  # decompositions in which the gradient must halve, or it has stalled
_SURPLUS = 0.05  # of the tolerance: the room above the floor in which the fixed entries' misses must fit
_COUPLED_GOAL = 0.02  # of the tolerance: misses that small do fit
_SINGLE_REACH = 1e-8  # the least error that one step from a float32 decomposition's best could give
_EARLY = 0.4  # float32 is left when the next error is predicted below this share of the last step's start


class Phase(enum.Enum):
    """How the next point is evaluated."""

    SINGLE = enum.auto()  # by a decomposition in float32, while far from the answer
    DOUBLE = enum.auto()  # by one in float64
    TURN = enum.auto()  # by turning the last eigenvectors to first order, for the final short step
    AGAIN = enum.auto()  # not at all: the eigenvectors are spent, so this point is decomposed again


class Newton(Method):
    """One iteration is one decomposition."""

    def __init__(self, task: Task) -> None:
        problem = self._problem = task.problem
        self._tol, self._coupled = task.tol, task.structure.coupled
        self._goal, self.floor = min(task.tol, LOOSEST), Floor(problem)
        self._coordinates = Coordinates(problem, task.structure.pinned, self.floor.solving)
        self._G, self._mask = self._coordinates.G, self._coordinates.mask
        if self._coupled:
            self._coordinates.set_surplus(_SURPLUS * self._goal)
            self._goal *= _COUPLED_GOAL
        self._eigen = Eigensolver(problem.n)
        self._derivative: Derivative | None = None
        self._rows, self._marks = np.empty((kernels.ROWS, problem.n + self._mask.size)), np.empty(2)
        kernels.start(self._rows, self._marks)
        if task.start is not None:
            S, m = self._coordinates.enter(task.start.dual.copy(), dual=True), len(self._mask)
            self._rows[kernels.DUAL] = -np.concatenate((S.diagonal(), (S[:m, :m] * self._mask).ravel()))
        self._single_serves = _single_serves(self._G)
        self._phase = Phase.SINGLE if self._single_serves and task.start is None else Phase.DOUBLE
        self._theta = self._slope = self._best = self._error = self._previous = math.inf
        self._waited = 0  # decompositions since the gradient last halved
        self._answer: tuple[Array, Array] | None = None

    def step(self) -> Iteration:
        eigen, omitted = self._eigen, 0.0
        if self._phase is Phase.TURN and self._derivative:
            basis, panels = self._derivative.basis, self._derivative.panels
            omitted = kernels.carry(self._G, self._rows, eigen.vectors, eigen.values, basis, panels)
            omitted /= self._size()
        else:
            eigen.use(np.float32 if self._phase is Phase.SINGLE else np.float64)
            self._theta = kernels.evaluate(self._G, self._mask, self._rows, *eigen.arrays)
        self._slope, error = kernels.measure(self._G, len(self._mask), self._rows)
        self._previous, self._error = self._error, error + omitted
        return Iteration(residual=self._error, primal_residual=self._slope)

    def _size(self) -> float:
        return norm(np.maximum(self._eigen.values, 0))

    def verdict(self, record: Iteration) -> Status | Stall | None:
        if self._phase is not Phase.SINGLE and self._error <= self._goal:
            if self._finish():
                return Status.CONVERGED
            self._goal, self._phase = self._error / 10, Phase.AGAIN
        elif self._phase is Phase.TURN:
            self._phase = Phase.AGAIN
        self._waited += 1
        if self._slope < 0.5 * self._best:
            self._best, self._waited = self._slope, 0
        patience = _COUPLED_PATIENCE if self._coupled else _PATIENCE
        return Stall.STALLED if self._waited >= patience or math.isnan(self._theta) else None

    def advance(self) -> None:
        if self._phase is Phase.AGAIN:
            self._marks[:], self._phase = math.inf, Phase.DOUBLE
        else:
            self._phase = self._next_phase(self._newton_step())

    def _newton_step(self) -> Derivative:
        trusted = self._phase is Phase.SINGLE or (self._single_serves and self._waited < _SINGLE_PATIENCE)
        dtype = np.float32 if trusted else np.float64
        if self._derivative is None or self._derivative.basis.dtype != dtype:
            self._derivative = None  # frees the old one first
            self._derivative = Derivative(self._problem.n, dtype)
        eigen, derivative = self._eigen, self._derivative
        self._coordinates.turn(eigen.vectors, eigen.values, self._rows[: kernels.GRADIENT + 1])
        derivative.linearize(eigen)
        point = self._G, self._mask, self._theta, self._slope
        kernels.advance(*point, self._goal, self._rows, self._marks, derivative.side, *derivative.arrays)
        return derivative

    def _next_phase(self, derivative: Derivative) -> Phase:
        """Convergence is quadratic, so from an error of √goal one step is left. That needs no decomposition,
        but must start from one in float64."""
        if self._phase is Phase.DOUBLE:
            last = not self._coupled and not self._waited and self._error < self._goal**0.5
            turnable = derivative.basis.dtype == np.float32 and derivative.side[0] > 0
            return Phase.TURN if last and turnable else Phase.DOUBLE
        rate = min(self._error / self._previous, 1.0) if self._previous < math.inf else self._error**0.5
        close = self._error * rate**2 < _EARLY * max(self._goal, _SINGLE_REACH) ** 0.5
        if not close and self._waited < _SINGLE_PATIENCE:
            return Phase.SINGLE
        self._marks[kernels.THETA] = math.inf  # a θ in float32 cannot be compared with one in float64
        return Phase.DOUBLE

    def _recover(self) -> tuple[Array, Array, float]:
        """The matrix, its dual, and the surplus that they could afford. Spends the eigenvectors."""
        self._derivative, size = None, self._size()
        Y, S = self._eigen.part(1.0), self._eigen.part(-1.0)
        affordable = math.inf
        if self._coupled:
            moved = distance(Y.ravel(), self._G.ravel())
            affordable = tuning.affordable_surplus(self._tol, size, moved, self._coordinates.price(S))
        X = impose(self._problem, self._coordinates.leave(Y), self.floor.solving, self._coupled)
        return X, self._coordinates.leave(S, dual=True), affordable

    def _finish(self) -> bool:
        X, S, affordable = self._recover()
        if affordable < tuning.COSTLY * self._coordinates.surplus:
            self._coordinates.set_surplus(0.5 * affordable)
            self._best = math.inf
        elif self.floor.admits(X):
            self._answer = X, S
        return self._answer is not None

    def answer(self) -> tuple[Array, Array]:
        """The matrix and its dual. Ends the solve."""
        if self._answer is None:
            self._phase = Phase.DOUBLE
            self.step()
            return self._recover()[:2]
        return self._answer


def _single_serves(G: Array) -> bool:
    if len(G) <= _LARGEST_ALL_DOUBLE:
        return False
    least, largest = G.diagonal().min(), max(G.max(), -G.min())
    return bool(1 / _SINGLE_RANGE < least < _SINGLE_RANGE and largest < _SINGLE_SPREAD * least)


def _solve(task: Task, drive: Drive) -> Reached | None:
    newton = Newton(task)
    status = drive(newton)
    return None if status is Stall.STALLED else Reached(*newton.answer(), newton.floor, status, "newton")


def _doubles(task: Task) -> float:
    pinned = task.structure.pinned
    share = 0.0 if pinned is None else float(pinned.any(axis=1).mean())  # of the variables, in the mask
    return 9 + (kernels.ROWS + 3) * share**2


ENGINE = Engine(lambda task: not task.structure.obstacle, _solve, _doubles)
