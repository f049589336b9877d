"""One calibration, from the caller's arguments to an answer."""

import dataclasses
from typing import Any

from lgadmm_kernels.jit import Array

from ..iteration.driver import Controls, Status, ended
from . import plan
from .engines.engine import Drive, Reached
from .errors import ConvergenceError
from .notes import SEMIDEFINITE, Note
from .problem.answer import Answer
from .problem.covariance import pose, to_covariance
from .problem.doubts import doubts_about
from .problem.model import Problem
from .problem.request import Request
from .problem.start import read_start
from .result import Calibration, answer_of, remarks_on
from .validity.floor import Floor, is_valid
from .validity.rounding import round_result
from .validity.single import NO_ROOM, SURE, give_single_room, level_for, wants_single_room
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
    problem, covariances = pose(matrix, request, notes)
    notes += doubts_about(problem)
    if not problem.n:  # every variable was skipped
        return Answer(problem, problem.target, problem.target, "direct", distance=0.0, bound=0.0)
    earlier = answer_of(warm_start) if isinstance(warm_start, Calibration) else warm_start
    start = read_start(earlier, problem, request.covariance)

    def solve(problem: Problem) -> Reached:
        drive = Drive(controls, request.method)
        answer = plan.solve(drive, problem, start, whole=lanes)
        answer.source, answer.notes = problem, notes
        if drive.history:
            answer.history, answer.iterations = drive.history, len(drive.history)
        return concluded(answer, covariances, controls)

    def recalibrate(min_eig: float, max_cond: float | None) -> Answer:
        spectral = dataclasses.replace(problem.spectral, min_eig=min_eig, max_cond=max_cond)
        return solve(dataclasses.replace(problem, spectral=spectral))

    answer, room = solve(problem), 0.0
    if wants_single_room(problem) and not answer.floor.singular:
        if give_single_room(answer, recalibrate):
            answer, room = concluded(answer, covariances, controls), SURE * level_for(problem.n)
        else:
            notes.append(NO_ROOM)
    notes += notes_on(answer)
    if request.decimals is None:
        return answer
    return round_result(answer, int(request.decimals), recalibrate, room)


def concluded(answer: Reached, covariances: Array | None, controls: Controls) -> Reached:
    """In the caller's units, if it converged. `covariances` is the caller's matrix, if that holds such."""
    if covariances is not None:
        answer.covariances = covariances, to_covariance(answer.problem.target, answer.X, covariances)
    answer.limits = controls.tol, controls.max_iter, controls.time_limit
    if answer.status != Status.CONVERGED:
        raise _not_converged(answer, controls)
    return answer


def notes_on(answer: Reached) -> list[Note]:
    singular, covariances = answer.floor.singular, answer.covariances
    may_be_singular = singular or (covariances is not None and not covariances[0].diagonal().all())
    if may_be_singular and answer.problem.spectral.wants_room and not Calibration(answer).definite:
        return [SEMIDEFINITE]
    return notes_on_units(answer) if not singular and answer.alpha is None else []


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
