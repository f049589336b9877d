"""`calibrate_sparse`: its batches of groups, on local threads or on any executor."""

import contextlib
import dataclasses
import math
import threading
import time
from collections.abc import Callable, Generator
from concurrent.futures import Executor
from typing import Any

import numpy as np

from lgadmm_kernels import updates

from ...iteration.driver import Callback, Controls, Iteration, Status
from ...runtime.compiling import clock
from ...runtime.dispatch import dispatch, local_threads
from ...runtime.machine import core_count
from ...runtime.progress import progress_bar
from ...runtime.threads import serial_blas
from ..notes import Note, warning_of
from ..pipeline import MAX_ITER, not_converged
from ..problem.checks import Request
from ..problem.labels import Names
from ..problem.model import TINY
from . import engine, stacks
from .checks import check
from .groups import Groups
from .records import NUDGE, Batch, Goal, Repair, dominant
from .result import SparseCalibration

GAP = 1e-2
_REMOTE_IN_FLIGHT = 64  # batches
_ATTEMPTS = 3  # at a batch that the executor loses

Outcomes = Generator[tuple[Batch, Repair], None, None]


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
    if goal.floor > 1:
        raise names.conflict([0], f"its diagonal entry, 1, is below {goal.floor:g}")
    if goal.floor > 1 - NUDGE:
        raise ValueError("min_eig must be below 1, which only the identity reaches")
    groups = Groups(problem.matrix_of(problem.target))
    batches = groups.batches(names, controls.out_of_time)
    whole = _solve_all(groups, batches, goal, controls, executor)
    values = np.empty(len(whole.values))
    values[groups.places] = whole.values
    result = SparseCalibration(problem, dataclasses.replace(whole, values=values), goal)
    if whole.status != Status.CONVERGED:
        state = (
            f"is valid, at a distance of {result.distance:.6g}; none can be below {result.lower_bound:.8g}"
        )
        raise not_converged(whole.status, controls, result, state, "raise the limit, or loosen tol")
    return result


class _Audience:
    """The caller's callback and progress bar, which count the steps of all groups together."""

    def __init__(self, controls: Controls, tick: Callable[..., None]) -> None:
        self._controls, self._tick, self._count = controls, tick, 0
        self.has_stopped = False

    def __call__(self, record: Iteration) -> bool:
        self._count += 1
        self._tick(1, record.residual)
        if callback := self._controls.callback:
            record = dataclasses.replace(record, iteration=self._count, seconds=self._controls.elapsed())
            self.has_stopped = bool(callback(record))
        return self.has_stopped


def _solve_all(
    groups: Groups, batches: list[Batch], goal: Goal, controls: Controls, executor: Executor | None
) -> Repair:
    """In the groups' numbering, but for the duals, which have the caller's."""
    whole, left = Repair(np.empty(groups.matrix.nnz)), {batch.first: batch for batch in batches}

    def include(batch: Batch, repair: Repair) -> None:
        whole.include(repair, groups.matrix.indptr[batch.first], groups.variables[batch.first :])

    abandoned, distance = threading.Event(), TINY
    quiet = dataclasses.replace(controls, callback=None, progress=False, abandoned=abandoned)
    with contextlib.ExitStack() as resources:
        resources.callback(abandoned.set)  # after Ctrl-C, the threads stop at their next run of cliques
        audience = _Audience(controls, resources.enter_context(progress_bar(controls.progress, figure="gap")))
        outcomes = (
            _remote(batches, goal, quiet, executor) if executor else _local(batches, goal, quiet, audience)
        )
        for batch, repair in resources.enter_context(contextlib.closing(outcomes)):
            include(left.pop(batch.first), repair)
            distance = math.hypot(distance, updates.distance(repair.values, batch.matrix.data))
            if executor or not (batch.outline and _is_watched(batch)):
                audience(Iteration(residual=1 - whole.bound / distance if whole.bound else 0.0))
            if audience.has_stopped:
                break
    status = Status.STOPPED_BY_CALLBACK if audience.has_stopped else Status.TIME_LIMIT
    for batch in left.values():
        include(batch, Repair(dominant(batch.matrix, goal.floor), status=status))
    return whole


def _is_watched(batch: Batch) -> bool:
    """Whether it runs on the caller's thread, which then hears of each step."""
    return batch.threads > 1 or core_count() == 1


def _solve(batch: Batch, goal: Goal, controls: Controls) -> Repair:
    with serial_blas(batch.outline is not None or batch.threads == 1):
        return (engine if batch.outline else stacks).solve(batch, goal, controls)


def _local(batches: list[Batch], goal: Goal, controls: Controls, audience: _Audience) -> Outcomes:
    """First, one by one, the batches that need all the cores. Then the others side by side."""
    for batch in filter(_is_watched, batches):
        if not controls.out_of_time():
            yield batch, _solve(batch, goal, dataclasses.replace(controls, callback=audience))
    others = (batch for batch in batches if not (_is_watched(batch) or controls.out_of_time()))
    with local_threads() as pool:
        for batch, outcome in dispatch(pool, _solve, others, (goal, controls), 2 * core_count(), attempts=1):
            if isinstance(outcome, Exception):
                raise outcome
            yield batch, outcome


def _remote(batches: list[Batch], goal: Goal, controls: Controls, executor: Executor) -> Outcomes:
    """Workers have clocks of their own, so their limit is a time of day."""
    limit = math.inf if controls.time_limit is None else controls.time_limit
    arguments = goal, controls.max_iter, time.time() + limit - controls.elapsed()

    def is_over() -> bool:
        return controls.elapsed() > limit + 2 * engine.GRACE

    timely = (batch for batch in batches if not controls.out_of_time())
    for batch, outcome in dispatch(
        executor, _solve_until, timely, arguments, _REMOTE_IN_FLIGHT, _ATTEMPTS, is_over
    ):
        if isinstance(outcome, Exception):
            raise RuntimeError(f"the executor failed: {outcome!r}") from outcome
        yield batch, outcome


def _solve_until(batch: Batch, goal: Goal, max_iter: int, deadline: float) -> Repair:
    return _solve(batch, goal, Controls(goal.tol, max_iter, max(deadline - time.time(), 0), started=clock()))
