"""What an engine is given, and what it hands back."""

import dataclasses
import math
from collections.abc import Callable

from lgadmm_kernels.jit import Array

from ...iteration.driver import Controls, Iteration, Method, Stall, Status, iterate
from ..problem.model import Problem
from ..problem.start import Start
from ..problem.structure import Structure
from ..validity.floor import Floor

LOOSEST = 1e-3  # no engine aims at a larger error, since its estimates of the error need some convergence
# An estimate is a typical error, and in a small matrix little averages out. So there the goal is lower.
_SMALL_ORDER, _SMALL_FACTOR = 64, 3.0

# Times are in nominal seconds: counts of operations, scaled to a typical core. No clock decides anything, so
# a run repeats. A solve that will meet `tol` in its entries this quickly does not settle for less.
QUICK_SECONDS = 0.5


def _unknown_seconds(*_: object) -> float:
    return math.inf


@dataclasses.dataclass(frozen=True)
class Task:
    """`alternative_seconds` gives the time of the quickest engine to come, so that this one can give way."""

    problem: Problem
    structure: Structure
    floor: Floor
    tol: float  # at most LOOSEST
    start: Start | None = None
    alternative_seconds: Callable[[], float] = _unknown_seconds

    @property
    def goal(self) -> float:
        """For an estimate of the relative error."""
        return self.tol / _SMALL_FACTOR if self.problem.n < _SMALL_ORDER else self.tol


@dataclasses.dataclass(frozen=True)
class Reached:
    """A matrix in the box, and its dual. If `status` is convergence, `floor` admits the matrix."""

    X: Array
    S: Array
    floor: Floor
    status: Status | Stall
    method: str
    loadings: Array | None = None
    bound: float | None = None  # on the distance, where it does not follow from S
    by_proof: bool = False  # whether it finished on the proof of its distance, and not on an estimated error


class Drive:
    """Runs methods under the caller's limits and callback, with one history for all."""

    def __init__(self, controls: Controls) -> None:
        self.controls, self.history = controls, list[Iteration]()

    def __call__(self, method: Method) -> Status | Stall:
        if len(self.history) >= self.controls.max_iter:
            return Status.ITERATION_LIMIT
        return iterate(method, self.controls, self.history)


@dataclasses.dataclass(frozen=True)
class Engine:
    """`solve` returns None if it finds, before it has a point, that the problem does not suit it.

    `doubles` bounds the memory that it allocates, over n². `seconds` is its time, if that can be foreseen.
    """

    applies: Callable[[Task], bool]
    solve: Callable[[Task, Drive], Reached | None]
    doubles: Callable[[Task], float]
    seconds: Callable[[Task], float] = _unknown_seconds
