"""One calibration, from the caller's arguments to an answer."""

from typing import Any

from ..iteration.driver import Controls, Status, check_choice, ended
from ..threads import serial_blas
from . import stages
from .engines import choice
from .engines.engine import Drive
from .errors import ConvergenceError
from .notes import Note, Semidefinite
from .problem.answer import Answer
from .problem.checks import Request, check
from .problem.covariance import to_correlation, to_covariance
from .problem.start import read_start
from .result import Calibration, answer_of
from .validity.floor import Floor, is_definite

# Below this order BLAS threads gain nothing, and double the time while NumPy's own are still spinning.
_LEAST_THREADED = 384
_LEAST_LIMITED = 16  # and below this one BLAS seldom uses them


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
    drive = Drive(controls)
    with serial_blas(_LEAST_LIMITED <= problem.n < _LEAST_THREADED):
        reached = stages.solve(problem, method, start, drive)
    history = drive.history
    covariances = None if given is None else (given, to_covariance(problem, reached.X, given))
    answer = Answer(problem, reached.X, reached.S, reached.method, len(history))
    answer.history, answer.status, answer.covariances = tuple(history), ended(reached.status), covariances
    answer.loadings, answer.bound = reached.loadings, reached.bound
    if answer.status != Status.CONVERGED:
        raise _not_converged(answer, reached.floor, controls)
    may_be_singular = reached.floor.singular or (given is not None and not given.diagonal().all())
    if may_be_singular and problem.min_eig is None and not problem.rank and not is_definite(answer.matrix):
        notes.append(Semidefinite())
    return answer


def _not_converged(answer: Answer, floor: Floor, controls: Controls) -> ConvergenceError:
    resume = "pass that result as warm_start with a higher limit, or loosen tol"
    cause, advice = {
        Status.ITERATION_LIMIT: (f"it reached max_iter={controls.max_iter}", resume),
        Status.TIME_LIMIT: (f"it reached time_limit={controls.time_limit}", resume),
        Status.STOPPED_BY_CALLBACK: ("the callback stopped it", "pass that result as warm_start"),
    }.get(
        answer.status, ("it met a numerical failure", "loosen tol, or make the weights and sizes less uneven")
    )
    result = Calibration(answer)
    if Floor(answer.problem, floor.singular).admits(answer.X):
        state = (
            f"is valid, at a distance of {result.distance:.6g}; none can be below {result.lower_bound:.6g}"
        )
    else:
        state = "is NOT valid, as no point strictly within the constraints is known; they may be too tight"
    return ConvergenceError(
        f"the calibration did not converge: {cause} after {answer.iterations} iterations. The best matrix "
        f"that it reached, the error's result, {state}. To go on, {advice}",
        result,
    )
