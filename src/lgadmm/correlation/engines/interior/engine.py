"""The interior-point engine.

It solves any convex calibration without a cap, if the cliques of its pattern are small enough. It follows the
central path of `path`, in the cheaper of the two `forms`.

Newton's step to the optimum estimates the error. The solve ends when that and the duality gap are small. If
rounding stalls the path first, its best point may still meet `tol`, or prove its distance. Failing both, or
if the room above the floor costs too much, it starts again with a lower aim. With none left it gives way.
"""

import copy
import math
from typing import NamedTuple

import numpy as np

from lgadmm_kernels.jit import Array

from ....iteration.driver import Iteration, Stall, Status, Stepwise
from ....runtime.threads import serial_blas
from ...problem.model import Problem
from ...validity.aim import Aim
from ...validity.certificates import refute
from ...validity.floor import with_known_entries
from ...validity.proof import Prover
from ..engine import Drive, Engine, Reached, Task
from .forms import Entries, InteriorForm, Multipliers
from .path import Direction, Path

_LARGEST_DENSE = 130  # an order above which a problem with no pattern is too dear to consider
_STEPS = 22  # in a typical solve
_SAFETY = 4.0  # where the answer is degenerate, Newton's step goes only half of the way
_FASTEST = 30  # an estimate that falls by more than this factor in one step may be a fluke
_OF_THE_NORM = 0.01  # the duality gap may be goal·distance·(distance + this share of the answer's norm)
_MARGIN = 1e-5  # of the goal: keeps the cliques' completion and their sum above the floor
_AFFORDABLE = 0.24  # the share of the goal that the room's measured effect on the answer may be
_SHORT = 0.5  # a shorter step is a reason to look for a proof of infeasibility
_PATIENCE = 12  # steps in which the gap or the error must halve


class _Point(NamedTuple):
    """A point of the path, with Newton's step from there and the error that this shows."""

    error: float
    path: Path
    step: Direction | None


class Interior(Stepwise):
    def __init__(self, task: Task, form: InteriorForm, aim: Aim) -> None:
        self._task, self._problem, self._form, self._aim = task, task.problem, form, aim
        self._path = form.start(aim.shift())
        self._best = _Point(math.inf, copy.copy(self._path), None)
        self._step: Direction | None = None
        self._length, self._last_error = 1.0, 0.0  # of the last step
        self._least_gap = self._least_error = math.inf
        self._since_progress = 0
        self.has_lowered_aim = False
        self.answer: tuple[Array, Array] | None = None

    def step(self) -> Iteration:
        self._step = self._path.predict() if self._length else None
        if self._step is None:
            return Iteration(residual=self._least_error)
        own = _SAFETY * self._form.change(self._path, self._step)
        error, self._last_error = max(own, self._last_error / _FASTEST), own
        if error < self._best.error:
            # A path replaces its arrays and never changes them, so a shallow copy keeps it.
            self._best = _Point(error, copy.copy(self._path), self._step)
        return Iteration(residual=error)

    def verdict(self, record: Iteration) -> Status | Stall | None:
        if self._step is None or not math.isfinite(record.residual):
            return self._fall_back()
        if record.residual <= self._task.goal and (verdict := self._try_to_finish(self._path)):
            return verdict
        if self._length < _SHORT:
            refute(self._problem, self._form.answer(self._path)[1])
        gap, error = self._path.gap, record.residual
        self._since_progress += 1
        if gap < self._least_gap / 2 or error < self._least_error / 2:
            self._least_gap, self._least_error = min(gap, self._least_gap), min(error, self._least_error)
            self._since_progress = 0
        return self._fall_back() if self._since_progress >= _PATIENCE else None

    def _fall_back(self) -> Status | Stall:
        """The path has stalled. Its best point may still meet `tol`, in the weighted norm that is promised.

        Rounding unsettles the lightest entries first, and that norm hardly sees them.
        """
        _, path, step = self._best
        if step is None or not _SAFETY * self._form.change(path, step, self._problem.H()) <= self._task.tol:
            return Stall.STALLED
        return self._try_to_finish(path) or Stall.STALLED

    def _try_to_finish(self, path: Path) -> Status | Stall | None:
        """At a point whose estimated error is small enough. It stalls if the floor's room costs too much."""
        if self._aim.floor.room:
            try:
                sensitivity = self._form.sensitivity(path)
            except np.linalg.LinAlgError:  # conjugate gradients failed, and so did elimination
                return Stall.STALLED
            if sensitivity and self._aim.lower_if_costly(_AFFORDABLE * self._task.goal / sensitivity):
                self.has_lowered_aim = True
                return Stall.STALLED
        self.answer = self._valid_answer(path)
        return Status.CONVERGED if self.answer else None

    def _valid_answer(self, path: Path) -> tuple[Array, Array] | None:
        problem, floor, (X, S) = self._problem, self._aim.floor, self._form.answer(path)
        if not np.all(problem.H()) and floor.admits(unmoved := with_known_entries(problem, X)):
            return unmoved, np.zeros(X.shape)
        distance = problem.distance(X)
        allowed_gap = self._task.goal * distance * (distance + _OF_THE_NORM * problem.norm(X))
        return (X, S) if self._form.gap(path) <= allowed_gap and floor.admits(X) else None

    def advance(self) -> None:
        assert self._step is not None
        try:
            self._length = self._path.advance(self._step)
        except np.linalg.LinAlgError:  # rounding has used up the way to the edge
            self._length = 0.0

    def point(self) -> tuple[Array, Array]:
        return self.answer or self._form.answer(self._best.path)


def _cheapest(problem: Problem) -> InteriorForm:
    lower, upper = problem.binding_box()
    free, forms = lower < upper, list[InteriorForm]([Entries(problem)])
    is_plain = np.isinf(lower) & np.isinf(upper) & np.greater(problem.H(), 0)
    if is_plain[free].all() and (lower[~free] == 0).any() and not problem.ties:
        forms.append(Multipliers(problem))
    return min(forms, key=lambda form: form.seconds_a_step)


def _solve(task: Task, drive: Drive) -> Reached:
    form, aim = _cheapest(task.problem), Aim(task.problem, task.floor, _MARGIN * task.goal)
    while True:
        interior = Interior(task, form, aim)
        # Conjugate gradients work on the cliques alone, which are too small for threads.
        with np.errstate(all="ignore"), serial_blas(form.stiff_products > 0):
            status = drive(interior)
            if interior.has_lowered_aim:
                continue
            X, S = interior.point()
            if status is Stall.STALLED:
                attempt = Prover(task.problem, aim.floor).attempt(X, S, aim.floor)
                if attempt.gap <= task.tol:
                    return Reached(attempt.X, S, aim.floor, Status.CONVERGED, "interior", by_proof=True)
        if status is not Stall.STALLED or aim.floor.singular:
            return Reached(X, S, aim.floor, status, "interior")
        aim.retreat()


def _doubles(task: Task) -> float:
    """An elimination holds its factors and the last step's, a front in work, and the updates that wait.

    Conjugate gradients may fall back on it, so they get the same budget.
    """
    form = _cheapest(task.problem)
    stack = len(form.cliques) * max(len(clique.members) for clique in form.cliques) ** 2
    fronts, passed = form.front_sizes()
    factors, work = np.sum(fronts * (fronts - passed)), 4 * fronts.max() ** 2
    waiting = sum(passed[k] ** 2 for k, clique in enumerate(form.cliques) if clique.parent != k - 1)
    return 24 + (2 * factors + work + waiting + 24 * stack) / task.problem.n**2


def _seconds(task: Task) -> float:
    problem, fixed = task.problem, task.structure.fixed
    if problem.max_cond:
        return math.inf
    dense = problem.ties or ((fixed is None or not fixed.any()) and np.all(problem.H()))
    return math.inf if dense and problem.n > _LARGEST_DENSE else _STEPS * _cheapest(problem).seconds_a_step


ENGINE = Engine(lambda task: _seconds(task) < math.inf, _solve, _doubles, _seconds)
