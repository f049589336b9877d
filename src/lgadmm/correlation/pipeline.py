"""One calibration, from the caller's arguments to an answer."""

import dataclasses
import functools
from typing import Any

import numpy as np

from lgadmm_kernels.jit import Array

from ..iteration.driver import Controls, Iteration, Status, check_choice, iterate
from ..threads import serial_blas
from .engines import choice, completion
from .engines.engine import Drive, Reached, Task
from .errors import ConvergenceError
from .notes import Note, Semidefinite
from .problem.answer import Answer
from .problem.checks import Request, check
from .problem.covariance import to_correlation, to_covariance
from .problem.model import Problem
from .problem.start import Start, read_start
from .problem.structure import analyse
from .result import Calibration, answer_of
from .validity.floor import Floor, impose, is_definite

# Below this order BLAS threads gain nothing, and double the time while NumPy's own are still spinning.
_LEAST_THREADED = 384


def check_method(method: Any) -> None:
    check_choice("method", method, tuple(choice.METHODS))


def calibrate_one(
    matrix: Any,
    request: Request,
    method: str,
    controls: Controls,
    warm_start: Any,
    notes: list[Note],
    covariance: bool = False,
) -> Answer:
    """Raises unless the solve converged. `notes` receives what the caller should be warned of."""
    check_method(method)
    problem, given = (
        to_correlation(matrix, request, notes) if covariance else (check(matrix, request, notes), None)
    )
    earlier = answer_of(warm_start) if isinstance(warm_start, Calibration) else warm_start
    start = read_start(earlier, problem, covariance)
    history: list[Iteration] = []
    drive = functools.partial(iterate, controls=controls, history=history)
    with serial_blas(problem.n < _LEAST_THREADED):
        reached = _solve(problem, method, controls.tol, start, drive)
    covariances = None if given is None else (given, to_covariance(problem, reached.X, given))
    answer = Answer(problem, reached.X, reached.S, reached.method, len(history))
    answer.history, answer.status, answer.covariances = tuple(history), reached.status, covariances
    if answer.status != Status.CONVERGED:
        raise _not_converged(answer, controls)
    may_be_singular = reached.floor.singular or (given is not None and not given.diagonal().all())
    if may_be_singular and problem.min_eig is None and not is_definite(answer.matrix):
        notes.append(Semidefinite())
    return answer


def _solve(problem: Problem, method: str, tol: float, start: Start | None, drive: Drive) -> Reached:
    # The nearest point of the box is the answer if it is valid, as it is for valid input.
    X, floor = problem.clip(problem.target.copy()), Floor(problem)
    if floor.admits(X):
        reached = _direct(X, floor)
    else:
        structure = analyse(problem)
        floor = Floor(problem, singular=structure.null is not None)
        if _mend_rounding(problem, X, floor):
            reached = _direct(X, floor)
        else:
            del X
            reached = choice.solve(Task(problem, structure, tol, start), method, drive)
    if reached.status == Status.CONVERGED and problem.unknown is not None:
        X, status = completion.complete(problem, reached.X, reached.floor, tol, drive)
        reached = dataclasses.replace(reached, X=X, status=status)
    return reached


def _direct(X: Array, floor: Floor) -> Reached:
    return Reached(X, np.zeros(X.shape), floor, Status.CONVERGED, "direct")


def _mend_rounding(problem: Problem, X: Array, floor: Floor) -> bool:
    """Whether X is valid but for rounding, like a sample correlation of few observations. If so, mend it."""
    if not Floor(problem, singular=True).admits(X) or (problem.unknown is not None and not floor.singular):
        return False
    return floor.singular or floor.admits(impose(problem, X, floor.solving - problem.floor, coupled=False))


def _not_converged(answer: Answer, controls: Controls) -> ConvergenceError:
    cause = {
        Status.ITERATION_LIMIT: f"it reached max_iter={controls.max_iter}",
        Status.TIME_LIMIT: f"it reached time_limit={controls.time_limit}",
        Status.STOPPED_BY_CALLBACK: "the callback stopped it",
    }.get(answer.status, "it met a numerical failure")
    reached = (
        f"after {answer.iterations} iterations, with an error of about {answer.history[-1].residual:.1e}"
    )
    return ConvergenceError(f"the calibration did not converge: {cause} {reached}", Calibration(answer))
