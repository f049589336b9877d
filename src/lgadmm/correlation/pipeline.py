"""One calibration, from the caller's arguments to an answer."""

from typing import Any, Literal

from lgadmm_kernels.jit import Array

from ..iteration.driver import Controls, Status, check_choice, ended
from . import plan
from .engines.engine import Drive
from .errors import ConvergenceError
from .notes import Note, Semidefinite
from .problem.answer import Answer
from .problem.checks import Request, check
from .problem.covariance import to_correlation, to_covariance
from .problem.model import Problem
from .problem.start import read_start
from .result import Calibration, answer_of, caveat_of
from .validity.floor import Floor, is_definite, is_valid
from .validity.units import notes_on_units

MAX_ITER, TOL = 20_000, 1e-6
MethodName = Literal["auto", "lgadmm", "newton"]


def check_method(method: Any) -> None:
    check_choice("method", method, plan.METHODS)


def pose(matrix: Any, request: Request, notes: list[Note], covariance: bool) -> tuple[Problem, Array | None]:
    """The checked problem; and the checked covariance matrix, if it is one."""
    return to_correlation(matrix, request, notes) if covariance else (check(matrix, request, notes), None)


def calibrate_one(
    matrix: Any,
    request: Request,
    method: str,
    controls: Controls,
    warm_start: Any,
    notes: list[Note],
    covariance: bool = False,
    use_lanes: bool = True,
) -> Answer:
    """Raises unless the solve converged. `notes` receives what the caller should be warned of.

    `use_lanes` is false for a matrix of a stack that the lanes have already given up.
    """
    check_method(method)
    problem, given = pose(matrix, request, notes, covariance)
    earlier = answer_of(warm_start) if isinstance(warm_start, Calibration) else warm_start
    start = read_start(earlier, problem, covariance)
    drive = Drive(controls)
    reached = plan.solve(problem, method, start, drive, use_lanes)
    history, singular = reached.history or drive.history, reached.floor.singular
    answer = Answer(problem, reached.X, reached.S, reached.method, len(history), history=history)
    answer.status, answer.loadings, answer.by_proof = (
        ended(reached.status),
        reached.loadings,
        reached.by_proof,
    )
    answer.distance, answer.bound = reached.distance, reached.bound
    if given is not None:
        answer.covariances = given, to_covariance(problem.target, answer.X, given)
    if answer.status != Status.CONVERGED:
        raise _not_converged(answer, singular, controls)
    may_be_singular = singular or (given is not None and not given.diagonal().all())
    if (
        may_be_singular
        and problem.spectral.min_eig is None
        and not problem.spectral.rank
        and not is_definite(answer.matrix)
    ):
        notes.append(Semidefinite())
    elif not singular:
        notes += notes_on_units(answer)
    return answer


def _not_converged(answer: Answer, singular: bool, controls: Controls) -> ConvergenceError:
    resume = "pass that result as warm_start with a higher limit, or loosen tol"
    failure = "it met a numerical failure", "loosen tol, or make the weights and sizes less uneven"
    cause, advice = {
        Status.ITERATION_LIMIT: (f"it reached max_iter={controls.max_iter}", resume),
        Status.TIME_LIMIT: (f"it reached time_limit={controls.time_limit}", resume),
        Status.STOPPED_BY_CALLBACK: ("the callback stopped it", "pass that result as warm_start"),
    }.get(answer.status, failure)
    result = Calibration(answer)
    if is_valid(answer.problem, answer.X, Floor(answer.problem, singular), answer.loadings):
        state = f"is valid, at a distance of {result.distance:.6g}; {caveat_of(result)}"
    else:
        state = "is NOT valid, as no point strictly within the constraints is known; they may be too tight"
    return ConvergenceError(
        f"the calibration did not converge: {cause} after {answer.iterations} iterations. The best matrix "
        f"that it reached, the error's result, {state}. To go on, {advice}",
        result,
    )
