"""The interior-point engine.

It solves any convex calibration without a cap, if the cliques of its pattern are small enough. It follows the
central path of `path`, in the cheaper of the two `forms`.

Newton's step to the optimum estimates the error, and a point is ready once the duality gap is small too. If
rounding stalls the path first, its best point may still meet `tol`. A lower aim means a new path.
"""

import copy
import math
from typing import NamedTuple

import numpy as np

from lgadmm_kernels.jit import Array

from ....iteration.driver import Iteration
from ....runtime.threads import serial_blas
from ...problem.features import SEPARABLE, TIES
from ...problem.model import Problem
from ...validity.aim import Aim
from ..engine import PATIENCE, SAFETY, Engine, Point, Progress, Task
from .forms import Entries, InteriorForm, Multipliers, seconds_to_eliminate
from .path import Direction, Path

_STEPS = 22  # in a typical solve
_OF_THE_NORM = 0.01  # the duality gap may be goal·distance·(distance + this share of the answer's norm)
_AFFORDABLE = 0.24  # the share of the goal that the room's measured effect on the answer may be
_SHORT = 0.5  # a shorter step is a sign that there may be no answer


class _Best(NamedTuple):
    """A point of the path, with Newton's step from there and the error that this shows."""

    error: float
    path: Path
    step: Direction | None


class Interior(Engine):
    name = "interior"
    features = SEPARABLE | {TIES}
    margin = 1e-5  # keeps the cliques' completion and their sum above the floor

    def __init__(self, task: Task, aim: Aim) -> None:
        super().__init__(task, aim)
        self._form = _cheapest(task.problem)
        # Conjugate gradients work on the cliques alone, which are too small for threads.
        self._threads = serial_blas(self._form.stiff_products > 0)
        self.follow_aim()

    @staticmethod
    def suits(task: Task) -> bool:
        return Interior.seconds(task) < math.inf

    @staticmethod
    def doubles(task: Task) -> float:
        """An elimination holds its factors and the last step's, a front in work, and the updates that wait.

        Conjugate gradients may fall back on it, so they get the same budget.
        """
        form = _cheapest(task.problem)
        stack = len(form.cliques) * max(len(clique.members) for clique in form.cliques) ** 2
        fronts, passed = form.front_sizes()
        factors = np.sum(fronts * (fronts - passed))
        work = 4 * fronts.max() ** 2
        waiting = sum(passed[k] ** 2 for k, clique in enumerate(form.cliques) if clique.parent != k - 1)
        return 24 + (2 * factors + work + waiting + 24 * stack) / task.problem.n**2

    @staticmethod
    def seconds(task: Task) -> float:
        problem, fixed = task.problem, task.structure.fixed
        held = 0 if fixed is None else np.count_nonzero(fixed)
        if problem.ties or (not held and np.all(problem.H())):  # there is one clique
            return _STEPS * seconds_to_eliminate((problem.n**2 - held) / 2, 0, problem.n)
        return _STEPS * _cheapest(problem).seconds_a_step

    def follow_aim(self) -> None:
        self._path = self._form.start(self._aim.shift())
        self._best = _Best(math.inf, copy.copy(self._path), None)
        self._step: Direction | None = None
        self._length = 1.0  # of the last step
        self._progress = Progress(figures=2)
        self.is_stuck = self.is_settled = self.is_drifting = False

    @np.errstate(all="ignore")
    def step(self, goal: float, exact: bool) -> Iteration:
        with self._threads:
            self._step = self._path.predict() if self._length else None
        error = math.inf if self._step is None else SAFETY * self._form.change(self._path, self._step)
        if error < self._best.error:
            # A path replaces its arrays and never changes them, so a shallow copy keeps it.
            self._best = _Best(error, copy.copy(self._path), self._step)
        self._progress.note(self._path.gap, error)
        self.is_drifting = math.isfinite(error) and self._length < _SHORT
        self.is_stuck = not math.isfinite(error) or self._progress.idle_steps >= PATIENCE
        if self.is_stuck and self._best.step is not None:
            # Rounding unsettles the lightest entries first, which the promised norm hardly sees.
            self._path = self._best.path
            weighted = SAFETY * self._form.change(self._path, self._best.step, self._task.problem.H())
            self.is_settled = weighted <= self._task.tol
        return Iteration(residual=error if math.isfinite(error) else self._best.error)

    @np.errstate(all="ignore")
    def advance(self, goal: float) -> None:
        if self._step is not None:  # else the path is new
            try:
                with self._threads:
                    self._length = self._path.advance(self._step)
            except np.linalg.LinAlgError:  # rounding has used up the way to the edge
                self._length = 0.0

    @np.errstate(all="ignore")
    def point(self) -> Point | None:
        problem, goal = self._task.problem, self._task.goal
        try:
            with self._threads:
                sensitivity = self._form.sensitivity(self._path) if self._aim.floor.room else 0.0
                X, S = self._form.answer(self._path)
        except np.linalg.LinAlgError:  # conjugate gradients failed, and so did elimination
            self.is_stuck = True
            return None
        distance = problem.distance(X)
        is_ready = self._form.gap(self._path) <= goal * distance * (distance + _OF_THE_NORM * problem.norm(X))
        return Point(X, S, _AFFORDABLE * goal / sensitivity if sensitivity else math.inf, is_ready)

    @np.errstate(all="ignore")
    def last_point(self) -> Point:
        return Point(*self._form.answer(self._best.path))

    @np.errstate(all="ignore")
    def drifts(self) -> list[tuple[Array, None]]:
        return [(self._form.answer(self._path)[1], None)]


def _cheapest(problem: Problem) -> InteriorForm:
    lower, upper = problem.binding_box()
    free = lower < upper
    forms = list[InteriorForm]([Entries(problem)])
    is_plain = np.isinf(lower) & np.isinf(upper) & np.greater(problem.H(), 0)
    if is_plain[free].all() and (lower[~free] == 0).any() and not problem.ties:
        forms.append(Multipliers(problem))
    return min(forms, key=lambda form: form.seconds_a_step)
