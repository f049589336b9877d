"""The Newton engine.

It solves: a stated diagonal, fixed entries and a weight for each variable; and bounds, if few are active.

The iteration is in `dual`, and one iteration is one eigendecomposition. Three things make those cheaper:

    far from the answer    they are in float32;
    near it                they are in float64, while the Hessian's products stay in float32;
    for the last step      the eigenvectors are only corrected to first order.

It gives way to L-GADMM if the gradient stops falling, if too many bounds are active, or if the room above the
floor may be costing more than `tol` allows.
"""

import enum
import math

import numpy as np

from lgadmm_kernels.jit import Array
from lgadmm_kernels.updates import distance

from ....iteration.driver import Iteration, Stall, Status, Stepwise
from ....linalg.spectrum import Derivative, Eigensolver
from ...problem.structure import BOUNDS
from ...validity.aim import Aim, affordable_height
from ...validity.floor import impose
from ..engine import QUICK_SECONDS, Drive, Engine, Reached, Task
from .active_set import ActiveSet
from .coordinates import NEARLY_SINGULAR, Coordinates
from .dual import Dual

# float32 serves above this order, if the least diagonal entry is within the first factor of 1 and the largest
# entry within the second factor of that.
_LEAST_ORDER_FOR_SINGLE, _SINGLE_RANGE, _SINGLE_SPREAD = 32, 1e6, 1e4
_SINGLE_LIMIT = 1e-8  # the least error that one step from a float32 decomposition could reach
_EARLY = 0.4  # float32 is left when the next error is predicted below this share of √goal

# Decompositions in which the gradient must halve. Then float32 is suspected; or the method has stalled.
_SINGLE_PATIENCE, _PATIENCE, _COUPLED_PATIENCE = 3, 20, 10

# Entries off the diagonal are put on their values at the end, which lowers the eigenvalues. As shares of the
# goal: the margin that absorbs this, and the error that is small enough to be absorbed.
_MARGIN, _COUPLED_GOAL = 0.05, 0.02

_SETTLED = 5e-2  # the error from which the active bounds can be told
_VANISHING = 0.02  # a violation below this share of the error may yet vanish by itself
_MOST_REVISIONS = 30  # of the active set, after which it is probably cycling

# L-GADMM is the faster beyond this many active bounds: a few, and some more for each variable. Beside a
# nearly singular block it would crawl. It is also the faster beyond this share of fixed entries outside whole
# blocks.
_FEW_BOUNDS, _BOUNDS_EACH, _BOUNDS_EACH_IF_SINGULAR = 2, 0.1, 20
_MOST_SCATTERED = 0.25

# This engine knows only what the room does to the distance. In a thin feasible set the entries can move
# twenty times as far. The later engines measure that, and take over unless this multiple of the room is
# affordable:
_SAFELY_AFFORDABLE = 10.0  # if they are quick
_BARELY_AFFORDABLE = 0.25  # if they are slow


class Evaluation(enum.Enum):
    """How the next point's eigenvectors are found."""

    SINGLE = enum.auto()
    DOUBLE = enum.auto()
    FIRST_ORDER = enum.auto()


class Newton(Stepwise):
    def __init__(self, task: Task) -> None:
        problem, self._task, self._goal = task.problem, task, task.goal
        self.aim = Aim(problem, task.floor, margin=0.0)
        self._coordinates = coordinates = Coordinates(problem, task.structure.fixed, task.floor.aimed)
        self._active = ActiveSet(problem, coordinates) if task.structure.beyond_equalities else None
        self._is_coupled = False
        if coordinates.mask.size:
            self._couple()
        self._dual = Dual(coordinates.G, coordinates.mask, coordinates.dual_vector(task.start))
        self._eigen = Eigensolver(problem.n)
        self._derivative: Derivative | None = None

        self._single_serves = _single_serves(coordinates.G)
        starts_far = self._single_serves and task.start is None
        self._evaluation = Evaluation.SINGLE if starts_far else Evaluation.DOUBLE
        self._must_repeat = False  # the evaluation of this point, as its eigenvectors or its θ are spent
        self._error = self._previous_error = self._least_gradient = math.inf
        self._since_progress = self._revisions = 0
        self._room_is_in_doubt = False
        self._answer: tuple[Array, Array] | None = None

    def _couple(self) -> None:
        """From now on, entries off the diagonal are constrained too."""
        self._is_coupled = True
        self.aim = Aim(self._task.problem, self.aim.floor, _MARGIN * self._goal)
        self._coordinates.set_margin(self.aim.margin)
        self._goal *= _COUPLED_GOAL

    def step(self) -> Iteration:
        self._previous_error = self._error
        if self._evaluation is Evaluation.FIRST_ORDER and self._derivative:
            self._error = self._dual.evaluate_to_first_order(self._eigen, self._derivative)
        else:
            self._eigen.use(np.float32 if self._evaluation is Evaluation.SINGLE else np.float64)
            self._error = self._dual.evaluate(self._eigen)
        return Iteration(residual=self._error, primal_residual=self._dual.gradient_norm)

    def verdict(self, record: Iteration) -> Status | Stall | None:
        if math.isnan(self._dual.theta):
            return Stall.STALLED
        # The bounds are looked at once at the start, to see whether too many are violated.
        is_first = self._previous_error == math.inf and not self._is_coupled
        if self._active is not None and (is_first or self._error < _SETTLED):
            X = self._coordinates.leave(self._eigen.positive_part())
            violated = self._active.violations(X, self._violation_allowed())
            if len(violated[0]) + len(self._active) > _most_bounds(self._task):
                return Stall.STALLED
            if self._error < _SETTLED and self._revise(self._active, violated):
                return Stall.STALLED if self._revisions > _MOST_REVISIONS else None

        if self._evaluation is not Evaluation.SINGLE and self._error <= self._goal:
            if self._try_to_finish():
                return Status.CONVERGED
            self._goal, self._must_repeat = self._error / 10, True
        elif self._evaluation is Evaluation.FIRST_ORDER:
            self._must_repeat = True
        return Stall.STALLED if self._has_stalled() or self._room_is_in_doubt else None

    def _has_stalled(self) -> bool:
        self._since_progress += 1
        if self._dual.gradient_norm < self._least_gradient / 2:
            self._least_gradient, self._since_progress = self._dual.gradient_norm, 0
        return self._since_progress >= (_COUPLED_PATIENCE if self._is_coupled else _PATIENCE)

    def _violation_allowed(self) -> float:
        if self._error > self._goal:
            return _VANISHING * min(self._error, _SETTLED)
        return self._goal if self._is_coupled else 0.0  # only then is there a margin to absorb it

    def _revise(self, active: ActiveSet, violated: tuple[Array, Array, Array]) -> bool:
        """Returns whether the active set has changed. If so, the dual function is a new one."""
        coordinates = self._coordinates
        of_entries, of_bounds = np.split(self._dual.z, [len(coordinates.G) + coordinates.mask.size])
        if (multipliers := active.revise(violated, of_bounds)) is None:
            return False
        if not self._is_coupled:
            self._couple()
        self._dual = Dual(coordinates.G, coordinates.mask, np.r_[of_entries, multipliers], active.bounds())
        self._revisions += 1
        self._must_repeat, self._least_gradient, self._since_progress = True, math.inf, 0
        return True

    def advance(self) -> None:
        if self._must_repeat:
            self._must_repeat = False
            self._dual.forget_base()
            if self._evaluation is Evaluation.FIRST_ORDER:
                self._evaluation = Evaluation.DOUBLE
            return
        self._coordinates.rotate_blocks(self._eigen.vectors, self._eigen.values, self._dual.vectors)
        if self._active:
            self._dual.bounds = self._active.bounds()
        derivative = self._linearize()
        self._dual.advance(derivative, self._goal)
        if self._evaluation is Evaluation.DOUBLE and self._is_last_step(derivative):
            self._evaluation = Evaluation.FIRST_ORDER
        elif self._evaluation is Evaluation.SINGLE and self._is_past_single():
            self._evaluation = Evaluation.DOUBLE
            self._dual.forget_base(only_theta=True)  # a θ in float32 cannot be compared with one in float64

    def _linearize(self) -> Derivative:
        is_progressing = self._single_serves and self._since_progress < _SINGLE_PATIENCE
        dtype = np.float32 if is_progressing or self._evaluation is Evaluation.SINGLE else np.float64
        if self._derivative is None or self._derivative.basis.dtype != dtype:
            self._derivative = None  # frees the old one first
            self._derivative = Derivative(self._task.problem.n, dtype)
        self._derivative.linearize(self._eigen)
        return self._derivative

    def _is_last_step(self, derivative: Derivative) -> bool:
        """The rate is quadratic, so from an error of √goal one step is left."""
        is_last = not self._is_coupled and not self._since_progress and self._error < math.sqrt(self._goal)
        return is_last and derivative.basis.dtype == np.float32 and derivative.side[0] > 0

    def _is_past_single(self) -> bool:
        """The last step must start from a decomposition in float64. So predict the next point's error."""
        if self._previous_error < math.inf:
            rate = min(self._error / (self._previous_error or math.inf), 1.0)
        else:
            rate = math.sqrt(self._error)
        is_near = self._error * rate**2 < _EARLY * math.sqrt(max(self._goal, _SINGLE_LIMIT))
        return is_near or self._since_progress >= _SINGLE_PATIENCE

    def _recover(self) -> tuple[Array, Array, float]:
        """The matrix, its dual, and the height that they could afford. Spends the eigenvectors."""
        task, coordinates = self._task, self._coordinates
        self._derivative, size = None, self._eigen.norm_of_positive_part()
        Y, S = self._eigen.part(1.0), self._eigen.part(-1.0)
        affordable = math.inf
        if self._is_coupled:
            moved = distance(Y.ravel(), coordinates.G.ravel())
            affordable = affordable_height(task.tol, size, moved, coordinates.sensitivity(S))
        X = impose(task.problem, coordinates.leave(Y), task.floor.aimed, self._is_coupled)
        if self._active:
            self._active.impose(X)
        return X, coordinates.leave(S, dual=True), affordable

    def _try_to_finish(self) -> bool:
        X, S, affordable = self._recover()
        room = self.aim.floor.room
        self._room_is_in_doubt = affordable < _BARELY_AFFORDABLE * room or (
            affordable < _SAFELY_AFFORDABLE * room and self._task.alternative_seconds() < QUICK_SECONDS
        )
        if self.aim.lower_margin_if_costly(affordable):
            self._coordinates.set_margin(self.aim.margin)
            self._least_gradient = math.inf
        elif not self._room_is_in_doubt and self.aim.floor.admits(X):
            self._answer = X, S
        return self._answer is not None

    @property
    def is_rough(self) -> bool:
        """Whether the point is too far off to keep."""
        return not self._error < _SETTLED or self._active is not None

    def answer(self) -> tuple[Array, Array]:
        """The matrix and its dual. Ends the solve."""
        if self._answer is None:
            self._evaluation = Evaluation.DOUBLE
            self.step()
            return self._recover()[:2]
        return self._answer


def _single_serves(G: Array) -> bool:
    if len(G) <= _LEAST_ORDER_FOR_SINGLE:
        return False
    least, largest = G.diagonal().min(), max(G.max(), -G.min())
    return bool(1 / _SINGLE_RANGE < least < _SINGLE_RANGE and largest < _SINGLE_SPREAD * least)


def _solve(task: Task, drive: Drive) -> Reached | None:
    newton = Newton(task)
    status = drive(newton)
    if status is Stall.STALLED and newton.is_rough:
        return None
    return Reached(*newton.answer(), task.floor, status, "newton")


def _most_bounds(task: Task) -> float:
    is_nearly_singular = task.structure.least_eigenvalue < NEARLY_SINGULAR
    return _FEW_BOUNDS + task.problem.n * (_BOUNDS_EACH_IF_SINGULAR if is_nearly_singular else _BOUNDS_EACH)


def _is_fast(task: Task) -> bool:
    problem, fixed = task.problem, task.structure.fixed
    if task.structure.beyond_equalities not in (None, BOUNDS):
        return False
    if fixed is None:
        return True
    violated = np.triu((problem.target < problem.lower) | (problem.target > problem.upper), 1).sum()
    # In a whole block, each variable is fixed against just those that have the same first partner.
    first_partners = (fixed | np.eye(problem.n, dtype=bool)).argmax(axis=1)
    are_whole_blocks = (fixed.sum(axis=1) + 1 == np.bincount(first_partners)[first_partners]).all()
    return violated <= _most_bounds(task) and (are_whole_blocks or fixed.mean() <= _MOST_SCATTERED)


def _doubles(task: Task) -> float:
    """The workspaces; the test of the bounds; and the vectors of the dual and of conjugate gradients."""
    fixed = task.structure.fixed
    share = 0.0 if fixed is None else float(fixed.any(axis=1).mean())  # of the variables, in the mask
    return 9 + 5 * bool(task.structure.beyond_equalities) + 16 * share**2


ENGINE = Engine(lambda task: not task.structure.beyond_equalities, _solve, _doubles)
WHERE_FAST = Engine(_is_fast, _solve, _doubles)
