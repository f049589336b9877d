"""How the solve of an engine ends. It does so in one of four ways:

    by estimate    the engine's estimate of its error is within `tol`, and its point is valid;
    by proof       where progress is slow: a valid matrix's distance is within `tol` of a dual's bound;
    infeasible     the direction in which the iterates drift proves that (Banjac et al., 2019);
    giving way     the engine is stuck, or its rate foretells more work than a later engine would need.

On the way the aim falls whenever its height is found to cost too much: at a point, in a proof, or by a stall.
"""

import math
from collections.abc import Callable

import numpy as np

from ..iteration.driver import Iteration, Stall, Status, Stepwise
from ..runtime.lazy import lazy
from .engines.engine import PATIENCE, QUICK_SECONDS, Drive, Engine, Point, Reached, Task
from .validity.aim import NOT_EVEN_ZERO, Aim, affordable_height
from .validity.certificates import is_complementary, is_tight, refute
from .validity.conflicts import refute_linear
from .validity.floor import exceeds
from .validity.proof import Attempt, with_known_entries
from .validity.shrinking import plain_point

_TIGHTER = 3  # the factor by which the goal falls, if it was met and the point was not good enough
_EASY = 60  # iterations. The estimate of a solve that ends so soon needs no check by a proof
_NEEDLESS = 0.01  # weighted entries that have moved less than the residual over this may not have to move
_BETWEEN_PROOFS = 20, 1 / 8  # iterations, at least; and the share of those so far. A proof costs about ten

# In a thin feasible set the entries can move twenty times as far as the distance shows. So an engine that
# sees only the distance gives way to a quick one, unless this multiple of the room is affordable.
_SAFELY_AFFORDABLE = 10.0
_MOST_AMPLIFIED = 3  # a height that leaves nothing feasible holds the residual at up to this multiple of it
_RETREAT = 100  # the factor by which the height then falls

# A first-order method is reviewed now and then, ever less often. It is slow if its residual has not halved.
_FIRST_REVIEW, _LONGEST_REVIEW = 8, 200
_TRIAL = 0.1  # the share of the alternative's time that it gets before it gives way
_SLOWING = 3  # its rate falls as it goes, so a slow solve takes about this many times its forecast
_USUAL = 100  # iterations. A solve that is past these, and not yet half done, tries for a proof

Figure = tuple[int, float]  # an iteration, and something that should fall


def steps_to_fall(factor: float, earlier: Figure, later: Figure) -> float:
    """How many more a figure needs to fall by this factor, at its rate between those two."""
    if not 0 < later[1] < earlier[1]:
        return math.inf
    return (later[0] - earlier[0]) * math.log(factor) / math.log(earlier[1] / later[1])


def _outcome(attempt: Attempt, status: Status | Stall) -> Reached:
    X, S, floor, method, *_ = attempt
    return Reached(
        floor.problem, X, S, method, status, by_proof=True, floor=floor, multipliers=attempt.multipliers
    )


class Finisher(Stepwise):
    """Of one engine. `alternative` gives the seconds of the quickest after it."""

    def __init__(self, kind: type[Engine], task: Task, alternative: Callable[[], float]) -> None:
        self._task, self._problem, self._alternative = task, task.problem, alternative
        self._goal = task.goal
        self._has_zero_weights = not np.all(task.problem.H())
        # Where only the diagonal is constrained, the final rescaling needs no margin.
        needs_margin = task.structure.coupled or self._has_zero_weights
        self._aim = Aim(task.problem, task.floor, kind.margin * task.goal if needs_margin else 0.0)
        self._aim.lower(task.structure.least_eigenvalue / _MOST_AMPLIFIED)  # or a fixed block would not fit
        self._engine = kind(task, self._aim)

        self._count, self._wants_point = 0, False
        self._next_review = _FIRST_REVIEW if self._engine.seconds_a_step else math.inf
        self._next_proof = math.inf if kind.estimates_error else _EASY
        self._residual = self._least = self._least_at_this_aim = self._least_at_review = math.inf
        self._reviews, self._gaps = list[Figure](), list[Figure]()
        self._reached: Reached | None = None

    def solve(self, drive: Drive) -> Reached | None:
        """None if it gives way with nothing to show."""
        engine = self._engine
        while True:
            status = Stall.STALLED if engine.is_stuck else drive(self)
            if self._reached or (status is Stall.STALLED and engine.is_rough):
                return self._reached
            attempt = self._prove(engine.last_point(), is_last=True)
            if status is not Stall.STALLED:
                return _outcome(attempt, status)
            if attempt.gap <= self._task.tol and self._alternative() >= QUICK_SECONDS:
                return _outcome(attempt, Status.CONVERGED)
            if not (engine.is_stuck and self._task.structure.coupled and self._retreat(self._residual)):
                return _outcome(attempt, status)

    def _prove(self, point: Point, is_last: bool = False) -> Attempt:
        floor, name = self._aim.floor, self._engine.name
        return self._task.prover.attempt(point.X, point.S, floor, name, point.multipliers, is_last)

    def step(self) -> Iteration:
        self._count += 1
        record = self._engine.step(self._goal, self._wants_point)
        self._residual = record.primal_residual or 0.0
        self._least = min(self._least, self._residual)
        self._least_at_this_aim = min(self._least_at_this_aim, self._residual)
        return record

    def advance(self) -> None:
        self._engine.advance(self._goal)

    def verdict(self, record: Iteration) -> Status | Stall | None:
        engine = self._engine
        is_near = engine.is_settled or (engine.estimates_error and record.residual <= self._goal)
        is_wanted = is_near or self._count >= self._next_proof or engine.is_ripe
        point = engine.point() if is_wanted else None
        self._wants_point = is_wanted and point is None
        if point and is_near:
            if self._is_room_in_doubt(point):
                return Stall.STALLED
            if not self._lower_aim(point.affordable):
                self._reached = self._by_estimate(point)
                self._goal = min(self._goal, record.residual) / _TIGHTER
        elif point:
            self._reached = self._by_proof(point)
            if (
                not (self._reached or engine.estimates_error or engine.paces_itself)
                and self._is_gap_too_slow()
            ):
                return Stall.STALLED
        if self._reached:
            return Status.CONVERGED
        if engine.is_drifting:
            self._try_to_refute()
        if engine.is_stuck:
            return Stall.STALLED
        return self._review(record.residual) if self._count >= self._next_review else None

    def _by_estimate(self, point: Point) -> Reached | None:
        problem, engine, floor, X = self._problem, self._engine, self._aim.floor, point.X
        if self._has_zero_weights:
            # The other entries may not have to move at all. Go on until that is settled.
            unmoved, moved = with_known_entries(problem, X)
            if moved < math.inf and floor.admits(unmoved):
                return Reached(problem, unmoved, np.zeros(X.shape), engine.name, floor=floor)
            if self._residual > max(_NEEDLESS * moved, self._aim.negligible):
                return None
        if floor.singular and self._task.structure.coupled:
            problem.clip(X.clip(*problem.implied_box(), out=X))
        if not (point.is_ready and floor.admits(X) and (not problem.linear or problem.is_met(X))):
            return None
        if not is_complementary(problem, X, point.multipliers, self._task.tol):
            return None
        # The estimate is weak where progress is slow, weights are zero, a cap binds, or linear constraints
        # may be nearly parallel. So ask the dual too.
        is_weak = self._has_zero_weights or problem.spectral.max_cond or problem.linear
        is_easy = self._count <= _EASY and not is_weak
        # Weights above zero keep the dual's bound finite on a free diagonal. Only linear constraints need it.
        is_finite = np.isfinite(problem.diagonal_upper).all() or (
            problem.linear and not self._has_zero_weights
        )
        has_a_bound = is_finite and not floor.singular
        asks_dual = has_a_bound and not (is_easy or engine.is_settled)
        if asks_dual and not is_tight(problem, X, point.S, point.multipliers, self._task.tol):
            return None
        return Reached(problem, X, point.S, engine.name, floor=floor, multipliers=point.multipliers)

    def _by_proof(self, point: Point) -> Reached | None:
        self._next_proof = self._count + max(_BETWEEN_PROOFS[0], int(_BETWEEN_PROOFS[1] * self._count))
        attempt = self._prove(point)
        if attempt.gap <= self._task.tol:
            return _outcome(attempt, Status.CONVERGED)
        self._gaps.append((self._count, attempt.gap))
        # The bound is on the problem without the height, so all of the height's cost counts as gap.
        sensitivity = float(attempt.S.diagonal() @ self._problem.sizes)
        by_dual = affordable_height(self._task.tol, attempt.distance, attempt.distance, sensitivity)
        self._lower_aim(point.affordable if self._engine.paces_itself else by_dual)
        return None

    def _lower_aim(self, affordable: float) -> bool:
        if has_fallen := self._aim.lower(affordable):
            self._engine.follow_aim()
            self._least_at_this_aim = self._least_at_review = math.inf
        return has_fallen

    def _is_room_in_doubt(self, point: Point) -> bool:
        is_near_the_limit = point.affordable < _SAFELY_AFFORDABLE * self._aim.floor.room
        return is_near_the_limit and not self._engine.measures_height and self._alternative() < QUICK_SECONDS

    def _retreat(self, residual: float) -> bool:
        """Lower the aim, if it could have caused a stall at this residual."""
        if not residual < _MOST_AMPLIFIED * max(height := self._aim.height, self._aim.negligible):
            return False
        if height:
            return self._lower_aim(height / _RETREAT)
        return self._may_be_infeasible and self._lower_aim(NOT_EVEN_ZERO)

    @lazy
    def _may_be_infeasible(self) -> bool:
        """With the height, or even without."""
        if not self._task.structure.coupled:
            return False
        X = plain_point(self._problem)
        is_inside = exceeds(X, self._aim.shift()) and self._problem.spectral.is_within_cap(X)
        return not (is_inside and self._problem.is_met(X))

    def _try_to_refute(self) -> None:
        for S, multipliers in self._engine.drifts() if self._may_be_infeasible else ():
            if multipliers is not None:
                refute_linear(self._problem, S, multipliers, self._task.structure.edges)
            refute(self._problem, S)

    def _review(self, error: float) -> Stall | None:
        """Of a first-order method. If it is slow, the problem may be infeasible, or the aim too high."""
        least, before, count = self._least_at_this_aim, self._least_at_review, self._count
        self._least_at_review = least
        self._next_review = count + min(count // 2, _LONGEST_REVIEW)
        self._reviews.append((count, self._least))
        self._lower_aim(self._engine.affordable_height())
        if least > before / 2 and self._may_be_infeasible:
            self._try_to_refute()
            self._retreat(self._least_at_this_aim)
        if len(self._reviews) < 3 or not self._engine.estimates_error:
            return None

        # Its forecast, in steps, goes by the rate since the review before last.
        to_go = max(error / self._goal, 2.0) if self._goal else math.inf
        left = steps_to_fall(to_go, self._reviews[-3], self._reviews[-1])
        alternative = self._alternative() / self._engine.seconds_a_step
        if left > count > _USUAL and min(left, alternative) * self._engine.seconds_a_step > QUICK_SECONDS:
            self._next_proof = min(self._next_proof, count)
        gives_way = count > alternative or (_SLOWING * left >= alternative and count > _TRIAL * alternative)
        return Stall.STALLED if gives_way else None

    def _is_gap_too_slow(self) -> bool:
        """The same forecast, for an engine that has only its proofs to go by."""
        if len(self._gaps) <= PATIENCE:
            return False
        earlier, latest = self._gaps[-1 - PATIENCE], self._gaps[-1]
        left = steps_to_fall(latest[1] / self._task.tol, earlier, latest)
        return not latest[1] < earlier[1] / 2 or left * self._engine.seconds_a_step > self._alternative()
