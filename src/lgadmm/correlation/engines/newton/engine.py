"""The Newton engine: in which precision each step is taken, which bounds it holds, and when it is done."""

import enum
import math

import numpy as np

from lgadmm_kernels import newton as kernels
from lgadmm_kernels import tuning
from lgadmm_kernels.jit import Array
from lgadmm_kernels.updates import distance, norm

from ....iteration.driver import Iteration, Stall, Status, Stepwise
from ....linalg.spectrum import Derivative, Eigensolver
from ...problem.structure import BOUNDS
from ...validity.floor import impose
from ..coordinates import SOUND, Coordinates
from ..engine import LOOSEST, WORTH_A_PROOF, Drive, Engine, Reached, Task
from .working_set import NO_PAIRS, WorkingSet

_LARGEST_ALL_DOUBLE = 32  # below this order float32 saves nothing
_SINGLE_RANGE = 1e6  # float32 serves if the least diagonal entry is within this factor of 1,
_SINGLE_SPREAD = 1e4  # and the largest entry within this factor of that
_SINGLE_PATIENCE = 3  # decompositions without progress after which float32 is suspected
_PATIENCE, _COUPLED_PATIENCE = 20, 10  # decompositions in which the gradient must halve, or it has stalled
_SURPLUS = 0.05  # of the tolerance: the room above the floor in which the fixed entries' misses must fit
_COUPLED_GOAL = 0.02  # of the tolerance: misses that small do fit
_SINGLE_REACH = 1e-8  # the least error that one step from a float32 decomposition's best could give
_SETTLED = 5e-2  # the error from which the bounds that bind can be told
_VANISHING = 0.02  # the share of the error up to which a miss is not yet acted on
_MOST_BOUNDS, _MOST_BOUNDS_IF_SINGULAR = 0.1, 20  # violated or held, for each variable
_FEW_BOUNDS = 2  # and these besides
_MOST_REVISIONS = 30  # of the working set, after which it is probably cycling
_MOST_SCATTERED = 0.25  # a larger share of fixed entries, unless in blocks, is better left to L-GADMM
# What the floor's room does to the entries is only guessed here, from what it does to the distance. In a thin
# feasible set that can be twenty times too low. The later engines measure it, and take over unless this
# multiple of the room seems affordable:
_SAFELY_AFFORDABLE = 10.0  # where they are cheap
_LEAST_AFFORDABLE = 0.25  # where they are dear
_EARLY = 0.4  # float32 is left when the next error is predicted below this share of the last step's start


class Phase(enum.Enum):
    """How the next point is evaluated."""

    SINGLE = enum.auto()  # by a decomposition in float32, while far from the answer
    DOUBLE = enum.auto()  # by one in float64
    TURN = enum.auto()  # by turning the last eigenvectors to first order, for the final short step
    AGAIN = enum.auto()  # not at all: the eigenvectors are spent, so this point is decomposed again
    AGAIN_SINGLE = enum.auto()  # the same, while float32 still serves


class Newton(Stepwise):
    """One iteration is one decomposition."""

    def __init__(self, task: Task) -> None:
        problem = self._problem = task.problem
        self._tol, self._alternative = task.tol, task.alternative
        self._goal, self.floor = tuning.aim(min(task.tol, LOOSEST), problem.n), task.floor
        self._coordinates = Coordinates(problem, task.structure.pinned, self.floor.solving)
        self._G, self._mask = self._coordinates.G, self._coordinates.mask
        self._working = WorkingSet(problem, self._coordinates) if task.structure.obstacle else None
        self._pairs, self._revisions, self._most_bounds = NO_PAIRS, 0, _most_bounds(task)
        self._coupled = self._too_much_room = False
        if self._mask.size:
            self._couple()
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

    def _couple(self) -> None:
        """From now on, entries off the diagonal are kept."""
        self._coupled = True
        self._coordinates.set_surplus(_SURPLUS * self._goal)
        self._goal *= _COUPLED_GOAL

    def step(self) -> Iteration:
        eigen, omitted = self._eigen, 0.0
        if self._phase is Phase.TURN and self._derivative:
            basis, panels = self._derivative.basis, self._derivative.panels
            omitted = kernels.carry(self._G, self._rows, eigen.vectors, eigen.values, basis, panels)
            omitted /= self._size()
        else:
            eigen.use(np.float32 if self._phase is Phase.SINGLE else np.float64)
            self._theta = kernels.evaluate(self._G, self._mask, self._pairs, self._rows, *eigen.arrays)
        self._slope, error = kernels.measure(self._G, len(self._mask), self._pairs[2], self._rows)
        self._previous, self._error = self._error, error + omitted
        return Iteration(residual=self._error, primal_residual=self._slope)

    def _size(self) -> float:
        return norm(np.maximum(self._eigen.values, 0))

    def verdict(self, record: Iteration) -> Status | Stall | None:
        if self._working is not None and self._bounds_are_due():
            violations = self._working.violations(self._matrix(), self._miss_allowed())
            if (
                len(violations[0]) + len(self._working) > self._most_bounds
                or self._revisions > _MOST_REVISIONS
            ):
                return Stall.STALLED
            if self._error < _SETTLED and self._revise(self._working, violations):
                return None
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
        stalled = self._waited >= patience or math.isnan(self._theta) or self._too_much_room
        return Stall.STALLED if stalled else None

    def _bounds_are_due(self) -> bool:
        """Once at the start, to see whether too many bind; and whenever the point has settled."""
        first = self._previous == math.inf and not self._coupled
        return not math.isnan(self._theta) and (first or self._error < _SETTLED)

    def _miss_allowed(self) -> float:
        """One that is small beside the error may yet vanish; one within the goal, the surplus absorbs."""
        if not self._coupled and self._error <= self._goal:
            return 0.0  # there is no surplus yet
        return self._goal if self._error <= self._goal else _VANISHING * min(self._error, _SETTLED)

    def _matrix(self) -> Array:
        """The present point, off the diagonal."""
        return self._coordinates.leave(self._eigen.positive_part())

    def _revise(self, working: WorkingSet, violations: tuple[Array, Array, Array]) -> bool:
        kept = self._problem.n + self._mask.size
        multipliers = working.revise(violations, self._rows[kernels.DUAL, kept:])
        if multipliers is None:
            return False
        if not self._coupled:
            self._couple()
        dual, self._rows = self._rows[kernels.DUAL, :kept], np.empty((kernels.ROWS, kept + len(multipliers)))
        kernels.start(self._rows, self._marks)
        self._rows[kernels.DUAL] = np.concatenate([dual, multipliers])
        self._pairs, self._revisions = working.pairs(), self._revisions + 1
        self._phase = Phase.AGAIN_SINGLE if self._phase is Phase.SINGLE else Phase.AGAIN
        self._best, self._waited = math.inf, 0
        return True

    def advance(self) -> None:
        if self._phase in (Phase.AGAIN, Phase.AGAIN_SINGLE):
            self._marks[:], self._phase = (
                math.inf,
                Phase.DOUBLE if self._phase is Phase.AGAIN else Phase.SINGLE,
            )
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
        if self._working:
            self._pairs = self._working.pairs()
        derivative.linearize(eigen)
        point = self._G, self._mask, self._pairs, self._theta, self._slope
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
        if self._working:
            self._working.impose(X)
        return X, self._coordinates.leave(S, dual=True), affordable

    def _finish(self) -> bool:
        X, S, affordable = self._recover()
        room = self.floor.room
        is_doubtful = affordable < _SAFELY_AFFORDABLE * room and self._alternative() < WORTH_A_PROOF
        self._too_much_room = is_doubtful or affordable < _LEAST_AFFORDABLE * room
        if affordable < tuning.COSTLY * self._coordinates.surplus:
            self._coordinates.set_surplus(0.5 * affordable)
            self._best = math.inf
        elif not self._too_much_room and self.floor.admits(X):
            self._answer = X, S
        return self._answer is not None

    @property
    def is_rough(self) -> bool:
        """Whether the point is too far off to be worth keeping."""
        return not self._error < _SETTLED or self._working is not None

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
    if status is Stall.STALLED and newton.is_rough:
        return None
    return Reached(*newton.answer(), newton.floor, status, "newton")


def _most_bounds(task: Task) -> float:
    """That may be violated or held. More are better left to L-GADMM, unless that would crawl."""
    share = _MOST_BOUNDS_IF_SINGULAR if task.structure.margin < SOUND else _MOST_BOUNDS
    return _FEW_BOUNDS + share * task.problem.n


def _is_fast(task: Task) -> bool:
    problem, pinned = task.problem, task.structure.pinned
    if task.structure.obstacle not in (None, BOUNDS):
        return False
    if pinned is None:
        return True
    outside = np.triu((problem.target < problem.lower) | (problem.target > problem.upper), 1).sum()
    # Within whole blocks, the variables of a fixed entry have as many each, and share their first.
    leaders = (pinned | np.eye(problem.n, dtype=bool)).argmax(axis=1)
    blocks = (pinned.sum(axis=1) + 1 == np.bincount(leaders, minlength=problem.n)[leaders]).all()
    return outside <= _most_bounds(task) and (blocks or pinned.mean() <= _MOST_SCATTERED)


def _doubles(task: Task) -> float:
    pinned = task.structure.pinned
    share = 0.0 if pinned is None else float(pinned.any(axis=1).mean())  # of the variables, in the mask
    return 9 + 5 * bool(task.structure.obstacle) + (kernels.ROWS + 3) * share**2


ENGINE = Engine(lambda task: not task.structure.obstacle, _solve, _doubles)
WHERE_FAST = Engine(_is_fast, _solve, _doubles)
