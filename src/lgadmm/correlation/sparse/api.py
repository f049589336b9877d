"""`calibrate_sparse`."""

import dataclasses
from concurrent.futures import Executor
from typing import Any

import numpy as np

from ...iteration.driver import Callback, Controls, Status
from ..notes import Note, warning_of
from ..pipeline import MAX_ITER, not_converged
from ..problem.doubts import RESET, ROUNDED_ONE
from ..problem.labels import Names
from ..problem.request import Request
from .batches import solve_batches
from .checks import check
from .groups import Groups
from .records import NUDGE, Goal
from .result import SparseCalibration

GAP = 1e-2


def calibrate_sparse(
    C: Any,
    covariance: bool = False,
    min_eig: float | None = None,
    tol: float = GAP,
    executor: Executor | None = None,
    *,
    max_iter: int = MAX_ITER,
    time_limit: float | None = None,
    callback: Callback | None = None,
    progress: bool = False,
) -> SparseCalibration:
    """The nearest correlation matrix to a sparse C that keeps its zeros, without forming it as a dense one.

    The result's `matrix` and `dual` are CSR arrays. The matrix is exactly symmetric and positive definite,
    and an unconnected group of variables that was valid comes back bit for bit.

    Args:
        C: A SciPy sparse matrix, or one triangle of it. An entry that is zero, stored or not, stays zero.
        covariance: Keep the diagonal, and repair the correlations, as `calibrate_covariance` does.
        min_eig: A floor on the eigenvalues, below 1. With 0, a valid group may stay singular.
        tol: Stop once distance − lower_bound ≤ tol·distance.
        executor: Where the groups are solved. By default, on every core.
        max_iter, time_limit: Limits: for each group, and in seconds for the whole call.
        callback: Called with an `Iteration`, whose residual is the gap, after each step of a large group and
            after each batch of others. A true return value stops the solve.
        progress: Show a progress bar.

    Raises:
        ConvergenceError: The solve ended early; `.result` holds a valid matrix.
        MemoryError: The pattern's cliques would not fit.
        ValueError: An argument is malformed.
    """
    controls = Controls(tol, max_iter, time_limit, callback, progress)
    with warning_of() as notes:
        return calibrate_named(
            C, Names(), Request(min_eig=min_eig, covariance=covariance), controls, executor, notes
        )


def calibrate_named(
    C: Any, names: Names, request: Request, controls: Controls, executor: Executor | None, notes: list[Note]
) -> SparseCalibration:
    """Raises unless the solve converged. `notes` receives what the caller should be warned of."""
    goal = Goal(None if request.min_eig is None else float(request.min_eig), float(controls.tol))
    if executor is not None and not hasattr(executor, "submit"):
        raise ValueError(f"executor must be None or a concurrent.futures.Executor, not {executor!r}")
    problem = check(C, bool(request.covariance), names, notes)
    if not (request.covariance or np.allclose(problem.given.diagonal(), 1, rtol=0, atol=ROUNDED_ONE)):
        notes.append(f"{RESET}; for covariances pass covariance=True")
    if goal.floor > 1:
        raise names.conflict([0], f"its diagonal entry, 1, is below {goal.floor:g}")
    if goal.floor > 1 - NUDGE:
        raise ValueError("min_eig must be below 1, which only the identity reaches")
    groups = Groups(problem.matrix_of(problem.target))
    whole = solve_batches(groups, groups.batches(names, controls.out_of_time), goal, controls, executor)
    values = np.empty(len(whole.values))
    values[groups.places] = whole.values
    result = SparseCalibration(problem, dataclasses.replace(whole, values=values), goal)
    if whole.status == Status.CONVERGED:
        return result
    state = f"is valid, at a distance of {result.distance:.6g}; none can be below {result.lower_bound:.8g}"
    advice = "raise the limit, or loosen tol"
    if whole.status == Status.NUMERICAL_FAILURE:
        advice = "check that the entries are correlations"
    elif whole.status == Status.ITERATION_LIMIT and result.lower_bound < result.distance / 2:
        advice += ". A matrix that is very nearly valid is slow to prove; tol=1 takes the first valid one"
    raise not_converged(whole.status, controls, result, state, advice)
