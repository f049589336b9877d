"""The L-GADMM engine.

It solves every convex calibration. The iteration is the paper's scheme (6), as `scheme` folds it into a map
state → image. After each step either ρ changes, or Anderson acceleration extrapolates that map.

It ends in one of three ways:

    by estimate    the error is within `tol`, and the iterate can be made valid;
    by proof       where progress is slow: a valid matrix's distance is within `tol` of the dual's bound;
    infeasible     the direction in which the iterates drift proves that (Banjac et al., 2019).

It gives way when its rate of progress foretells more work than a later engine would need.
"""

import math

import numpy as np

from lgadmm_kernels import updates
from lgadmm_kernels.jit import Array

from ....iteration.anderson import Anderson
from ....iteration.driver import Iteration, Stall, Status, Stepwise
from ....runtime.lazy import lazy
from ...problem.model import EPS
from ...validity.aim import SHARE_OF_TOL, Aim, affordable_height
from ...validity.certificates import is_tight, refute
from ...validity.floor import with_known_entries
from ...validity.proof import Prover, next_attempt
from ...validity.shrinking import plain_point
from ..engine import QUICK_SECONDS, Drive, Engine, Reached, Task
from .estimate import ErrorEstimate
from .null_space import NullSpace
from .packing import PackedProblem
from .penalty import Penalty, first_rho
from .projection import Projection
from .scheme import TwoBlockScheme, iterations_to_fall, seconds_an_iteration

# Rounding allows no further progress below both this relative residual and this multiple of ‖V‖.
_ROUNDING_RESIDUAL, _ROUNDING_OF_V = 1e-11, 30 * EPS
_TIGHTER = 3  # the factor by which the goal falls, if it was met and the matrix could not be made valid
_EASY = 60  # iterations. The estimate of a solve that ends so soon needs no check by the duality gap
_NEEDLESS = 0.01  # weighted entries that have moved less than the residual over this may not have to move

_SETTLED = 1e-3  # the residual from which the dual is good enough to say what the height costs
_MEASURABLE = 30.0  # a distance below this multiple of the residual is still noise
_AMPLIFIED = 0.5  # the share of `tol` that the height may cost, if it did as much as a residual of its size

# Progress is reviewed now and then, ever less often. It is slow, or stuck, if the residual has kept these
# shares of its value at the last review. Before the last count, ρ is too unsettled to call it stuck.
_FIRST_REVIEW, _LONGEST_REVIEW = 8, 200
_SLOW, _STUCK, _EARLIEST_STUCK = 0.5, 0.97, 30
_LEAST_TRIAL, _TRIAL = 35, 0.1  # before it gives way: iterations, and the share of the alternative's time
_USUAL = 100  # iterations. A solve that is past these, and not yet half done, tries for a proof


def first_aim(task: Task, tol: float) -> Aim:
    """Where only the diagonal is constrained, the final rescaling needs no margin."""
    problem = task.problem
    margin = SHARE_OF_TOL * tol if task.structure.coupled or not np.all(problem.H()) else 0.0
    if problem.max_cond:  # a cap near 1 leaves little between the eigenvalues
        margin *= min((problem.max_cond - 1) / 4, 1.0)
    return Aim(problem, task.floor, margin)


class Admm(Stepwise):
    """With `accelerate` off, ρ is fixed and the iterates are exactly scheme (6)'s."""

    def __init__(self, task: Task, accelerate: bool = True) -> None:
        self._task, self._problem, self._goal = task, task.problem, task.goal
        problem, null, start = task.problem, task.structure.null, task.start
        self.aim = first_aim(task, task.goal)
        self.packed = packed = PackedProblem(problem, self.aim.shift())
        face = None if null is None else NullSpace(null / packed.scale[:, None])
        self._projection = Projection(problem.n, face, approximate=accelerate and not problem.max_cond)
        self._projection.cap = packed.cap()
        self._projection.must_be_exact = start is not None  # a warm start is beyond float32's accuracy

        inherited = start.rho if start else None
        self.penalty = Penalty(inherited or first_rho(packed), len(packed.target), bool(inherited))
        state = packed.state_of(start, self.penalty.rho) if start else packed.nearest_in_box()
        self.scheme = TwoBlockScheme(packed, self._projection, state)
        self._anderson = Anderson(len(state)) if accelerate else None
        self._estimate = ErrorEstimate(packed, self.scheme)
        self._map_has_changed = False  # slightly, since the last step

        sizes = task.floor.sizes
        self._diagonal_size = math.sqrt(sizes.min() * sizes.sum())
        self._has_zero_weights = not np.all(problem.H())
        self._count, self._next_review, self._next_attempt = 0, _FIRST_REVIEW, math.inf
        self._scaled_residual = self._residual = math.inf  # ‖Y − X‖ as packed; and relative, in X's units
        self._least = self._least_at_this_aim = self._least_at_review = math.inf  # of the latter
        self._reviews: list[tuple[int, float]] = []  # the count and the least residual at each
        self._prover = Prover(problem, task.floor)
        self._X: Array | None = None
        self._S: Array | None = None
        self.by_proof = False

    def step(self) -> Iteration:
        rho = self.penalty.rho
        self._count += 1
        self._scaled_residual, residual, size = self.scheme.step(rho)
        self._projection.allowance = self._scaled_residual
        self._map_has_changed |= self._projection.was_corrected
        size = math.hypot(size, updates.norm(self.packed.shift) / math.sqrt(2)) or 1.0
        self._residual = residual / size
        self._least = min(self._least, self._residual)
        self._least_at_this_aim = min(self._least_at_this_aim, self._residual)
        # Without coupling, the final rescaling spreads an error on the diagonal over its whole row.
        least_ratio = 0.0 if self._task.structure.coupled else size / self._diagonal_size
        error = self._estimate.update(residual, rho, least_ratio, self._goal * size)
        return Iteration(residual=error / size, primal_residual=self._residual, rho=rho)

    def advance(self) -> None:
        scheme = self.scheme
        if not self._anderson:
            scheme.state[:] = scheme.image
        elif self.penalty.adapt(scheme, self._residual):
            self._anderson.restart()
        else:
            self._anderson.advance(scheme.state, scheme.image, self._map_has_changed)
            self._map_has_changed = False

    def verdict(self, record: Iteration) -> Status | Stall | None:
        if not math.isfinite(self._scaled_residual):
            return Stall.STALLED if self._task.alternative_seconds() < math.inf else Status.NUMERICAL_FAILURE
        is_near = record.residual <= self._goal or self._is_at_rounding()
        is_proof_due = self._count >= self._next_attempt
        # Either ending needs an exact projection. If this one was not, the next one will be.
        is_exact = self._projection.was_exact
        self._projection.must_be_exact = (is_near or is_proof_due) and not is_exact
        if is_near and is_exact and not self._lower_aim_if_costly():
            if self._finish_by_estimate():
                return Status.CONVERGED
            self._goal = min(self._goal, record.residual) / _TIGHTER
        elif is_proof_due and is_exact and self._finish_by_proof():
            return Status.CONVERGED
        if self._count >= self._next_review:
            self._review()
            return Stall.STALLED if self._gives_way(record.residual) else None
        return None

    def _is_at_rounding(self) -> bool:
        is_tiny = self._residual < _ROUNDING_RESIDUAL
        return is_tiny and self._scaled_residual <= _ROUNDING_OF_V * updates.norm(self.scheme.V)

    def _matrix(self) -> Array:
        return self.packed.matrix_of(self.scheme.Y, self._task.structure.coupled)

    def _dual(self) -> Array:
        """Just after an exact projection, and only once."""
        return self.packed.dual_of(self._projection.dual(self.scheme.V, self.scheme.Y), self.penalty.rho)

    def _finish_by_estimate(self) -> bool:
        problem, floor, X = self._problem, self.aim.floor, self._matrix()
        if self._has_zero_weights:
            # The other entries may not have to move at all. Go on until that is settled.
            unmoved = with_known_entries(problem, X)
            if floor.admits(unmoved):
                self._X, self._S = unmoved, np.zeros(X.shape)
                return True
            moved = updates.distance(unmoved.ravel(), X.ravel()) / (updates.norm(X.ravel()) or 1.0)
            if self._residual > max(_NEEDLESS * moved, 100 * EPS):
                return False
        if floor.singular and self._task.structure.coupled:
            problem.clip(X.clip(*problem.implied_box(), out=X))
        if not floor.admits(X):
            return False
        # Where progress is slow or weights are zero, the estimate is weak. So ask the duality gap too.
        is_easy = self._count <= _EASY and not (self._has_zero_weights or problem.max_cond)
        has_a_bound = not floor.singular and np.isfinite(problem.diagonal_upper).all()
        if not is_easy and has_a_bound and not self._is_at_rounding():
            if not is_tight(problem, X, S := self._dual(), self._task.tol):
                return False
            self._S = S
        self._X = X
        return True

    def _finish_by_proof(self) -> bool:
        self._next_attempt = next_attempt(self._count)
        attempt = self._prover.attempt(self._matrix(), self._dual(), self.aim.floor)
        if attempt.gap <= self._task.tol:
            self._X, self._S, self.by_proof = attempt.X, attempt.S, True
        elif self.aim.lower_for_proof(attempt, self._task.goal):
            self._follow_aim()
        return self.by_proof

    def _lower_aim_if_costly(self) -> bool:
        """By the lesser of two estimates of the height that is affordable."""
        if not self.aim.height:
            return False
        packed, Y, tol, at = self.packed, self.scheme.Y, self._task.goal, self.packed.diagonal
        distance = updates.weighted_distance(Y, packed.target, packed.weight)
        if not distance > _MEASURABLE * self._scaled_residual:
            return False
        floor, size = self.aim.floor, math.sqrt(updates.dot(packed.metric * Y, Y))
        # What each unit of height adds to the packed diagonal.
        raised = (packed.shift - floor.aimed + floor.room * floor.sizes) * packed.scale**2
        raised /= self.aim.height * math.sqrt(2)
        sensitivity = self.penalty.rho * updates.dot(Y[at] - self.scheme.V[at], raised)
        by_distance = affordable_height(tol, packed.light_weight * size, distance, sensitivity)
        # The height is a residual like any other, and the estimate has measured what those do to the answer.
        effect = self._estimate.ratio * math.sqrt(updates.dot(packed.metric[at], raised**2))
        by_error = _AMPLIFIED * tol * size / effect if effect else math.inf
        if is_lowered := self.aim.lower_if_costly(min(by_distance, by_error)):
            self._follow_aim()
        return is_lowered

    def _follow_aim(self) -> None:
        self.packed.set_shift(self.aim.shift())
        self._projection.cap = self.packed.cap()
        self._map_has_changed, self._least_at_this_aim, self._least_at_review = True, math.inf, math.inf

    def _review(self) -> None:
        """If progress is slow, the problem may be infeasible, or the aim too high."""
        least, before = self._least_at_this_aim, self._least_at_review
        self._least_at_review = least
        self._next_review = self._count + min(self._count // 2, _LONGEST_REVIEW)
        self._reviews.append((self._count, self._least))
        if self._residual < _SETTLED:
            self._lower_aim_if_costly()
        if least > _SLOW * before and self._task.structure.coupled:
            if not self._is_plainly_feasible:
                self._try_to_refute()
            is_stuck = least > _STUCK * before and self._count > _EARLIEST_STUCK
            if is_stuck and self.aim.retreat_from_stall(self._least_at_this_aim):
                self._follow_aim()

    @lazy
    def _is_plainly_feasible(self) -> bool:
        return self.aim.floor.admits(plain_point(self._problem))

    def _try_to_refute(self) -> None:
        """If the cone and the box do not meet, Y − X tends to the shortest step between them.

        The dual grows along that step. The step proves a wide separation sooner, and the dual a narrow one.
        """
        scheme, packed = self.scheme, self.packed
        for direction in scheme.image - scheme.state, scheme.Y - scheme.V:
            S = self._projection.nearest_dual(packed.unpack(direction))
            refute(self._problem, S * np.outer(packed.scale, packed.scale))

    def _iterations_left(self, error: float) -> float:
        """Going by the rate of progress since the review before last."""
        to_go = max(error / self._goal, 2.0) if self._goal else math.inf
        return iterations_to_fall(to_go, self._reviews[-3], self._reviews[-1])

    def _gives_way(self, error: float) -> bool:
        """To the next engine. If it does not, but is slow, it starts to try for a proof."""
        if len(self._reviews) < 3 or self._count < _LEAST_TRIAL:
            return False
        seconds, left = seconds_an_iteration(self._problem.n), self._iterations_left(error)
        alternative = self._task.alternative_seconds() / seconds  # in iterations
        if left > self._count > _USUAL and min(left, alternative) * seconds > QUICK_SECONDS:
            self._next_attempt = min(self._next_attempt, self._count)
        return self._count > alternative or (left >= alternative and self._count > _TRIAL * alternative)

    def answer(self) -> tuple[Array, Array]:
        """The matrix and its dual. Ends the solve."""
        self._anderson = None  # the history's memory is the dual's
        if self._X is not None:
            return self._X, self._dual() if self._S is None else self._S
        if not self._count:
            self.scheme.step(self.penalty.rho)
        self._projection.must_be_exact = True
        self._projection.project(self.scheme.V, self.scheme.Y)
        X, S = self._matrix(), self._dual()
        return self._prover.attempt(X, S, self.aim.floor)[:2] if self._prover.best else (X, S)


def _solve(task: Task, drive: Drive) -> Reached:
    admm = Admm(task)
    status = drive(admm)
    return Reached(*admm.answer(), admm.aim.floor, status, "lgadmm", by_proof=admm.by_proof)


def _doubles(task: Task) -> float:
    return 31 + 8 * (task.structure.null is not None) + 8 * bool(task.problem.ties)


ENGINE = Engine(lambda task: True, _solve, _doubles)
