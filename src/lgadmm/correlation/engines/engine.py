"""What an engine is given, what it does, and what a route hands back."""

import dataclasses
import math
from collections.abc import Iterable
from typing import ClassVar, NamedTuple

import numpy as np

from lgadmm_kernels.jit import Array

from ...iteration.driver import Controls, Iteration, Method, Stall, Status, iterate
from ...runtime.lazy import lazy
from ..problem.answer import Answer
from ..problem.model import Problem
from ..problem.start import Start
from ..problem.structure import Structure
from ..validity.aim import SHARE_OF_TOL, Aim
from ..validity.floor import Floor
from ..validity.proof import Prover

LOOSEST = 1e-3  # no engine aims at a larger error, since its estimates of the error need some convergence
# An estimate is a typical error, and in a small matrix little averages out. So there the goal is lower.
_SMALL_ORDER, _SMALL_FACTOR = 64, 3.0

# Times are in nominal seconds: counts of operations, scaled to a typical core. No clock decides anything, so
# a run repeats. A solve that will meet `tol` in its entries this quickly does not settle for less.
QUICK_SECONDS = 0.5
PATIENCE = 15  # steps or proofs in which a figure must halve, where no rate can be foretold
SAFETY = 4.0  # on an estimate of the error. Where the answer is degenerate, a step shows only half of it


@dataclasses.dataclass(frozen=True)
class Task:
    problem: Problem
    structure: Structure
    floor: Floor
    tol: float  # at most LOOSEST
    start: Start | None = None

    @property
    def goal(self) -> float:
        """For an estimate of the relative error."""
        return self.tol / _SMALL_FACTOR if self.problem.n < _SMALL_ORDER else self.tol

    @lazy
    def prover(self) -> Prover:
        """The engines share it, so that one's best matrix can meet another's best dual."""
        return Prover(self.problem, self.floor, self.tol)


class Point(NamedTuple):
    """A matrix that meets the entrywise side, and its dual."""

    X: Array
    S: Array
    affordable: float = math.inf  # the largest height that the engine has found harmless here
    is_ready: bool = True  # unless the engine knows more against it than its estimate of the error shows
    multipliers: Array | None = None  # of the linear constraints


class Engine:
    """The state and the step of a method that solves for X ⪰ diag(aim.shift()). The finisher ends it."""

    name: ClassVar[str]
    features: ClassVar[frozenset[str]]  # those that it supports
    margin: ClassVar[float] = SHARE_OF_TOL  # that it needs at first, as a share of the goal
    estimates_error: ClassVar[bool] = True  # if not, only a proof ends its solve
    paces_itself: ClassVar[bool] = False  # it alone judges the height, and slow proofs do not end it
    measures_height: ClassVar[bool] = True  # by its effect on the entries, and not on the distance alone

    seconds_a_step = 0.0  # of a first-order method, whose rate foretells its time
    is_stuck = False  # it can go no further
    is_settled = False  # rounding allows it no better point, and this one may do
    is_ripe = False  # a proof may well succeed now
    is_rough = False  # its point is too far off to keep, if it is stuck
    is_drifting = False  # as it would if there were no answer

    def __init__(self, task: Task, aim: Aim) -> None:
        self._task, self._aim = task, aim

    @staticmethod
    def suits(task: Task) -> bool:
        """Given that it supports the problem's features."""
        return True

    @staticmethod
    def doubles(task: Task) -> float:
        """A bound on the memory that it allocates, over n²."""
        raise NotImplementedError

    @staticmethod
    def seconds(task: Task) -> float:
        """For a whole solve, if that can be foreseen."""
        return math.inf

    def step(self, goal: float, exact: bool) -> Iteration:
        """Its residual is the estimated relative error. `exact` asks for a step that has a `point`."""
        raise NotImplementedError

    def advance(self, goal: float) -> None:
        """Choose the next iterate."""
        raise NotImplementedError

    def point(self) -> Point | None:
        """That of the last step, unless the step was too inexact to end on."""
        raise NotImplementedError

    def last_point(self) -> Point:
        """The best that it has, however its last step went."""
        raise NotImplementedError

    def follow_aim(self) -> None:
        """The aim has fallen."""
        raise NotImplementedError

    def affordable_height(self) -> float:
        """As in `Point`, if it can tell between points."""
        return math.inf

    def drifts(self) -> Iterable[tuple[Array, Array | None]]:
        """Duals that may prove that there is no answer, each with any linear constraints' multipliers."""
        return ()


class Progress:
    """Counts the steps since any of some figures last halved."""

    def __init__(self, figures: int = 1) -> None:
        self._least, self.idle_steps = [math.inf] * figures, 0

    def note(self, *figures: float) -> None:
        self.idle_steps += 1
        if any(figure < least / 2 for figure, least in zip(figures, self._least, strict=True)):
            self._least = list(map(min, figures, self._least))
            self.idle_steps = 0


@dataclasses.dataclass(slots=True, kw_only=True)
class Reached(Answer):
    """What a route hands back. If `status` is convergence, X is valid and `floor` admits it."""

    floor: Floor


def directly(X: Array, floor: Floor, status: Status | Stall = Status.CONVERGED) -> Reached:
    """For a matrix that is as near as the entrywise side allows, which a dual of zero proves."""
    return Reached(floor.problem, X, np.zeros(X.shape), "direct", status, floor=floor)


class Drive:
    """Runs iterations under the caller's limits and callback, with one history. `method` is the caller's."""

    def __init__(self, controls: Controls, method: str = "auto") -> None:
        self.controls, self.method = controls, method
        self.history: list[Iteration] = []

    def __call__(self, method: Method) -> Status | Stall:
        if len(self.history) >= self.controls.max_iter:
            return Status.ITERATION_LIMIT
        return iterate(method, self.controls, self.history)
