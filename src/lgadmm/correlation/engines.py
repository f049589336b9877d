"""Which engines solve a problem, and in what order."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from lgadmm_kernels.jit import Array

from ..iteration.driver import Controls, Iteration, Status, check_choice, iterate
from ..threads import serial_blas
from . import newton, subspace
from .admm import Admm
from .arrays import check_size
from .completion import Completion
from .errors import ConvergenceError
from .problem import Problem
from .result import Calibration
from .rotated import Rotated
from .start import Start
from .structure import Structure, analyse
from .validity import Floor, impose

# Below this order BLAS threads gain nothing, and double the time while NumPy's own are still spinning.
_LEAST_THREADED = 384
SEMIDEFINITE = (
    "the constraints force a zero eigenvalue, so the result is semidefinite and a Cholesky factorisation "
    "may fail. Pass min_eig=0 if that is expected"
)


def check_method(method: Any) -> None:
    check_choice("method", method, ("auto", "lgadmm", "newton"))


def _engines(
    problem: Problem, structure: Structure, method: str, tol: float, start: Start | None
) -> Iterator[subspace.Subspace | newton.Newton | Admm]:
    """Each is built only if the one before has stalled."""
    obstacle = newton.obstacle(problem, structure)
    if method == "newton" and obstacle:
        raise ValueError(f'method="newton" does not apply to {obstacle}; use "auto" or "lgadmm"')
    if method != "lgadmm" and not obstacle:
        if method == "auto":
            yield from subspace.attempt(problem, structure, tol, start)
        yield newton.Newton(problem, structure, tol, start)
    check_size(problem.n, 19)  # L-GADMM needs more memory than Newton's method was admitted with
    rotated = Rotated.of(problem, structure, tol) if structure.coupled and not obstacle else None
    yield rotated or Admm(problem, structure, tol, start)


def _on_the_edge(problem: Problem, X: Array, floor: Floor) -> bool:
    """Whether X is valid but for rounding, like a sample correlation of few observations. If so, mend it."""
    if not Floor(problem, singular=True).admits(X) or (problem.unknown is not None and not floor.singular):
        return False
    return floor.singular or floor.admits(impose(problem, X, floor.solving - problem.floor, coupled=False))


def run(
    problem: Problem, method: str, controls: Controls, start: Start | None, notes: list[str]
) -> tuple[Calibration, Status]:
    with serial_blas(problem.n < _LEAST_THREADED):
        return _run(problem, method, controls, start, notes)


def _run(
    problem: Problem, method: str, controls: Controls, start: Start | None, notes: list[str]
) -> tuple[Calibration, Status]:
    history: list[Iteration] = []
    status, name, S, floor = Status.CONVERGED, "direct", None, Floor(problem)
    # The nearest point of the box is the answer if it is valid, as it is for valid input.
    X = problem.clip(problem.target.copy())
    if not floor.admits(X):
        structure = analyse(problem)
        floor = Floor(problem, singular=structure.null is not None)
        if not _on_the_edge(problem, X, floor):
            del X
            for engine in _engines(problem, structure, method, controls.tol, start):
                status = iterate(engine, controls, history)
                spent = len(history) >= controls.max_iter
                if status != Status.NUMERICAL_FAILURE or isinstance(engine, Admm) or spent:
                    name, (X, S), floor = engine.name, engine.answer(), engine.floor
                    break
                del engine  # frees its workspace before the next is built
    if status == Status.CONVERGED and (completion := Completion.of(problem, X, floor, controls.tol)):
        status = iterate(completion, controls, history)
        X = completion.answer()
    S = np.zeros(X.shape) if S is None else S
    result = Calibration(problem, X, S, name, history, status == Status.CONVERGED)
    if result.converged and floor.singular and problem.min_eig is None and not result.definite:
        notes.append(SEMIDEFINITE)
    return result, status


def conclude(result: Calibration, status: Status, controls: Controls) -> Calibration:
    """Raise unless the solve converged."""
    if status != Status.CONVERGED:
        cause = {
            Status.ITERATION_LIMIT: f"it reached max_iter={controls.max_iter}",
            Status.TIME_LIMIT: f"it reached time_limit={controls.time_limit}",
            Status.STOPPED_BY_CALLBACK: "the callback stopped it",
        }.get(status, "it met a numerical failure")
        reached = (
            f"after {result.iterations} iterations, with an error of about {result.history[-1].residual:.1e}"
        )
        raise ConvergenceError(f"the calibration did not converge: {cause} {reached}", result)
    return result
