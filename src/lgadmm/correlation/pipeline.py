"""One calibration, from the caller's arguments to an answer."""

from typing import Any

from lgadmm_kernels.jit import Array

from ..iteration.driver import Controls, Status, ended
from . import plan
from .engines.engine import Drive, Reached
from .errors import ConvergenceError
from .notes import Note, Semidefinite
from .problem.answer import Answer
from .problem.checks import Request
from .problem.covariance import pose, to_covariance
from .problem.start import read_start
from .result import Calibration, answer_of, remarks_on
from .validity.floor import Floor, is_valid
from .validity.units import notes_on_units

MAX_ITER, TOL = 20_000, 1e-6
_GAP = 1e-4  # the default in the l1 and max norms, where `tol` is a proven gap and costs far more


def tolerance(given: float | None, norm: str) -> float:
    usual = TOL if norm == "frobenius" else _GAP
    return usual if given is None else given


def calibrate_one(
    matrix: Any, request: Request, controls: Controls, warm_start: Any, notes: list[Note], lanes: bool = True
) -> Answer:
    """Raises unless the solve converged. `notes` receives what the caller should be warned of.

    `lanes` is false for a matrix of a stack that the lanes have already given up.
    """
    problem, given = pose(matrix, request, notes)
    earlier = answer_of(warm_start) if isinstance(warm_start, Calibration) else warm_start
    start = read_start(earlier, problem, request.covariance)
    drive = Drive(controls, request.method)
    answer = plan.solve(drive, problem, start, whole=lanes)
    answer.source = problem
    if drive.history:
        answer.history, answer.iterations = drive.history, len(drive.history)
    return concluded(answer, given, controls, notes)


def concluded(answer: Reached, given: Array | None, controls: Controls, notes: list[Note]) -> Answer:
    """In the caller's units, with its notes. `given` is the caller's matrix, if that holds covariances."""
    problem, singular = answer.problem, answer.floor.singular
    if given is not None:
        answer.covariances = given, to_covariance(problem.target, answer.X, given)
    if answer.status != Status.CONVERGED:
        raise _not_converged(answer, controls)
    may_be_singular = singular or (given is not None and not given.diagonal().all())
    if may_be_singular and problem.spectral.wants_room and not Calibration(answer).definite:
        notes.append(Semidefinite())
    elif not singular and answer.alpha is None:
        notes += notes_on_units(answer)
    return answer


def _not_converged(answer: Reached, controls: Controls) -> ConvergenceError:
    resume = "pass that result as warm_start with a higher limit, or loosen tol"
    stalled = "loosen tol, or make the weights and sizes less uneven"
    if answer.problem.linear:
        stalled += ", and drop any constraint that nearly repeats others"
    advice = {
        Status.ITERATION_LIMIT: resume,
        Status.TIME_LIMIT: resume,
        Status.STOPPED_BY_CALLBACK: "pass that result as warm_start",
    }.get(ended(answer.status), stalled)
    result = Calibration(answer)
    if is_valid(answer.problem, answer.X, Floor(answer.problem, answer.floor.singular), answer.loadings):
        state = f"is valid, at a distance of {result.distance:.6g}; {remarks_on(result)[0]}"
    else:
        state = "is NOT valid, as no point strictly within the constraints is known; they may be too tight"
    return not_converged(ended(answer.status), controls, result, state, advice)


def not_converged(
    status: Status, controls: Controls, result: Calibration, state: str, advice: str
) -> ConvergenceError:
    cause = {
        Status.ITERATION_LIMIT: f"it reached max_iter={controls.max_iter}",
        Status.TIME_LIMIT: f"it reached time_limit={controls.time_limit}",
        Status.STOPPED_BY_CALLBACK: "the callback stopped it",
    }.get(status, "it met a numerical failure")
    return ConvergenceError(
        f"the calibration did not converge: {cause} after {result.iterations} iterations. The best matrix "
        f"that it reached, the error's result, {state}. To go on, {advice}",
        result,
    )
