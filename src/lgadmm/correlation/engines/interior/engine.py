"""The interior-point engine: which form is cheaper, and when the path has ended."""

import copy
import math
from typing import NamedTuple

import numpy as np

from lgadmm_kernels import tuning
from lgadmm_kernels.jit import Array

from ....iteration.driver import Iteration, Stall, Status, Stepwise
from ....runtime.threads import serial_blas
from ...problem.model import Problem
from ...validity.certificates import refute
from ...validity.floor import Floor, with_known_entries
from ...validity.proof import Prover
from ..engine import LOOSEST, Drive, Engine, Reached, Task
from .forms import Entries, Form, Multipliers
from .path import Direction, Path

_LARGEST_DENSE = 130  # an order above which a problem with no pattern is not worth pricing
_STEPS = 22  # in a typical solve
_SAFETY = 4.0  # where the answer is degenerate, Newton's step goes only half of the way
_FASTEST = 30  # an estimate that falls by more than this factor in one step may be a fluke
_GAP = 1.0  # the share of the tolerance, times the squared distance, that the duality gap may be
_SURPLUS = 1e-5  # of the tolerance: keeps the cliques' completion and their sum above the floor
_ROOM = 0.4  # the share of the tolerance that room above the floor may cost
_SHORT = 0.5  # a shorter step is a reason to look for a proof of infeasibility
_PATIENCE = 12  # steps in which the gap or the error must halve


class _Point(NamedTuple):
    """A point of the path, with Newton's step from there and the error that this shows."""

    error: float
    path: Path
    step: Direction | None


class Interior(Stepwise):
    def __init__(self, task: Task, form: Form, floor: Floor) -> None:
        self._problem, self._form, self._floor = task.problem, form, floor
        self._tol = min(task.tol, LOOSEST)
        self._goal = tuning.aim(self._tol, task.problem.n)
        self._path = form.start(floor.solving + (not floor.singular) * _SURPLUS * self._goal * floor.sizes)
        self._best = _Point(math.inf, copy.copy(self._path), None)
        self._step: Direction | None = None
        self._length, self._least, self._waited = 1.0, (math.inf, math.inf), 0
        self._last = 0.0
        self.affordable_room = 0.0  # if the floor's has turned out to cost too much
        self.answer: tuple[Array, Array] | None = None

    def step(self) -> Iteration:
        self._step = self._path.predict() if self._length else None
        if self._step is None:
            return Iteration(residual=self._least[1])
        own = _SAFETY * self._form.change(self._path, self._step)
        error, self._last = max(own, self._last / _FASTEST), own
        if error < self._best.error:
            # A path replaces its arrays and never changes them, so a shallow copy keeps it.
            self._best = _Point(error, copy.copy(self._path), self._step)
        return Iteration(residual=error)

    def verdict(self, record: Iteration) -> Status | Stall | None:
        if self._step is None or not math.isfinite(record.residual):
            return self._fall_back()
        if record.residual <= self._goal and (verdict := self._try_to_finish(self._path)):
            return verdict
        if self._length < _SHORT:
            refute(self._problem, self._form.answer(self._path)[1])
        now, self._waited = (self._path.gap, record.residual), self._waited + 1
        if any(new < 0.5 * old for new, old in zip(now, self._least, strict=True)):
            self._least, self._waited = (min(now[0], self._least[0]), min(now[1], self._least[1])), 0
        return self._fall_back() if self._waited >= _PATIENCE else None

    def _fall_back(self) -> Status | Stall:
        """The path has stalled. Its best point may still meet `tol`, in the weighted norm that is promised.

        Rounding unsettles the lightest entries first, and that norm hardly sees them.
        """
        _, path, step = self._best
        if step is None or not _SAFETY * self._form.change(path, step, self._problem.H()) <= self._tol:
            return Stall.STALLED
        return self._try_to_finish(path) or Stall.STALLED

    def _try_to_finish(self, path: Path) -> Status | Stall | None:
        """At a point whose estimated error is small enough. It stalls if the floor's room costs too much."""
        if self._floor.room:
            try:
                cost = self._floor.room * self._form.sensitivity(path) / self._goal
            except np.linalg.LinAlgError:  # conjugate gradients failed, and so did elimination
                return Stall.STALLED
            if cost > _ROOM:
                self.affordable_room = self._floor.room * _ROOM / (2 * cost)
                return Stall.STALLED
        return Status.CONVERGED if self._finish(path) else None

    def _finish(self, path: Path) -> bool:
        problem, (X, S) = self._problem, self._form.answer(path)
        if not np.all(problem.H()) and self._floor.admits(unmoved := with_known_entries(problem, X)):
            self.answer = unmoved, np.zeros(X.shape)
            return True
        distance, weighted = problem.distance(X), problem.distance(X + problem.target)
        settled = self._form.gap(path) <= _GAP * self._goal * distance * (distance + 0.01 * weighted)
        self.answer = (X, S) if settled and self._floor.admits(X) else None
        return self.answer is not None

    def advance(self) -> None:
        assert self._step is not None
        try:
            self._length = self._path.advance(self._step)
        except np.linalg.LinAlgError:  # rounding has used up the way to the edge
            self._length = 0.0

    def point(self) -> tuple[Array, Array]:
        return self.answer or self._form.answer(self._best.path)


def _cheapest(problem: Problem) -> Form:
    lower, upper = problem.binding_box()
    free, forms = lower < upper, list[Form]([Entries(problem)])
    plain = np.isinf(lower) & np.isinf(upper) & np.greater(problem.H(), 0)
    if plain[free].all() and (lower[~free] == 0).any() and not problem.ties:
        forms.append(Multipliers(problem))
    return min(forms, key=lambda form: form.seconds_a_step)


def _solve(task: Task, drive: Drive) -> Reached:
    """A path that stalls may still have proved its distance. If not, the next one aims at a lower floor."""
    form, floor = _cheapest(task.problem), task.floor
    while True:
        interior = Interior(task, form, floor)
        # Conjugate gradients work on the cliques alone, which are too small for threads.
        with np.errstate(all="ignore"), serial_blas(form.stiff_products > 0):
            status = drive(interior)
            if interior.affordable_room:
                floor = Floor(task.problem, room=interior.affordable_room)
                continue
            X, S = interior.point()
            if status is Stall.STALLED:
                attempt = Prover(task.problem, floor).attempt(X, S, floor)
                if attempt.gap <= min(task.tol, LOOSEST):
                    return Reached(attempt.X, S, floor, Status.CONVERGED, "interior", by_proof=True)
        if status is not Stall.STALLED or floor.singular:
            return Reached(X, S, floor, status, "interior")
        floor = floor.retreat()


def _doubles(task: Task) -> float:
    """An elimination holds its factors and the last step's, a front in work, and the updates that wait for
    a parent. Conjugate gradients may fall back on it, so they get the same budget."""
    form = _cheapest(task.problem)
    stack = len(form.cliques) * max(len(clique.members) for clique in form.cliques) ** 2
    fronts, passed = form.front_sizes(form.cliques)
    factors, work = np.sum(fronts * (fronts - passed)), 4 * fronts.max() ** 2
    waiting = sum(passed[k] ** 2 for k, clique in enumerate(form.cliques) if clique.parent != k - 1)
    return 24 + (2 * factors + work + waiting + 24 * stack) / task.problem.n**2


def _price(task: Task) -> float:
    problem, pinned = task.problem, task.structure.pinned
    if problem.max_cond:
        return math.inf
    dense = problem.ties or ((pinned is None or not pinned.any()) and np.all(problem.H()))
    return math.inf if dense and problem.n > _LARGEST_DENSE else _STEPS * _cheapest(problem).seconds_a_step


ENGINE = Engine(lambda task: _price(task) < math.inf, _solve, _doubles, _price)
