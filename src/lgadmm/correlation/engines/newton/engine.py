"""The Newton engine.

It solves: a stated diagonal, fixed entries and a weight for each variable; and bounds, if few are active.

The iteration is in `dual`, and one iteration is one eigendecomposition. Three things make those cheaper:

    far from the answer    they are in float32;
    near it                they are in float64, while the Hessian's products stay in float32;
    for the last step      the eigenvectors are only corrected to first order.

It is stuck if the gradient stops falling, or if too many bounds are active.
"""

import enum
import math

import numpy as np

from lgadmm_kernels.jit import Array
from lgadmm_kernels.updates import distance

from ....iteration.driver import Iteration
from ....linalg.spectrum import Derivative, Eigensolver
from ...problem.features import BOUNDS, WEIGHT_VECTOR
from ...validity.aim import Aim, affordable_height
from ...validity.floor import impose
from ..engine import PATIENCE, Engine, Point, Progress, Task
from .active_set import ActiveSet
from .coordinates import NEARLY_SINGULAR, Coordinates
from .dual import Dual

# float32 serves above this order, if the least diagonal entry is within the first factor of 1 and the largest
# entry within the second factor of that.
_LEAST_ORDER_FOR_SINGLE, _SINGLE_RANGE, _SINGLE_SPREAD = 32, 1e6, 1e4
_SINGLE_PATIENCE = 3  # decompositions in which the gradient must halve, or float32 is suspected

# Entries off the diagonal are put on their values at the end, which lowers the eigenvalues. The margin
# absorbs that only if their error is this share of the goal.
COUPLED_GOAL = 0.02

_SETTLED = 5e-2  # the error from which the active bounds can be told
_MOST_REVISIONS = 30  # of the active set, after which it is probably cycling

# L-GADMM is the faster beyond this many active bounds for each variable, though beside a nearly singular
# block it would crawl. So it is beyond this share of fixed entries outside whole blocks.
_BOUNDS_EACH, _BOUNDS_EACH_IF_SINGULAR = 0.1, 20
_MOST_SCATTERED = 0.25


class Evaluation(enum.Enum):
    """How a point's eigenvectors are found."""

    SINGLE = enum.auto()
    DOUBLE = enum.auto()
    FIRST_ORDER = enum.auto()


class Newton(Engine):
    """`_next` says how the next point is evaluated; `_held` how this one was, until that is spent."""

    name = "newton"
    features = frozenset({BOUNDS, WEIGHT_VECTOR})
    measures_height = False

    def __init__(self, task: Task, aim: Aim) -> None:
        super().__init__(task, aim)
        self._coordinates = coordinates = Coordinates(task.problem, task.structure.fixed, aim.floor.aimed)
        self._active = ActiveSet(task.problem, coordinates) if task.structure.has_inequalities else None
        self._is_coupled = False  # whether entries off the diagonal are held
        if coordinates.mask.size:
            self._couple()
        self._dual = Dual(coordinates.G, coordinates.mask, coordinates.dual_vector(task.start))
        self._eigen = Eigensolver(task.problem.n)
        self._derivative: Derivative | None = None
        self._single_serves = _single_serves(coordinates.G)
        self._next = Evaluation.SINGLE if self._single_serves and task.start is None else Evaluation.DOUBLE
        self._held: Evaluation | None = None
        self._error = self._previous_error = math.inf
        self._progress, self._revisions = Progress(), 0

    @staticmethod
    def suits(task: Task) -> bool:
        return task.structure.null is None

    @staticmethod
    def doubles(task: Task) -> float:
        """The workspaces; the test of the bounds; and the vectors of the dual and of conjugate gradients."""
        fixed = task.structure.fixed
        share = 0.0 if fixed is None else float(fixed.any(axis=1).mean())  # of the variables, in the mask
        return 9 + 5 * task.structure.has_inequalities + 16 * share**2

    def _couple(self) -> None:
        self._is_coupled = True
        self._coordinates.set_margin(self._aim.margin)

    @property
    def _share(self) -> float:
        """Of the goal, that the error must reach."""
        return COUPLED_GOAL if self._is_coupled else 1.0

    def step(self, goal: float, exact: bool) -> Iteration:
        self._evaluate()
        self._progress.note(gradient := self._dual.gradient_norm)
        self.is_stuck = math.isnan(self._dual.theta) or self._progress.idle_steps >= PATIENCE
        self.is_rough = not self._error < _SETTLED or self._active is not None
        # The bounds are looked at once at the start, to see whether too many are violated.
        is_first = self._previous_error == math.inf and not self._is_coupled
        if self._active is not None and (is_first or self._error < _SETTLED):
            self._look_at_bounds(self._active, goal * self._share)
        return Iteration(residual=self._error / self._share, primal_residual=gradient)

    def _evaluate(self) -> None:
        self._previous_error, self._held = self._error, self._next
        if self._next is Evaluation.FIRST_ORDER and self._derivative:
            self._error = self._dual.perturb(self._eigen, self._derivative)
            self._next = Evaluation.DOUBLE
        else:
            self._eigen.use(np.float32 if self._next is Evaluation.SINGLE else np.float64)
            self._error = self._dual.decompose(self._eigen)

    def _look_at_bounds(self, active: ActiveSet, goal: float) -> None:
        """If the active set changes, the dual function is a new one."""
        coordinates = self._coordinates
        allowed = goal if self._is_coupled else 0.0  # only then is there a margin to absorb a violation
        violated = active.violations(coordinates.leave(self._eigen.positive_part()), allowed)
        if len(violated[0]) + len(active) > _most_bounds(self._task):
            self.is_stuck, self._held = True, None
            return
        of_entries, of_bounds = np.split(self._dual.z, [len(coordinates.G) + coordinates.mask.size])
        if not self._error < _SETTLED or (multipliers := active.revise(violated, of_bounds)) is None:
            return
        self._couple()
        self._dual = Dual(coordinates.G, coordinates.mask, np.r_[of_entries, multipliers], active.bounds())
        self._revisions += 1
        self._held, self._progress = None, Progress()
        self.is_stuck = self._revisions > _MOST_REVISIONS

    def advance(self, goal: float) -> None:
        if self._held in (None, Evaluation.FIRST_ORDER):  # no step can start from that, so decompose again
            self._dual.forget_base()
            return
        self._coordinates.rotate_blocks(self._eigen.vectors, self._eigen.values, self._dual.vectors)
        if self._active:
            self._dual.bounds = self._active.bounds()
        derivative, goal = self._linearize(), goal * self._share
        self._dual.advance(derivative, goal)
        if self._held is Evaluation.DOUBLE and self._is_last_step(derivative, goal):
            self._next = Evaluation.FIRST_ORDER
        elif self._held is Evaluation.SINGLE and self._is_past_single(goal):
            self._next = Evaluation.DOUBLE
            self._dual.forget_base(only_theta=True)  # a θ in float32 cannot be compared with one in float64

    def _linearize(self) -> Derivative:
        is_progressing = self._single_serves and self._progress.idle_steps < _SINGLE_PATIENCE
        dtype = np.float32 if is_progressing or self._held is Evaluation.SINGLE else np.float64
        if self._derivative is None or self._derivative.basis.dtype != dtype:
            self._derivative = None  # frees the old one first
            self._derivative = Derivative(self._task.problem.n, dtype)
        self._derivative.linearize(self._eigen)
        return self._derivative

    def _is_last_step(self, derivative: Derivative, goal: float) -> bool:
        """The rate is quadratic, so from an error of √goal one step is left."""
        is_last = not self._progress.idle_steps and self._error < math.sqrt(goal)
        return is_last and derivative.basis.dtype == np.float32

    def _is_past_single(self, goal: float) -> bool:
        """The last step must start from a decomposition in float64. So predict the next point's error."""
        if self._previous_error < math.inf:
            rate = min(self._error / (self._previous_error or math.inf), 1.0)
        else:
            rate = math.sqrt(self._error)
        is_near = self._error * rate**2 < math.sqrt(goal)
        return is_near or self._progress.idle_steps >= _SINGLE_PATIENCE

    def point(self) -> Point | None:
        return None if self._held in (None, Evaluation.SINGLE) else self._recover()

    def last_point(self) -> Point:
        self._next = Evaluation.DOUBLE
        self._evaluate()
        return self._recover()

    def _recover(self) -> Point:
        """Spends the eigenvectors."""
        task, coordinates = self._task, self._coordinates
        size = self._eigen.norm_of_positive_part()
        self._derivative = self._held = None
        Y, S = self._eigen.part(1.0), self._eigen.part(-1.0)
        affordable = math.inf
        if self._is_coupled:
            moved = distance(Y.ravel(), coordinates.G.ravel())
            affordable = affordable_height(task.tol, size, moved, coordinates.sensitivity(S))
        X = impose(task.problem, coordinates.leave(Y), self._aim.floor.aimed, self._is_coupled)
        if self._active:
            self._active.impose(X)
        return Point(X, coordinates.leave(S, dual=True), affordable)

    def follow_aim(self) -> None:
        self._coordinates.set_floor(self._aim.floor.aimed)
        if self._is_coupled:
            self._couple()
        self._progress, self.is_stuck = Progress(), False


def _single_serves(G: Array) -> bool:
    least, largest = G.diagonal().min(), max(G.max(), -G.min())
    is_in_range = 1 / _SINGLE_RANGE < least < _SINGLE_RANGE and largest < _SINGLE_SPREAD * least
    return len(G) > _LEAST_ORDER_FOR_SINGLE and bool(is_in_range)


def _most_bounds(task: Task) -> float:
    is_nearly_singular = task.structure.least_eigenvalue < NEARLY_SINGULAR
    return task.problem.n * (_BOUNDS_EACH_IF_SINGULAR if is_nearly_singular else _BOUNDS_EACH)


class NewtonWhereFast(Newton):
    @staticmethod
    def suits(task: Task) -> bool:
        """Only where it is likely to be faster than L-GADMM."""
        problem, fixed = task.problem, task.structure.fixed
        if fixed is None or not Newton.suits(task):
            return Newton.suits(task)
        violated = np.triu((problem.target < problem.lower) | (problem.target > problem.upper), 1).sum()
        # In a whole block, each variable is fixed against just those that have the same first partner.
        first_partners = (fixed | np.eye(problem.n, dtype=bool)).argmax(axis=1)
        are_whole_blocks = (fixed.sum(axis=1) + 1 == np.bincount(first_partners)[first_partners]).all()
        return violated <= _most_bounds(task) and (are_whole_blocks or fixed.mean() <= _MOST_SCATTERED)
