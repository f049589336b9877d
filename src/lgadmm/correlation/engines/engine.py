"""What an engine is given, and what it hands back."""

import dataclasses
from collections.abc import Callable

from lgadmm_kernels.jit import Array

from ...iteration.driver import Method, Stall, Status
from ..problem.model import Problem
from ..problem.start import Start
from ..problem.structure import Structure
from ..validity.floor import Floor

LOOSEST = 1e-3  # no engine aims at a larger error, since its estimates of the error need some convergence


@dataclasses.dataclass(frozen=True)
class Task:
    problem: Problem
    structure: Structure
    tol: float
    start: Start | None = None


@dataclasses.dataclass(frozen=True)
class Reached:
    """A matrix and its dual. If `status` is convergence, `floor` admits the matrix."""

    X: Array
    S: Array
    floor: Floor
    status: Status
    method: str


# Runs a method under the caller's limits, callback and history.
Drive = Callable[[Method], Status | Stall]


@dataclasses.dataclass(frozen=True)
class Engine:
    """`solve` returns None if it has stalled. `doubles` bounds the memory that it allocates, over n²."""

    applies: Callable[[Task], bool]
    solve: Callable[[Task, Drive], Reached | None]
    doubles: Callable[[Task], float]
