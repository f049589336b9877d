"""The L-GADMM engine: when scheme (6) is done, and how ρ and the acceleration help it on."""

import functools
import math

import numpy as np

from lgadmm_kernels import tuning, updates
from lgadmm_kernels.jit import Array

from ....iteration.anderson import Anderson
from ....iteration.driver import Iteration, Stall, Status, Stepwise
from ...problem.model import EPS
from ...validity.certificates import is_tight, refute
from ...validity.proof import Prover, next_attempt
from ...validity.shrinking import plain_point
from ..engine import LOOSEST, WORTH_A_PROOF, Drive, Engine, Reached, Task
from .null_space import NullSpace
from .projection import Projection
from .scheme import GAMMA, Scheme, seconds_an_iteration
from .surplus import Surplus

_ROUNDING_RESIDUAL = 1e-11  # below this, a gap of a few roundings of V is as good as it gets
_ROUNDING_GAP = 30 * EPS
_SETTLED = 1e-3  # the residual from which the dual is good enough to price the surplus
_FIRST_REVIEW, _LONGEST_REVIEW = 8, 200  # iterations; the reviews lie further and further apart
_SLOW, _STUCK = 0.5, 0.97  # shares of the last review's residual
_EARLIEST_STUCK = 30  # iterations before which ρ is too unsettled to blame the surplus
_EASY = 60  # iterations
_LEAST_TRIAL, _TRIAL = 35, 0.1  # iterations, and the share of the alternative's price, before it may give way
_USUAL = 100  # iterations; a solve is slow once it is past these, and not yet half done


class Admm(Stepwise):
    """With `accelerate` off, ρ is fixed and the iterates are exactly scheme (6)'s."""

    def __init__(self, task: Task, accelerate: bool = True) -> None:
        problem, structure, start = task.problem, task.structure, task.start
        self._problem, self._coupled, self._goal = (
            problem,
            structure.coupled,
            tuning.aim(min(task.tol, LOOSEST), problem.n),
        )
        self.surplus = Surplus(problem, structure, task.floor, tuning.aim(task.tol, problem.n))
        self.packed = packed = self.surplus.packed
        null = None if structure.null is None else NullSpace(structure.null / packed.scale[:, None])
        self._projection = Projection(problem.n, null, approximate=accelerate and not problem.max_cond)
        self._projection.cap = self.surplus.cap()
        self._projection.insist = start is not None  # a warm start is past float32's reach

        self._penalty = np.empty(tuning.PENALTY_MARKS)
        tuning.reset_penalty(self._penalty, (start and start.rho) or 0.0, packed.target, packed.box)
        state = packed.nearest_in_box() if start is None else packed.state_of(start, self._rho)
        self.scheme = Scheme(packed, self._projection, state)
        self._anderson = Anderson(len(state)) if accelerate else None
        self._tracks, self._gauge = np.zeros((2, len(state))), (np.empty(len(state)), np.empty(3))
        tuning.reset_gauge(self._gauge[1])

        sizes = self.surplus.floor.sizes
        self._diagonal_size = math.sqrt(sizes.min() * sizes.sum())
        self._gap = self._residual = self._best = self._reviewed = math.inf
        self._shifted = False  # whether the map being iterated has changed slightly since the last step
        self._count, self._next_review = 0, _FIRST_REVIEW
        self._tol = min(task.tol, LOOSEST)
        self._S: Array | None = None
        self._alternative, self._least, self._progress = task.alternative, math.inf, list[tuple[int, float]]()
        self._prover, self._next_attempt, self.by_proof = Prover(problem, task.floor), math.inf, False

    @property
    def _rho(self) -> float:
        return float(self._penalty[tuning.RHO])

    def step(self) -> Iteration:
        scheme, packed = self.scheme, self.packed
        self._gap, residual, size = scheme.step(self._rho)
        self._projection.allowance = self._gap
        self._shifted |= self._projection.corrected
        size = math.hypot(size, updates.norm(packed.shift) / math.sqrt(2)) or 1.0
        self._count += 1
        self._residual = residual / size
        self._best, self._least = min(self._best, self._residual), min(self._least, self._residual)
        # Without coupling, the final rescaling spreads an error on the diagonal over its whole row.
        least_ratio = 0.0 if self._coupled else tuning.SAFETY * size / self._diagonal_size
        error = tuning.estimate_error(
            scheme.iterate,
            packed.box,
            packed.metric,
            self._gauge,
            residual,
            least_ratio,
            self._rho / GAMMA,
            self._goal * size,
        )
        return Iteration(residual=error / size, primal_residual=self._residual, rho=self._rho)

    def verdict(self, record: Iteration) -> Status | Stall | None:
        if not math.isfinite(self._gap):
            return Stall.STALLED if self._alternative() < math.inf else Status.NUMERICAL_FAILURE
        near = record.residual <= self._goal or self._at_rounding()
        is_due = self._count >= self._next_attempt
        self._projection.insist = (near or is_due) and not self._projection.exact
        if near and self._projection.exact and not self._lower_surplus_if_costly():
            if self.surplus.accepts(self.scheme.Y, self._residual) and self._is_certified():
                return Status.CONVERGED
            self._goal = tuning.tighter_goal(self._goal, record.residual)
        elif is_due and self._projection.exact and self._is_proven():
            return Status.CONVERGED
        if self._count >= self._next_review:
            self._review()
            return Stall.STALLED if self._gives_way(record.residual) else None
        return None

    def _iterations_left(self, error: float) -> float:
        """Going by the rate of progress since the review before last."""
        count, least = self._progress[-3]
        rate = math.log(least / self._least) / (self._count - count) if self._least else 0.0
        return math.log(max(error / self._goal, 2.0)) / rate if rate and self._goal else math.inf

    def _gives_way(self, error: float) -> bool:
        """To the next engine. If it does not, but is slow, it starts to try for a proof."""
        self._progress.append((self._count, self._least))
        if len(self._progress) < 3 or self._count < _LEAST_TRIAL:
            return False
        seconds, left = seconds_an_iteration(self._problem.n), self._iterations_left(error)
        price = self._alternative() / seconds
        if left > self._count > _USUAL and min(left, price) * seconds > WORTH_A_PROOF:
            self._next_attempt = min(self._next_attempt, self._count)
        return self._count > price or (left >= price and self._count > _TRIAL * price)

    def _is_proven(self) -> bool:
        """Just after an exact projection."""
        self._next_attempt = next_attempt(self._count)
        attempt = self._prover.attempt(
            self.surplus.candidate(self.scheme.Y), self._dual(), self.surplus.floor
        )
        if attempt.gap <= self._tol:
            self.surplus.matrix, self._S, self.by_proof = attempt.X, attempt.S, True
        elif self.surplus.lower_for_proof(attempt):
            self._note_shift()
        return self.by_proof

    def _is_certified(self) -> bool:
        """Where progress is slow or weights are zero, the error's estimate is weak.

        So ask the duality gap too.
        """
        problem, X = self._problem, self.surplus.matrix
        easy = self._count <= _EASY and not (self.surplus.has_zero_weights or problem.max_cond)
        unprovable = self.surplus.floor.singular or not np.isfinite(problem.diagonal_upper).all()
        if X is None or easy or unprovable or self.surplus.unmoved or self._at_rounding():
            return True
        self._S = self._dual()
        if is_tight(problem, X, self._S, self._tol):
            return True
        self._S = self.surplus.matrix = None
        return False

    def _dual(self) -> Array:
        """Just after an exact projection, and only once."""
        return self.packed.dual_of(self._projection.dual(self.scheme.V, self.scheme.Y), self._rho)

    def _at_rounding(self) -> bool:
        return self._residual < _ROUNDING_RESIDUAL and self._gap <= _ROUNDING_GAP * updates.norm(
            self.scheme.V
        )

    def advance(self) -> None:
        scheme, packed = self.scheme, self.packed
        if not self._anderson:
            scheme.state[:] = scheme.image
        elif tuning.adapt_penalty(
            self._penalty, scheme.iterate, packed.target, packed.box, self._tracks, self._residual
        ):
            self._anderson.restart()
        else:
            self._anderson.advance(scheme.state, scheme.image, self._shifted)
            self._shifted = False

    def _review(self) -> None:
        """Now and then: if progress is slow, look for a proof of infeasibility, or for surplus to give up."""
        slow, stuck = self._best > _SLOW * self._reviewed, self._best > _STUCK * self._reviewed
        self._reviewed = self._best
        self._next_review = self._count + min(self._count // 2, _LONGEST_REVIEW)
        if self._residual < _SETTLED:
            self._lower_surplus_if_costly()
        if slow and self._coupled:
            if not self._is_plainly_feasible:
                self._try_to_refute()
            if stuck and self._count > _EARLIEST_STUCK and self.surplus.give_up(self._best):
                self._note_shift()

    @functools.cached_property
    def _is_plainly_feasible(self) -> bool:
        return self.surplus.floor.admits(plain_point(self._problem))

    def _try_to_refute(self) -> None:
        """If cone and box do not meet, Y − X tends to the shortest step between them, and the dual grows
        along it. The first proves a wide gap sooner, the second a narrow one."""
        scheme, packed = self.scheme, self.packed
        for direction in scheme.image - scheme.state, scheme.Y - scheme.V:
            S = self._projection.nearest_dual(packed.unpack(direction))
            refute(self._problem, S * np.outer(packed.scale, packed.scale))

    def _lower_surplus_if_costly(self) -> bool:
        lowered = self.surplus.lower_if_costly(self.scheme.iterate, self._gauge[1], self._rho, self._gap)
        if lowered:
            self._note_shift()
        return lowered

    def _note_shift(self) -> None:
        self._projection.cap = self.surplus.cap()
        self._shifted, self._best, self._reviewed = True, math.inf, math.inf

    def answer(self) -> tuple[Array, Array]:
        """The matrix and its dual. Ends the solve."""
        self._anderson = None  # the history's memory is the dual's
        scheme, X = self.scheme, self.surplus.matrix
        if X is None:
            if not self._count:
                scheme.step(self._rho)
            self._projection.insist = True
            self._projection.project(scheme.V, scheme.Y)
            X = self.surplus.candidate(scheme.Y)
            if self._prover.best:
                best = self._prover.attempt(X, self._dual(), self.surplus.floor)
                return best.X, best.S
        if self.surplus.unmoved:
            return X, np.zeros(X.shape)
        return X, self._dual() if self._S is None else self._S


def _solve(task: Task, drive: Drive) -> Reached:
    admm = Admm(task)
    status = drive(admm)
    return Reached(*admm.answer(), admm.surplus.floor, status, "lgadmm", by_proof=admm.by_proof)


def _doubles(task: Task) -> float:
    return 31 + 8 * (task.structure.null is not None) + 8 * bool(task.problem.ties)


ENGINE = Engine(lambda task: True, _solve, _doubles)
